"""Tests of selection bias, and of groups of coefficients."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxsel.design.specification import Specification
from jaxsel.engine.independence import is_independence, likelihood_ratio, on_boundary
from jaxsel.errors import JaxselError
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Job
from jaxsel.inference.record import MaximumRecord, Record
from jaxsel.likelihoods.selection import SelectionLikelihood
from jaxsel.likelihoods.switching import arms_of

_NO_GAIN = 1e-6  # a likelihood ratio within the solver's tolerance of zero
_EDF_SLACK = 0.05  # what edf may exceed a whole number by before a test's rank rises
_TEST_EFFORT = 2.0  # climbs


class TestResult(NamedTuple):
    """A statistic, its p-value, and the distribution that the p-value comes from."""

    statistic: float
    pvalue: float
    df: float
    method: str


def _reference(df: float, design_df: float) -> str:
    return f"χ²({df:.3g})" if np.isinf(design_df) else f"F({df:.3g}, {design_df:.10g})"


def wald_result(statistic: float, df: int, design_df: float) -> TestResult:
    """From a Wald χ². With d design degrees of freedom it is the adjusted F of Stata's `test`."""
    if np.isinf(design_df):
        return TestResult(statistic, float(special.chdtrc(df, statistic)), df, f"Wald, χ²({df})")
    if (left := design_df - df + 1) <= 0:
        return TestResult(np.nan, np.nan, df, "Wald, with too few clusters for so many terms")
    statistic *= left / (design_df * df)
    pvalue = float(special.fdtrc(df, left, statistic))
    return TestResult(statistic, pvalue, df, f"Wald, {_reference(df, left)}")


def _mixture(df: ArrayLike, boundary: int) -> list[tuple[float, np.ndarray]]:
    """The weights and degrees of freedom of χ² under independence (Self and Liang, 1987).

    Each parameter on a boundary is estimated at it half of the time. Those of different regimes
    are so independently, as their scores share no rows.
    """
    counts = range(boundary, -1, -1)
    return [(math.comb(boundary, k) / 2**boundary, np.subtract(df, k)) for k in counts]


def ratio_pvalue(
    statistic: ArrayLike, df: ArrayLike, boundary: int, design_df: float = np.inf
) -> np.ndarray:
    """`boundary` counts the tested parameters whose range ends at independence."""
    pvalue = np.zeros(np.shape(statistic))
    for weight, own in _mixture(df, boundary):
        some = np.where(own > _NO_GAIN, own, 1)
        if np.isinf(design_df):
            tail = special.chdtrc(some, statistic)
        else:
            tail = special.fdtrc(some, design_df, np.divide(statistic, some))
        pvalue = pvalue + weight * np.where(own <= _NO_GAIN, np.less(statistic, _NO_GAIN), tail)
    return np.where(np.less(statistic, _NO_GAIN), 1.0, pvalue) if boundary else pvalue


def _mixture_name(df: float, boundary: int, design_df: float) -> str:
    words = {1: "", 0.5: "half ", 0.25: "a quarter "}
    parts = [
        words[weight] + (_reference(float(own), design_df) if own > _NO_GAIN else "χ²(0)")
        for weight, own in _mixture(df, boundary)
    ]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def dependences_of(spec: Specification, regime: int | None) -> tuple[str, ...]:
    """The strengths of dependence: all, or those of the regime with this level."""
    read = {own.level: own.predictors for own in spec.regimes}
    if regime is not None and (isinstance(regime, bool) or regime not in sorted(read)):
        raise JaxselError(f"regime must be 0, 1, or None for both, not {regime!r}.")
    names = tuple(name for name in spec.strengths if regime is None or name in read[regime])
    if not names:
        what = "This model" if regime is None else f"Regime {regime}"
        raise JaxselError(f"{what} does not estimate any dependence, so there is none to test.")
    return names


def testable(spec: Specification, regime: int | None) -> tuple[str, ...]:
    """The strengths of dependence, if they have a test of independence."""
    likelihood, names = spec.likelihood, dependences_of(spec, regime)
    if not isinstance(arms_of(likelihood)[0].likelihood, SelectionLikelihood):
        raise JaxselError("This likelihood does not say where it has no dependence to test.")
    for name in names:
        if likelihood.independence_of(name) is None:
            raise JaxselError(
                "This copula never reduces to independence, so it has no test of independence. "
                "Test with the gaussian copula, or pass this fit and one with "
                "copula='independence' to jaxsel.compare."
            )
        several = spec.varies(name) or any(n.startswith(f"{name}:") for n in spec.predictors)
        if on_boundary(likelihood, (name,)) and several:
            raise JaxselError(
                "Independence is on the boundary of this family, where its other dependence "
                "coefficients are undefined, so it has no test of independence. Test with one "
                "constant dependence parameter."
            )
    return names


def selection_test(record: MaximumRecord, regime: int | None = None) -> Job[TestResult]:
    """The likelihood ratio test, as a job for the runner. A held dependence stays as it is."""
    record.require_convergence("test_selection")
    spec, estimation, blocks = record.spec, record.estimation, record.design.blocks
    tested = tuple(n for n in testable(spec, regime) if not estimation.held[blocks[n]].any())
    if not tested:
        raise JaxselError("This fit does not estimate any dependence, so there is none to test.")
    arrays = (
        record.problem(),
        record.coefficients,
        record.maximum.log_lambda,
        estimation.tune,
        np.float64(spec.gamma),
    )
    return Job(
        Stage(likelihood_ratio, (spec.likelihood, estimation.settings, tested)),
        arrays,
        lambda ratio, _: _from_ratio(record, float(ratio.statistic), float(ratio.df), tested),
        effort=_TEST_EFFORT,
    )


def _from_ratio(
    record: MaximumRecord, statistic: float, df: float, names: tuple[str, ...]
) -> TestResult:
    if np.isnan(statistic):
        raise JaxselError("The fit under independence did not converge, so there is no test.")
    boundary = on_boundary(record.spec.likelihood, names)
    method = f"likelihood ratio, {_mixture_name(df, boundary, record.df)}"
    if record.cov_type != "model" and statistic > _NO_GAIN:
        places = np.arange(len(record.coefficients))
        tested = np.concatenate([places[record.design.blocks[name]] for name in names])
        loose = record.maximum.estimated[tested]
        weak = [n for n in names if not record.spec.varies(n) and ended_independent(record, n)]
        if not loose.any() or (~loose).sum() > len(weak):
            raise JaxselError("With the dependence on its boundary, there is no robust test.")
        # The first-order correction of Rao and Scott (1984): divide by the mean design effect.
        block = np.ix_(tested[loose], tested[loose])
        effects = np.linalg.solve(record.maximum.covariance[block], record.covariance[block])
        statistic /= np.trace(effects) / len(effects)
        method += f", scaled by the {record.cov_type} covariance"
    pvalue = float(ratio_pvalue(statistic, df, boundary, record.df))
    return TestResult(float(statistic / (1 if np.isinf(record.df) else df)), pvalue, df, method)


def ended_independent(record: MaximumRecord, name: str) -> bool:
    """Whether a constant dependence stopped on the limit of its range at which there is none."""
    place = record.design.blocks[name].start
    weak = is_independence(record.spec.likelihood, name, record.coefficients[place])
    return bool(weak and not record.maximum.estimated[place])


def wald_test(
    record: Record, chosen: np.ndarray | slice, x: np.ndarray, weights: np.ndarray, edf: float
) -> TestResult:
    """That the `chosen` estimates are zero, given their columns x and the rows' weights.

    A penalty leaves them only `edf` degrees of freedom. The statistic and its rank are those of
    Wojtyś, Marra and Radice (2016, section 2.3).
    """
    if not (np.isfinite(edf) and np.isfinite(record.covariance).all()):
        return TestResult(np.nan, np.nan, np.nan, "Wald")
    values, vectors = np.linalg.eigh((x * weights) @ x.T)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    rank = int(np.clip(np.ceil(edf - _EDF_SLACK), 1, len(root)))
    covariance = np.nan_to_num(record.estimates_covariance[chosen][:, chosen])
    spread, axes = np.linalg.eigh(root @ covariance @ root.T)
    scores = (root @ record.estimates[chosen]) @ axes[:, -rank:]
    statistic = float(np.sum(scores**2 / np.maximum(spread[-rank:], 1e-300)))
    return wald_result(statistic, rank, record.df)
