import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from bench.designs import SLICED, SLOPES, chavent
from jaxsel.execution import runner

MODEL = js.SlicedSelection(*SLICED, ["y1", "y2"], replicates=200)
pytestmark = pytest.mark.filterwarnings("ignore:.*second eigenvalue")


def test_directions_are_recovered():
    batch = MODEL.fit_many([chavent(seed) for seed in range(100)])
    for equation, truth in SLOPES.items():
        found = batch.params[equation].to_numpy()
        assert np.median((found @ truth) ** 2 / (found**2).sum(axis=1) / 4) >= 0.95
    pd.testing.assert_series_equal(batch[3].params, MODEL.fit(chavent(3)).params)


def test_transformed_responses_and_rescaled_covariates():
    data = chavent(0)
    fit, units = MODEL.fit(data), pd.Series(10.0 ** np.arange(-5, 5), data.columns[:10])
    moved = MODEL.fit(
        data.assign(
            y1=np.arcsinh(data["y1"]), y2=data["y2"] ** 3, **(data[units.index] * units + 7)
        )
    )
    for name in ("selection_direction", "outcome_direction"):
        found = getattr(moved, name)
        np.testing.assert_allclose(found * units[found.index], getattr(fit, name), atol=1e-7)
    assert fit.predict(kind="outcome_index").std(ddof=0) == pytest.approx(1)


def test_ties_stay_together_in_any_row_order():
    data = chavent(1).round({"y1": 0, "y2": -1})
    np.testing.assert_allclose(MODEL.fit(data).params, MODEL.fit(data[::-1]).params, atol=1e-9)


def test_bootstrap_errors_match_the_monte_carlo_spread():
    batch = MODEL.fit_many([chavent(seed, 1000) for seed in range(300)])
    errors = np.mean([batch[i].bse for i in range(5)], axis=0)
    np.testing.assert_allclose(errors, batch.params.std(), rtol=0.25)


def test_two_limits_and_links():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((3000, 4)), columns=list("abcd"))
    latent = data["c"] - data["d"] + rng.standard_normal(3000) / 2
    data["y"] = np.select(
        [latent < -1, latent > 1],
        [-99, 99],
        np.tanh(data["a"] + data["b"]) + rng.standard_normal(3000) / 9,
    )
    fit = js.SlicedSelection(["b", "c", "d"], ["a", "b", "c"], ["y"], codes=[-99, 99]).fit(data)
    np.testing.assert_allclose(fit.selection_direction.abs(), [0, 0.707, 0.707], atol=0.06)
    new = pd.DataFrame({"a": [0.0, 1.0], "b": 0.0, "c": 0.0, "d": [0.0, -2.5]})
    np.testing.assert_allclose(fit.predict(new), np.tanh([0, 1]), atol=0.06)
    states = fit.predict(new, "state_probability")["y"]
    np.testing.assert_allclose(
        states[["observed", 99]], [[0.954, 0.023], [0.001, 0.999]], atol=0.05
    )
    assert len(fit.plot().axes) == 2


def test_faults():
    data = chavent(0)
    with pytest.raises(js.JaxselError, match="selection equation needs a covariate of its own"):
        js.SlicedSelection(["x1", "x2"], ["x1", "x2", "x3"], ["y1"])
    for changed, message in (
        (data.assign(x3=data["x2"] - data["x4"]), "x4 is collinear with x2, x3"),
        (data[:9], "outnumber"),
        (data.fillna(0), "no response is ever missing"),
    ):
        with pytest.raises(js.JaxselError, match=message):
            MODEL.fit(changed)
    noise = np.where(np.arange(300) % 2, np.arange(300.0), np.nan)
    with pytest.warns(js.JaxselWarning, match="does not stand clear of the third"):
        MODEL.fit(data.assign(y1=noise, y2=noise[::-1]))


def test_a_fit_and_its_errors_compile_nothing(compilations):
    model = js.SlicedSelection(["x2", "x3", "x7"], ["x1", "x2"], "y1")
    assert "x7" in model.fit(chavent(0, 411)).summary()
    assert not compilations


def test_numpy_and_compiled_code_agree_on_resamples_that_fail_too(monkeypatch):
    """Row 7 has all the variation in x10, so a resample without it has no directions."""
    fit = MODEL.fit(chavent(0).assign(x10=0.3 + (np.arange(300) == 7)))
    host = fit.bootstrap(30, seed=1)
    monkeypatch.setattr(runner, "WORTH_COMPILING", 0)
    pd.testing.assert_frame_equal(fit.bootstrap(30, seed=1), host, atol=1e-7)
    drawn = [7 in np.random.default_rng([1, i]).integers(300, size=300) for i in range(30)]
    assert len(host.dropna()) == sum(drawn) < 30
