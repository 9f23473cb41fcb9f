"""A Monte Carlo study: a design, its settings, and the estimators to try."""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxsel.arguments import whole_number
from jaxsel.errors import JaxselError, attempt, check_choice
from jaxsel.execution import lanes, runner, threads
from jaxsel.execution.cluster import Cluster
from jaxsel.execution.runner import Execution
from jaxsel.execution.session import computing
from jaxsel.models.formulas import FormulaEstimator
from jaxsel.notices import warn
from jaxsel.studies import edits, folder, former
from jaxsel.studies.columns import Columns
from jaxsel.studies.estimators import Estimator
from jaxsel.studies.former import Ranges
from jaxsel.studies.manifest import Manifest, manifest_of, outline_of
from jaxsel.studies.result import SUMMARY_COLUMNS, StudyResult
from jaxsel.studies.store import Store
from jaxsel.studies.worker import Chunk, Recipe, Worker


@dataclass(frozen=True, eq=False)
class Study:
    """Replicates of a data-generating process, each fitted by several estimators.

    A replicate depends only on the seed, the values of its setting and its number.

    Args:
        design: `design(key, **setting)`, a pure JAX function that returns columns by name. Or
            `design(rng, **setting)`, which gets a NumPy generator and may return a frame.
        estimators: Models or `Estimator`s by name.
        settings: A mapping from each setting's name to its values, which are crossed, or a list of
            mappings. Values are numbers, text or booleans.
        replicates: For each setting.
        seed: Of all randomness.
        truth: True values, or a function of the settings that returns them. A key is
            `(equation, term)`, "sigma", "theta", "tau" or "alpha", and a value is a number, a
            `Curve` or a `Direction`.
        name: Marks the output folder.
    """

    design: Callable[..., Any]
    estimators: Mapping[str, Any]
    settings: Mapping[str, Any] | Sequence[Mapping[str, Any]] = field(default_factory=dict)
    replicates: int = 250
    seed: int = 0
    _: KW_ONLY
    truth: Any = field(default_factory=dict)
    name: str = "study"

    def __post_init__(self) -> None:
        if not callable(self.design):
            raise JaxselError("design must be a function of a key and the settings.")
        named = isinstance(self.estimators, Mapping) and all(
            isinstance(n, str) for n in self.estimators
        )
        if not (named and self._estimators):
            raise JaxselError("estimators must map names to models, such as {'heckman': model}.")
        whole_number("replicates", self.replicates)
        if whole_number("seed", self.seed, 0) >= 2**63:
            raise JaxselError("seed must be below 2**63.")
        _ = self.grid

    @functools.cached_property
    def _estimators(self) -> dict[str, Estimator]:
        return {
            n: e if isinstance(e, Estimator) else Estimator(e) for n, e in self.estimators.items()
        }

    @functools.cached_property
    def grid(self) -> list[dict[str, Any]]:
        """Every setting, in the order of the results."""
        listed: Any = self.settings
        if isinstance(listed, Mapping):
            values = (each if np.ndim(each) else [each] for each in listed.values())
            listed = [dict(zip(listed, one, strict=True)) for one in itertools.product(*values)]
        if not listed or not all(
            isinstance(s, Mapping) and s.keys() == listed[0].keys() for s in listed
        ):
            raise JaxselError("settings needs at least one setting, and the same names in each.")
        grid = [
            {n: s[n].item() if isinstance(s[n], np.generic) else s[n] for n in listed[0]}
            for s in listed
        ]
        for name, value in (item for setting in grid for item in setting.items()):
            if not isinstance(value, str | int | float | None) or value != value:
                raise JaxselError(f"The setting {name} must be a number or text, not {value!r}.")
            if name in (*SUMMARY_COLUMNS, "replicate", "note"):
                raise JaxselError(f"{name!r} is a column of the results. Rename that setting.")
        if len({tuple(setting.values()) for setting in grid}) < len(grid):
            raise JaxselError("The same setting is listed twice.")
        return grid

    def only(self, *estimators: str) -> "Study":
        """The same study with some of its estimators. The data sets stay the same."""
        for name in estimators:
            check_choice("estimator", name, self.estimators)
        return dataclasses.replace(self, estimators={n: self.estimators[n] for n in estimators})

    def step(self, setting: int = 0, *, strategy: str = "vmap") -> Callable[[Any], Any]:
        """The pure function from a vector of replicate numbers to each estimator's measures.

        It generates, builds and fits with no call to the host. Use it inside `jax.enable_x64()`,
        for example with `jax.export`.
        """
        with computing():
            return Worker(self._recipe, Execution(strategy).checked()).step_of(setting)

    @property
    def _recipe(self) -> Recipe:
        sizes = int(self.seed), int(self.replicates)
        return Recipe(self.design, self._estimators, self.grid, self.truth, *sizes)

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        replicates: int | None = None,
        seed: int | None = None,
        executor: Any = None,
        strategy: str = "auto",
        chunk_size: int | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> StudyResult:
        """Compute the replicates that are not yet in the folder `out`, and return them all.

        Args:
            out: Each finished chunk is written here, so a study can be killed, resumed and
                extended. A folder that holds anything else is refused, as is one whose replicates
                an edit of your code would change.
            replicates: Instead of the study's own.
            seed: Instead of the study's own.
            executor: A `distributed.Client`, to compute on its workers.
            strategy: "map" or "vmap", as in `fit_many`.
            chunk_size: Replicates in a chunk. By default it follows memory and cost.
            workers: Threads on this machine.
            progress: Whether to show a bar.
        """
        changes: Any = {"replicates": replicates, "seed": seed}
        study = dataclasses.replace(self, **{n: v for n, v in changes.items() if v is not None})
        how = Execution(strategy, chunk_size, workers, progress).checked()
        worker = Worker(study._recipe, how)
        ranges = former.ranges_of(self._estimators)
        store = None if out is None else _finished(out, self.name, worker.recipe, ranges)
        place = None
        if store is None:
            with computing():
                manifest = manifest_of(self.name, worker, out is not None)
            store = Store(manifest, study.replicates)
            place = None if out is None else _claimed(out, manifest, worker, executor, ranges)
            for stored in folder.read_chunks(place, manifest, ranges) if place else ():
                store.add(*stored)
        if not store.done.all():
            finished = _computed(worker, executor, store.done)
            total = int((~store.done).sum())
            for chunk, columns in runner.tracked(finished, _size, total, how, "replicate"):
                if place:
                    folder.write_chunk(place, store.manifest, *chunk, columns, ranges)
                store.add(*chunk, columns)
        models = (each.model for each in self._estimators.values())
        specs = (model.spec for model in models if isinstance(model, FormulaEstimator))
        notes = [*dict.fromkeys(note for spec in specs for note in spec.notes)]
        if notes := notes + store.cautions():
            warn("\n".join(notes))
        return StudyResult(store)


def _finished(
    out: str | os.PathLike[str], name: str, recipe: Recipe, ranges: Ranges
) -> Store | None:
    """The folder's replicates, if it has them all and its digests vouch for the study's code.

    Nothing need then be generated, fitted or compiled.
    """
    place = Path(out).expanduser()
    held = attempt(folder.read_manifest, place)
    if isinstance(held, JaxselError) or not edits.is_unchanged(recipe, held):
        return None
    targets = [recipe.targets(values) for values in recipe.grid]
    known = {name for truth in held["truth"] for name in truth}
    outline = outline_of(name, recipe, [own.spelt_as(known) for own in targets])
    if folder.differences(held, held | outline | {"checks": held["checks"] | outline["checks"]}):
        return None
    store = Store(held, recipe.replicates)
    for stored in folder.read_chunks(place, held, ranges):
        store.add(*stored)
    return store if store.done.all() else None


def _claimed(
    out: str | os.PathLike[str],
    manifest: Manifest,
    worker: Worker,
    executor: object,
    ranges: Ranges,
) -> Path:
    """The folder, once it is certain that this study would give the replicates that it holds."""
    place, held = folder.claim(out, manifest)
    names = edits.in_doubt(worker.recipe, held, manifest["code"])
    if names and (chunks := list(folder.read_chunks(place, manifest, ranges))):
        stored = Store.of(manifest, chunks)
        checker = worker.only(names)
        again = _computed(checker, executor, ~stored.done)
        with contextlib.closing(again):
            checked = runner.tracked(again, _size, int(stored.done.sum()), worker.how, "check")
            if difference := edits.first_difference(checker.recipe, stored.columns, checked):
                raise folder.refusal(place, held, f"code: {difference}")
    if held["code"] != manifest["code"]:
        folder.write_manifest(place, manifest)
    return place


def _size(finished: tuple[Chunk, Columns]) -> int:
    return len(finished[0][1])


def _chunk_sizes(worker: Worker, _: None = None) -> list[int]:
    return [worker.chunk_size(index) for index in range(len(worker.recipe.grid))]


def _computed(
    worker: Worker, executor: object, done: np.ndarray
) -> Generator[tuple[Chunk, Columns], None, None]:
    """The chunks that are not done. Their size suits the devices that compute them."""
    cluster = None
    if executor is not None:
        how = worker.how._replace(executor=True)  # a cluster's schedule, without sending its client
        cluster = Cluster(executor, functools.partial(Worker, worker.recipe, how))
    (sizes,) = cluster.map(_chunk_sizes, [None]) if cluster else [_chunk_sizes(worker)]
    chunks = [
        [(index, missing[i : i + size]) for i in range(0, len(missing), size)]
        for index, (missing, size) in enumerate(zip(map(np.flatnonzero, ~done), sizes, strict=True))
    ]
    if cluster:
        yield from cluster.map(Worker.chunk, itertools.chain(*chunks))
        return
    for index, own in enumerate(chunks):
        schedules = worker.schedules(index)
        shared = len(lanes.devices()) > 1 and not worker.how.workers  # the devices work at once
        workers = 1 if shared else max(schedule.workers for schedule in schedules)
        scout = any(schedule.way == "vmap" for schedule in schedules)
        yield from threads.in_threads(worker.chunk, own, workers, scout)
