"""The fits of one model to many data sets."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.design.contrasts import OTHER_LEVELS, Recoded
from jaxsel.engine.status import Status
from jaxsel.errors import JaxselError
from jaxsel.execution.runner import Execution
from jaxsel.inference.grids import stacked
from jaxsel.inference.hypothesis import TestResult
from jaxsel.results import bulk, lacking
from jaxsel.results.lookup import by_any_spelling

_POSITION = "dataset"  # the name of the outer level of a table's index


class Batch:
    """A sequence of fits, with their figures side by side.

    A data set that could not be fitted has the status `invalid_data`, NaN for every figure and a
    message in `errors`. Indexing it raises that error.

    `conf_int`, `auxiliary`, `predict`, `marginal_effects` and `population_mean` take the arguments
    of one fit's method, and stack its tables: `batch.auxiliary().loc[3]` is `batch[3].auxiliary()`.
    A data set whose fit did not converge, or refuses the question, has missing values under the
    first table's labels.
    """

    def __init__(
        self,
        count: int,
        build: Callable[[int], Any],
        recoded: Mapping[int, Recoded] | None = None,
    ) -> None:
        self._count, self._build, self._recoded = count, build, recoded or {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            positions = range(self._count)[index]
            recoded = {i: self._recoded[p] for i, p in enumerate(positions) if p in self._recoded}
            return Batch(len(positions), [*map(self._build, positions)].__getitem__, recoded)
        position = range(self._count)[operator.index(index)]
        result = self._build(position)
        if isinstance(result, JaxselError):
            raise JaxselError(f"Data set {position} could not be fitted. {result}")
        return result

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(self._count))

    def _fits(self) -> Iterator[tuple[int, Any]]:
        results = enumerate(map(self._build, range(self._count)))
        return ((i, fit) for i, fit in results if not isinstance(fit, JaxselError))

    def _figure(self, name: str) -> np.ndarray:
        """A figure that is a pair, as in a switching model, gives two columns."""
        found = {index: getattr(fit, name) for index, fit in self._fits()}
        values = np.full((self._count, *np.shape(next(iter(found.values()), 0))), np.nan)
        values[list(found)] = list(found.values())
        return values

    def _frame(self, name: str) -> pd.DataFrame:
        """Data sets can differ in their terms, as when one lacks a level of a factor."""
        columns: dict[tuple[str, str], int] = {}
        places: dict[tuple[tuple[str, str], ...], list[int]] = {}
        rows = []
        for index, fit in self._fits():
            labels = tuple(fit.labels)
            if labels not in places:
                places[labels] = [columns.setdefault(label, len(columns)) for label in labels]
            rows.append((index, places[labels], getattr(fit, name)))
        values = np.full((self._count, len(columns)), np.nan)
        for index, place, row in rows:
            recoded = self._recoded.get(index)
            values[index, place] = np.where(recoded.changed, np.nan, row) if recoded else row
        terms = pd.MultiIndex.from_tuples(list(columns), names=["equation", "term"])
        return by_any_spelling(pd.DataFrame(values, columns=terms), columns)

    @functools.cached_property
    def params(self) -> pd.DataFrame:
        """A row for each data set. Keep the rows where `converged` holds.

        A column means one contrast throughout. Where a data set lacks a level of a factor and
        cannot estimate that contrast, it is NaN, and `notes` says why.
        """
        return self._frame("estimates")

    @functools.cached_property
    def bse(self) -> pd.DataFrame:
        """The standard errors, laid out like `params`."""
        return self._frame("standard_errors")

    @functools.cached_property
    def status(self) -> np.ndarray:
        """How each fit ended."""
        statuses = np.array([Status.INVALID_DATA] * self._count, dtype=object)
        for index, fit in self._fits():
            statuses[index] = fit.status
        return statuses

    @property
    def converged(self) -> np.ndarray:
        """Whether each status is `converged` or `boundary`."""
        return (self.status == "converged") | (self.status == "boundary")

    @property
    def errors(self) -> dict[int, str]:
        """What is wrong with each invalid data set, by its position."""
        return {i: str(self._build(i)) for i, s in enumerate(self.status) if s == "invalid_data"}

    @property
    def cautions(self) -> dict[int, dict[str, str]]:
        """The `cautions` of each fit that has any, by its position."""
        found = {index: fit.cautions for index, fit in self._fits()}
        for index, (_, reason) in self._recoded.items():
            found[index] = found[index] | {OTHER_LEVELS: reason}
        return {index: own for index, own in found.items() if own}

    @property
    def notes(self) -> dict[int, str]:
        """What needs attention in each data set that was fitted, by its position."""
        return {index: " ".join(own.values()) for index, own in self.cautions.items()}

    @property
    def counts(self) -> pd.Series:
        """How many fits ended in each status."""
        return pd.Series(list(map(str, self.status)), name="status").value_counts()

    llf = functools.cached_property(lambda self: self._figure("llf"))
    edf = functools.cached_property(lambda self: self._figure("edf"))
    aic = functools.cached_property(lambda self: self._figure("aic"))
    bic = functools.cached_property(lambda self: self._figure("bic"))
    theta = functools.cached_property(lambda self: self._figure("theta"))
    tau = functools.cached_property(lambda self: self._figure("tau"))
    sigma = functools.cached_property(lambda self: self._figure("sigma"))
    alpha = functools.cached_property(lambda self: self._figure("alpha"))
    evaluations = functools.cached_property(lambda self: self._figure("evaluations"))

    def _good(self) -> dict[int, Any]:
        """The fits that converged."""
        if not (fits := {index: fit for index, fit in self._fits() if fit.converged}):
            raise JaxselError(f"No fit of {self!r} converged, so there is nothing to infer from.")
        return fits

    def _stacked(self, name: str, **arguments: Any) -> pd.DataFrame:
        grids = bulk.tables(self._good(), name, arguments, self._count)
        return stacked(list(map(grids.get, range(self._count))), _POSITION)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `lower` and `upper` end for each data set and coefficient. NaN where `params` is."""
        table = self._stacked("conf_int", alpha=alpha)
        positions = table.index.codes[0]
        for index, recoded in self._recoded.items():
            if self._build(index).converged:
                table.iloc[positions.searchsorted(index) + np.flatnonzero(recoded.changed)] = np.nan
        return by_any_spelling(table, table.index.levels[-1])

    def auxiliary(self, level: float = 0.95) -> pd.DataFrame:
        """Each fit's scale, shape and dependence in their natural ranges, with intervals."""
        return self._stacked("auxiliary", level=level)

    def predict(
        self,
        new: object = None,
        kind: str | None = None,
        interval: float | None = None,
        **more: Any,
    ) -> Any:
        """Each fit's predictions for `new`, or for its own rows. `unstack()` gives a matrix.

        `kind` defaults as for one fit, and `more` has any other arguments of that method.
        """
        new = None if new is None else Table.of(new)
        given = {n: v for n, v in {"kind": kind, "interval": interval}.items() if v is not None}
        table = self._stacked("predict", new=new, **given, **more)
        return table.iloc[:, 0] if table.shape[1] == 1 else table

    def marginal_effects(
        self,
        kind: str = "mean",
        *,
        at: str | Mapping[str, Any] | None = None,
        variables: Sequence[str] | None = None,
        data: object = None,
        q: float = 0.5,
        level: float = 0.95,
        discrete: bool = False,
    ) -> pd.DataFrame:
        """Each fit's effects of its variables, averaged over its own rows or over `data`."""
        return self._stacked(
            "marginal_effects",
            kind=kind,
            at=at,
            variables=list(variables) if isinstance(variables, Iterator) else variables,
            data=None if data is None else Table.of(data),
            q=q,
            level=level,
            **({"discrete": discrete} if discrete else {}),  # an override may not take it
        )

    def population_mean(
        self,
        by: str | None = None,
        *,
        data: object = None,
        level: float = 0.95,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Each fit's mean without selection, over its own rows or over `data`."""
        data = None if data is None else Table.of(data)
        chosen = {} if method == "auto" else {"method": method}  # an override may not take it
        return self._stacked("population_mean", by=by, data=data, level=level, **chosen)

    def treatment_effects(
        self, by: str | None = None, *, data: object = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Each fit's `ate`, `att` and `atu`, over its own rows or over `data`."""
        data = None if data is None else Table.of(data)
        return self._stacked("treatment_effects", by=by, data=data, level=level)

    def test_selection(
        self,
        *,
        strategy: str = "auto",
        chunk_size: int | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """A row for each data set: `statistic`, `pvalue`, `df` and `method`.

        A likelihood ratio takes two more fits, which run as a batch with the options of `fit_many`.
        """
        how = Execution(strategy, chunk_size, workers, progress).checked()
        tests = bulk.results(self._good(), "test_selection", how, self._count)
        frame = pd.DataFrame(list(tests.values()), list(tests), TestResult._fields)
        return frame.reindex(pd.RangeIndex(self._count, name=_POSITION))

    if not TYPE_CHECKING:  # which would then accept any name

        def __getattr__(self, name: str) -> NoReturn:
            lacking.refuse(self, name, f"Ask one of its fits, as in batch[0].{name}.")

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts.items())
        return f"<{type(self).__name__} of {self._count}: {counts}>"
