"""Intervals and p-values from estimates and standard errors."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from jaxsel.arguments import confidence_level
from jaxsel.engine.arrays import Array, namespace


def critical_value(level: float, df: float = np.inf) -> float:
    """The quantile of the normal, or of t with `df`, for a two-sided interval."""
    upper = 0.5 + confidence_level(level) / 2
    return float(special.ndtri(upper) if np.isinf(df) else special.stdtrit(df, upper))


def two_sided_pvalue(statistic: ArrayLike, df: float = np.inf) -> np.ndarray:
    tail = -np.abs(statistic)
    return 2 * (special.ndtr(tail) if np.isinf(df) else special.stdtr(df, tail))


def wald_columns(
    estimate: ArrayLike, error: ArrayLike, level: float, df: float = np.inf
) -> dict[str, np.ndarray]:
    estimate, error = np.asarray(estimate, float), np.asarray(error, float)
    reach = critical_value(level, df) * error
    with np.errstate(all="ignore"):
        statistic = estimate / error
    return {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "p_value": two_sided_pvalue(statistic, df),
        "lower": estimate - reach,
        "upper": estimate + reach,
    }


def delta_columns(
    found: np.ndarray, covariance: np.ndarray, level: float, df: float = np.inf
) -> dict[str, np.ndarray]:
    """`wald_columns` by the delta method, from rows that hold an estimate and then its gradient."""
    variances = ((found[:, 1:] @ covariance) * found[:, 1:]).sum(axis=1)
    return wald_columns(found[:, 0], np.sqrt(np.maximum(variances, 0)), level, df)


def wald_table(
    estimate: ArrayLike, error: ArrayLike, level: float, index: pd.Index, df: float = np.inf
) -> pd.DataFrame:
    return pd.DataFrame(wald_columns(estimate, error, level, df), index=index)


def credible(draws: Array, level: float) -> Array:
    """The mean, standard deviation and equal-tailed limits over the first axis, on NumPy or JAX."""
    xp, reach = namespace(draws), confidence_level(level) / 2
    ends = xp.quantile(draws, xp.array([0.5 - reach, 0.5 + reach]), axis=0)
    return xp.stack([draws.mean(axis=0), draws.std(axis=0, ddof=1), *ends])


def interval_within(
    value: ArrayLike, reach: ArrayLike, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """value ± reach, formed on the log or logit scale where the range asks for it."""
    value, reach = np.asarray(value, float), np.asarray(reach, float)
    with np.errstate(all="ignore"):
        if np.isfinite(low) and np.isfinite(high):
            odds = (value - low) / (high - value)
            factor = np.exp(reach * (high - low) / ((value - low) * (high - value)))
            ends = [low + (high - low) / (1 + 1 / o) for o in (odds / factor, odds * factor)]
        elif np.isfinite(low):
            factor = np.exp(reach / (value - low))
            ends = [low + (value - low) / factor, low + (value - low) * factor]
        else:
            return value - reach, np.minimum(value + reach, high)
    at_end = (value == low) | (value == high)
    return np.where(at_end, value, ends[0]), np.where(at_end, value, ends[1])
