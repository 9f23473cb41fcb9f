"""A replicate is a fit to its resample, and an interval counts the replicates that it lacks."""

import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from tests import samples

SAMPLING = {"weights": "w", "weight_type": "sampling"}


@pytest.fixture(scope="module")
def data():
    rng, rows = np.random.default_rng(0), np.arange(800)
    columns = {"w": rng.uniform(0.5, 2, 800), "f": rng.integers(1, 4, 800), "firm": rows % 100}
    region = np.where(rows < 2, "small", "large")
    return samples.gaussian(0, 800).assign(**columns, stratum=rows % 4, region=region)


@pytest.mark.parametrize("model", [js.TwoStep, js.CopulaSelection])
@pytest.mark.parametrize(
    "options",
    [
        SAMPLING,
        {"cluster": "firm"},
        {"cluster": "firm", **SAMPLING},
        {"cluster": "firm", "weights": "f"},
        {"cluster": "firm", "cov": "jackknife"},
    ],
)
def test_a_replicate_has_the_errors_of_a_fit_to_its_rows(model, options, data):
    model = model(*samples.LINEAR)
    replicate = model.fit(data, **options).bootstrap(1, seed=0)[0]
    sample = replicate.record.sample
    rows = data.iloc[sample.rows.repeat(sample.resample.copies.astype(int))]
    rows = rows.assign(firm=rows["firm"] + 100 * rows.groupby(level=0).cumcount().to_numpy())
    refit = model.fit(rows, **options)
    assert replicate.nobs == refit.nobs
    np.testing.assert_allclose(replicate.bse, refit.bse, rtol=1e-3)
    np.testing.assert_allclose(replicate.population_mean(), refit.population_mean(), rtol=1e-3)


@pytest.mark.parametrize("design", [{}, {"cluster": "firm"}, {"cluster": "firm", "fpc": 0.6}])
def test_a_surveys_replicates_have_errors_around_the_fits(design, data):
    fit = js.TwoStep(*samples.LINEAR).fit(data, strata="stratum", **SAMPLING, **design)
    replicates = fit.bootstrap(40, seed=0)
    np.testing.assert_allclose(replicates.bse.median(), fit.bse, rtol=0.08)
    assert replicates[0].df_resid == fit.df_resid


def test_a_replicate_can_be_resampled_in_turn(data):
    fit = js.TwoStep(*samples.LINEAR).fit(data, cluster="firm")
    outer = fit.bootstrap(1, seed=0)[0]
    first, second = (
        f.record.sample.resample.copies for f in (outer, outer.bootstrap(1, seed=1)[0])
    )
    assert second.sum() == pytest.approx(len(data))
    assert not second[first == 0].any()


def test_replicates_without_the_statistic_count_as_failed(data):
    replicates = js.TwoStep(*samples.LINEAR).fit(data).bootstrap(40, seed=0)
    slopes = replicates.params["outcome", "x"].to_numpy()
    low = slopes < np.sort(slopes)[7]

    def refusing(fit):
        if fit.params["outcome", "x"] < np.sort(slopes)[7]:
            raise js.JaxselError("undefined")
        return fit.params["outcome", "x"]

    def relabelled(fit):
        slope = fit.params["outcome", "x"]
        return pd.Series({"a": slope, "b": 1.0} if slope >= np.sort(slopes)[7] else {"b": 1.0})

    for statistic in (refusing, relabelled):
        with pytest.warns(js.JaxselWarning, match="undefined.* in 7 of the 40"):
            table = replicates.conf_int(statistic=statistic)
        expected = [slopes[~low].std(ddof=1), *np.quantile(slopes[~low], [0.025, 0.975]), 33, 7]
        assert table.iloc[0, 1:].tolist() == pytest.approx(expected)
    assert table.loc["b", ["used", "failed"]].tolist() == [40, 0]


def test_a_group_that_a_replicate_lacks(data):
    replicates = js.TwoStep(*samples.LINEAR).fit(data).bootstrap(40, seed=0)
    with pytest.warns(js.JaxselWarning) as heard:
        table = replicates.conf_int(statistic=lambda f: f.population_mean(by="region")["estimate"])
    assert len(heard) == 2  # the fit's own warning about the groups is not repeated
    lacking = sum(not f.record.sample.weights[f.record.sample.rows < 2].any() for f in replicates)
    assert table["failed"].to_dict() == {"large": 0, "small": lacking}
    assert lacking > 0
    assert np.isfinite(table.to_numpy()).all()
