"""Compilation is most of the suite's time, so tests share models, shapes and a cache.

All code is compiled quickly, as kernels are. Set XLA_FLAGS, even to nothing, to have it optimised.
"""

import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxsel as js
from jaxsel.compiling import waiting
from jaxsel.compiling.options import QUICK
from tests import samples


def quick_flags():
    """They are tried in another process, since XLA aborts on one that it does not know."""
    flags = " ".join(f"--{name}={str(value).lower()}" for name, value in QUICK.items())
    trial = [sys.executable, "-c", "import jax; jax.numpy.ones(1) + 1"]
    done = subprocess.run(trial, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
    return "" if done.returncode else flags


if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = quick_flags()
os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("JAXSEL_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
js.enable_cache()
waiting.PATIENCE = 3600  # what a test prints must not depend on how busy the machine is


def pytest_collection_finish():
    """Tracing makes millions of objects, and the collector would keep walking the modules."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def x64():
    """For tests of array-level code. The estimators switch to float64 by themselves."""
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def mroz():
    return js.datasets.mroz()


@pytest.fixture(scope="session")
def wage_fit(mroz):
    return js.CopulaSelection(*samples.MROZ).fit(mroz)


@pytest.fixture(scope="session")
def smooth_fit():
    return js.CopulaSelection(*samples.SMOOTH).fit(samples.equation_9(0))


@pytest.fixture(scope="session")
def all_compilations():
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return seen


@pytest.fixture
def compilations(all_compilations):
    """A list that gains an entry whenever XLA compiles or loads a program."""
    all_compilations.clear()
    return all_compilations
