"""Fits under the habits of users of JAX and of Python."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsel as js
from jaxsel.compiling import executables, recent
from tests import samples


def test_strict_settings_change_nothing(monkeypatch):
    data, model = samples.gaussian(0), js.CopulaSelection("s ~ x + z", "y ~ s(x, k=5)", "clayton")

    def work():
        fit, batch = (
            model.fit(data),
            js.TwoStep(*samples.LINEAR).fit_many([data] * 2, strategy="map"),
        )
        str(fit.summary())
        tables = fit.params, fit.marginal_effects(), fit.simulate(seed=0).fillna(0), batch.bse
        return np.concatenate([np.ravel(table) for table in tables])

    with contextlib.ExitStack() as stack:
        monkeypatch.setattr(executables, "_recent", recent.Recent(192))
        for setting in (
            jax.disable_jit(),
            jax.debug_nans(),
            jax.debug_infs(),
            jax.checking_leaks(),
            jax.numpy_rank_promotion("raise"),
            jax.numpy_dtype_promotion("strict"),
            jax.transfer_guard("disallow"),
        ):
            stack.enter_context(setting)
        strict = work()
        assert jax.config.jax_disable_jit
        assert jax.config.jax_numpy_rank_promotion == "raise"
    np.testing.assert_array_equal(strict, work())


def run(program, **environment):
    command, root = [sys.executable, "-c", program], Path(__file__).parents[2]
    options = {"capture_output": True, "text": True, "timeout": 200, "cwd": root}
    done = subprocess.run(command, env=os.environ | environment, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


SPY = """
import jax, jaxsel as js
from tests import samples
used, call = set(), jax.stages.Compiled.__call__
def spy(self, *arguments):
    used.update(jax.tree.leaves(result := call(self, *arguments))[0].devices())
    return result
jax.stages.Compiled.__call__ = spy
"""


def test_every_thread_keeps_to_the_default_device():
    program = """
with jax.default_device(jax.devices()[1]):
    for how in ({"workers": 2}, {"strategy": "vmap", "chunk_size": 2, "workers": 2}):
        js.TwoStep(*samples.LINEAR).fit_many([samples.gaussian(0)] * 6, **how)
print([device.id for device in used])
"""
    assert run(SPY + program, JAX_NUM_CPU_DEVICES="2") == "[1]\n"


def test_kernels_stay_on_the_processor_beside_a_card():
    """The second CPU device stands in for the card."""
    program = """
jax.default_backend = lambda: "gpu"
with jax.default_device(jax.devices()[1]):
    js.TwoStep(*samples.LINEAR).fit(samples.gaussian(0))
    js.TwoStep(*samples.LINEAR).fit_many([samples.gaussian(0)] * 6)
print([device.id for device in used])
"""
    assert run(SPY + program, JAX_NUM_CPU_DEVICES="2") == "[0]\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks, and lists threads")
def test_a_forked_worker_works_or_says_to_spawn():
    program = """
import multiprocessing, jax, jaxsel as js
from tests import samples
def work():
    try:
        return js.TwoStep(*samples.LINEAR).fit(samples.gaussian(0)).converged
    except js.JaxselError as error:
        return "'spawn'" in str(error) and "spawn"
for before in (lambda: None, lambda: jax.numpy.ones(2) + 1, work):
    before()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(work).get(90))
"""
    assert run(program).split() == ["True", "spawn", "spawn"]
