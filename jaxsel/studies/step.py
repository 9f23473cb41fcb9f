"""A study's replicates as one pure function, with no call to the host: `Study.step`.

It has three stages: generate, build the designs, and measure. They compile separately, so
estimators with the same formulas share the second. Its arithmetic is that of `inference`.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxtyping import PyTree

from jaxsel.engine import status
from jaxsel.engine.arrays import Array, either_way, namespace
from jaxsel.errors import JaxselError
from jaxsel.execution import lanes
from jaxsel.execution.lanes import Stage
from jaxsel.inference.smooth_terms import level_weights
from jaxsel.models.base import TEST_DF, TEST_ON_BOUNDARY, Estimates, Measures
from jaxsel.models.measures import coefficient_intervals
from jaxsel.studies.curves import CurveWeights, curves_of, judged
from jaxsel.studies.plans import Plan
from jaxsel.studies.source import Source, traces
from jaxsel.studies.targets import Points, Targets


class _Replicate(NamedTuple):
    """One data set, prepared. A model without formulas has no transform or curves."""

    first: PyTree  # of the estimator's arrays
    valid: Array
    transform: Array | None = None
    curves: dict[str, CurveWeights] | None = None


class _Method(NamedTuple):
    """Estimators with equal methods share their compiled code."""

    estimate: Stage
    measurer: Stage | None
    seeded: bool

    @property
    def description(self) -> str:
        return self.estimate.description


def _build(tracer: Stage, points: Points, source: Source, data: PyTree) -> _Replicate:
    """`source` keeps this code to one step, as a formula's functions may change between two."""
    first, design, valid = tracer(data)
    if design is None:
        return _Replicate(first, valid)
    level = functools.partial(level_weights, design.spec, first)
    return _Replicate(first, valid, design.transform, curves_of(design, points, level))


@either_way(static=1)
def _measure(
    method: _Method, replicate: _Replicate, key: Array, others: PyTree, truths: dict[str, Array]
) -> dict[str, Any]:
    """`others` are the estimator's arrays after the first, and `key` is this replicate's."""
    arrays = (replicate.first, *others[:-1], key) if method.seeded else (replicate.first, *others)
    found: Estimates = method.estimate(*arrays)
    xp, table = namespace(found.coefficients), coefficient_intervals(found, replicate.transform)
    own = method.measurer(arrays, found, table) if method.measurer else Measures({}, {}, {})
    figures = {"df" if name == TEST_DF else name: x for name, x in own.figures.items()}
    figures.pop(TEST_ON_BOUNDARY, None)
    covariance = found.covariance if own.band_covariance is None else own.band_covariance
    figures |= judged(replicate.curves or {}, truths, found, covariance)
    finite = xp.isfinite(found.coefficients.sum()) | (found.status != status.CONVERGED)
    code = xp.where(
        replicate.valid, xp.where(finite, found.status, status.NON_FINITE), status.INVALID_DATA
    )
    return {"status": code, "coefficients": table, "intervals": own.intervals, "figures": figures}


class Step:
    """From a vector of replicate numbers to each estimator's measures, in one setting."""

    def __init__(
        self, source: Source, targets: Targets, plans: Mapping[str, Plan], way: str
    ) -> None:
        self._source, self._truths, self._way = source, targets.truths, way
        self._stages: dict[str, tuple[Stage, Stage, PyTree]] = {}
        for name, plan in plans.items():
            estimator, model, example = plan.estimator, plan.estimator.model, plan.example
            hosted = estimator.statistics or estimator.fit_options or not source.generate
            tracer = None if hosted else model.tracer(example)
            build = tracer and Stage(_build, (tracer, targets.points, source))
            if not (build and traces(build, source.data(0)[0])):
                raise JaxselError(
                    f"{name} needs the host: its design, formulas or statistics cannot be traced."
                )
            estimate = Stage(type(model).estimate, (example.plan,))
            method = _Method(estimate, model.measurer(plan.options, estimator.test), model.seeded)
            self._stages[name] = build, Stage(_measure, (method,)), example.arrays[1:]

    def __call__(self, numbers: Array) -> dict[str, dict[str, Any]]:
        assert self._source.generate is not None
        data, keys = lanes.over_lanes(self._source.generate, self._way, (numbers,))
        built, measured = dict[Stage, PyTree](), {}
        for name, (build, measure, others) in self._stages.items():
            if build not in built:
                built[build] = lanes.over_lanes(build, self._way, (data,))
            shared = others, self._truths
            measured[name] = lanes.over_lanes(measure, self._way, (built[build], keys), shared)
        return measured
