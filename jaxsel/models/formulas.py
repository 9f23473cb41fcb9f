"""What the estimators share that are written as formulas: one design, and one way to refit it."""

import abc
import functools
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import Any, cast

import numpy as np
from jaxtyping import PyTree

from jaxsel.data.table import Table
from jaxsel.design import building, contrasts, separation, traced
from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.building import Shape
from jaxsel.design.reading import read
from jaxsel.design.sample import Context, Sample, draw_sample, refuse_too_coarse
from jaxsel.design.specification import Specification
from jaxsel.design.weighting import REPLICATED
from jaxsel.engine import status
from jaxsel.engine.problem import Problem, capacity_for
from jaxsel.errors import JaxselError, attempt
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Job
from jaxsel.formula.parse import Formula, parse_formula
from jaxsel.inference import covariance, replication, resampling
from jaxsel.inference.record import Record
from jaxsel.models import chunked
from jaxsel.models.base import Estimates, Estimator, Prepared
from jaxsel.models.fingerprints import checksum, moments
from jaxsel.notices import warn
from jaxsel.results.base import Result
from jaxsel.results.predictive import PredictiveFit


def parse_formulas(model: object, *roles: str) -> dict[str, Formula]:
    """The model's attributes of these names."""
    return {role: parse_formula(getattr(model, role), role, context_of(model)) for role in roles}


def context_of(model: Any) -> dict[str, Any]:
    if not isinstance(model.context, Mapping | None):
        raise JaxselError("context must be a mapping from names to functions or values.")
    neighbors = getattr(model, "neighbors", None)
    return dict(model.context or {}) | ({} if neighbors is None else {"neighbors": neighbors})


class FormulaEstimator(Estimator):
    """The first of its arrays is the engine's problem, and its options have a `weighting`."""

    spec: Specification
    hosted = True

    @abc.abstractmethod
    def _arguments(
        self, options: Any, blueprint: Blueprint, sample: Sample, design: Design | None
    ) -> tuple[Hashable, tuple[PyTree, ...]]:
        """The plan, and the arrays after the problem. There is a design if `_needs_design`."""

    def _needs_design(self, options: Any) -> bool:
        return False

    def _arguments_again(self, record: Any) -> tuple[Any, Hashable, tuple[PyTree, ...]]:
        """The options and `_arguments` with which to fit other weights or responses."""
        raise NotImplementedError

    @property
    def columns(self) -> list[str]:
        return self.spec.columns

    def _capacity(self, rows: int) -> int:
        return capacity_for(rows, len(self.spec.regimes))

    def prepare(self, table: Table, options: Any, rows: int | None) -> Prepared:
        sample = draw_sample(self.spec, table, options.weighting)
        blueprint, reading = read(self.spec, sample)
        shape = Shape.of(blueprint, self._capacity(rows or len(sample.rows)))
        problem, built = building.build(shape, reading)
        design = Design(blueprint, built.learnt)
        if len(set(blueprint.labels)) < blueprint.width:
            equation, term = next(k for k, n in Counter(blueprint.labels).items() if n > 1)
            raise JaxselError(
                f"Two terms of the {equation} equation are named {term!r}. Rename a column."
            )
        plan, others = self._arguments(options, blueprint, sample, design)
        context = Context(sample, sample.mean_weight)
        return Prepared((problem, *others), blueprint.labels, plan, context, design)

    def _quick_jobs(
        self, example: Prepared, options: Any, rows: int
    ) -> Callable[[Table], Job[Result]] | None:
        assert example.design is not None
        if self._needs_design(options) or not chunked.suits(example.design, self._capacity(rows)):
            return None
        steps = chunked.Steps(
            lambda blueprint, sample: self._arguments(options, blueprint, sample, None),
            type(self).estimate,
            lambda prepared, found: cast(PredictiveFit, self.finish(prepared, options, found)),
            functools.partial(self._table_job, options, rows),
            self.effort(options, rows),
        )
        return chunked.Chunked(steps, example, options.weighting, options.cov, rows)

    def jobs_like(
        self, example: Prepared, options: Any, rows: int, way: str
    ) -> Callable[[Table], Job[Result]] | None:
        """Those of `fit_many` for data sets of so many rows, if they differ from `job`'s."""
        return None if way == "host" else self._quick_jobs(example, options, rows)

    def _checked_status(self, prepared: Prepared, found: Estimates) -> int:
        """Separation leaves no maximum, whatever the solver took for one."""
        code, design, context = int(np.asarray(found.status)), prepared.design, prepared.context
        assert design is not None
        weights = separation.suspects(design.blueprint) * context.mean_weight
        if code > status.BOUNDARY or not separation.may_be_separated(found.covariance, weights):
            return code
        return (
            status.SINGULAR
            if attempt(separation.refuse_separation, design, context.sample)
            else code
        )

    def _verdict(self, fit: Any) -> list[str]:
        if not fit.converged:
            separation.refuse_separation(fit.record.design, fit.record.sample)
        return super()._verdict(fit)

    def _recoded(self, fits: dict[int, PredictiveFit]) -> dict[int, contrasts.Recoded]:
        codings = {i: contrasts.coding_of(fit.record.design.blueprint) for i, fit in fits.items()}
        common = contrasts.common_coding(codings.values())
        unusual = (
            i for i, coding in codings.items() if any(common[k] != v for k, v in coding.items())
        )
        records = {index: fits[index].record for index in unusual}
        found = {
            i: contrasts.recoded(r.design.blueprint, r.sample, common) for i, r in records.items()
        }
        return {index: recoded for index, recoded in found.items() if recoded}

    def refits(
        self, record: Record, sample_of: Callable[[int], Sample]
    ) -> Callable[[int], Job[Result]]:
        """Jobs that fit other weights or responses of the same rows, with the fit's bases."""
        original = record.problem()
        options, plan, others = self._arguments_again(record)

        def refit(index: int) -> Job[Result]:
            sample, problem = sample_of(index), original
            refuse_too_coarse(self.spec, sample)
            if sample.response is not record.sample.response:
                problem = record.design.pose(sample)._replace(free=original.free)
            else:
                problem = problem._replace(
                    weights=record.design.slots(sample).weights(sample.weights)
                )
            context = Context(functools.partial(sample_of, index), sample.mean_weight)
            prepared = Prepared((problem, *others), [], plan, context, record.design)
            return self.job(prepared, options, len(sample.rows))

        return refit

    def _coefficient_jobs(
        self, record: Record, sample_of: Callable[[int], Sample]
    ) -> Callable[[int], Job[np.ndarray]]:
        refit = self.refits(record.settled(), sample_of)

        def coefficients(index: int) -> Job[np.ndarray]:
            job: Any = refit(index)

            def finish(found: Estimates, built: object) -> np.ndarray:
                return np.where(job.finish(found, built).converged, found.coefficients, np.nan)

            return job._replace(finish=finish)

        return coefficients

    def covariance_of(self, record: Any) -> np.ndarray:
        """The source of a record's covariance, if it is a maximum or takes refits."""
        if record.cov_type in REPLICATED:
            return replication.replicated(self._coefficient_jobs, record)
        return covariance.of_maximum(record)

    def replicates_of(
        self, fit: PredictiveFit, method: str | None, seed: int
    ) -> tuple[str, Callable[[int], Job[Result]]]:
        method = method or ("pairs" if fit.record.sample.clusters is None else "cluster")
        return method, self.refits(fit.record, resampling.resampler(fit.record, method, seed))

    def tracer(self, example: Prepared) -> Stage | None:
        design = example.design
        assert design is not None
        if not traced.can_trace(design.blueprint):
            return None
        if not traced.reads_alike(design.blueprint):
            warn(
                "These formulas have a step, or a function or value of your own. Compiled code "
                "rounds differently from fit, so a row that lies exactly on a step may fall on its "
                "other side. Compute such a term as a column of the design, or use Study.run."
            )
        shape = Shape.of(design.blueprint, len(example.arrays[0].weights), design)
        return Stage(_trace, (traced.Source.of(design.blueprint), shape))

    def fingerprint(self, example: Prepared) -> list[float]:
        """Moments of all that the formulas read from the first data set, and their maps."""
        assert example.design is not None
        sample, numbers = example.context.sample, []
        for name, (outline, _) in example.design.equations.items():
            rows = sample.rows_in(self.spec.readers[name])
            values = outline.read(outline.reader(sample.table, rows))
            parts = [values.parametric, values.offset, *(x for own in values.smooths for x in own)]
            numbers += [moment for x in parts if x is not None for moment in moments(x)]
            numbers += checksum(
                [(t.smooth.options, t.smooth.sp, t.smooth.graph) for t in outline.smooths]
            )
        return [*numbers, *moments(sample.response.typical().y)]


def _trace(
    source: traced.Source, shape: Shape, data: traced.Data
) -> tuple[Problem, Design, PyTree]:
    reading, valid = traced.read_traced(source.blueprint, data)
    problem, built = building.build(shape, reading)
    return problem, Design(source.blueprint, built.learnt), valid & built.sound
