"""Compute chunks of a study on this process's devices.

A chunk of much work passes through three compiled stages: generate, build the designs, and measure.
Its arrays stay on the device throughout. The stages compile separately, so settings share the last
and estimators with the same formulas share the second. Whatever compiled code cannot prepare goes
the way of a batch: a design of frames, a formula with factors, or a faulty data set.
"""

import functools
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsel.data.table import Table
from jaxsel.engine import status
from jaxsel.errors import JaxselError, suggest
from jaxsel.execution import lanes, runner
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Execution
from jaxsel.studies import columns, plans
from jaxsel.studies.columns import Columns, Named
from jaxsel.studies.estimators import Estimator
from jaxsel.studies.measures import Measured
from jaxsel.studies.plans import Plan
from jaxsel.studies.source import Source
from jaxsel.studies.targets import Targets

Chunk = tuple[int, np.ndarray]  # a setting, and the numbers of some replicates

_PILOTS = 5  # replicates to try for one that can be fitted
_LEVEL_PILOTS = 30  # replicates whose levels together give each contrast its meaning
_EFFORT_A_CHUNK = 75.0  # climbs: about a second's work for one core
_MOST_CPU_LANES = 32
_ALWAYS_KNOWN = ("sigma", "variance", "df", "theta", "tau", "alpha")


class Recipe(NamedTuple):
    """A study, checked, as a worker needs it."""

    design: Callable[..., Any]
    estimators: dict[str, Estimator]
    grid: list[dict[str, Any]]
    truth: Any
    seed: int
    replicates: int
    partial: bool = False  # whether the truth may be about estimators that are left out


class Setting(NamedTuple):
    source: Source
    targets: Targets
    plans: dict[str, Plan]
    statistics: dict[str, Named]  # of the example, for the estimators that have any


class Worker:
    """Holds what is compiled for one run of a study. Call it inside `jax.enable_x64()`."""

    def __init__(self, recipe: Recipe, how: Execution) -> None:
        self.recipe, self.how = recipe, how
        self._settings: dict[int, Setting] = {}
        self._builders: dict[int, dict[str, Stage]] = {}
        self._sizes: dict[int, int] = {}
        self._lock, self._owner = threading.RLock(), object()

    def setting(self, index: int) -> Setting:
        with self._lock:
            if index not in self._settings:
                self._settings[index] = _plan(self.recipe, self.recipe.grid[index])
            return self._settings[index]

    def only(self, names: list[str]) -> "Worker":
        """A worker for some of the estimators."""
        estimators = {name: self.recipe.estimators[name] for name in names}
        return Worker(self.recipe._replace(estimators=estimators, partial=True), self.how)

    @functools.cached_property
    def way(self) -> str:
        """It follows from the whole study, so a run that is resumed goes on as it began."""
        effort = sum(plan.effort for plan in self.setting(0).plans.values())
        return self.how.way(effort * self.recipe.replicates * len(self.recipe.grid))

    def builders(self, index: int) -> dict[str, Stage]:
        """For the estimators whose input compiled code can prepare."""
        source, _, own, _ = self.setting(index)
        with self._lock:
            if index not in self._builders:
                stages = {name: plan.builder(self._owner) for name, plan in own.items()}
                data = source.generate and source.data(0)[0]
                works = {s: data and plans.traces(s, data) for s in set(stages.values()) if s}
                self._builders[index] = {n: s for n, s in stages.items() if s and works[s]}
            return self._builders[index]

    def chunk_size(self, index: int) -> int:
        """It is settled once, as another size would be compiled anew."""
        with self._lock:
            if index not in self._sizes:
                self._sizes[index] = self._best_size(index)
            return self._sizes[index]

    def _best_size(self, index: int) -> int:
        """As many as memory allows, and on a CPU few enough to finish in a second or two."""
        own, devices = self.setting(index).plans.values(), len(lanes.devices())
        if self.how.chunk_size:
            return devices * -(-self.how.chunk_size // devices)
        most: float = lanes.lanes_to_hold(lanes.bytes_of([plan.example.arrays for plan in own]))
        if lanes.device().is_cpu:
            most = min(most, _MOST_CPU_LANES, _EFFORT_A_CHUNK / sum(plan.effort for plan in own))
        return devices * lanes.power_of_two(most)

    def step(self, index: int, numbers: Any) -> tuple[Any, dict[str, Measured]]:
        """The data, and the measures of the estimators that run in compiled code alone."""
        source, targets, own, _ = self.setting(index)
        assert source.generate is not None
        data, keys = lanes.over_lanes(source.generate, self.way, (numbers,))
        built, measured = dict[Stage, Any](), {}
        for name, builder in self.builders(index).items():
            if builder not in built:
                built[builder] = lanes.over_lanes(builder, self.way, (data,))
            example = own[name].example
            stage, shared = (
                own[name].stage(example.plan, False),
                (example.arrays[1:], targets.truths),
            )
            measured[name], _ = lanes.over_lanes(stage, self.way, (built[builder], keys), shared)
        return data, measured

    def chunk(self, chunk: Chunk) -> tuple[Chunk, Columns]:
        (index, numbers), measured = chunk, dict[str, Measured]()
        source, targets, own, _ = self.setting(index)
        size = max(self.chunk_size(index), len(numbers))
        if self.way != "host" and self.builders(index):
            measured = self.step(index, np.resize(numbers, size).astype(np.uint32))[1]

        @functools.cache
        def read(lane: int) -> tuple[Table, np.ndarray]:
            data, key = source.data(int(numbers[lane]))
            return Table.of(data), key

        found: Columns = {}
        for name, plan in own.items():
            named, rest, way = Named(), list(range(len(numbers))), self.way
            if name in measured:
                part = jax.tree.map(lambda leaf: np.array(leaf)[: len(numbers)], measured[name])
                for lane in np.flatnonzero(part.doubtful).tolist():
                    part.status[lane] = plan.screened(read(lane)[0], part.status[lane])
                named = columns.named(plans.labels_of(plan.example), part, targets)
                rest, way = np.flatnonzero(part.status == status.INVALID_DATA).tolist(), "host"
            job = functools.partial(lambda plan, lane: plan.job(*read(lane)), plan)
            rows = runner.run_chunk(job, rest, way, size if way == "vmap" else 1)
            merged = _merged(named, dict(zip(rest, rows, strict=True)), len(numbers))
            found |= {(name, key): values for key, values in merged.items()}
        return chunk, found


def _merged(named: Named, rows: Mapping[int, Named | JaxselError], count: int) -> Named:
    """The columns, with these rows in place of what they held there."""
    merged = {key: np.array(values, float) for key, values in named.items()}
    for values in merged.values():
        values[list(rows)] = np.nan
    for lane, row in rows.items():
        own = {"status": status.INVALID_DATA} if isinstance(row, JaxselError) else row
        for key, value in own.items():
            number = 1.0 if isinstance(value, JaxselError) else value
            merged.setdefault(key, np.full(count, np.nan))[lane] = number
    return merged


def _plan(recipe: Recipe, values: dict[str, Any]) -> Setting:
    source = Source(recipe.design, recipe.seed, values)
    targets = Targets.of(recipe.truth(**values) if callable(recipe.truth) else recipe.truth)
    table_of, errors = functools.cache(source.table), []
    for number in range(_PILOTS):
        try:
            own = {
                name: Plan.of(each, targets, table_of(number), map(table_of, range(_LEVEL_PILOTS)))
                for name, each in recipe.estimators.items()
            }
            break
        except JaxselError as error:
            errors.append(error)
    else:
        raise JaxselError(f"The setting {values} cannot be fitted. {errors[0]}") from errors[0]
    statistics = {
        name: _tried_statistics(plan, source, number)
        for name, plan in own.items()
        if plan.estimator.statistics
    }
    setting = Setting(source, targets, own, statistics)
    return setting if recipe.partial else _with_known_truth(setting)


def _tried_statistics(plan: Plan, source: Source, first: int) -> Named:
    """Those of the first replicate that has them all. A slip in one stops the study at once."""
    failure: object = "No fit converged."
    for number in range(first, first + _PILOTS):
        data, key = source.data(number)
        try:
            named = runner.run_job(plan.job(Table.of(data), key))
        except JaxselError as error:
            failure = error
            continue
        except (TypeError, ValueError) as error:
            raise JaxselError(f"A statistic cannot be recorded. {error}") from error
        refusal = plans.first_refusal(named)
        if named["status"] <= status.BOUNDARY and refusal is None:
            return {
                k: v for k, v in named.items() if k.startswith(tuple(plan.estimator.statistics))
            }
        failure = refusal or failure
    raise JaxselError(f"The statistics cannot be computed. {failure}")


def _with_known_truth(setting: Setting) -> Setting:
    """With the truth under the results' names. One that no estimator has is refused."""
    known, targets = set(_ALWAYS_KNOWN), setting.targets
    for plan in setting.plans.values():
        known |= {*filter(None, plans.labels_of(plan.example)), *(plan.replicate.curves or ())}
        if design := plan.example.design:
            likelihood = design.spec.likelihood
            known |= {*likelihood.parameter_labels.values(), *likelihood.derived}
    known |= {n.removesuffix(": lower") for named in setting.statistics.values() for n in named}
    targets = targets.spelt_as(known)
    terms = [f"{name.split()[0]} {t}" for name, own in targets.directions.items() for t in own]
    for name in (*targets.values, *targets.curves, *terms):
        if name not in known:
            raise JaxselError(
                f"truth names {name!r}, which no estimator estimates.{suggest(name, known)}"
            )
    return setting._replace(targets=targets)
