"""Combine the analyses of multiply imputed data by Rubin's (1987) rules."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsel.errors import JaxselError
from jaxsel.inference.intervals import wald_table
from jaxsel.notices import warn
from jaxsel.results.base import Result, level_of
from jaxsel.results.lookup import AnySpelling, by_any_spelling

_SHOWN = 5  # terms in a message


class Pooled(AnySpelling, pd.DataFrame):
    """A row for each term: the columns of `tidy()`, then `df`, `riv` and `fmi`.

    `riv` is the relative increase in variance that is due to the missing values, and `fmi` the
    fraction of missing information.
    """

    @property
    def params(self) -> pd.Series:
        """The mean of the estimates."""
        return by_any_spelling(self["estimate"], self.index)

    @property
    def bse(self) -> pd.Series:
        """From the variance within the analyses and that between them."""
        return by_any_spelling(self["std_error"], self.index)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from t with each term's `df`."""
        return by_any_spelling(self["p_value"], self.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `lower` and `upper` ends of an interval for each term."""
        table = _table(self.params, self.bse, self["df"], level_of(alpha), self.index)
        return by_any_spelling(table[["lower", "upper"]], self.index)


class _Analysis(NamedTuple):
    table: pd.DataFrame  # estimate and std_error
    df: float = np.inf
    nobs: float | None = None


def _of_fit(fit: Result) -> _Analysis:
    """A smooth's coefficients are left out: each fit has a basis of its own."""
    nobs = getattr(fit, "nobs", np.inf)
    residual = nobs - getattr(fit, "edf", len(fit.labels))
    df = min(getattr(fit, "df_resid", np.inf), residual)
    return _Analysis(fit.tidy().set_index(["equation", "term"]), df, nobs)


def _of_statsmodels(fit: Any) -> _Analysis:
    """A model of several equations has a column for each. Clustering sets `df_resid_inference`."""
    columns = {"estimate": fit.params, "std_error": fit.bse}
    if np.ndim(fit.params) == 2:
        columns = {name: pd.DataFrame(values).unstack() for name, values in columns.items()}
    df = getattr(fit, "df_resid_inference", None) or getattr(fit, "df_resid", np.inf)
    return _Analysis(pd.DataFrame(columns), float(df), getattr(fit, "nobs", None))


def _analysis(number: int, fit: object) -> _Analysis:
    if isinstance(fit, pd.DataFrame) and {"estimate", "std_error"} <= set(fit.columns):
        labels = [name for name in ("equation", "term") if name in fit]
        return _Analysis(fit.set_index(labels) if labels else fit)
    if not (isinstance(fit, Result) or (hasattr(fit, "params") and hasattr(fit, "bse"))):
        raise JaxselError(
            f"pool takes fits of jaxsel or statsmodels, or tables with estimate and std_error, but "
            f"item {number} is a {type(fit).__name__}. Analyse each completed frame first."
        )
    optimiser = getattr(fit, "mle_retvals", None) or {}
    if not (getattr(fit, "converged", True) and optimiser.get("converged", True)):
        raise JaxselError(f"Fit {number} did not converge, so it cannot be pooled.")
    return _of_fit(fit) if isinstance(fit, Result) else _of_statsmodels(fit)


def _aligned(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    terms = tables[0].index
    for number, table in enumerate(tables):
        if table.index.equals(terms):
            continue
        apart = sorted(map(str, set(terms) ^ set(table.index)))
        if apart or not (terms.is_unique and table.index.is_unique):
            listed = ", ".join(apart[:_SHOWN]) + ", …" * (len(apart) > _SHOWN)
            raise JaxselError(
                f"Fits 0 and {number} have different terms ({listed or 'some are repeated'}), so "
                "they cannot be pooled. Fit one model to every completed frame."
            )
    return [table if table.index.equals(terms) else table.reindex(terms) for table in tables]


def _kind(fit: object) -> str:
    """Coefficients of one name mean different things under different models."""
    model = getattr(fit, "model", fit)
    likelihood = getattr(getattr(model, "spec", None), "likelihood", None)
    return type(model).__name__ + (f" ({likelihood.description})" if likelihood else "")


def _table(estimate: Any, error: Any, df: Any, level: float, index: pd.Index) -> pd.DataFrame:
    rows = zip(estimate, error, df, strict=True)
    parts = [wald_table([q], [se], level, pd.RangeIndex(1), own) for q, se, own in rows]
    return pd.concat(parts).set_axis(index)


def pool(fits: Iterable[Any], *, df: float | None = None, level: float = 0.95) -> Pooled:
    """Combine one analysis of each completed frame, with Barnard and Rubin's (1999) t.

    Args:
        fits: Fits of jaxsel or statsmodels, a batch, or tables with `estimate` and `std_error`,
            such as those of `marginal_effects`.
        df: The degrees of freedom that one analysis would have without missing values. By default
            those of its design, or its residual ones. A table has infinitely many.
        level: Of the intervals.
    """
    if isinstance(fits, pd.DataFrame | str) or not isinstance(fits, Iterable):
        raise JaxselError("pool takes a list of fits: one for each completed frame.")
    if df is not None and not (isinstance(df, Real) and df > 0):
        raise JaxselError(f"df must be a positive number, not {df!r}.")
    fits = list(fits.values() if isinstance(fits, Mapping) else fits)
    if (count := len(fits)) < 2:
        raise JaxselError(f"pool needs the analyses of at least two imputations, not {count}.")
    analyses = [_analysis(number, fit) for number, fit in enumerate(fits)]
    tables = _aligned([analysis.table for analysis in analyses])
    if not len(tables[0]):
        raise JaxselError("The fits have no terms to pool.")
    if len(kinds := list(dict.fromkeys(map(_kind, fits)))) > 1:
        raise JaxselError(f"pool needs fits of one model, but has {kinds[0]} and {kinds[1]}.")
    if len({analysis.nobs for analysis in analyses}) > 1:
        warn("The fits have different numbers of rows. Rubin's rules assume the same sample.")
    estimates, errors = (
        np.array([table[name] for table in tables], float) for name in ("estimate", "std_error")
    )
    within, between = (errors**2).mean(axis=0), (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    complete = df or min(analysis.df for analysis in analyses)
    with np.errstate(all="ignore"):
        share = between / (within + between)
        observed = (1 - share) * complete * (1 - 2 / (complete + 3))
        own = 1 / (share**2 / (count - 1) + 1 / observed)
        extra = {"df": own, "riv": between / within, "fmi": share + (1 - share) * 2 / (own + 3)}
    error = np.sqrt(within + between)
    return Pooled(
        _table(estimates.mean(axis=0), error, own, level, tables[0].index).assign(**extra)
    )
