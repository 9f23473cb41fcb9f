"""Intervals and p-values from estimates and standard errors."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from jaxsel.arguments import confidence_level
from jaxsel.compiling.kernels import is_traced
from jaxsel.engine.arrays import Array, namespace


def critical_value(level: float, df: float = np.inf) -> float:
    """The quantile of the normal, or of t with `df`, for a two-sided interval."""
    upper = 0.5 + confidence_level(level) / 2
    return float(special.ndtri(upper) if np.isinf(df) else special.stdtrit(df, upper))


def two_sided_pvalue(statistic: ArrayLike, df: float = np.inf) -> np.ndarray:
    tail = -np.abs(statistic)
    return 2 * (special.ndtr(tail) if np.isinf(df) else special.stdtr(df, tail))


def wald(estimate: Array, error: Array, level: float, df: float = np.inf) -> Array:
    """The estimate, its standard error and the two limits along a first axis, on NumPy or JAX."""
    xp, reach = namespace(error), critical_value(level, df) * error
    return xp.stack(xp.broadcast_arrays(estimate, error, estimate - reach, estimate + reach))


def wald_columns(
    estimate: ArrayLike, error: ArrayLike, level: float, df: float = np.inf
) -> dict[str, np.ndarray]:
    estimate, error = np.asarray(estimate, float), np.asarray(error, float)
    lower, upper = wald(estimate, error, level, df)[2:]
    with np.errstate(all="ignore"):
        statistic = estimate / error
    return {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "p_value": two_sided_pvalue(statistic, df),
        "lower": lower,
        "upper": upper,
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


def standard_error(variance: Array) -> Array:
    """NaN unless the variance is positive, as for a parameter that is held or on a boundary."""
    xp = namespace(variance)
    return xp.sqrt(xp.where(variance > 0, variance, np.nan))


def interval_within(value: Array, reach: Array, low: float, high: float) -> tuple[Array, Array]:
    """value ± reach, formed on the log or logit scale where the range asks for it."""
    xp = jnp if is_traced((value, reach)) else np
    value, reach = xp.asarray(value, float), xp.asarray(reach, float)
    with np.errstate(all="ignore"):
        if np.isfinite(low) and np.isfinite(high):
            odds = (value - low) / (high - value)
            factor = xp.exp(reach * (high - low) / ((value - low) * (high - value)))
            ends = [low + (high - low) / (1 + 1 / o) for o in (odds / factor, odds * factor)]
        elif np.isfinite(low):
            factor = xp.exp(reach / (value - low))
            ends = [low + (value - low) / factor, low + (value - low) * factor]
        else:
            return value - reach, xp.minimum(value + reach, high)
    at_end = (value == low) | (value == high)
    return xp.where(at_end, value, ends[0]), xp.where(at_end, value, ends[1])


def within_range(estimate: Array, error: Array, critical: Array, low: float, high: float) -> Array:
    """As `wald`, for a parameter between `low` and `high`. Without an error it has no limits."""
    xp, ends = namespace(error), interval_within(estimate, critical * error, low, high)
    return xp.stack([estimate, error, *(xp.where(error > 0, end, np.nan) for end in ends)])
