"""The jobs of a batch of formula models, which leave as much as they can to compiled code.

Python does not run in parallel, so the less of it a data set needs the better. Compiled code builds
every design. It also reads the data sets that are plain numbers. Whatever it finds amiss is done
again on the host, which names the fault.
"""

import functools
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxsel.data.table import Table
from jaxsel.design import building, traced
from jaxsel.design.assembly import Blueprint, Design, Label
from jaxsel.design.building import Built, Shape
from jaxsel.design.reading import read
from jaxsel.design.sample import Context, Sample, draw_sample
from jaxsel.design.specification import Specification
from jaxsel.design.weighting import REPLICATED, Weighting
from jaxsel.engine.problem import rows_within
from jaxsel.errors import attempt
from jaxsel.execution.lanes import Stage, power_of_two
from jaxsel.execution.runner import Job
from jaxsel.models.base import Estimates, Prepared
from jaxsel.results.base import Result
from jaxsel.results.predictive import PredictiveFit

_MOST_CELLS = 1 << 18  # in a larger design NumPy's long loops release the interpreter anyway
_LEAST_LENGTH = 1024  # all shorter data sets share one builder

Arguments = tuple[Hashable, tuple[PyTree, ...]]


class Steps(NamedTuple):
    """What an estimator does, with the options of one batch."""

    arguments: Callable[[Blueprint, Sample], Arguments]
    estimate: Callable[..., Estimates]
    finish: Callable[[Prepared, Estimates], PredictiveFit]
    on_host: Callable[[Table], Job[Result]]
    effort: float


class _Form(NamedTuple):
    """What the data sets share whose coefficients have the same labels."""

    plan: Hashable
    others: tuple[PyTree, ...]
    build: Stage
    estimate: Stage


def suits(like: Design, capacity: int) -> bool:
    """Whether compiled code builds this design sooner than NumPy."""
    surfaces = any(smooth.term.basis.dimension > 1 for smooth in like.smooths)
    return not surfaces and capacity * len(like.free) <= _MOST_CELLS


def _types(table: Table, names: list[str]) -> list[str | None]:
    """The kind of each column. None if it is absent or faulty, or more than its numbers."""
    columns = (attempt(table.column, name) for name in names)
    return [
        own.dtype.kind
        if type(own) is np.ndarray and own.ndim == 1 and table.exact(name) is None
        else None
        for name, own in zip(names, columns, strict=True)
    ]


def _is_plain(spec: Specification, sample: Sample, weighting: Weighting, cov: str) -> bool:
    """Whether data sets like this one are unweighted numbers, which NaN can pad."""
    given = zip(weighting, Weighting(), strict=True)
    if cov in REPLICATED or any(part is not None for part, usual in given if usual is None):
        return False
    return (
        set(_types(sample.table, spec.columns)) <= {"f", "b"}
        and bool(spec.always_needed.columns)  # by which the padding is dropped
        and sample.notes == spec.notes
    )


def _read(source: traced.Source, columns: PyTree) -> PyTree:
    blueprint = source.blueprint
    reading, valid = traced.read_traced(
        blueprint, dict(zip(blueprint.spec.columns, columns, strict=True))
    )
    return reading, (valid, reading.sizes)


class Chunked:
    """Call it on a table for its job. `example` is one data set, as the host prepared it."""

    def __init__(
        self, steps: Steps, example: Prepared, weighting: Weighting, cov: str, rows: int
    ) -> None:
        assert example.design is not None
        self._steps, self._like, self._weighting = steps, example.design, weighting
        self._capacity, self._forms = (
            len(example.arrays[0].weights),
            dict[tuple[Label, ...], _Form](),
        )
        blueprint, sample = example.design.blueprint, example.context.sample
        self._spec = spec = blueprint.spec
        room = rows_within(self._capacity, len(spec.regimes))
        self._length = min(room, max(power_of_two(2 * rows - 1), _LEAST_LENGTH))
        self._usual, self._types = self._form(blueprint, sample), None
        if traced.reads_alike(blueprint) and _is_plain(spec, sample, weighting, cov):
            self._types = _types(sample.table, spec.columns)
            self._stages = Stage(_read, (traced.Source.of(blueprint),)), self._usual.build

    def _form(self, blueprint: Blueprint, sample: Sample) -> _Form:
        if (labels := tuple(blueprint.labels)) not in self._forms:
            plan, others = self._steps.arguments(blueprint, sample)
            build = Stage(building.build, (Shape.of(blueprint, self._capacity, self._like),))
            self._forms[labels] = _Form(plan, others, build, Stage(self._steps.estimate, (plan,)))
        return self._forms[labels]

    def __call__(self, table: Table) -> Job[Result]:
        plain = self._types is not None and _types(table, self._spec.columns) == self._types
        return self._unread(table) if plain else self._read_here(table)

    def _read_here(self, table: Table) -> Job[Result]:
        sample = draw_sample(self._spec, table, self._weighting)
        blueprint, reading = read(self._spec, sample)
        form = self._form(blueprint, sample)

        def finish(found: Estimates, by_stage: tuple[Built]) -> Result | Job[Result]:
            if not (built := by_stage[0]).sound:
                return self._steps.on_host(table)
            context, design = Context(sample, sample.mean_weight), Design(blueprint, built.learnt)
            return self._steps.finish(Prepared((), [], form.plan, context, design), found)

        arrays = reading.padded(self._length), *form.others
        return Job(form.estimate, arrays, finish, (form.build,), self._steps.effort)

    def _unread(self, table: Table) -> Job[Result]:
        """The fit draws its sample only when something asks for it."""
        spec, form = self._spec, self._usual
        columns = np.full((len(spec.columns), self._length), np.nan)
        for row, name in zip(columns, spec.columns, strict=True):
            row[: len(table)] = table.column(name)

        def finish(found: Estimates, by_stage: tuple[PyTree, Built]) -> Result | Job[Result]:
            (valid, sizes), built = by_stage
            if not (valid and built.sound):
                return self._steps.on_host(table)
            context = Context(functools.partial(draw_sample, spec, table, self._weighting), 1.0)
            design = Design(self._like.blueprint, built.learnt)
            fit = self._steps.finish(Prepared((), [], form.plan, context, design), found)
            if sum(counts := sizes.tolist()) == len(table):
                fit.record.kept.update(counts=counts, notes=list(spec.notes), row_dependent={})
            return fit

        return Job(form.estimate, (columns, *form.others), finish, self._stages, self._steps.effort)
