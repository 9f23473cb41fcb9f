"""A fit, a batch and a study of the same data give the same figures, however they are run."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.execution.lanes import Stage
from jaxsel.models import Estimates, Prepared
from jaxsel.models.base import TEST_DF, Measures
from jaxsel.studies import Estimator
from jaxsel.studies.source import Source
from tests import samples

COUNT, SEED, SETTING = 4, 5, {"rho": 0.5}
PARTS = {"": "estimate", ": se": "std_error", ": lower": "lower", ": upper": "upper"}
MODELS = {"ml": js.CopulaSelection(*samples.LINEAR), "two": js.TwoStep(*samples.LINEAR)}


def design(key, rho):
    x, z, first, noise = jax.random.normal(key, (4, 300))
    y = 1 + 0.5 * x + rho * first + jnp.sqrt(1 - rho**2) * noise
    return {"s": 0.3 + x + z + first > 0, "y": y, "x": x, "z": z}


def study_of(name):
    estimators = {name: Estimator(MODELS[name], test=True)}
    return js.Study(design, estimators, SETTING, COUNT, SEED)


def row_of(fit):
    """Every column of a study, from the public tables of a fit."""
    table, test = fit.tidy(), fit.test_selection()
    table.index = table["equation"] + " " + table["term"]
    row = {"statistic": test.statistic, "pvalue": test.pvalue, "variance": fit.sigma**2}
    if isinstance(fit.model, js.TwoStep):
        row |= {"sigma": fit.sigma, "theta": fit.theta}
    else:
        table = pd.concat([table, fit.auxiliary().drop("lambda")])
        row |= {name: getattr(fit, name) for name in ("llf", "edf", "aic", "bic")}
    return row | {n + part: table.loc[n, c] for n in table.index for part, c in PARTS.items()}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    datasets = [data for data, _ in Source(design, SEED, SETTING).many(range(COUNT))]
    rows = pd.DataFrame([row_of(MODELS[request.param].fit(data)) for data in datasets])
    return request.param, datasets, rows


def assert_agree(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_like=True, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("strategy", ["auto", "map", "vmap"])
def test_a_batch_and_a_study_have_the_columns_of_a_fit(case, strategy):
    name, datasets, expected = case
    batch = MODELS[name].fit_many(datasets, strategy=strategy)
    assert_agree(pd.DataFrame([row_of(batch[i]) for i in range(COUNT)]), expected)
    results = study_of(name).run(strategy=strategy).results
    assert (results["status"] == "converged").all()
    assert_agree(results.drop(columns=["rho", "estimator", "replicate", "status"]), expected)


def test_the_step_has_the_figures_of_a_fit(case, x64):
    name, datasets, expected = case
    found = study_of(name).step(strategy="map")(np.arange(COUNT, dtype=np.uint32))[name]
    labels = map(" ".join, MODELS[name].fit(datasets[0]).labels)
    intervals = dict(zip(labels, np.moveaxis(found["coefficients"], -1, 0), strict=True))
    columns = {figure: np.asarray(x) for figure, x in found["figures"].items() if figure != "df"}
    for label, interval in (intervals | found["intervals"]).items():
        columns |= {label + part: np.asarray(interval[:, i]) for i, part in enumerate(PARTS)}
    assert_agree(pd.DataFrame(columns), expected.drop(columns=["pvalue", "variance"]))


def test_a_step_in_a_formula_is_left_to_the_host_or_warned_of(x64):
    def graded(key):
        data = design(key, 0.5)
        return data | {"z": jnp.round(data["z"]) + 3}

    model = js.TwoStep("s ~ x + I(z / 10 > 0.3)", "y ~ x")
    study = js.Study(graded, {"two": model}, replicates=2)
    fit = model.fit(Source(graded, 0, {}).table(0))
    found = study.run(strategy="map").results
    assert found.loc[0, "outcome x"] == pytest.approx(fit.params["outcome", "x"], rel=1e-8)
    with pytest.warns(js.JaxselWarning, match="exactly on a step"):
        study.step()


def _spread(arrays, found, table):
    figures = {"range": jnp.ptp(arrays[0]), "statistic": (table[0, 0] / table[1, 0]) ** 2}
    return Measures({"twice": 2 * table[:, 0]}, figures | {TEST_DF: 1.0}, {})


class Mean(js.models.Estimator):
    def prepare(self, table, options, rows):
        return Prepared((table.numbers("x", "column"),), [("mean", "x")])

    @staticmethod
    def estimate(plan, x):
        return Estimates(x.mean()[None], x.var()[None, None] / len(x))

    def measurer(self, options, test):
        return Stage(_spread)


def test_the_measurer_of_a_users_estimator_is_recorded():
    data = samples.gaussian(0, 50)
    row = js.Study(lambda rng: data, {"mean": Mean()}, replicates=1).run().results.iloc[0]
    fit = Mean().fit(data)
    expected = [np.ptp(data["x"]), 2 * fit.conf_int()["upper"].item(), fit.pvalues.item()]
    assert row[["range", "twice: upper", "pvalue"]].tolist() == pytest.approx(expected)
