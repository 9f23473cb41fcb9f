"""Put drawn outcomes into a copy of the user's frame, in the terms of its own columns."""

import functools
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.data.text import column_name
from jaxsel.design.intervals import missing_ends
from jaxsel.design.responses import as_binary
from jaxsel.formula.inversion import INVERSES
from jaxsel.formula.syntax import Expression
from jaxsel.formula.values import Reader
from jaxsel.inference.record import Record
from jaxsel.notices import warn

Written = Callable[[np.ndarray], np.ndarray]
"""From drawn outcomes to the values of their column."""

_Dtype: TypeAlias = np.dtype | pd.api.extensions.ExtensionDtype

_LOGARITHMS = ("log", "log1p", "log2", "log10")
_CALL = re.compile(r"(?:np\.|numpy\.)?(\w+)\(\s*`?(.*?)`?\s*\)")


class _Target(NamedTuple):
    """A column that takes the draws: the outcome, or one end of an interval."""

    place: int
    written: Written
    dtype: _Dtype
    kept: np.ndarray | None = None  # the rows that it leaves as they are, even if they get a draw


class Completion(NamedTuple):
    """`given` has no outcome on the unselected rows, whatever the data held there."""

    given: pd.DataFrame
    targets: list[_Target]

    @staticmethod
    def of(record: Record, table: Table, seen: np.ndarray, unselected: np.ndarray) -> "Completion":
        """`seen` are the rows that keep their outcome."""
        formula, frame = record.spec.formulas[record.spec.outcomes[0]], table.frame()
        targets, levels = [], record.design.blueprint.levels
        for response in dict.fromkeys(formula.responses):
            columns, names = (
                list(map(column_name, frame.columns)),
                response.variables(formula.context),
            )
            if (written := _inverse(record, response, table, seen)) is None:
                if formula.upper is not None:
                    continue  # `with_exact` gives the outcome a column
                warn(
                    f"The outcome {response.text} is no column of the data, so the frames have it "
                    "as a new one. Analyse that column: the others are not completed."
                )
                values = np.full(len(table), np.nan)
                values[seen] = Reader(table, seen, formula.context).value(response)
                frame.insert(len(columns), response.text, values, allow_duplicates=True)
                place, written = len(columns), np.asarray
            else:
                place = columns.index(names[0])
            column = frame.iloc[:, place]
            frame.isetitem(place, column.mask(unselected))
            if levels:
                labels = np.array(levels, float if column.dtype.kind in "fiub" else object)
                written = functools.partial(_label, written(labels))
            targets.append(_Target(place, written, column.dtype))
        return Completion(frame, targets)

    def with_exact(
        self, record: Record, table: Table, exact: np.ndarray, selected: np.ndarray
    ) -> "Completion":
        """Observed intervals stay, so the outcome that lies within them gets a new column."""
        formula, frame = record.spec.formulas[record.spec.outcomes[0]], self.given.copy()
        kept, place = selected & ~np.all(missing_ends(formula, table), axis=0), frame.shape[1]
        frame.insert(place, formula.response_text, exact, allow_duplicates=True)
        ends = [target._replace(kept=kept) for target in self.targets]
        return Completion(frame, [*ends, _Target(place, np.asarray, exact.dtype)])

    def frame(self, rows: np.ndarray, drawn: np.ndarray) -> pd.DataFrame:
        frame = self.given.copy()
        for place, written, dtype, kept in self.targets:
            own = slice(None) if kept is None else ~kept[rows]
            column, values = frame.iloc[:, place], written(drawn[own])
            cells = column.to_numpy(float if column.dtype == float else object, copy=True)
            cells[rows[own]] = values
            frame.isetitem(place, _typed(pd.Series(cells), dtype, values).array)
        return frame


def _label(labels: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return labels[codes.astype(int)]


def _inverse(
    record: Record, response: Expression, table: Table, seen: np.ndarray
) -> Written | None:
    """From outcomes to the values of the one column behind the response, if it can be done."""
    spec = record.spec
    formula = spec.formulas[spec.outcomes[0]]
    name, *others = response.variables(formula.context)
    if others or name in table.attached:
        return None
    if not response.is_column:
        call = _CALL.fullmatch(response.text)
        own = call and call[2] == name and call[1] not in formula.context
        return INVERSES[call[1]] if call and own and call[1] in _LOGARITHMS else None
    if spec.likelihood.responses[0].margin.domain != "binary":
        return np.asarray
    labels = _binary_labels(table, name, seen)
    if len(labels) < 2:
        labels = _binary_labels(record.sample.table, name, record.sample.rows_in(spec.observing))
    return functools.partial(_label, labels)


def _binary_labels(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    """How the column spells failure and success, as far as these rows show."""
    success = as_binary(name, table.values(name, rows), None, "outcome", "") if len(rows) else rows
    frame, firsts = table.frame(), np.unique(success, return_index=True)[1]
    return frame.iloc[rows[firsts], list(map(column_name, frame.columns)).index(name)].to_numpy()


def _typed(cells: pd.Series, dtype: _Dtype, drawn: np.ndarray) -> pd.Series:
    """With the column's own type if that holds the draws, and else as floats."""
    kind, gaps = dtype.kind, cells.isna().any()
    if drawn.dtype.kind != "f":
        return cells.astype(dtype) if not (gaps and isinstance(dtype, np.dtype)) else cells
    whole = np.array_equal(drawn, np.round(drawn)) and not (gaps and isinstance(dtype, np.dtype))
    if kind == "f" or (kind in "iu" and whole and drawn.max(initial=0) <= np.iinfo(dtype.type).max):
        return cells.astype(dtype)
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    return numbers if numbers.isna().sum() == cells.isna().sum() else cells
