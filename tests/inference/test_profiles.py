"""With two dependences, a profile is the maximum over the other."""

import numpy as np
import pytest
from scipy import stats

import jaxsel as js

MODEL = js.CopulaSwitching(
    "union ~ south + black + tenure", "lwage ~ age + grade + smsa + black + tenure"
)


@pytest.fixture(scope="module")
def union():
    return js.datasets.union()


@pytest.mark.parametrize("starts", ["auto", 1])
def test_it_reaches_the_fit_with_that_dependence_held(starts, union):
    values = [-0.5, 0.8, 0.85, 0.9]
    heights = MODEL.fit(union, starts=starts).profile(values, of="theta1").table["llf"]
    held = [MODEL.fit(union, theta=(None, value)).llf for value in values]
    np.testing.assert_allclose(heights, held, atol=1e-5)


def test_a_dependence_that_the_user_held_stays_held(union):
    height = MODEL.fit(union, theta=(0.2, None)).profile([0.9], of="theta1").table["llf"].item()
    assert height == pytest.approx(MODEL.fit(union, theta=(0.2, 0.9)).llf, abs=1e-5)


def test_an_interval_ends_on_the_highest_branch(union):
    fit = MODEL.fit(union)
    lower = fit.profile([0.9], of="theta1").table["deviance"].item()  # beyond the change of branch
    alpha = stats.chi2(1).sf(lower)
    ends = fit.conf_int(alpha, "profile", terms=("dependence1", "Intercept"))
    assert np.tanh(ends["upper"].item()) == pytest.approx(0.9, abs=2e-3)
