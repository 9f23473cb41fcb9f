"""A series stands in for a costly quantity only where it gives the same numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxsel as js
from jaxsel.inference import interpolation
from jaxsel.inference.quantities import Point
from tests import samples

A, B, C = np.random.default_rng(0).standard_normal((3, 30_000))
POINT = Point({"a": A, "b": B, "c": np.full(len(A), 0.3)}, None)


def with_slopes(function):
    def exact(point):
        value = function(**point.eta) * (1 if point.trials is None else point.trials)
        return value, {name: value * x for name, x in point.eta.items()}

    return exact


def smooth(a, b, c):
    return special.expit(a + c) * np.exp(b / 2)


@pytest.mark.parametrize(
    "point", [POINT, Point(POINT.eta | {"c": C / 50}, None), Point(POINT.eta, 0 * A + 7)]
)
def test_a_smooth_quantity_is_reproduced_on_every_row(point):
    exact = with_slopes(lambda a, b, c: smooth(a / 2, b, c))
    (values, slopes), expected = interpolation.stand_in(exact, [point])(point), exact(point)
    assert_allclose(values, expected[0], rtol=1e-8)
    assert_allclose([slopes[name] for name in "abc"], list(expected[1].values()), atol=1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, c: np.abs(a - 0.4) + b,
        lambda a, b, c: np.where(a < A.max(), smooth(a, b, c), np.nan),
        lambda a, b, c: np.exp(9 * a) + b,
        lambda a, b, c: b + (np.abs(a) < 0.05),
    ],
    ids=["a kink", "one undefined row", "many magnitudes", "a bump between the nodes"],
)
def test_any_other_has_no_stand_in(function):
    assert interpolation.stand_in(with_slopes(function), [POINT]) is None


def test_rows_with_different_trials_have_none():
    assert interpolation.stand_in(with_slopes(smooth), [Point(POINT.eta, 1 + (A > 0))]) is None


def test_averages_are_those_of_the_integrals_on_each_row(monkeypatch):
    data = samples.gaussian(0, 4000).assign(g=lambda own: own.index % 3)
    data["both"] = data["y"].fillna(np.sin(data["x"] * 99))
    fit = js.CopulaSelection("s ~ x + z + C(g)", "y ~ x + C(g)", copula="frank").fit(data, starts=1)
    switching = js.CopulaSwitching("s ~ x + z", "both ~ x", copula="frank").fit(data, starts=1)
    series, interpolate = [], interpolation.interpolate

    def noted(*arguments, **options):
        series.append(interpolate(*arguments, **options))
        return series[-1]

    def tables():
        effects = fit.marginal_effects("mean_selected"), switching.treatment_effects(data=data)
        return [table[["estimate", "std_error"]] for table in (*effects, fit.population_mean("s"))]

    monkeypatch.setattr(interpolation, "interpolate", noted)
    found = tables()
    assert len(series) == 8
    assert all(series)
    monkeypatch.setattr(interpolation, "_FEWEST_ROWS", np.inf)
    assert_allclose(np.vstack(found), np.vstack(tables()), rtol=1e-8)
