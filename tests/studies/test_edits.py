"""A folder never hands back rows that the study's code would no longer give."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.models import Estimates, Estimator, Prepared
from tests import samples
from tests.studies import example

SETTINGS = SimpleNamespace(cap=9.0)


@dataclass(frozen=True)
class CappedMean(Estimator):
    def prepare(self, table, options, rows):
        return Prepared((table.numbers("y", "variable"),), [("outcome", "mean")])

    @staticmethod
    def estimate(plan, y):
        return Estimates(y.clip(max=SETTINGS.cap).mean()[None], jnp.ones((1, 1)))


def draws(rng):
    return {"y": rng.standard_normal(20)}


def run(folder, design=draws, replicates=40):
    return js.Study(design, {"mine": CappedMean()}, replicates=replicates).run(folder).results


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def refused(folder, work, words):
    before = contents(folder)
    with pytest.raises(js.JaxselError, match=f"differs in its code: in replicate {words}"):
        work()
    assert contents(folder) == before


def test_an_edit_of_an_estimator_that_only_a_late_replicate_shows(tmp_path, monkeypatch):
    before = run(tmp_path)
    monkeypatch.setattr(SETTINGS, "cap", 2.9)
    first = (run(None)["outcome mean"] != before["outcome mean"]).argmax()
    assert first > 4
    refused(tmp_path, lambda: run(tmp_path), f"{first}, 'mine' gave outcome mean")
    refused(tmp_path, lambda: run(tmp_path, replicates=2), f"{first},")


def test_an_edit_of_the_design_that_only_a_late_replicate_shows(tmp_path):
    run(tmp_path)
    refused(tmp_path, lambda: run(tmp_path, lambda rng: {"y": draws(rng)["y"].clip(max=2.9)}), "")


def test_a_harmless_edit_is_checked_once(tmp_path):
    before, calls = run(tmp_path), []

    def reworded(rng):
        calls.append(None)
        return {"y": rng.normal(size=20)}

    counts = []
    for _ in range(2):
        calls.clear()
        pd.testing.assert_frame_equal(run(tmp_path, reworded), before)
        counts.append(len(calls))
    assert counts[0] >= 40 > counts[1]


@pytest.mark.parametrize("has_digests", [True, False])
def test_an_edit_of_a_statistic(has_digests, tmp_path):
    def power(level, replicates=30):
        rejects = {"rejects": lambda fit: float(fit.test_selection().pvalue < level)}
        estimators = {
            "plain": js.TwoStep(*samples.LINEAR),
            "tested": js.studies.Estimator(js.TwoStep(*samples.LINEAR), statistics=rejects),
        }
        design = lambda rng: samples.gaussian(rng, 200)  # noqa: E731
        study = js.Study(design, estimators, replicates=replicates, truth={("outcome", "x"): 0.5})
        return study.run(tmp_path).results

    power(0.05)
    if not has_digests:
        manifest = json.loads((tmp_path / "study.json").read_text())
        del manifest["code"]
        (tmp_path / "study.json").write_text(json.dumps(manifest))
    refused(tmp_path, lambda: power(0.04), r"\d+, 'tested' gave rejects = 1, and now gives 0")
    assert len(power(0.05, replicates=32)) == 64


def test_a_folder_of_the_second_release_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "io" / "format2" / "study", tmp_path / "s")
    stored = js.studies.load(folder).results
    found = example.with_statistic.run(folder, replicates=8).results
    kept = found[found["replicate"] < 4].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, stored, check_exact=True)
    assert len(found) == 2 * len(stored)
