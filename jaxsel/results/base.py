"""What every fit offers: a coefficient table in several forms, and storage."""

import abc
import functools
import importlib
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from jaxsel.arguments import probability
from jaxsel.design.assembly import Label
from jaxsel.engine.status import Status
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.spelling import known_name
from jaxsel.inference.grids import Grid
from jaxsel.inference.intervals import wald_columns
from jaxsel.report import tables
from jaxsel.report.summary import Summary
from jaxsel.results import lacking
from jaxsel.results.bulk import in_bulk
from jaxsel.results.lookup import by_any_spelling

DATA_NOTES = "need attention"  # the phrase for a fit's cautions about its data
INTERVALS = ("wald", "profile")
LEVELS = ("equation", "term")  # of the index of coefficients
Terms = Label | Iterable[Label]
Parts = dict[str, Any]
"""What a stored fit holds besides its model, by the names that the file format knows."""


def level_of(alpha: float) -> float:
    return 1 - probability("alpha", alpha, 0.05)


def _intervals(fits: Sequence["Result"], alpha: float) -> list[Grid]:
    level, ends = level_of(alpha), ("lower", "upper")
    tables = ((fit.labels, fit._inference(level)) for fit in fits)
    return [Grid(labels, {end: own[end] for end in ends}, LEVELS) for labels, own in tables]


def _positions(labels: list[Label], terms: Terms) -> list[int]:
    pair = isinstance(terms, tuple) and all(isinstance(part, str) for part in terms)
    single = pair or isinstance(terms, str) or not isinstance(terms, Iterable)
    known, given = [" ".join(label) for label in labels], [terms] if single else terms
    names = [str(known_name(term, known)) for term in given]
    for name in names:
        check_choice("term", name, known)
    return [known.index(name) for name in names]


class Result(abc.ABC):
    """A fitted model. Names follow statsmodels."""

    model: Any
    """The specification that was fitted."""

    _FIGURES: tuple[str, ...] = ("nobs",)  # the attributes at the foot of a table

    @property
    @abc.abstractmethod
    def labels(self) -> list[Label]:
        """The index of `params`, as a list."""

    @property
    @abc.abstractmethod
    def estimates(self) -> np.ndarray:
        """`params` as a plain array."""

    @property
    @abc.abstractmethod
    def _covariance(self) -> np.ndarray:
        """With NaN in the rows and columns of whatever has no standard error."""

    @property
    @abc.abstractmethod
    def status(self) -> Status:
        """How the fit ended."""

    @abc.abstractmethod
    def summary(self) -> Summary:
        """The estimates with everything that is needed to read them, as text or HTML."""

    @abc.abstractmethod
    def parts(self, data: bool) -> Parts:
        """What `save` stores, with or without the fitted rows."""

    @property
    def converged(self) -> bool:
        """Whether the status is `converged` or `boundary`."""
        return self.status in (Status.CONVERGED, Status.BOUNDARY)

    @property
    def cautions(self) -> dict[str, str]:
        """The warnings of this fit, each under the phrase by which a batch counts it."""
        return {}

    @property
    def notes(self) -> list[str]:
        """All that the summary says to make its reader careful."""
        return self.summary().notes

    @functools.cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.labels, names=LEVELS)

    def _by_term(self, table: Any) -> Any:
        return by_any_spelling(table, self.labels)

    @property
    def standard_errors(self) -> np.ndarray:
        """`bse` as a plain array."""
        variances = np.diag(self._covariance)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def _reported(self) -> np.ndarray:
        """Which coefficients belong in a table."""
        return np.ones(len(self.labels), bool)

    @property
    def params(self) -> pd.Series:
        """The coefficients, by equation and term."""
        return self._by_term(pd.Series(self.estimates, self._index, name="estimate", copy=True))

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._by_term(pd.Series(self.standard_errors, self._index, name="std_error"))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero."""
        return self._by_term(self._table(0.95)["p_value"])

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return self._by_term(pd.DataFrame(self._covariance, self._index, self._index, copy=True))

    @in_bulk(_intervals)
    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", *, terms: Terms | None = None
    ) -> pd.DataFrame:
        """The `lower` and `upper` ends of an interval for each of `params`, or for some `terms`.

        `method="profile"` inverts the likelihood ratio test, at the cost of several fits for each
        coefficient. It leaves out those of a smooth's basis unless `terms` has them. A term is a
        pair such as `("outcome", "educ")`.
        """
        check_choice("interval method", method, INTERVALS)
        rows = None if terms is None else _positions(self.labels, terms)
        if method == "wald":
            table = _intervals([self], alpha)[0].frame()
            return self._by_term(table if rows is None else table.iloc[rows])
        rows = np.flatnonzero(self._reported).tolist() if rows is None else rows
        ends = self._profile_ends(rows, level_of(alpha))
        return self._by_term(pd.DataFrame(ends, self._index[rows], ["lower", "upper"]))

    def _profile_ends(self, rows: list[int], level: float) -> np.ndarray:
        raise JaxselError(
            f"A {type(self).__name__} maximises no likelihood, so it has no profile intervals."
        )

    def _inference(self, level: float) -> dict[str, np.ndarray]:
        return wald_columns(self.estimates, self.standard_errors, level)

    def _table(self, level: float) -> pd.DataFrame:
        return pd.DataFrame(self._inference(level), self._index)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each coefficient, apart from those of a smooth's basis."""
        return self._table(level)[self._reported].reset_index()

    def statistics(self) -> dict[str, float]:
        """The figures at the foot of a table."""
        values = tables.unpaired({name: getattr(self, name, np.nan) for name in self._FIGURES})
        return {name: value for name, value in values.items() if not np.isnan(value)}

    def details(self) -> dict[str, object]:
        """The tables and lists beyond `tidy()` that the command line's JSON holds."""
        return {}

    def to_markdown(self, digits: int = 3, *, notes: bool = True) -> str:
        """The coefficients and standard errors as a Markdown table, above the fit's `notes`."""
        return tables.table([self], format="markdown", digits=digits, notes=notes)

    def to_latex(self, digits: int = 3, *, notes: bool = True) -> str:
        """The same as a LaTeX `tabular`."""
        return tables.table([self], format="latex", digits=digits, notes=notes)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one file, for `jaxsel.load`.

        The file includes the columns that the model reads. With `data=False` it has no table of
        rows, and the loaded fit gives its tables and predicts for new data, but no more.
        """
        # Storage lies above the estimators, and is loaded only for those who store.
        importlib.import_module("jaxsel.io.storage").save(self, path, data)

    if not TYPE_CHECKING:  # which would then accept any name

        def __getattr__(self, name: str) -> NoReturn:
            lacking.refuse(self, name)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.status}, {len(self.labels)} coefficients>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
