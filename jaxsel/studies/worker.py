"""Compute chunks of a study on this process's devices.

A chunk is a batch with a stage in front that makes the data. Each estimator's fits are ordinary
jobs for the runner, and the columns are read from the fits.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsel.engine import status
from jaxsel.errors import JaxselError, suggest
from jaxsel.execution import lanes
from jaxsel.execution.runner import Execution, Schedule, choose_way
from jaxsel.studies import columns, plans
from jaxsel.studies.columns import Columns, Named
from jaxsel.studies.curves import has_curve
from jaxsel.studies.estimators import Estimator
from jaxsel.studies.plans import Jobs, Plan
from jaxsel.studies.source import Source
from jaxsel.studies.step import Step
from jaxsel.studies.targets import Targets

Chunk = tuple[int, np.ndarray]  # a setting, and the numbers of some replicates

_PILOTS = 5  # replicates to try for one that can be fitted
_LEVEL_PILOTS = 30  # replicates whose levels together give each contrast its meaning
_EFFORT_A_CHUNK = 75.0  # climbs that are made one at a time: a second or two
_MOST_SINGLY = 32  # replicates in a chunk, if all their fits are made so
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

    def targets(self, values: dict[str, Any]) -> Targets:
        return Targets.of(self.truth(**values) if callable(self.truth) else self.truth)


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
        self._methods: dict[int, dict[str, tuple[Schedule, Jobs | None]]] = {}
        self._lock = threading.RLock()

    def setting(self, index: int) -> Setting:
        with self._lock:
            if index not in self._settings:
                self._settings[index] = _plan(self.recipe, self.recipe.grid[index])
            return self._settings[index]

    def only(self, names: list[str]) -> "Worker":
        """A worker for some of the estimators."""
        estimators = {name: self.recipe.estimators[name] for name in names}
        return Worker(self.recipe._replace(estimators=estimators, partial=True), self.how)

    def _way(self, name: str) -> str:
        """It follows from the whole study, so a run that is resumed goes on as it began."""
        plan, count = self.setting(0).plans[name], self.recipe.replicates * len(self.recipe.grid)
        return choose_way(plan.example_job._replace(effort=plan.effort), count, self.how)

    def _schedule(self, plan: Plan, way: str) -> Schedule:
        job, devices = plan.example_job, len(lanes.devices())
        schedule = Schedule.of(job, self.recipe.replicates, self.how, way)
        size = schedule.lanes
        if way == "host" and not self.how.chunk_size:
            size = min(size, lanes.lanes_to_hold(lanes.bytes_of(job.arrays)))
        elif way != "host" and size > 1:
            size = devices * -(-size // devices)  # so that all devices share the work
        count = self.recipe.replicates * len(self.recipe.grid)
        return schedule._replace(lanes=size, chunk_size=size, jobs=count)

    def _methods_of(self, index: int) -> dict[str, tuple[Schedule, Jobs | None]]:
        """They are settled once, as another size would be compiled anew."""
        with self._lock:
            if index not in self._methods:
                ways = [(n, plan, self._way(n)) for n, plan in self.setting(index).plans.items()]
                self._methods[index] = {
                    name: (self._schedule(plan, way), plan.batch_jobs(way))
                    for name, plan, way in ways
                }
            return self._methods[index]

    def schedules(self, index: int) -> list[Schedule]:
        """The runner's, for each estimator."""
        return [schedule for schedule, _ in self._methods_of(index).values()]

    def chunk_size(self, index: int) -> int:
        """The runner's, unless fits that run one at a time would keep a chunk too long unsaved."""
        each = list(zip(self.schedules(index), self.setting(index).plans.values(), strict=True))
        sizes = [max([own.chunk_size for own, _ in each if own.lanes > 1], default=_MOST_SINGLY)]
        if effort := sum(plan.effort for own, plan in each if own.lanes == 1):
            sizes.append(lanes.power_of_two(_EFFORT_A_CHUNK / effort))
        compiled = (own.lanes for own, _ in each if own.way != "host")
        return self.how.chunk_size or max([min(sizes), *compiled])

    def step(self, index: int, numbers: Any) -> dict[str, dict[str, Any]]:
        """What `Study.step` gives for these replicates."""
        return self.step_of(index)(numbers)

    def step_of(self, index: int) -> Step:
        source, targets, own, _ = self.setting(index)
        return Step(source, targets, own, self.how.way(0, hosted=False))

    def chunk(self, chunk: Chunk) -> tuple[Chunk, Columns]:
        index, numbers = chunk
        source, _, own, _ = self.setting(index)
        replicate, found = source.replicates(numbers.tolist()), Columns()
        for name, (schedule, jobs) in self._methods_of(index).items():
            rows = own[name].rows_of(replicate, len(numbers), schedule, jobs)
            found |= {(name, key): values for key, values in columns.stacked(rows).items()}
        return chunk, found


def _plan(recipe: Recipe, values: dict[str, Any]) -> Setting:
    source = Source(recipe.design, recipe.seed, values, recipe.replicates * len(recipe.grid))
    targets = recipe.targets(values)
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
        try:
            (named,) = plan.rows_of(source.replicates([number]), 1)
        except (TypeError, ValueError) as error:
            raise JaxselError(f"A statistic cannot be recorded. {error}") from error
        if isinstance(named, JaxselError):
            failure = named
            continue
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
        design = plan.example.design
        known.update(plans.names_of(plan.example.labels, design.blueprint if design else None))
        if design:
            known.update(name for name in targets.curves if has_curve(design, name))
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
