"""A model can be fitted to what it simulates."""

import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from tests import samples


@pytest.fixture(scope="module")
def data():
    rows = samples.gaussian(0)
    return rows.assign(
        pay=np.exp(rows["y"]),
        spent=np.exp(rows["y"]).fillna(0),
        hours=40 * rows["s"],
        job=np.where(rows["s"], "works", "home"),
        idle=1 - rows["s"],
        square=(rows["y"] - rows["y"].min()) ** 2,
    )


@pytest.mark.parametrize(
    ("choice", "outcome", "options"),
    [
        ("s", "log(pay)", {}),
        ("s", "I(np.log10(pay * 100) / 0.434294481903 - 4.605170186)", {}),
        ("I(hours > 0)", "y", {}),
        ("I(spent > 0)", "log(spent)", {}),
        ("I(job == 'works')", "y", {}),
        ("job", "y", {"selected": "works"}),
        ("C(job, levels=['home', 'works'])", "y", {}),
        ("idle", "y", {"selected": 0}),
        ("factor(s)", "y", {}),
        ("", "log(pay)", {}),
    ],
)
def test_other_spellings_of_one_model_refit_alike(choice, outcome, options, data):
    def refitted(model):
        return model.fit(model.fit(data, starts=1).simulate(seed=0), starts=1).params

    found = refitted(js.CopulaSelection(f"{choice} ~ x + z", f"{outcome} ~ x", **options))
    np.testing.assert_allclose(found, refitted(js.CopulaSelection(*samples.LINEAR)), atol=1e-6)


def test_the_response_keeps_its_own_column(data):
    fit = js.CopulaSelection("s ~ x + z", "log(pay) ~ x").fit(data, starts=1)
    for latent in (False, True):
        drawn = fit.simulate(seed=0, latent=latent)
        pd.testing.assert_series_equal(np.log(drawn["pay"]), drawn["log(pay)"], check_names=False)
        assert drawn["pay"].notna().all() == latent


def test_each_regime_of_a_switching_model_has_its_own_inverse():
    model = js.CopulaSwitching(
        "union ~ south + tenure", ("log(wage) ~ grade", "sqrt(wage) ~ grade")
    )
    drawn = model.fit(js.datasets.union(), starts=1).simulate(seed=0)
    expected = np.where(drawn["union"], drawn["sqrt(wage)"] ** 2, np.exp(drawn["log(wage)"]))
    np.testing.assert_allclose(drawn["wage"], expected)


def test_draws_that_no_value_gives_are_warned_of(data):
    fit = js.CopulaSelection("s ~ x + z", "sqrt(square) ~ x").fit(data, starts=1)
    with pytest.warns(js.JaxselWarning, match=r"in backticks, as `sqrt\(square\)`"):
        drawn = fit.simulate({"x": [-20.0, 0, 1], "z": [30.0, 30, 30]}, seed=0)
    assert "square" not in drawn
    assert drawn["sqrt(square)"].iloc[0] < 0
