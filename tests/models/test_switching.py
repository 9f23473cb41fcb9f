"""Switching and treatment models, on Stata's union data and against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsel as js
from jaxsel.cli import main
from jaxsel.inference.hypothesis import ratio_pvalue

CHOICE = "union ~ south + black + tenure"
TERMS = "age + grade + smsa + black + tenure"
SWITCHING = js.CopulaSwitching(CHOICE, f"lwage ~ {TERMS}")


@pytest.fixture(scope="module")
def data():
    return js.datasets.union()


@pytest.fixture(scope="module")
def fit(data):
    return SWITCHING.fit(data)


@pytest.fixture(scope="module")
def wages(data):
    return js.CopulaSwitching(CHOICE, f"wage ~ {TERMS}").fit(data)


def effects(fit, **options):
    return fit.treatment_effects(**options)[["estimate", "std_error"]].to_numpy()


def test_switching_agrees_with_stata_and_sample_selection(fit):
    assert fit.llf == pytest.approx(-865.5426, abs=1e-4)
    assert fit.theta == pytest.approx((-0.3857414, -0.5831807), abs=1e-4)
    assert fit.sigma == pytest.approx((0.3241965, 0.3124311), abs=1e-5)
    expected = [[0.475099, 0.085726], [0.387122, 0.061831], [0.498531, 0.106815]]
    np.testing.assert_allclose(effects(fit), expected, atol=3e-5)
    assert "disagree" not in fit.summary()


def test_treatment_agrees_with_etregress(data):
    outcome = f"wage ~ {TERMS} + union"
    fit = js.CopulaTreatment(CHOICE, outcome).fit(data)
    assert fit.llf == pytest.approx(-3051.575, abs=1e-3)
    np.testing.assert_allclose(effects(fit), [[2.945815, 0.2749621]] * 3, atol=3e-5)


def test_both_maxima_of_the_wage_are_found_and_explained(wages):
    assert [mode.llf for mode in wages.modes] == pytest.approx([-2983.2931, -3008.421], abs=1e-3)
    assert wages.theta[1] == pytest.approx(0.99359, abs=1e-4)
    summary = wages.summary()
    assert summary.tables["local maxima"]["ate"].tolist() == pytest.approx([-3.61, 2.75], abs=0.01)
    assert "the margin does not fit" in summary


@pytest.mark.filterwarnings("ignore:.*The maxima disagree")
def test_conditional_means_and_marginal_effects_have_their_closed_forms(wages, data):
    """At ρ = 0.99, where the integrand is almost a step."""
    index, slopes = wages.predict(kind="selection_index"), np.multiply(wages.theta, wages.sigma)
    for level in (0, 1):
        ratio = -stats.norm.pdf(index) / stats.norm.sf(index)
        expected = wages.predict(kind=f"outcome{level}_index") + slopes[level] * ratio
        np.testing.assert_allclose(wages.predict(kind=f"mean{level}_unselected"), expected, 1e-6)
    at = np.array([0.002, 0.3, 0.5, 0.998])
    for rows in (None, data.head(3)):  # through a series in the index, and row by row
        curve = wages.marginal_treatment_effect(at, data=rows)
        ate = effects(wages, data=rows)[0]
        expected = ate[0] - np.diff(slopes) * stats.norm.ppf(at)
        np.testing.assert_allclose(curve["estimate"], expected, atol=1e-4)
        assert curve.loc[0.5, "std_error"] == pytest.approx(ate[1], rel=1e-4)
    chance = wages.predict(kind="selection_probability").groupby(data["union"])
    assert curve.support == pytest.approx((chance.min().max(), chance.max().min()))
    assert curve["supported"].tolist() == [False, True, False, False]
    assert len(curve.plot().axes) == len(wages.plot("copula").axes) == 2
    assert [axis.get_xlabel() for axis in wages.plot("profile").axes] == ["theta0", "theta1"]


def test_a_treatment_in_every_equation_is_the_switching_model(fit, data):
    outcome = f"lwage ~ union * ({TERMS})"
    same = js.CopulaTreatment(CHOICE, outcome, scale="~ union", dependence="~ union").fit(data)
    assert same.llf == pytest.approx(fit.llf)
    np.testing.assert_allclose(effects(same, by="black"), effects(fit, by="black"), rtol=1e-4)
    np.testing.assert_allclose(same.population_mean(), fit.population_mean(), rtol=1e-4)


def test_groups_are_the_effects_of_their_rows(fit, data):
    grouped = fit.treatment_effects("black")
    pd.testing.assert_frame_equal(
        grouped.loc[1], fit.treatment_effects(data=data.query("black == 1"))
    )
    assert fit.treatment_effects("union")["estimate"].isna().tolist() == [0, 1, 0, 0, 0, 1]
    assert fit.treatment_effects(data=data.drop(columns="union")).index.tolist() == ["ate"]
    naive = data.groupby("union")["lwage"].mean()
    assert fit.population_mean()["naive"].tolist() == pytest.approx(naive.tolist())


def test_frequency_weights_are_repeated_rows(data):
    times = 1 + np.arange(len(data)) % 2
    weighted = SWITCHING.fit(data, starts=1, weights=times)
    repeated = SWITCHING.fit(data.loc[data.index.repeat(times)], starts=1)
    np.testing.assert_allclose(effects(weighted), effects(repeated), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "term", "selected"),
    [
        ("word", "word", "in"),
        ("code", "C(code)", 7),
        ("flag", "flag", None),
        ("I(code > 5)",) * 2 + (None,),
    ],
)
def test_any_coding_of_the_treatment_gives_the_same_effects(data, name, term, selected, tmp_path):
    data = data.assign(word=np.where(data["union"], "in", "out"), flag=data["union"] == 1)
    data = data.assign(code=3 + 4 * data["union"])
    plain = js.CopulaTreatment(CHOICE, "lwage ~ grade * union").fit(data, starts=1)
    choice = CHOICE.replace("union", name)
    fit = js.CopulaTreatment(choice, f"lwage ~ grade * {term}", selected=selected).fit(data, 1)
    fit.save(tmp_path / "fit", data=False)
    loaded, new = js.load(tmp_path / "fit"), {"grade": [10.0, 16.0]}
    np.testing.assert_allclose(effects(loaded), effects(plain), rtol=1e-4)
    np.testing.assert_allclose(loaded.predict(new, "mean1"), plain.predict(new, "mean1"), 1e-5)
    assert fit.model.fit(fit.simulate(seed=0), starts=1).labels == fit.labels


def test_dependences_are_tested_together_and_alone(fit, data):
    for regime, held in ((None, 0.0), (0, (0.0, None)), (1, (None, 0.0))):
        test = fit.test_selection(regime)
        assert test.statistic == pytest.approx(2 * (fit.llf - SWITCHING.fit(data, theta=held).llf))
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1 if held else 2))


def test_two_dependences_on_a_boundary_have_a_mixture_of_three():
    draws = (np.random.default_rng(0).standard_normal((2, 400_000)).clip(0) ** 2).sum(axis=0)
    assert ratio_pvalue(3.0, 2, 2) == pytest.approx((draws > 3).mean(), abs=0.002)


def test_draws_have_the_predicted_means_on_both_sides(fit, data):
    new = data.iloc[np.zeros(16000, int)].reset_index(drop=True)
    draws = fit.simulate(new, seed=0, latent=True)
    for side, rows in zip(("unselected", "selected"), draws.groupby("union"), strict=True):
        for level in (0, 1):
            own, mean = rows[1][f"lwage[{level}]"], fit.predict(new[:1], f"mean{level}_{side}")[0]
            assert abs(own.mean() - mean) < 3.5 * own.sem()
    assert stats.kstest(SWITCHING.fit(fit.simulate(seed=1)).residuals(), "norm").pvalue > 0.1


def test_a_parametric_bootstrap_redraws_the_treatment_as_a_covariate(data):
    fit = js.CopulaTreatment(CHOICE, f"lwage ~ {TERMS} + union").fit(data, starts=1)
    draws = fit.bootstrap(20, seed=0, method="parametric").params["outcome", "union"]
    assert abs(draws.mean() - fit.params["outcome", "union"]) < fit.bse["outcome", "union"]


@pytest.mark.filterwarnings("ignore:.*The maxima disagree")
def test_batches_comparisons_and_tables_keep_the_pairs(fit, data):
    batch = SWITCHING.fit_many([data, data.head(800)])
    assert batch.theta[0] == pytest.approx(fit.theta)
    pd.testing.assert_frame_equal(batch.treatment_effects().loc[0], fit.treatment_effects())
    ranking = js.compare(SWITCHING, data, copulas=["gaussian", ("independence", "gaussian")])
    assert ranking.loc["gaussian", ["tau0", "tau1"]].tolist() == pytest.approx(fit.tau)
    held = SWITCHING.fit(data, theta=(0, None))
    assert ranking.loc["independence / gaussian", "ate"] == pytest.approx(effects(held)[0, 0], 1e-4)
    assert "sigma1" in js.table(fit)


def test_a_study_records_both_regimes_and_the_effects(fit, data):
    def design(rng):
        return fit.simulate(seed=int(rng.integers(1000)))

    statistics = {"effect": lambda own: own.treatment_effects()}
    estimators = {
        "ml": js.studies.Estimator(SWITCHING, test=True, statistics=statistics),
        "two": js.TwoStepSwitching(CHOICE, f"lwage ~ {TERMS}"),
    }
    truth = {"theta1": fit.theta[1], "effect att": effects(fit)[1, 0]}
    table = js.Study(design, estimators, replicates=3, truth=truth).run().results
    assert table[["theta0", "sigma1", "pvalue"]].notna().all(axis=None)
    assert table["effect att"].mean() == pytest.approx(truth["effect att"], abs=0.15)


def test_the_command_line_takes_pairs_and_prints_effects(fit, data, tmp_path, capsys):
    data.to_csv(tmp_path / "union.csv", index=False)
    outcome = f"lwage ~ {TERMS}"
    command = ["fit", str(tmp_path / "union.csv"), "--estimator", "switching", "--format", "json"]
    command += ["--selection", CHOICE, "--outcome", f"{outcome}; {outcome}"]
    assert main([*command, "--copula", "gaussian;gaussian"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["theta1"] == pytest.approx(fit.theta[1])
    assert document["treatment_effects"][1]["estimate"] == pytest.approx(effects(fit)[1, 0])
    assert main([*command, "--effects", "black"]) == 0
    printed = [row["estimate"] for row in json.loads(capsys.readouterr().out)]
    assert printed == pytest.approx(effects(fit, by="black")[:, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.CopulaTreatment("d ~ z", "y ~ x"), "needs the treatment 'd' as a covariate"),
        (lambda: js.CopulaTreatment("I(e > 7) ~ z", "y ~ e"), "does not settle e"),
        (lambda: js.CopulaTreatment("d ~ z", "y ~ d", ("frank", "joe")), "use a switching model"),
        (lambda: js.CopulaSwitching("d ~ z", "y ~ x * d"), "constant within a regime"),
        (lambda: js.CopulaSwitching("~ z", "y ~ x"), "needs a response"),
        (lambda: js.CopulaSwitching("d ~ z", ["y ~ x"] * 3), "but has 3"),
        (lambda: js.TwoStepSwitching("d ~ z", "y ~ s(x)"), "Use CopulaSwitching"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(js.JaxselError, match=message):
        make()


def test_bad_data_are_refused(fit, data):
    member = data["union"] == 1
    with pytest.raises(js.JaxselError, match="no untreated rows"):
        SWITCHING.fit(data[member])
    with pytest.raises(js.JaxselError, match=r"No untreated rows are complete.*selection model"):
        SWITCHING.fit(data.assign(lwage=data["lwage"].where(member)))
    with pytest.raises(js.JaxselError, match="between 0 and 1"):
        fit.marginal_treatment_effect([0.5, 1.0])
    with pytest.raises(js.JaxselError, match="regime must be"):
        fit.test_selection(2)
    data = data.assign(trade=np.array(list("abc"))[data.index % (3 - member)])
    with pytest.warns(js.JaxselWarning, match="'c' of trade has no treated rows"):
        lacking = js.CopulaSwitching(CHOICE, "lwage ~ trade").fit(data, starts=1)
    assert "treatment effect" not in lacking.summary().tables
    with pytest.raises(js.JaxselError, match=r"the level 'c'.*one regime only"):
        lacking.treatment_effects()
    assert np.isfinite(effects(lacking, data=data.query("trade != 'c'"))).all()


def test_an_interaction_that_was_computed_beforehand_is_pointed_out(data):
    model = js.CopulaTreatment(CHOICE, "lwage ~ union + grade + product")
    with pytest.warns(js.JaxselWarning, match="product is the same on all untreated rows"):
        model.fit(data.assign(product=data["union"] * data["grade"]), starts=1)
