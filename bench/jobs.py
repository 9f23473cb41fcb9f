"""Whole jobs, from frames to intervals: each in a new process, on one core, with no cache.

Compilation is counted and the imports are not. Each round runs a job here, in the last release, and
in R if its packages are installed. R's time is that of its first fits, scaled to the whole job.

    python bench/jobs.py                  every job
    python bench/jobs.py linear study     some of them
    python bench/jobs.py --plot FILE      the total time against the number of fits
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import common
import designs
import jax
import jax.numpy as jnp
import numpy as np
import peers

import jaxsel as js

RELEASE = "4076fb5"
MROZ = (
    "lfp ~ educ + exper + I(exper**2) + nwifeinc + age + kids5 + kids618",
    "lwage ~ educ + exper + I(exper**2)",
)
COUNTS = (1, 4, 16, 64, 250, 1000, 3000, 5000, 10_000)
_PEER_FITS = 20

Formulas = tuple[str, str]
Work = Callable[[], object]


def batch(
    count: int, formulas: Formulas = designs.LINEAR, margin: str = "normal", **options: Any
) -> Work:
    frames = [designs.equation_9(seed, margin=margin) for seed in range(count)]
    model = js.CopulaSelection(*formulas, margin=margin)
    return lambda: model.fit_many(frames, progress=False, **options).conf_int()


def loop(count: int) -> Work:
    frames = [designs.equation_9(seed) for seed in range(count)]
    model = js.CopulaSelection(*designs.LINEAR)
    return lambda: [model.fit(frame).conf_int() for frame in frames]


def bootstrap() -> Work:
    data, model = js.datasets.mroz(), js.CopulaSelection(*MROZ)
    return lambda: model.fit(data).bootstrap(500, seed=0, progress=False).conf_int()


def effects() -> Work:
    """The draws are made beforehand, so this is the statistic's time alone."""
    draws = js.CopulaSelection(*MROZ).fit(js.datasets.mroz()).bootstrap(40, seed=0, progress=False)
    return lambda: [fit.marginal_effects("mean_selected") for fit in draws]


def _design(key: jax.Array, n: int, rho: float) -> dict[str, jax.Array]:
    x, z, u, e = jax.random.normal(key, (4, n))
    y = 1 + 0.5 * x + rho * u + jnp.sqrt(1 - rho**2) * e
    return {"s": 0.3 + x + z + u > 0, "y": y, "x": x, "z": z}


def study() -> Work:
    formulas = "s ~ x + z", "y ~ x"
    estimators = {"two-step": js.TwoStep(*formulas), "ml": js.CopulaSelection(*formulas)}
    settings = {"n": [500, 1000], "rho": [0.0, 0.4, 0.8]}
    whole = js.Study(_design, estimators, settings, 100, truth={("outcome", "x"): 0.5})
    return lambda: whole.run(progress=False).summary()


def _in_r(
    peer: str, count: int, formulas: Formulas = designs.LINEAR, margin: str = "normal"
) -> float:
    frames = [designs.equation_9(seed) for seed in range(_PEER_FITS)]
    return count * peers.run(peer, *formulas, frames)["seconds"].mean()


def _bootstrap_in_r(peer: str) -> float:
    data = js.datasets.mroz()
    frames = [data.sample(frac=1, replace=True, random_state=i) for i in range(_PEER_FITS)]
    return 501 * peers.run(peer, *MROZ, frames)["seconds"].mean()


class Job(NamedTuple):
    title: str
    call: str  # that returns the work
    peer: str | None = None
    in_r: Callable[[str], float] | None = None


JOBS = {
    "linear": Job(
        "250 fits, no smooths", "batch(250)", "sampleSelection", lambda peer: _in_r(peer, 250)
    ),
    "smooths": Job(
        "250 fits, three smooths",
        "batch(250, designs.formulas())",
        "SemiParSampleSel",
        lambda peer: _in_r(peer, 250, designs.formulas()),
    ),
    "binary": Job("64 fits, binary outcome", "batch(64, margin='bernoulli')"),
    "bootstrap": Job(
        "Mroz's model, a fit and 500 bootstrap draws",
        "bootstrap()",
        "sampleSelection",
        _bootstrap_in_r,
    ),
    "study": Job("a study of 6 settings × 100 replicates, two-step and ML", "study()"),
    "effects": Job('`marginal_effects("mean_selected")` of 40 draws', "effects()"),
    "long": Job(
        "5,000 fits, no smooths", "batch(5000)", "sampleSelection", lambda peer: _in_r(peer, 5000)
    ),
}


def report_time(work: Work) -> None:
    warnings.simplefilter("ignore")
    started = time.perf_counter()
    work()
    print(time.perf_counter() - started)


def timed(call: str, source: Path = common.ROOT) -> float:
    program = f"from jobs import *; report_time({call})"
    return float(common.in_new_process(program, PYTHONPATH=str(source), JAXSEL_CACHE="off")[2])


def table(names: list[str], release: Path, rounds: int) -> None:
    installed = peers.available()
    common.header("Job", "jaxsel", "Release 0.2.0", "Times faster", "R", "Times faster")
    for job in map(JOBS.get, names):
        with_r = job.peer and installed[job.peer]
        ours, old, theirs = np.transpose(
            [
                (timed(job.call), timed(job.call, release), job.in_r(job.peer) if with_r else 0)
                for _ in range(rounds)
            ]
        )
        cells = common.duration(ours), common.duration(old), common.spread(old / ours)
        peer = f"{job.peer}: {common.duration(theirs)}", common.spread(theirs / ours)
        common.row(job.title, *cells, *(peer if with_r else ("", "")))


def plot(path: Path) -> None:
    """It also times each way alone, which shows where compiling a program begins to pay."""
    import matplotlib.pyplot as plt

    lines = {
        "fit_many": {n: timed(f"batch({n})") for n in COUNTS},
        'fit_many(strategy="map")': {n: timed(f"batch({n}, strategy='map')") for n in (16, 3000)},
        "a loop over fit": {n: timed(f"loop({n})") for n in COUNTS if n <= 250},
    }
    if peers.available()["sampleSelection"]:
        each = _in_r("sampleSelection", 1)
        lines["R, sampleSelection"] = {n: n * each for n in COUNTS}
    common.header("Fits", *lines)
    for n in COUNTS:
        common.row(f"{n:,}", *(common.duration(x[n]) if n in x else "" for x in lines.values()))
    figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for (name, times), marker in zip(lines.items(), ("o-", "D", "s--", ":"), strict=False):
        axes.loglog(list(times), list(times.values()), marker, label=name, markersize=4)
    axes.set(xlabel="fits", ylabel="seconds in all, with compilation")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE}")
    parser.add_argument("--plot", type=Path)
    asked = parser.parse_args()
    if unknown := set(asked.jobs) - set(JOBS):
        parser.error(f"there is no job {unknown.pop()}")
    common.pin([max(os.sched_getaffinity(0))])
    if asked.plot:
        return plot(asked.plot)
    with tempfile.TemporaryDirectory() as folder:
        release = asked.release or common.unpack_release(Path(folder), RELEASE)
        return table(asked.jobs or list(JOBS), release, asked.rounds)


if __name__ == "__main__":
    main()
