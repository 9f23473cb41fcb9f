"""The one runner: prepare, solve and finish many jobs, in chunks and in bounded memory.

A job's function runs in one of three ways. On the "host", NumPy drives it around small kernels, for
a whole chunk at once if it can, and next to nothing is compiled. Under "map" a compiled program
solves the data sets of a chunk in turn, and under "vmap" all at once. Compiling that program takes
many seconds, so it must be earned.
"""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsel.arguments import whole_number
from jaxsel.compiling.programs import compiled
from jaxsel.errors import JaxselError, attempt, check_choice
from jaxsel.execution import lanes, threads
from jaxsel.execution.cluster import Cluster
from jaxsel.execution.lanes import Stage
from jaxsel.execution.progress import progress_bar
from jaxsel.execution.session import computing
from jaxsel.stacked.control import can_stack, together

Result = TypeVar("Result")

STRATEGIES = ("auto", "map", "vmap")
WORTH_COMPILING = 7500.0  # climbs on a small data set, from which a program repays its wait
_ALONE = 10.0  # how much longer the host takes for jobs that it cannot stack
HEAVY = 25.0  # the climbs in one job at which Python's share of the host's time is negligible
_CPU_LANES = 16  # enough to hide the cost of a call
_STACK_BYTES = 1 << 24  # beyond this, a stack leaves the CPU's cache and only costs a copy
_HOST_LANES, _HOST_BYTES = 256, 1 << 26  # beyond either, a larger stack saves no more Python
_CLUSTER_LANES = 64  # so that a few hundred data sets keep several workers busy
_FEW = 4  # data sets, fewer than which are solved sooner one by one

_turn = threading.RLock()  # threads that run Python at the same time only slow each other
_in_job = contextvars.ContextVar("in_job", default=False)  # whether this thread may hold the turn


class Job(NamedTuple, Generic[Result]):
    """`finish(estimate(*arrays), ())`, or with stages that `build` the first of the arrays:

        first, built = build[0](arrays[0])  # and so on, each on what the last gave
        finish(estimate(first, *arrays[1:]), (built, ...))

    `finish` may return another job, which then runs on the host.
    """

    estimate: Stage
    arrays: tuple[PyTree, ...]
    finish: Callable[[PyTree, PyTree], "Result | Job[Result]"]
    build: tuple[Stage, ...] = ()
    effort: float = 1.0  # in climbs on a small data set
    hosted: bool = True  # whether `estimate` runs well on NumPy arrays

    @property
    def stacks(self) -> bool:
        """Whether the host can solve many such jobs at once."""
        return self.hosted and not self.build and can_stack(self.estimate.function)


class Execution(NamedTuple):
    """How a batch runs. None of it changes the results beyond the solver's tolerance."""

    strategy: str = "auto"
    chunk_size: int | None = None
    workers: int | None = None
    progress: bool | None = None
    executor: object = None  # a Dask client

    def checked(self) -> "Execution":
        check_choice("strategy", self.strategy, STRATEGIES)
        for name in ("chunk_size", "workers"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name))
        return self

    def way(self, effort: float, hosted: bool = True) -> str:
        """For this much work. `vmap` runs both sides of each branch, which pays only on a GPU."""
        if self.strategy != "auto":
            return self.strategy
        if hosted and effort < WORTH_COMPILING:
            return "host"
        return "map" if lanes.device().is_cpu else "vmap"


class Schedule(NamedTuple):
    way: str
    lanes: int
    chunk_size: int
    workers: int
    jobs: int = 1  # in all the chunks

    @staticmethod
    def of(example: Job[Result], count: int, how: Execution, way: str) -> "Schedule":
        """For `count` jobs like `example`."""
        size, cores = lanes.bytes_of(example.arrays), threads.cores()
        heavy = example.effort >= HEAVY or size * _CPU_LANES > _STACK_BYTES
        if way == "vmap":  # one thread prepares a chunk while the device solves another
            most = how.chunk_size or lanes.lanes_to_hold(size)
            width = min(most, lanes.power_of_two(2 * count - 1))  # few widths, as each compiles
            return Schedule(way, width, width, min(how.workers or cores, 2))
        if way == "host" and example.stacks and size * _CPU_LANES <= _HOST_BYTES:
            usual = _HOST_LANES if how.executor is None else _CLUSTER_LANES
            most = how.chunk_size or min(usual, _HOST_BYTES // size)
            width = -(-count // -(-count // most))  # so that the last chunk is not a small one
            return Schedule(way, width, width, how.workers or 1, count)
        if way == "host" or heavy:
            return Schedule(way, 1, 1, how.workers or (cores if heavy else 1))
        width = min(how.chunk_size or _CPU_LANES, _CPU_LANES)
        return Schedule(way, width, width, how.workers or cores + (cores > 1))  # one reads ahead


ALONE = Schedule("host", 1, 1, 1)


def on_host(tree: PyTree) -> PyTree:
    return jax.tree.map(np.asarray, tree)


def run_job(job: Job[Result]) -> Result:
    """One job, on the host if it can."""
    with computing():
        ((found, built),) = _solve([job], ALONE)
        result = job.finish(found, built)
    return run_job(result) if isinstance(result, Job) else result


def _solve(jobs: Sequence[Job[Result]], plan: Schedule) -> list[tuple[PyTree, PyTree]]:
    """For jobs of one kind."""
    way, size = plan.way, plan.lanes
    job, alone = jobs[0], way == "host" or (way == "map" and size == 1)
    if way == "host" and job.stacks and min(size, len(jobs)) >= _FEW:
        arrays, climbs = [each.arrays for each in jobs], plan.jobs * job.effort
        return [(found, ()) for found in together(job.estimate.__call__, arrays, climbs)]

    def run(stage: Stage, arrays: tuple[PyTree, ...]) -> PyTree:
        if not alone:
            return lanes.over_lanes(stage, way, arrays)
        return (stage if way == "host" and job.hosted else compiled(Stage.__call__, stage))(*arrays)

    def through_stages(arrays: tuple[PyTree, ...]) -> tuple[PyTree, PyTree]:
        first, by_stage = arrays[0], []
        for stage in job.build:
            first, built = run(stage, (first,))
            by_stage.append(built)
        return run(job.estimate, (first, *arrays[1:])), tuple(by_stage)

    if alone:
        return [on_host(through_stages(each.arrays)) for each in jobs]
    with _turn:
        stacked = lanes.stack([each.arrays for each in jobs], size)
    return lanes.unstack(jax.block_until_ready(through_stages(stacked)), len(jobs))


def _kind(job: Job[Result]) -> Hashable:
    return job.estimate, job.build, lanes.form_of(job.arrays)


def run_chunk(
    prepare: Callable[[int], Job[Result]], indices: Iterable[int], plan: Schedule
) -> list[Result | JaxselError]:
    """The plan has as many lanes as there are `indices`, or more, or just one."""
    outer = _in_job.set(True)
    try:
        return _run_chunk(prepare, indices, plan)
    finally:
        _in_job.reset(outer)


def _run_chunk(
    prepare: Callable[[int], Job[Result]], indices: Iterable[int], plan: Schedule
) -> list[Result | JaxselError]:
    turn = _turn if plan.way == "map" and plan.lanes > 1 else contextlib.nullcontext()
    kinds: list[Hashable] = []  # which are quick to compare, and slow to hash
    groups: dict[int, dict[int, Job[Result]]] = {}
    results: dict[int, Result | Job[Result] | JaxselError] = {}
    with turn:
        for index in indices:
            results[index] = job = attempt(prepare, index)
            if isinstance(job, Job):
                kinds.append(_kind(job))
                groups.setdefault(kinds.index(kinds[-1]), {})[index] = job
    for jobs in groups.values():
        answers = _solve(list(jobs.values()), plan)
        with turn:
            for (index, job), answer in zip(jobs.items(), answers, strict=True):
                results[index] = attempt(job.finish, *answer)
    return [attempt(run_job, r) if isinstance(r, Job) else r for r in results.values()]


def choose_way(example: Job[Result], count: int, how: Execution) -> str:
    """It follows from the job alone, so the same call always gives the same digits."""
    if how.strategy == "auto" and example.hosted and example.effort >= HEAVY:
        return "host" if lanes.device().is_cpu else how.way(count * example.effort)
    return how.way(count * example.effort * (1 if example.stacks else _ALONE), example.hosted)


def first_job(prepare: Callable[[int], Job[Result]], count: int) -> Job[Result] | None:
    with computing():
        jobs = (attempt(prepare, index) for index in range(count))
        return next((job for job in jobs if isinstance(job, Job)), None)


def run_jobs(
    prepare: Callable[[int], Job[Result]],
    count: int,
    how: Execution,
    way: str | None = None,
    part: Callable[[range], Callable[[int], Job[Result]]] | None = None,
) -> list[Result | JaxselError]:
    """Each job's result, or the error that its input raised.

    `part` gives a `prepare` that holds only what one chunk needs, to be sent to a cluster.
    """
    if _in_job.get():  # as for a jackknife within a batch: other threads would wait for the turn
        how = how._replace(workers=1, progress=False)
    if (example := first_job(prepare, count)) is None:
        return run_chunk(prepare, range(count), ALONE)
    plan = Schedule.of(example, count, how.checked(), way or choose_way(example, count, how))
    del example
    chunks = [range(count)[i : i + plan.chunk_size] for i in range(0, count, plan.chunk_size)]

    if how.executor is None:
        work = functools.partial(_by_index, plan, prepare)
        finished = threads.in_threads(work, chunks, plan.workers, scout=plan.way == "vmap")
    else:
        tasks = (
            functools.partial(_by_index, plan, part(chunk) if part else prepare, chunk)
            for chunk in chunks
        )
        finished = Cluster(how.executor, object).map(lambda _, task: task(), tasks)
    results = {i: own for chunk in tracked(finished, len, count, how) for i, own in chunk.items()}
    return [results[index] for index in range(count)]


def _by_index(
    plan: Schedule, prepare: Callable[[int], Job[Result]], chunk: range
) -> dict[int, Result | JaxselError]:
    return dict(zip(chunk, run_chunk(prepare, chunk, plan), strict=True))


def tracked(
    chunks: Iterable[Result],
    size: Callable[[Result], int],
    total: int,
    how: Execution,
    unit: str = "fit",
) -> Iterator[Result]:
    """The finished chunks, behind a progress bar."""
    with progress_bar(total, how.progress, unit) as bar:
        for chunk in chunks:
            yield chunk
            bar.advance(size(chunk))
