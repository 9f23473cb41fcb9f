"""Fits, studies and stored files give what they gave in the first release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from tests.released import cases, record
from tests.studies import example

FITS, STUDIES, STORED = (
    json.loads((record.DATA / f"{part}.json").read_text()) for part in ("fits", "studies", "stored")
)

# Absolute, and relative above one. The data are of unit size, and errors are 0.03 to 0.2.
EXACT = 1e-9  # no solver is involved
SOLVER = 2e-5  # a climb stops within about 1e-4 standard errors of its maximum
SMOOTHING = 5e-4  # the search for log λ stops at a slope of 0.002
FLAT = 0.03  # edf, llf and the test follow log λ where its criterion is nearly flat
MONTE_CARLO = 0.25  # in posterior standard deviations: four errors of a difference of two means


def assert_same(found, pinned, tolerance):
    """`tolerance` is a function of a quantity's name."""
    found = record.plain(found)
    for name, expected in pinned.items():
        if np.asarray(expected).dtype.kind == "U":
            assert found[name] == expected, name
            continue
        values, expected = np.array(found[name], float), np.array(expected, float)
        assert values.shape == expected.shape, name
        allowed = np.broadcast_to(tolerance(name), expected.shape)
        close = np.abs(values - expected) <= allowed * np.maximum(1, np.abs(expected))
        assert (close | np.isnan(values) & np.isnan(expected)).all(), (name, values, expected)


def with_smooths(pinned):
    def tolerance(name):
        if name in ("edf", "smooth_edf", "llf", "aic", "bic", "test", "statistic", "pvalue"):
            return FLAT / np.maximum(1, np.abs(pinned[name]))
        return SMOOTHING

    return tolerance


@pytest.mark.parametrize("name", [*cases.PARAMETRIC, "sliced"])
def test_parametric_fit(name):
    assert_same(cases.measure(name), FITS[name], lambda _: SOLVER)


@pytest.mark.parametrize("name", cases.SMOOTH)
def test_smooth_fit(name):
    assert_same(cases.measure(name), FITS[name], with_smooths(FITS[name]))


def test_bayesian_fit():
    pinned = FITS["bayesian"]
    errors = np.array(pinned["errors"])
    tolerances = {
        "estimates": MONTE_CARLO * errors,
        "errors": MONTE_CARLO * errors / 2,
        "auxiliary": MONTE_CARLO * errors[-2:],
        "llf": 0.2 / abs(pinned["llf"]),
        "edf": 0.1,
        "derived_errors": 0.005,
    }
    assert_same(cases.measure("bayesian"), pinned, lambda name: tolerances.get(name, 0.015))


@pytest.fixture(scope="module")
def study():
    return cases.measure_study(cases.STUDY.run())


def as_a_fit_has_it(pinned):
    """The releases mapped θ's interval to τ. A fit forms τ's on the scale of its artanh."""
    if "tau: se" not in pinned:
        return pinned
    tau = np.array(pinned["tau"])
    reach = 1.959964 * np.array(pinned["tau: se"]) / (1 - tau**2)
    lower, upper = np.tanh(np.arctanh(tau) + np.array([-reach, reach]))
    return pinned | {"tau: lower": lower, "tau: upper": upper}


@pytest.mark.parametrize("name", ["likelihood", "twostep", "sliced"])
def test_study(name, study):
    assert_same(study[name], as_a_fit_has_it(STUDIES[name]), lambda _: SOLVER)


def test_bayesian_study(study):
    pinned = STUDIES["bayesian"]

    def tolerance(column):
        """One chain has twice the error of four, and a 2.5% quantile thrice that of a mean."""
        quantity, _, part = column.partition(": ")
        if f"{quantity}: se" not in pinned:
            return 0.01 if part == "cos2" else 0
        factor = 3 if part in ("lower", "upper") else 1
        return 2 * factor * MONTE_CARLO * np.array(pinned[f"{quantity}: se"])

    assert_same(study["bayesian"], pinned, tolerance)


def test_step_keeps_its_keys_and_shapes():
    def assert_holds(found, pinned):
        if not isinstance(pinned, dict):
            assert found == pinned
            return
        for key, each in pinned.items():
            assert_holds(found[key], each)

    assert_holds(cases.step_shapes(), STUDIES["step"])


def resumed(study, source, folder, replicates):
    """Run a copy of a stored study on, and check that what it held was kept, not computed again."""
    shutil.copytree(source, folder)
    before = js.studies.load(folder).results
    chunks = {path: path.read_bytes() for path in folder.glob("chunk-*")}
    result = study.run(folder, replicates=replicates)
    after = js.studies.load(folder).results
    assert len(after) == len(result.results) == replicates * len(study.grid) > len(before)
    kept = after[after["replicate"] <= before["replicate"].max()].reset_index(drop=True)
    for former in kept.filter(like=": former "):
        kept[former.replace("former ", "")] = kept[former]
    pd.testing.assert_frame_equal(kept[before.columns], before, check_exact=True)
    assert chunks
    assert all(path.read_bytes() == content for path, content in chunks.items())
    return result


def test_a_study_with_a_map_and_a_test_resumes(tmp_path):
    with pytest.warns(js.JaxselWarning, match="tau: former lower"):
        result = resumed(cases.HALTED, record.DATA / "halted", tmp_path / "study", 4)
    pd.testing.assert_frame_equal(js.studies.load(tmp_path / "study").results, result.results)
    pinned = as_a_fit_has_it(STUDIES["regional"])
    assert_same(cases.measure_study(result)["regional"], pinned, with_smooths(pinned))


def test_a_two_step_study_resumes(tmp_path):
    source = Path(__file__).parents[1] / "io" / "format1" / "study"
    result = resumed(example.study, source, tmp_path / "study", 30)
    fresh = example.study.run(replicates=30).results
    pd.testing.assert_frame_equal(result.results, fresh, check_like=True, atol=SOLVER)


@pytest.mark.parametrize("name", cases.STORED)
def test_stored_fit(name, tmp_path):
    fit = js.load(record.DATA / f"{name}.jaxsel", context=cases.CONTEXT)
    fit.save(tmp_path / "again", data=name != "bare")
    for each in (fit, js.load(tmp_path / "again", context=cases.CONTEXT)):
        found = cases.measure_stored(name, each)
        assert_same(
            found, STORED[name], lambda q: EXACT if q in ("estimates", "errors") else SOLVER
        )
    if name == "bare":
        with pytest.raises(js.JaxselError, match="saved with data=False"):
            fit.predict()
