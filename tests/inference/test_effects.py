"""Marginal effects and their errors, against differences of predictions and closed forms."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsel as js
from jaxsel.formula.parametric import Parametric
from jaxsel.inference import changes
from jaxsel.margins.normal import Normal
from tests import samples

STEP = 1e-4
MODELS = {
    "interactions": js.CopulaSelection(
        "s ~ x * z + g + offset(p / 9)",
        "y ~ x * g + log(p) + z:C(h, contr.sum) + C(h):g + I(p * (g == 'a')) + offset(x**2 / 9)",
        scale="~ x + g",
        dependence="~ p",
    ),
    "smooths": js.CopulaSelection(
        "s ~ s(x, k=4) + z", "y ~ g + s(x, by=g, k=4) + s(p, by=z, k=4) + s(h, bs='re')"
    ),
    "two steps": js.TwoStep("s ~ x + z + g + C(h)", "y ~ x * g + p"),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    return samples.gaussian(0, 600).assign(
        p=rng.uniform(1, 3, 600),
        g=rng.choice(list("abc"), 600),
        h=rng.integers(0, 3, 600),
        w=rng.uniform(1, 3, 600),
    )


def by_differences(fit, kind, rows):
    def mean(**values):
        return np.average(fit.predict(rows.assign(**values), kind), weights=rows["w"])

    found = {
        n: (mean(**{n: rows[n] + STEP}) - mean(**{n: rows[n] - STEP})) / 2 / STEP for n in "xzp"
    }
    for name, (first, *others) in {"g": "abc", "h": (0, 1, 2)}.items():
        base = mean(**{name: first})
        found |= {f"{name}[{level} - {first}]": mean(**{name: level}) - base for level in others}
    return pd.Series(found)


@pytest.mark.filterwarnings("ignore:.*only extrapolated")
@pytest.mark.parametrize("name", MODELS)
def test_effects_and_errors_are_those_of_differences(data, name):
    fit = MODELS[name].fit(data, weights="w", weight_type="sampling")
    found, expected = (
        fit.marginal_effects("mean_selected"),
        by_differences(fit, "mean_selected", data),
    )
    assert sorted(found.index) == sorted(expected.index)
    assert_allclose(found["estimate"], expected[found.index], rtol=1e-6, atol=1e-8)

    # With a covariance vv', a standard error is the size of the derivative along v.
    record = fit.record
    direction = np.random.default_rng(2).standard_normal(len(record.coefficients))

    def moved(step):
        fit.record = dataclasses.replace(
            record, coefficients=record.coefficients + step * direction
        )
        return by_differences(fit, "mean_selected", data)[found.index]

    slopes = (moved(STEP) - moved(-STEP)) / 2 / STEP
    fit.record = dataclasses.replace(record, kept={"covariance": np.outer(direction, direction)})
    assert_allclose(fit.marginal_effects("mean_selected")["std_error"], abs(slopes), rtol=1e-4)


def test_heckmans_model_has_its_textbook_effects(wage_fit, mroz):
    z = wage_fit.predict(kind="selection_index")
    mills, params = stats.norm.pdf(z) / stats.norm.cdf(z), wage_fit.params
    pull = wage_fit.theta * wage_fit.sigma * np.mean(mills * (mills + z))
    found = wage_fit.marginal_effects("mean_selected")["estimate"]
    assert_allclose(found["educ"], params["outcome", "educ"] - pull * params["selection", "educ"])
    assert_allclose(found["kids5"], -pull * params["selection", "kids5"])


def test_a_factor_that_only_the_selected_rows_have(data):
    fit = js.CopulaSelection("s ~ x + z", "y ~ x + g").fit(
        data.assign(g=data["g"].where(data.s > 0))
    )
    found = fit.marginal_effects(variables="g")
    assert_allclose(found["std_error"], fit.bse["outcome"][["g[T.b]", "g[T.c]"]])
    with pytest.raises(js.JaxselError, match="needs g on every row"):
        fit.marginal_effects(variables="x")


def test_the_order_of_variables_and_the_groups_of_rows_change_nothing(data, monkeypatch):
    fit = MODELS["two steps"].fit(data)
    whole = fit.marginal_effects("mean_selected")
    monkeypatch.setattr(changes, "_ROWS_AT_ONCE", 1300)
    part = fit.marginal_effects("mean_selected", variables=["g", "p", "h", "x"])
    assert [label[0] for label in part.index] == list("ggphhx")
    pd.testing.assert_frame_equal(part, whole.loc[part.index], rtol=1e-7)
    assert fit.marginal_effects(variables=[]).empty


def test_the_contrasts_of_a_factor_build_no_design_for_each_level(data, monkeypatch):
    levels, built, columns = 30, [], Parametric.factor_columns
    fit = js.TwoStep("s ~ x + z", "y ~ x * C(area)").fit(data.assign(area=data.index % levels))

    def counted(*arguments):
        built.append(columns(*arguments))
        return built[-1]

    monkeypatch.setattr(Parametric, "factor_columns", counted)
    fit.marginal_effects()
    assert sum(block.size for block in built) < 4 * levels * len(data)


def test_a_mean_that_hides_its_slope_gives_the_effect_and_no_error():
    class Opaque(Normal):
        def mean(self, at):
            return jax.lax.stop_gradient(at.index)

    fit = js.CopulaSelection(*samples.LINEAR, margin=Opaque()).fit(samples.gaussian(0), starts=1)
    with pytest.warns(js.JaxselWarning, match="no standard errors"):
        effect = fit.marginal_effects("mean").loc["x"]
    assert effect["estimate"] == pytest.approx(fit.params["outcome", "x"], rel=1e-6)
    assert np.isnan(effect["std_error"])
