"""Averages over other rows and within groups, against predictions that are averaged by hand."""

import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.inference import covariance
from jaxsel.inference.groups import Groups
from jaxsel.inference.record import DEVIATIONS
from tests import samples


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z, u, e = rng.standard_normal((4, 900))
    d, region = 1 * (0.2 + 0.5 * x + z + u > 0), np.arange(900) % 3
    both = 1 + x + 0.5 * x**2 + d + 0.6 * u + 0.8 * e
    columns = {"x": x, "z": z, "s": d, "y": np.where(d, both, np.nan), "both": both}
    columns |= {"w": np.where(x > 0, 1.0, 5.0), "region": region, "psu": np.arange(900) // 15}
    return pd.DataFrame(columns).assign(side=np.where(d, "in", "out"), adult=z > -1)


CURVED = js.TwoStep("s ~ x + z", "y ~ x + I(x**2)")
SAMPLING = {"weights": "w", "weight_type": "sampling"}


def test_other_rows_are_weighted_by_the_fits_column(data):
    fit, new = CURVED.fit(data, **SAMPLING), data.iloc[:300].assign(w=lambda d: d["z"] ** 2)
    slopes = fit.params["outcome", "x"] + 2 * fit.params["outcome", "I(x ** 2)"] * new["x"]
    found = fit.population_mean(data=new), fit.marginal_effects(data=new)
    for table, values in zip(found, (fit.predict(new), slopes), strict=True):
        assert table["estimate"].item() == pytest.approx(np.average(values, weights=new["w"]))


def test_rows_without_weights_count_equally_with_a_warning(data):
    new = data.iloc[:300].drop(columns="w")
    for weights, cure in (("w", "a column 'w'"), (data["w"].to_numpy(), "the name of a column")):
        fit = CURVED.fit(data, weights=weights)
        with pytest.warns(js.JaxselWarning, match=f"count equally.*{cure}"):
            found = fit.population_mean(data=new)
        assert found["estimate"].item() == pytest.approx(fit.predict(new).mean())
        same = fit.population_mean(data=data.drop(columns="w"))
        assert same.iloc[0][["estimate", "nobs"]].tolist() == pytest.approx(
            [np.average(fit.predict(), weights=data["w"]), data["w"].sum()]
        )


def test_other_rows_keep_to_the_subpopulation_unless_none_is_in_it(data):
    fit, children = CURVED.fit(data, subpopulation="adult"), data[~data["adult"]]
    for new, rows in ((data, data[data["adult"]]), (children, children)):
        found = fit.population_mean(data=new)["estimate"].item()
        assert found == pytest.approx(fit.predict(rows).mean())


def test_a_group_outside_the_outcome_equation_is_warned_of(data):
    with pytest.warns(js.JaxselWarning, match=r"region is not in the outcome.*Add C\(region\)"):
        CURVED.fit(data).population_mean(by="region")
    treatment = js.TwoStepTreatment("s ~ x + z", "both ~ x + s").fit(data)
    with pytest.warns(js.JaxselWarning, match=r"Add C\(region\) \* s"):
        treatment.treatment_effects(by="region")
    fit = js.TwoStep("s ~ x + z", "y ~ x + C(region)").fit(data.assign(north=data["region"] == 0))
    found = fit.population_mean(by="north")["estimate"]  # whose groups the regions make up
    np.testing.assert_allclose(found, fit.predict().groupby(data["region"] == 0).mean())


@pytest.mark.parametrize("by", ["s", "side"])
@pytest.mark.parametrize("model", [js.TwoStep, js.CopulaSelection])
def test_a_mean_by_the_choice_conditions_on_it(model, by, data):
    fit = model("s ~ x + z", "y ~ x + I(x**2)").fit(data)
    given = fit.predict(kind="mean_selected").where(
        data["s"] == 1, fit.predict(kind="mean_unselected")
    )
    for rows in (None, data):
        table = fit.population_mean(by=by, data=rows)
        np.testing.assert_allclose(table["estimate"], given.groupby(data[by]).mean())
    selected = fit.population_mean(by="s").loc[1]
    assert selected["estimate"] == pytest.approx(data["y"].mean(), abs=0.01)
    assert selected["std_error"] == pytest.approx(data["y"].sem(), rel=0.1)


@pytest.mark.parametrize(
    "model",
    [
        js.TwoStepSwitching("s ~ x + z", "both ~ x"),
        js.TwoStepTreatment("s ~ x + z", "both ~ x * s"),
    ],
)
def test_effects_by_the_choice_are_those_on_the_treated_and_the_untreated(model, data):
    fit = model.fit(data)
    overall, by = fit.treatment_effects(), fit.treatment_effects(by="s")
    np.testing.assert_allclose(by.xs("ate", level="effect"), overall.loc[["atu", "att"]])
    means = fit.population_mean(by="s")["estimate"].unstack()
    np.testing.assert_allclose(
        means["mean1"] - means["mean0"], overall.loc[["atu", "att"], "estimate"]
    )


@pytest.mark.parametrize("coding", [{}, {"selected": 2}])
def test_a_treatments_own_effect_is_its_discrete_change(coding, data):
    rows = data.assign(ill=data["both"] > 2, s=data["s"] + len(coding))
    model = js.CopulaTreatment("s ~ x + z", "ill ~ x + s", margin="bernoulli", **coding)
    fit = model.fit(rows, starts=1)
    np.testing.assert_allclose(fit.marginal_effects().loc["s"], fit.treatment_effects().loc["ate"])


@pytest.mark.parametrize("model", [js.TwoStepSwitching, js.CopulaSwitching])
def test_regimes_on_different_scales_have_no_effect(model, data):
    rows = data.assign(pay=np.exp(data["both"] / 9), other=data["both"] + data["z"])
    fit = model("s ~ x + z", ("log(pay) ~ x", "pay ~ x")).fit(rows)
    questions = (
        fit.treatment_effects,
        fit.marginal_treatment_effect,
        fit.predict,
        lambda: fit.marginal_effects("effect"),
    )
    for question in questions:
        with pytest.raises(js.JaxselError, match=r"different responses, .*log\(pay\)"):
            question()
    assert "treatment effect" not in fit.summary().tables
    assert "no treatment effect" in fit.summary()
    assert np.isfinite(fit.predict(kind="mean0")).all()


def test_two_columns_are_one_scale_unless_they_show_otherwise(data):
    rows = data.assign(pay=np.exp(data["both"]), y0=data["both"].where(data["s"] == 0))
    expected = js.TwoStepSwitching("s ~ x + z", "both ~ x").fit(rows).treatment_effects()
    for pair in (("y0", "y"), ("log(pay)", "both"), ("np.log(pay)", "I(log(pay))")):
        fit = js.TwoStepSwitching("s ~ x + z", [f"{y} ~ x" for y in pair]).fit(rows)
        pd.testing.assert_frame_equal(fit.treatment_effects(), expected)
    for pair in (("both", "pay"), ("y0", "log(y + 9)")):
        with pytest.warns(js.JaxselWarning, match="different scales"):
            js.TwoStepSwitching("s ~ x + z", [f"{y} ~ x" for y in pair]).fit(rows)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"cluster": "psu"},
        {"cluster": "psu", "strata": "region", "fpc": 0.2, **SAMPLING},
        {"strata": "region", "subpopulation": "adult"},
        {"cluster": "psu", "cov": "jackknife"},
    ],
)
def test_variances_within_groups_equal_those_of_one_group_at_a_time(design, data):
    record, rng = js.TwoStep(*samples.LINEAR).fit(data, **design).record, np.random.default_rng(1)
    count, spread = len(record.sample.rows), record.covariance
    groups, gaps = Groups(list("abcd"), rng.integers(4, size=count)), rng.normal(size=count) / count
    gradients = rng.normal(size=(4, len(spread)))
    columns = gaps[:, None] * (groups.of_row[:, None] == np.arange(4))
    expected = np.diag(gradients @ spread @ gradients.T).copy()
    if DEVIATIONS in record.kept:
        own = covariance.deviations(record.sample, columns)
        expected += (own * (own + 2 * record.kept[DEVIATIONS] @ gradients.T)).sum(axis=0)
    else:
        units = np.arange(count) if record.sample.clusters is None else record.sample.clusters
        expected += (pd.DataFrame(columns).groupby(units).sum() ** 2).sum()
    found = covariance.variances_of_averages(record, gradients, gaps, groups)
    np.testing.assert_allclose(found, expected)
