"""Survey designs and the jackknife, against R's survey package and against refits by hand."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxsel as js
from jaxsel.cli import main
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Execution, Job, run_jobs
from tests import samples

pytestmark = pytest.mark.filterwarnings("ignore:.*There are only")

R = json.loads((Path(__file__).parent / "data" / "survey.json").read_text())
DATA = pd.DataFrame(R["data"]).astype({"y": float})
DATA["village"] = DATA.index // 12
MODEL, TWO_STEP = js.CopulaSelection(*samples.LINEAR), js.TwoStep(*samples.LINEAR)
WEIGHTS = {"weights": "w", "weight_type": "sampling"}
DESIGN = WEIGHTS | {"cluster": "psu", "strata": "stratum"}


def factors(name):
    return np.array(R["replicates"][name]["factors"], float)[DATA["village"]]


def replicates(name, method, **options):
    return js.ReplicateWeights(factors(name) * DATA[["w"]].to_numpy(), method, **options)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, **DESIGN)


@pytest.mark.parametrize(
    ("name", "options", "df"),
    [
        ("strata", {}, 22),
        ("rows", {"cluster": None}, 374),
        ("fpc", {"fpc": "total"}, 22),
        ("fpc", {"fpc": 1 / (1 + DATA["stratum"] % 4)}, 22),
        ("subpopulation", {"subpopulation": "inside"}, 21),  # one stratum has none of it
        ("subpopulation", {"subpopulation": DATA["inside"].map({0: "no", 1: "yes"})}, 21),
        *(
            (rule, {"cluster": "merged", "lonely": rule}, 20)
            for rule in ("certainty", "centered", "scaled")
        ),
    ],
)
def test_linearised_errors_are_those_of_r(name, options, df):
    model = js.CopulaSelection(*samples.LINEAR, copula="independence", link="logit")
    fit = model.fit(DATA, **DESIGN | options)
    assert_allclose(fit.bse[:5], R["sandwiches"][name]["se"], rtol=1e-5)
    assert (fit.cov_type, fit.df_resid) == ("survey", df)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("jk1", {"cluster": "village", "cov": "jackknife"}),
        ("jkn", DESIGN | {"cov": "jackknife"}),
        ("jkn_fpc", DESIGN | {"cov": "jackknife", "fpc": "total"}),
        ("jk1", {"replicates": replicates("jk1", "jackknife")}),
        (
            "jkn",
            {"replicates": replicates("jkn", "jackknife", scale=R["replicates"]["jkn"]["scale"])},
        ),
        ("brr", {"replicates": js.ReplicateWeights(factors("brr"), "brr", combined=False)}),
        ("fay", {"replicates": replicates("fay", "brr", fay=0.3, mse=True)}),
        ("bootstrap", {"replicates": replicates("bootstrap", "bootstrap")}),
    ],
)
def test_replicated_errors_are_those_of_r(name, options):
    expected = R["replicates"][name]
    fit, steps = (model.fit(DATA, **WEIGHTS | options) for model in (MODEL, TWO_STEP))
    assert_allclose(fit.bse, expected["likelihood"], rtol=2e-4)
    assert_allclose(steps.bse, expected["twostep"], rtol=1e-5)
    # R averages again in each replicate, where jaxsel linearises.
    assert fit.population_mean()["std_error"].item() == pytest.approx(expected["mean"], rel=0.03)
    # R has no replicates from the two strata that were taken whole, and so loses their two df.
    assert fit.df_resid == steps.df_resid == expected["df"] + 2 * ("fpc" in options)


def test_successive_differences_give_the_variance_that_they_are_named_for():
    """Fay and Train (1995). Every unit has one seen outcome, so the mean is linear in them."""
    rng, signs = np.random.default_rng(0), linalg.hadamard(32)
    y = rng.standard_normal(32).cumsum()
    data = pd.DataFrame({"s": np.repeat([1, 0], 32), "y": np.tile(y, 2), "w": 1.0})
    factors = 1 + (signs - np.roll(signs, -1, axis=0)) / 8**0.5
    replicates = js.ReplicateWeights(np.tile(factors, (2, 1)), "sdr", mse=True)
    model = js.CopulaSelection("s ~ 1", "y ~ 1", "independence")
    fit = model.fit(data, replicates=replicates, **WEIGHTS)
    variance = ((y - np.roll(y, 1)) ** 2).sum() / 2 / 32**2
    assert fit.bse["outcome", "Intercept"] == pytest.approx(variance**0.5, rel=1e-5)


def test_population_mean_allows_for_the_covariance_of_its_two_parts():
    """With y ~ x and no selection bias it is the regression estimator, whose influence is known."""
    data = DATA.assign(y=DATA["y"] + 2 * DATA.groupby("village")["x"].transform("mean") ** 3)
    model = js.CopulaSelection(*samples.LINEAR, copula="independence", link="logit")
    fit, x, w = (
        model.fit(data, **DESIGN),
        np.c_[np.ones(len(data)), data["x"]],
        data["w"].to_numpy(),
    )
    fitted, centre = x @ fit.params["outcome"].to_numpy(), w @ x / w.sum()
    lever = x @ np.linalg.solve((x.T * w * data["s"].to_numpy()) @ x, centre)
    influence = w * (
        lever * (data["y"] - fitted).fillna(0) + (fitted - w @ fitted / w.sum()) / w.sum()
    )
    totals = influence.groupby([data["stratum"], data["psu"]]).sum().groupby("stratum")
    variance = (totals.var() * totals.size()).sum()
    assert fit.population_mean()["std_error"].item() == pytest.approx(variance**0.5, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.* is not in the outcome")
def test_every_table_and_test_uses_the_designs_t(fit):
    t, steps = stats.t(22), TWO_STEP.fit(DATA, **DESIGN)
    for each in (fit, steps):
        for table in (
            each.tidy(),
            each.marginal_effects(),
            each.population_mean(by="half"),
            each.predict(DATA[:3], interval=0.95),
        ):
            assert_allclose(table["upper"] - table["estimate"], t.ppf(0.975) * table["std_error"])
        assert_allclose(each.pvalues, 2 * t.sf(abs(each.params / each.bse)))
        test = each.test_selection()
        assert test.pvalue == pytest.approx(2 * t.sf(test.statistic**0.5))
        assert "F(1, 22)" in test.method
        assert "F(1, 22)" in str(each.check())
        assert "32 clusters in 10 strata" in str(each.summary())


@pytest.mark.parametrize(
    "model", [js.TwoStepSwitching(*samples.LINEAR), js.CopulaTreatment("s ~ x + z", "y ~ x + s")]
)
def test_treatment_effects_use_the_design(model):
    data = DATA.assign(y=DATA["y"].fillna(pd.Series(np.random.default_rng(0).normal(size=384))))
    fit = model.fit(data, **WEIGHTS, cluster="stratum", cov="jackknife")
    kept = [data[data["stratum"] != h] for h in range(1, 11)]
    by_hand = [model.fit(d, **WEIGHTS).treatment_effects(data=data) for d in kept]
    effect = fit.treatment_effects(data=data).loc["ate"]
    error = 3 * np.std([table.loc["ate", "estimate"] for table in by_hand])
    assert effect["upper"] - effect["estimate"] == pytest.approx(
        stats.t.ppf(0.975, 9) * error, 1e-3
    )
    with pytest.raises(js.JaxselError, match="none to impute"):
        fit.impute(2, seed=0)


def test_smooths_have_adjusted_f_tests_and_a_jackknife_near_the_sandwich():
    data, model = samples.equation_9(0), js.CopulaSelection(*samples.SMOOTH)
    design = {"cluster": np.arange(len(data)) % 50, "strata": np.arange(len(data)) % 5, "starts": 1}
    sandwich, jackknife = (model.fit(data, **design, cov=cov) for cov in ("model", "jackknife"))
    assert_allclose(jackknife.bse / sandwich.bse, 1, atol=0.2)
    table = jackknife.smooths
    assert_allclose(table["p_value"], stats.f.sf(table["statistic"], table["df"], 46 - table["df"]))


def test_rows_that_are_dropped_stay_in_the_design():
    gaps = DATA.assign(z=DATA["z"].where(DATA["inside"] == 1))
    for cov in ("model", "jackknife"):
        with pytest.warns(js.JaxselWarning, match="dropped"):
            dropped = TWO_STEP.fit(gaps, **DESIGN, cov=cov)
        assert_allclose(
            dropped.bse, TWO_STEP.fit(DATA, **DESIGN, cov=cov, subpopulation="inside").bse
        )
    weights = replicates("jkn", "jackknife", scale=R["replicates"]["jkn"]["scale"], mse=False)
    by_weights = TWO_STEP.fit(DATA, "w", replicates=weights, subpopulation="inside")
    assert_allclose(dropped.bse, by_weights.bse, rtol=1e-3)
    assert by_weights.nobs == DATA["inside"].sum()


@pytest.mark.filterwarnings("ignore:The weights are read as counts")
@pytest.mark.parametrize("cov", ["robust", "jackknife"])
def test_frequency_weights_equal_repeated_rows(cov):
    data = DATA[::6].assign(n=lambda frame: 1 + frame["w"] % 2)
    counted = TWO_STEP.fit(data, "n", cov, strata="half")
    repeated = TWO_STEP.fit(data.loc[data.index.repeat(data["n"])], cov=cov, strata="half")
    assert_allclose(counted.conf_int(), repeated.conf_int(), rtol=1e-5)


def test_what_is_held_stays_so_in_the_jackknife():
    held = MODEL.fit(DATA, theta=0.3, cluster="stratum", cov="jackknife")
    by_hand = [MODEL.fit(DATA[DATA["stratum"] != h], theta=0.3).params for h in range(1, 11)]
    assert_allclose(held.bse[:-1], 3 * np.std(by_hand, axis=0)[:-1], rtol=1e-3)
    assert np.isnan(held.bse.iloc[-1])


def test_replicates_that_fail_are_reported():
    data = DATA.assign(rare=DATA["stratum"] == 3)
    options = {"cluster": "stratum", "cov": "jackknife"}
    for kind in (js.TwoStep, js.CopulaSelection):
        with pytest.warns(js.JaxselWarning, match="1 of the 10 fits .* may be too small"):
            assert kind("s ~ x + z", "y ~ x + rare").fit(data, **options).bse.notna().all()
        with pytest.warns(js.JaxselWarning, match="no standard errors"):
            fixed = kind("s ~ x + z", "y ~ x + C(stratum)").fit(data, **options)
        assert fixed.bse.isna().all()
        assert "no standard errors" in fixed.summary().notes[0]


def test_few_clusters_are_warned_of():
    with pytest.warns(js.JaxselWarning, match="only 32 clusters.*jackknife"):
        fit = MODEL.fit(DATA, cluster="village")
    assert (fit.cov_type, fit.df_resid) == ("cluster", np.inf)
    assert not MODEL.fit(DATA, cluster=DATA.index % 40).cautions
    assert not TWO_STEP.fit(DATA, cluster="village", cov="jackknife").cautions


@pytest.mark.parametrize("options", [{}, {"fpc": "total"}, {"cluster": None}])
def test_the_bootstrap_resamples_within_strata(options):
    """Its variance of a total is the design's, so that of a linear estimate is close to it."""
    fit = TWO_STEP.fit(DATA, **DESIGN | options)
    boot = fit.bootstrap(60, seed=0, progress=False)
    assert_allclose(boot.conf_int()["std_error"] / fit.bse, 1, atol=0.35)
    for replicate in boot[:5]:
        own, whole = replicate.record.sample, fit.record.sample
        assert_allclose(
            np.bincount(own.strata.of_row, own.weights / whole.weights),
            np.bincount(own.strata.of_row),
        )


@pytest.mark.parametrize("model", [MODEL, TWO_STEP])
@pytest.mark.parametrize(
    "options",
    [
        DESIGN | {"fpc": "total", "subpopulation": "inside"},
        DESIGN | {"cov": "jackknife"},
        WEIGHTS | {"replicates": replicates("fay", "brr", fay=0.3)},
    ],
)
def test_batches_and_stored_fits_keep_the_design(model, options, tmp_path):
    fit = model.fit(DATA, **options)
    assert_allclose(model.fit_many([DATA], **options)[0].conf_int(), fit.conf_int(), rtol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(fit)).conf_int(), fit.conf_int())
    for data in (False, True):
        fit.save(tmp_path / "fit", data=data)
        loaded = js.load(tmp_path / "fit")
        assert str(loaded.summary()) == str(fit.summary())
        assert ("deviations" in loaded.record.kept) == data
    pd.testing.assert_frame_equal(loaded.population_mean(), fit.population_mean())


def test_a_batch_can_run_within_a_job_as_the_jackknife_of_a_batchs_test_does():
    def jobs(finish):
        def prepare(index):
            return Job(Stage(abs), (np.float64(-index),), lambda found, _: finish(found))

        return run_jobs(prepare, 6, Execution("map", chunk_size=2, workers=2))

    assert jobs(lambda outer: outer + sum(jobs(float))) == [15 + index for index in range(6)]


def test_a_replicate_on_a_boundary_does_not_swamp_the_others():
    """There log θ is at the solver's limit, which is arbitrarily far away."""
    data, model = samples.gaussian(9, rho=0.05), js.CopulaSelection(*samples.LINEAR, "clayton")
    with pytest.warns(js.JaxselWarning, match="In 2 of the 8 fits .* boundary"):
        fit = model.fit(data, starts=1, cluster=data.index % 8, cov="jackknife")
    by_hand = [model.fit(data[data.index % 8 != g], starts=1).theta for g in range(8)]
    error = fit.auxiliary().loc["theta", "std_error"]
    assert error == pytest.approx(7**0.5 * np.std(by_hand), rel=0.3)


@pytest.mark.parametrize("model", [MODEL, TWO_STEP])
def test_a_study_measures_under_the_design(model, tmp_path):
    def study(options):
        estimator = js.studies.Estimator(model, test=True, fit_options=options)
        return js.Study(lambda rng: DATA, {"own": estimator}, replicates=1)

    options = WEIGHTS | {"cluster": "stratum", "cov": "jackknife"}
    row, fit = study(options).run(tmp_path).results.iloc[0], model.fit(DATA, **options)
    assert_allclose(
        row[["outcome x: lower", "outcome x: upper"]].tolist(), fit.conf_int().iloc[4], 1e-3
    )
    assert row["pvalue"] == pytest.approx(fit.test_selection().pvalue, rel=1e-3)
    with pytest.raises(js.JaxselError, match="estimators"):
        study(DESIGN).run(tmp_path)
    for bad, message in (({"stratum": "h"}, "mean 'strata'"), ({"weights": DATA["w"]}, "columns")):
        with pytest.raises(js.JaxselError, match=message):
            study(bad)


def test_the_command_line(fit, tmp_path, capsys):
    columns = pd.DataFrame(factors("fay")).add_prefix("rw")
    DATA.join(columns).to_csv(tmp_path / "survey.csv", index=False)

    def errors(options):
        model = "--selection", "s ~ x + z", "--outcome", "y ~ x", "--format", "csv"
        common = "--weights", "w", "--weight-type", "sampling"
        assert main(["fit", str(tmp_path / "survey.csv"), *model, *common, *options.split()]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))["std_error"]

    assert_allclose(errors("--cluster psu --strata stratum --fpc 0.75"), fit.bse / 2)
    fay = "--replicate-method brr --replicate-fay 0.3 --replicate-mse yes --replicate-combined no"
    for names in ("rw*", ",".join(columns)):
        expected = R["replicates"]["fay"]["likelihood"]
        assert_allclose(errors(f"--replicate-weights {names} {fay}"), expected, rtol=2e-4)


def changed(value, replicates=2):
    values = factors("brr") * DATA[["w"]].to_numpy()
    values[7, replicates] = value
    return {"replicates": js.ReplicateWeights(values, "brr")}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (DESIGN | {"cluster": "merged"}, "one cluster in strata 1, 4 of stratum.*lonely="),
        (DESIGN | {"lonely": "centred"}, "Did you mean 'centered'"),
        ({"cluster": "stratum", "strata": "village"}, "swapped"),
        (DESIGN | {"fpc": "w"}, "varies within strata"),
        (DESIGN | {"fpc": 4}, "stratum 5 of stratum a population of 4, but 5"),
        (DESIGN | {"fpc": -0.1}, "is -0.1 in row"),
        (DESIGN | {"fpc": 1}, "no variance"),
        ({"subpopulation": "psu"}, "true or false"),
        ({"subpopulation": DATA["w"] < 0}, "has no rows"),
        (changed(-1, slice(2, None)), r"not negative, .* \(replicate 3\) is -1.0 in row 7"),
        (changed(np.nan), "is nan in row 7"),
        (changed(0) | {"cluster": "psu"}, "Leave out cluster="),
        (changed(0) | {"weights": None}, "Pass the weights"),
        ({"replicates": ["x", "z"]}, "ReplicateWeights"),
        ({"replicates": js.ReplicateWeights("rep*", "brr")}, "at least two"),
        ({"replicates": js.ReplicateWeights(factors("brr"), "brr")}, "combined=False"),
        ({"replicates": js.ReplicateWeights(factors("brr")[1:], "brr")}, "384 values"),
        ({"replicates": replicates("brr", "brr", combined=False)}, "include the weights"),
        ({"replicates": replicates("brr", "brr", scale=[1, 2])}, "or 12"),
        ({"replicates": replicates("jkn", "jackknife")}, "stratified jackknife"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(js.JaxselError, match=message):
        MODEL.fit(DATA, **WEIGHTS | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"fay": 1}, "below 1"), ({"method": "sdr", "fay": 0.5}, "only for"), ({"df": 0}, "positive")],
)
def test_bad_replicate_options_are_refused(options, message):
    with pytest.raises(js.JaxselError, match=message):
        js.ReplicateWeights("rw*", **{"method": "brr"} | options)
