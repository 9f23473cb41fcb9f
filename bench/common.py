"""Timing and reporting for the benchmarks."""

import io
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "9d2ea3c"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def pin(cores: Sequence[int]) -> None:
    """Confine every thread of this process, and all that it starts, to these cores (Linux)."""
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), cores)


def in_new_process(program: str, **environment: str) -> tuple[float, float, str]:
    """The seconds, peak gigabytes and output of a Python program, without a compilation cache."""
    clean = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-c", program],
        cwd=Path(__file__).parent,
        env=clean | environment,
        stdout=subprocess.PIPE,
        text=True,
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"This program failed:\n{program}")
    return time.perf_counter() - started, usage.ru_maxrss / 1e6, output


def unpack_release(folder: Path, release: str = RELEASE) -> Path:
    command = ["git", "-C", str(ROOT), "archive", release, "jaxsel"]
    done = subprocess.run(command, capture_output=True)
    if done.returncode:
        raise SystemExit(f"git cannot unpack {release}. Give a checkout of it with --release.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def figure(value: float) -> str:
    """Three digits, and no exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.{1 if value >= 10 else 2}f}"


def duration(times: float | Sequence[float]) -> str:
    """The median of some seconds."""
    middle = float(np.median(times))
    return f"{figure(middle)} s" if middle >= 1 else f"{figure(1e3 * middle)} ms"


def spread(ratios: Sequence[float]) -> str:
    """The median over rounds, and their range."""
    ends = f" ({figure(min(ratios))} to {figure(max(ratios))})" if len(ratios) > 1 else ""
    return figure(np.median(ratios)) + ends


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    """Begin a Markdown table, as the docs have it."""
    print()
    row(*names)
    print("|---" * len(names) + "|")


def report(work: str, ratios: Sequence[float], detail: str = "") -> None:
    print(f"{work}: {spread(ratios)}. {detail}", flush=True)
