import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from tests import samples

AT = np.linspace(-1.5, 1.5, 13)


def bend(x):
    return 0.04 * x**2


def test_a_nearly_linear_curve_is_covered():
    model, hits = js.CopulaSelection("s ~ x + z", "y ~ s(x, bs='cr')"), []
    for seed in range(40):
        data = samples.gaussian(seed, 500)
        data["y"] += bend(data["x"])
        fit, seen = model.fit(data, starts=1), data["x"][data["s"] == 1]
        truth = 0.5 * AT + bend(AT) - (0.5 * seen + bend(seen)).mean()
        bands = (fit.smooth("outcome", "s(x)", AT, band=band) for band in ("corrected", "centred"))
        hits.append([(b["lower"] <= truth) & (truth <= b["upper"]) for b in bands])
    corrected, centred = np.mean(hits, axis=0)
    assert corrected.mean() > 0.93
    assert corrected.min() > 0.85 > 0.7 > centred.min()


@pytest.mark.parametrize("smoothing", [1e9, 10.0])
def test_half_the_variance_of_the_mean_is_a_floor(smoothing, tmp_path):
    """Under independence that is σ²/n, with frequency weights counted."""
    data = samples.gaussian(0, 500).assign(count=1 + np.arange(500) % 3)
    model = js.CopulaSelection(
        "s ~ x", "y ~ z + s(x, bs='cr')", "independence", smoothing=smoothing
    )
    fit = model.fit(data, weights="count")
    wide, narrow = (fit.smooth("outcome", "s(x)", AT, band=b) for b in ("corrected", "centred"))
    floor = fit.sigma / np.sqrt(2 * fit.nobs_selected)
    np.testing.assert_allclose(wide["std_error"], narrow["std_error"].clip(floor), rtol=1e-4)
    assert smoothing < 1e9 or narrow["std_error"].min() < floor < narrow["std_error"].max()
    pd.testing.assert_series_equal(wide["estimate"], narrow["estimate"])
    fit.save(tmp_path / "fit", data=False)
    pd.testing.assert_frame_equal(js.load(tmp_path / "fit").smooth("outcome", "s(x)", AT), wide)
    with pytest.raises(js.JaxselError, match="Did you mean 'centred'"):
        fit.plot(band="centered")


def test_a_line_that_is_confounded_with_the_mean_gets_that_share_of_its_variance():
    """The covariance of the parametric fit gives it."""
    data = samples.gaussian(0, 500)
    fit = js.CopulaSelection("s ~ x + z", "y ~ s(x, bs='cr')", smoothing=1e9).fit(data)
    line, centre = js.CopulaSelection("s ~ x + z", "y ~ x").fit(data), data["x"][data["s"] == 1]
    moves = np.array([[1, centre.mean()], [0, 1]])
    (mean, both), (_, slope) = moves @ line.cov_params().loc["outcome", "outcome"].values @ moves.T
    assert both**2 / (mean * slope) > 0.05
    expected = np.maximum(slope * (AT - centre.mean()) ** 2, mean / 2) + both**2 / slope
    np.testing.assert_allclose(fit.smooth("outcome", "s(x)", AT)["std_error"] ** 2, expected, 1e-3)


@pytest.mark.filterwarnings("ignore::jaxsel.JaxselWarning")
def test_on_a_boundary_the_whole_variance_of_the_mean_is_added():
    """Clayton's copula ends at independence here, where that is σ²/n."""
    model = js.CopulaSelection("s ~ x + z", "y ~ s(x, bs='cr')", "clayton", smoothing=10.0)
    fit = model.fit(samples.gaussian(0, 500, rho=-0.6))
    wide, narrow = (fit.smooth("outcome", "s(x)", AT, band=b) for b in ("corrected", "centred"))
    added = wide["std_error"] ** 2 - narrow["std_error"] ** 2
    assert fit.status == "boundary"
    np.testing.assert_allclose(added, fit.sigma**2 / fit.nobs_selected, rtol=1e-3)


def test_predictions_allow_for_the_smoothing_parameters():
    """The addition is J Var(log λ) Jᵀ, with the slopes J from refits at other λ."""
    data, new = samples.gaussian(0, 500), {"x": AT}
    data["y"] += 0.3 * np.sin(2 * data["x"])
    formulas = "s ~ x", "y ~ s(x, bs='cr')"
    fit = js.CopulaSelection(*formulas, "independence").fit(data)
    below, at, above = (
        js.CopulaSelection(*formulas, "independence", smoothing=fit.smoothing_parameters * factor)
        .fit(data)
        .predict(new, interval=0.95)
        for factor in np.exp([-0.1, 0, 0.1])
    )
    added = fit.predict(new, interval=0.95)["std_error"] ** 2 - at["std_error"] ** 2
    slopes = (above["estimate"] - below["estimate"]) / 0.2
    variance = added.sum() / (slopes**2).sum()
    np.testing.assert_allclose(added, variance * slopes**2, atol=0.02 * added.max())
    # log λ rests on edf − 1 squared coefficients, which puts its variance near 2 / (edf − 1).
    assert 0.5 < variance * (fit.smooths["edf"].item() - 1) / 2 < 2


def test_the_centred_band_is_that_of_the_first_release_and_the_default_no_narrower(smooth_fit):
    wide, narrow = (
        smooth_fit.smooth("outcome", "s(z1)", [0.1, 0.5, 0.9], band=band)["std_error"]
        for band in ("corrected", "centred")
    )
    np.testing.assert_allclose(narrow, [0.09157, 0.0566, 0.11854], rtol=2e-3)
    assert (wide >= narrow).all()


def test_an_old_file_without_rows_has_the_same_band(smooth_fit, tmp_path):
    smooth_fit.save(tmp_path / "fit", data=False)
    old = js.load(tmp_path / "fit")
    del old.record.kept["levels"]
    pd.testing.assert_frame_equal(
        old.smooth("outcome", "s(z1)"), smooth_fit.smooth("outcome", "s(z1)")
    )


def test_a_random_effect_needs_no_correction():
    data = samples.gaussian(0, 500).assign(group=np.arange(500) % 8)
    fit = js.CopulaSelection("s ~ x + z", "y ~ x + s(group, bs='re')").fit(data, starts=1)
    bands = (fit.smooth("outcome", "s(group)", band=band) for band in ("corrected", "centred"))
    pd.testing.assert_frame_equal(*bands)
