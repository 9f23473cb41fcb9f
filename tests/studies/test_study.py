import dataclasses
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import jax
import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.cli import main
from jaxsel.studies import Curve, Estimator
from jaxsel.studies.papers import splines
from jaxsel.studies.source import Source
from tests import samples
from tests.studies.example import study

EXAMPLE = f"{Path(__file__).with_name('example.py')}:study"
GRID = np.linspace(0.1, 0.9, 30)
SMOOTH = js.Study(
    splines.design,
    {"smooth": Estimator(js.CopulaSelection(*samples.SMOOTH), starts=1)},
    replicates=4,
    truth={("outcome", "z1"): Curve(samples.s21, GRID), "tau": 0.5},
)


@pytest.fixture(scope="module")
def results():
    return study.run().results


def test_the_device_path_equals_fits_of_frames(x64):
    found = SMOOTH.run(strategy="map").results.iloc[3]
    data, _ = Source(SMOOTH.design, SMOOTH.seed, {}).data(3)
    fit = js.CopulaSelection(*samples.SMOOTH).fit(jax.device_get(data), starts=1)
    expected = [fit.aic, fit.params["outcome", "u"], fit.bse["outcome", "u"], fit.tau]
    assert found[["aic", "outcome u", "outcome u: se", "tau"]].tolist() == pytest.approx(
        expected, rel=1e-6
    )
    gaps = fit.smooth("outcome", "s(z1)", GRID)["estimate"] - samples.s21(GRID)
    assert found["outcome z1: rmse"] == pytest.approx(gaps.std(ddof=0), rel=1e-5)
    assert found["outcome z1: coverage"] >= found["outcome z1: centred_coverage"]


def test_the_whole_step_lowers_for_cuda_without_the_host(x64):
    model = js.CopulaSelection(*splines.formulas())
    step = dataclasses.replace(SMOOTH, estimators={"tested": Estimator(model, test=True)}).step()
    text = jax.export.export(jax.jit(step), platforms=["cuda"])(
        np.arange(4, dtype=np.uint32)
    ).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert any(call.startswith("cusolver") for call in calls)
    assert not [call for call in calls if "callback" in call or "lapack" in call]


def test_summary_matches_its_definitions(results):
    own = results[results["theta_setting"] == 0.7]
    errors = own["outcome u"] + 1.5
    summary = study.run().summary().query("theta == 0.7").set_index("measure")
    assert summary.loc["bias", ["value", "mcse"]].tolist() == pytest.approx(
        [errors.mean(), errors.sem()]
    )
    assert summary.loc["percent_bias", "value"] == pytest.approx(100 * errors.mean() / -1.5)
    assert summary.loc["rmse", "value"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert (
        summary.loc["coverage", "value"] == (errors.abs() < 1.959964 * own["outcome u: se"]).mean()
    )
    assert summary.loc["rejects_at_5%", "value"] == (own["pvalue"] < 0.05).mean()
    assert summary.loc["converged", "value"] == 24


def test_chunks_workers_and_other_settings_change_nothing(results):
    alone = dataclasses.replace(study, settings={"theta": [0.7], "n": [300]})
    found = alone.run(chunk_size=5, workers=1, strategy="vmap")
    np.testing.assert_allclose(found.results["outcome u"], results["outcome u"][24:], rtol=1e-8)
    assert len(found.plot().axes) == 1


def test_a_design_of_frames_with_failures_and_model_choice():
    def design(rng, rho):
        data = samples.gaussian(rng, rho=rho)
        return data.assign(s=0) if rng.random() < 0.2 else data

    estimators = {
        c: js.CopulaSelection(*samples.LINEAR, copula=c) for c in ("gaussian", "independence")
    }
    result = js.Study(design, estimators, {"rho": 0.8}, 20, truth={"theta": 0.8}).run()
    summary = (
        result.summary()
        .set_index(["estimator", "quantity", "measure"])
        .sort_index()
        .loc["gaussian"]
    )
    failed = summary.loc[("status", "invalid_data"), "value"]
    assert 0 < failed < 10
    assert summary.loc[("aic", "chosen"), ["value", "replicates"]].tolist() == [1, 20 - failed]
    assert abs(summary.loc[("theta", "bias"), "value"]) < 0.04


def test_a_folder_is_extended_repaired_and_guarded(results, tmp_path):
    study.run(tmp_path, replicates=8, chunk_size=4)
    first, second, third, _ = sorted(tmp_path.glob("chunk*"))
    written = first.stat().st_mtime_ns
    second.write_bytes(second.read_bytes()[:200])
    content = third.read_bytes()
    third.write_bytes(content[:-700] + bytes([content[-700] ^ 1]) + content[-699:])
    pd.testing.assert_frame_equal(study.run(tmp_path, chunk_size=4).results, results)
    pd.testing.assert_frame_equal(js.studies.load(tmp_path).results, results)
    assert first.stat().st_mtime_ns == written

    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    other_design = {"design": lambda key, **s: splines.design(key, intercept=0.0, **s)}
    for changes, reason in (({"seed": 1}, "seed"), (other_design, "data")):
        with pytest.raises(js.JaxselError, match=f"a different study .* its {reason}"):
            dataclasses.replace(study, **changes).run(tmp_path)
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(js.JaxselError, match="holds no study"):
        study.run(tmp_path.parent)


def wait_for_chunks(folder, count):
    deadline = time.monotonic() + 120
    while len(list(folder.glob("chunk*"))) < count and time.monotonic() < deadline:
        time.sleep(0.01)


def test_a_killed_study_resumes_to_the_same_bytes(tmp_path, capsys):
    options = ["study", EXAMPLE, "--format", "csv", "--replicates", "240", "--chunk-size", "4"]
    command = [sys.executable, "-m", "jaxsel", *options, "--out", str(tmp_path / "a")]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for_chunks(tmp_path / "a", 10)
        process.kill()
    assert 10 <= len(list((tmp_path / "a").glob("chunk*"))) < 120
    printed = []
    for name in "ab":
        assert main([*options, "--out", str(tmp_path / name)]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert "rmse" in printed[1]


def test_shards_over_several_devices(results, tmp_path):
    program = (
        "import jax, numpy; from tests.studies.example import study\n"
        "with jax.enable_x64(): out = study.step()(numpy.arange(6, dtype='uint32'))\n"
        "assert len(out['twostep']['status'].sharding.device_set) == 3\n"
        f"study.run({str(tmp_path)!r}, strategy='vmap', chunk_size=6)"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run(
        [sys.executable, "-c", program], env=environment, cwd=Path(__file__).parents[2], check=True
    )
    np.testing.assert_allclose(
        js.studies.load(tmp_path).results["outcome u"], results["outcome u"], rtol=1e-8
    )


def test_dask_survives_the_loss_of_a_worker(tmp_path):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        client.run(js.enable_cache, os.environ["JAXSEL_CACHE"])
        victim, seen = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_chunks(tmp_path, 10)
            os.kill(victim, 9)
            seen.append(len(list(tmp_path.glob("chunk*"))))

        killer = threading.Thread(target=kill)
        killer.start()
        found = study.run(tmp_path, replicates=240, chunk_size=4, executor=client).results
        killer.join()
    assert seen[0] < len(list(tmp_path.glob("chunk*"))) == 120
    pd.testing.assert_frame_equal(found, study.run(replicates=240).results)


def test_a_misspelt_truth_is_refused():
    with pytest.raises(js.JaxselError, match="Did you mean 'outcome u'"):
        dataclasses.replace(study, truth={("outcome", "uu"): 1}).run()


@pytest.mark.parametrize("name", js.studies.names())
def test_built_in_designs_fit_their_estimators(name, x64):
    built_in = js.studies.get(name)
    shapes = jax.eval_shape(
        lambda key: built_in.design(key, **built_in.grid[-1]), jax.random.key(0)
    )
    for estimator in built_in.estimators.values():
        assert set(getattr(estimator, "model", estimator).columns) <= set(shapes)
