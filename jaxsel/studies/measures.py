"""What a study measures on one replicate, as a pure function of any estimator's arrays."""

from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxsel.design.assembly import Design
from jaxsel.design.separation import may_be_separated, suspects
from jaxsel.engine import status
from jaxsel.engine.arrays import Array, either_way, namespace
from jaxsel.execution.lanes import Stage
from jaxsel.inference.intervals import credible, critical_value
from jaxsel.models.base import Estimates, Measures
from jaxsel.studies.curves import CurveWeights, curve_weights

LEVEL = 0.95
DROPPED_ROWS = "dropped rows with missing values"
Points = tuple[tuple[str, tuple[float, ...]], ...]  # each curve's name, and where it is judged


class Replicate(NamedTuple):
    """One data set, prepared. A model without formulas has no transform, curves or suspects."""

    first: PyTree  # of the estimator's arrays
    valid: Array
    transform: Array | None = None
    curves: dict[str, CurveWeights] | None = None
    suspects: Array | None = None  # of separation
    dropped: Array | None = None  # whether compiled code left out any rows

    @staticmethod
    def of(first: PyTree, design: Design | None, valid: Array, points: Points) -> "Replicate":
        if design is None:
            return Replicate(first, valid)
        curves = {}
        for name, at in points:
            equation, _, variable = name.partition(" ")
            if variable in design.spec.variables_of([equation]):
                curves[name] = curve_weights(design, first, equation, variable, np.array(at))
        return Replicate(first, valid, design.transform, curves, suspects(design.blueprint))


class Measured(NamedTuple):
    """An interval is an array of the estimate, its standard error and the two 95% limits."""

    status: Array
    coefficients: Array  # (4, coefficients)
    intervals: dict[str, Array]
    figures: dict[str, Array]
    flags: dict[str, Array]
    doubtful: Array  # whether the host must look for separation


class Method(NamedTuple):
    """Estimators with equal methods share their compiled code."""

    estimate: Stage
    measurer: Stage | None
    seeded: bool
    whole: bool = False  # whether the estimates are returned too

    @property
    def description(self) -> str:
        return self.estimate.description


def build(tracer: Stage, points: Points, owner: object, data: PyTree) -> Replicate:
    """`owner` keeps this code to one run, as a formula's functions may change between runs."""
    first, design, valid = tracer(data)
    replicate = Replicate.of(first, design, valid, points)
    if design is None:
        return replicate
    return replicate._replace(dropped=(first.weights > 0).sum() < len(data[design.spec.columns[0]]))


def _intervals(found: Estimates, weights: Array, covariance: Array, df: float) -> Array:
    """Of some linear combinations of the coefficients."""
    if found.draws is not None:
        return credible(found.draws @ weights.T, LEVEL)
    estimate, variance = (
        weights @ found.coefficients,
        ((weights @ covariance) * weights).sum(axis=1),
    )
    xp = namespace(estimate)
    error = xp.sqrt(xp.where(variance > 0, variance, xp.nan))
    reach = critical_value(LEVEL, df) * error
    return xp.stack([estimate, error, estimate - reach, estimate + reach])


def _against(band: Array, variance: Array | None, truth: Array, df: float) -> dict[str, Array]:
    """`band` is the centred one. `variance` is that of the default band, if it differs."""
    (estimate, _, lower, upper), truth = band, truth - truth.mean()
    covers = centred = (lower <= truth) & (truth <= upper)
    if variance is not None:
        covers = (estimate - truth) ** 2 <= critical_value(LEVEL, df) ** 2 * variance
    return {
        "rmse": ((estimate - truth) ** 2).mean() ** 0.5,
        "coverage": (1.0 * covers).mean(),
        "centred_coverage": (1.0 * centred).mean(),
    }


def judge(
    measurer: Stage | None,
    replicate: Replicate,
    arrays: tuple[PyTree, ...],
    found: Estimates,
    truths: dict[str, Array],
    df: float = np.inf,
) -> Measured:
    """`arrays` are those from which the estimates were `found`."""
    xp, covariance = namespace(found.coefficients), found.covariance
    transform = xp.eye(len(covariance)) if replicate.transform is None else replicate.transform
    table = _intervals(found, transform, covariance, df)
    own = measurer(arrays, found, table) if measurer else Measures({}, {}, {})
    figures = dict(own.figures)
    for name, curve in (replicate.curves or {}).items():
        spread = covariance if own.band_covariance is None else own.band_covariance
        band = _intervals(found, curve.columns @ transform, spread, df)
        variance = curve.corrected(transform, own.band_covariance, found.status)
        judged = _against(band, variance, truths[name], df)
        figures |= {f"{name}: {kind}": value for kind, value in judged.items()}
    finite = xp.isfinite(found.coefficients.sum()) | (found.status != status.CONVERGED)
    code = xp.where(
        replicate.valid, xp.where(finite, found.status, status.NON_FINITE), status.INVALID_DATA
    )
    doubtful = xp.asarray(False)
    if replicate.suspects is not None:
        doubtful = (code <= status.BOUNDARY) & may_be_separated(covariance, replicate.suspects)
    flags = own.flags | ({} if replicate.dropped is None else {DROPPED_ROWS: replicate.dropped})
    return Measured(code, table, own.intervals, figures, flags, doubtful)


@either_way(static=1)
def measure(
    method: Method, replicate: Replicate, key: Array, others: PyTree, truths: dict[str, Array]
) -> tuple[Measured, Estimates | None]:
    """`others` are the estimator's arrays after the first, and `key` is this replicate's."""
    arrays = (replicate.first, *others[:-1], key) if method.seeded else (replicate.first, *others)
    found: Estimates = method.estimate(*arrays)
    measured = judge(method.measurer, replicate, arrays, found, truths)
    return measured, found if method.whole else None
