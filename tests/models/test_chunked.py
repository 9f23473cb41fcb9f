"""Designs that a batch builds in compiled code, against those that `fit` builds with NumPy."""

import warnings

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxsel as js
from jaxsel.execution import threads as threading
from jaxsel.models import chunked
from jaxsel.models.formulas import FormulaEstimator
from tests import samples

MODEL = js.CopulaSelection(*samples.LINEAR)


@pytest.fixture
def on_the_host(monkeypatch):
    """The lengths of the data sets whose designs NumPy builds. It builds the first valid one."""
    lengths, prepare = set(), FormulaEstimator.prepare

    def counted(model, table, options, rows):
        lengths.add(len(table))
        return prepare(model, table, options, rows)

    monkeypatch.setattr(FormulaEstimator, "prepare", counted)
    return lengths


def assert_same(one, other):
    assert (one.status, one.nobs, one.cov_type) == (other.status, other.nobs, other.cov_type)
    assert (one.llf, one.edf) == pytest.approx((other.llf, other.edf), rel=1e-9)
    pd.testing.assert_series_equal(one.params, other.params, atol=1e-7)
    pd.testing.assert_series_equal(one.bse, other.bse, rtol=1e-6)
    pd.testing.assert_series_equal(one.predict(), other.predict(), atol=1e-7)


def test_each_fault_is_worded_as_for_a_single_fit(on_the_host):
    good = [samples.gaussian(seed, 600 + seed) for seed in range(9)]
    frames = [
        good[0].assign(s=0),
        good[1],
        good[2].assign(z=lambda d: 2 * d["x"]),
        good[3].assign(x=lambda d: d["x"].where(d["s"] == 0, 1.0)),
        good[4].assign(z=lambda d: d["z"].mask(d.index == 7, np.inf)),
        good[5].assign(z=lambda d: np.where(d["z"] > 0, "high", "low")),
        good[6].assign(x=lambda d: d["x"].mask(d.index < 20), s=lambda d: d["s"] == 1),
        good[7].assign(z=lambda d: 1e9 + d["z"]),
        good[8].drop(columns="z"),
    ]
    with pytest.warns(js.JaxselWarning) as caught:
        batch = MODEL.fit_many(frames, strategy="map")
    assert "Data set 6: 20 rows were dropped" in str(caught[1].message)
    assert on_the_host == {600, 601, 602, 603, 604}
    assert list(batch.errors) == [0, 2, 3, 4, 8]
    for index, frame in enumerate(frames):
        with warnings.catch_warnings(action="ignore", category=js.JaxselWarning):
            if index in batch.errors:
                with pytest.raises(js.JaxselError) as error:
                    MODEL.fit(frame)
                assert batch.errors[index] == str(error.value)
            else:
                assert_same(batch[index], MODEL.fit(frame))


def test_offsets_trials_and_weights_reach_a_model_that_reads_every_row(on_the_host):
    model = js.ModulatedSelection(
        "s ~ x * z", "y ~ x + offset(z / 10)", margin="binomial", trials="trials"
    )
    frames = [
        samples.gaussian(seed, n, "binomial").assign(
            w=lambda d: d.index % 3, trials=lambda d: 12 + d.index % 4, g=lambda d: d.index % 40
        )
        for seed, n in enumerate([900, 700])
    ]
    options = {"starts": 1, "weights": "w", "cluster": "g"}
    batch = model.fit_many(frames, strategy="map", **options)
    assert on_the_host == {900}
    assert_same(batch[1], model.fit(frames[1], **options))


def test_a_fit_with_smooths_is_whole(smooth_fit, on_the_host, tmp_path):
    few = samples.equation_9(2, 999).assign(z2=lambda d: d["z2"].round(0))
    with pytest.warns(js.JaxselWarning, match="distinct covariate values"):
        fit = smooth_fit.model.fit_many(
            [samples.equation_9(1, 700), samples.equation_9(0), few], strategy="map"
        )[1]
    assert on_the_host == {700, 999}
    assert_same(fit, smooth_fit)
    pd.testing.assert_frame_equal(
        fit.smooth("outcome", "s(z1)"), smooth_fit.smooth("outcome", "s(z1)"), atol=1e-7
    )
    fit.save(tmp_path / "fit.jaxsel")
    data = samples.equation_9(0)
    np.testing.assert_allclose(js.load(tmp_path / "fit.jaxsel").predict(data), smooth_fit.predict())


def test_blas_has_one_thread_in_every_worker_and_gets_its_threads_back():
    def threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        assert list(threading.in_threads(threads, range(6), 2)) == [{1}] * 6
        assert threads() == before


@pytest.fixture
def read_on_the_host(monkeypatch):
    """The lengths of the data sets whose samples a batch draws."""
    lengths, draw = [], chunked.draw_sample

    def counted(spec, table, weighting):
        lengths.append(len(table))
        return draw(spec, table, weighting)

    monkeypatch.setattr(chunked, "draw_sample", counted)
    return lengths


def test_plain_numbers_are_read_by_compiled_code(read_on_the_host):
    frames = [samples.gaussian(seed, 600 + seed) for seed in range(3)]
    frames[1] = frames[1].assign(y=lambda d: d["y"].fillna(np.inf))[::-1]
    frames[2] = frames[2].assign(x=lambda d: d["x"].mask(d.index < 3))
    with pytest.warns(js.JaxselWarning, match="1 of 3 data sets .* 3 rows were dropped"):
        batch = MODEL.fit_many(frames, strategy="map", cov="robust")
    assert read_on_the_host == [602]
    for fit, frame in zip(batch, frames, strict=True):
        with warnings.catch_warnings(action="ignore", category=js.JaxselWarning):
            single = MODEL.fit(frame, cov="robust")
        assert_same(fit, single)
        assert (fit.nobs_selected, fit.cautions) == (single.nobs_selected, single.cautions)


def test_a_step_is_taken_where_the_host_takes_it(read_on_the_host):
    """Compiled code would multiply by 1/10, and 3 × 0.1 is above 0.3."""
    model = js.CopulaSelection("s ~ x + I(z / 10 > 0.3)", "y ~ x")
    frames = [samples.gaussian(seed).assign(z=lambda d: d["z"].round() + 3) for seed in range(2)]
    assert_same(model.fit_many(frames, strategy="map")[1], model.fit(frames[1]))
    assert read_on_the_host


def test_each_data_set_is_read_as_it_was_when_given():
    frames = [samples.gaussian(seed) for seed in range(3)]
    expected = [MODEL.fit(frame, starts=1).params for frame in frames]

    def reusing(shared):
        for frame in frames:
            shared.loc[:, :] = frame
            yield shared

    batches = [MODEL.fit_many(given, starts=1) for given in (reusing(frames[0].copy()), frames)]
    predicted = MODEL.fit(frames[0], starts=1).predict()
    frames[0].loc[:, "x"] = 0.0
    for batch in batches:
        np.testing.assert_allclose(batch.params, expected, atol=1e-8)
        np.testing.assert_allclose(batch[0].predict(), predicted, atol=1e-8)
