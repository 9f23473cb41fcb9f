"""A read-only view of the user's data: pandas, polars or a mapping of arrays."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsel.data.columns import Column, OnlyLabels, beyond_floats, copied, is_polars, typed
from jaxsel.data.given import Given
from jaxsel.data.text import column_name
from jaxsel.errors import JaxselError, suggest

Rows = np.ndarray | slice

VALUE_LABELS = "jaxsel.value_labels"
"""Where in a frame's `attrs` `read_table` keeps, by column, the pairs of a code and its label.

They are JSON text, as pandas copies `attrs` deeply in every operation.
"""

_SMALL_CELLS = 30_000  # up to here, copying all numbers at once beats asking for a few columns
# A frame is copied, unless it is large enough for memory to matter and pandas copies on write.
_SHARED_CELLS = 1_000_000 if int(pd.__version__.partition(".")[0]) >= 3 else np.inf
_REPEATED = np.empty((0, 2))  # stands for two columns of one name


class Computed(NamedTuple):
    """What a user's function gave on all rows of the data, in their own order."""

    value: Any
    by_row: bool  # false for a summary, such as a mean
    lacking: np.ndarray
    inputs: frozenset[str]

    def take(self, rows: Rows) -> "Computed":
        value = self.value[rows] if self.by_row else self.value
        return self._replace(value=value, lacking=self.lacking[rows])


class Table:
    """Columns by name. Later changes to the source do not reach it, and it changes nothing.

    `exact` restores what the method of that name gave.
    """

    def __init__(
        self, source: Any, index: pd.Index, exact: Mapping[str, np.ndarray | None] | None = None
    ) -> None:
        self._source, self.index, self._length = source, index, len(index)
        self._given = Given(source)
        self._read: dict[str, Column] = {}
        self._exact = {name: v for name, v in exact.items() if v is not None} if exact else {}
        self._numbered = False  # whether the index only counts rows that had no labels
        self.attached: frozenset[str] = frozenset()  # the columns that came from a context
        self.computed: Mapping[str, Computed] = {}  # by the text of the call
        self.value_labels = ""  # see `VALUE_LABELS`
        self.advice = ""  # for whoever asks for a column that is not there

    @staticmethod
    def of(data: object) -> "Table":
        if isinstance(data, Table):
            return data
        if isinstance(data, pd.DataFrame):
            table = Table._of_frame(data)
            table.value_labels = data.attrs.get(VALUE_LABELS, "")
            return table
        if isinstance(data, pd.Series):  # one row
            return Table._of_frame(data.to_frame().T.infer_objects())
        if is_polars(data) and hasattr(data, "get_columns"):
            data = {column.name: column for column in data.get_columns()}
        if not isinstance(data, Mapping):
            raise JaxselError(
                "The data must be a pandas or polars frame or a mapping of arrays, not "
                f"{type(data).__name__}. To read a file, use jaxsel.read_table."
            )
        return Table._of_mapping(data)

    @staticmethod
    def _of_frame(frame: pd.DataFrame) -> "Table":
        given = frame.columns.tolist()
        names = [column_name(name) for name in given]
        cells = len(names) * len(frame.index)
        dtypes = _dtypes(frame)
        if cells <= _SMALL_CELLS and (matrix := _as_floats(frame, dtypes)) is not None:
            columns = dict(zip(names, matrix, strict=True))
            if len(columns) == len(names):
                table = Table({}, frame.index)
                table._read, table._given = columns, Given(matrix, frame.columns, dtypes)
                return table
        labels, frame = frame.columns, frame.copy(deep=cells < _SHARED_CELLS)
        if names != given:
            frame.columns = pd.Index(names)
        table = Table(frame, frame.index)
        table._given = Given(frame, labels)
        return table

    @staticmethod
    def _of_mapping(data: Mapping[Any, Any]) -> "Table":
        """Series are matched by their labels, as in a frame."""
        columns = {name: copied(values) for name, values in data.items()}
        shapes = {values.shape for values in columns.values()}
        if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
            lengths = {name: len(values) for name, values in columns.items()}
            raise JaxselError(f"The columns must be vectors of one length, but have {lengths}.")
        series = {name: values for name, values in data.items() if isinstance(values, pd.Series)}
        (length,) = shapes.pop() if shapes else (0,)
        table = Table({}, next(iter(series.values())).index if series else pd.RangeIndex(length))
        table._numbered = not series
        for name, values in series.items():
            if not values.index.equals(table.index) and table._covered_by(values.index):
                columns[name] = copied(values.reindex(table.index))
        for name, values in columns.items():
            key = column_name(name)
            table._source[key] = _REPEATED if key in table._source else values
        return table

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: str) -> bool:
        name = column_name(name)
        return name in self._read or name in self._source

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._source, *self._read]))

    def frame(self) -> pd.DataFrame:
        """A copy of the data as they were given, without what has been assigned since."""
        return self._given.frame(self.index)

    def column(self, name: str) -> Column:
        """Floats, booleans, a factor, or integers if floats would not be exact.

        Booleans and large integers with gaps are floats here: `values` and `labels` are exact.
        """
        if name not in self._read:
            name = column_name(name)
        if name not in self._read:
            if name not in self._source:
                hint = self.advice or suggest(name, self.names)
                raise JaxselError(f"The data have no column {name!r}.{hint}")
            column, exact = typed(name, self._source[name], self.index)
            if exact is not None:
                self._exact[name] = exact
            self._read[name] = column
        return self._read[name]

    def exact(self, name: str) -> np.ndarray | None:
        """The booleans or integers of a column that only its gaps make floats. Zero in the gaps."""
        self.column(name)
        return self._exact.get(column_name(name)) if self._exact else None

    def values(self, name: str, rows: Rows) -> Column:
        """The column on some rows, in its exact type if they have no gaps."""
        values = self.column(name)[rows]
        if self._exact and (exact := self.exact(name)) is not None and not np.isnan(values).any():
            return exact[rows]
        return values

    def numbers(self, name: str, role: str) -> np.ndarray:
        column = self.column(name)
        if isinstance(column, pd.Categorical):
            raise JaxselError(f"The {role} {name!r} must be numeric, but it holds text or labels.")
        if column.ndim != 1:
            raise JaxselError(f"The {role} {name!r} must be a single column, but is a matrix.")
        return np.asarray(column, dtype=float)

    def labels(self, name: str) -> pd.Categorical:
        """Any column as exact labels. A missing one has the code -1."""
        try:
            column = self.column(name)
        except OnlyLabels as error:
            column = error.factor
        if isinstance(column, pd.Categorical):
            return column
        present, codes = ~self.missing(name), np.full(len(self), -1)
        levels, codes[present] = np.unique(self.values(name, present), return_inverse=True)
        return pd.Categorical.from_codes(codes, levels, validate=False)

    def is_boolean(self, name: str) -> bool:
        exact = self.exact(name)
        return (self.column(name) if exact is None else exact).dtype == bool

    def missing(self, name: str) -> np.ndarray:
        column = self.column(name)
        if not isinstance(column, np.ndarray):
            return column.codes < 0
        gaps = column != column
        return gaps if gaps.ndim == 1 else gaps.any(axis=1)

    def aligned(self, values: Any, what: str) -> Any:
        """Values from outside the data, one for each row. A Series is matched by its index."""
        if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(self.index):
            if self._numbered or not self._covered_by(values.index):
                raise JaxselError(
                    f"The index of {what} does not match the data's. Make it a column of the "
                    "data, or pass an array in the order of their rows."
                )
            values = values.reindex(self.index)
        values = copied(values)
        if len(values) != len(self):
            raise JaxselError(
                f"{what} must have {len(self)} values, one for each row, but has {len(values)}."
            )
        return values

    def _covered_by(self, index: pd.Index) -> bool:
        comparable = index.is_unique and index.nlevels == self.index.nlevels
        return bool(comparable and self.index.isin(index).all())

    def _without(self, names: Iterable[str]) -> "Table":
        """A copy that has forgotten what it knew of these columns, and what came of them."""
        gone = set(names)
        table = Table(self._source, self.index)
        table._read = {n: c for n, c in self._read.copy().items() if n not in gone}
        table._exact = {n: c for n, c in self._exact.copy().items() if n not in gone}
        table._numbered, table.attached, table._given = self._numbered, self.attached, self._given
        table.value_labels, table.advice = self.value_labels, self.advice
        table.computed = {k: c for k, c in self.computed.items() if gone.isdisjoint(c.inputs)}
        return table

    def assign(self, columns: Mapping[str, Column]) -> "Table":
        """With more or other columns, which have the types that `column` gives."""
        columns = {column_name(name): column for name, column in columns.items()}
        table = self._without(columns)
        table._read |= columns
        return table

    def with_values(self, columns: Mapping[str, Any]) -> "Table":
        """With more or other columns from `aligned`, which are typed as the data's own are."""
        columns = {column_name(name): values for name, values in columns.items()}
        table = self._without(columns)
        table._source = ChainMap(columns, self._source)
        return table

    def bound(self, attached: Iterable[str], computed: Mapping[str, Computed]) -> "Table":
        """With a record of what a context added. `take` keeps all of that."""
        table = self._without(())
        table.attached = self.attached.union(attached)
        table.computed = {**self.computed, **computed}
        return table

    def take(self, rows: Rows, names: Iterable[str]) -> "Table":
        names = [column_name(name) for name in (*names, *sorted(self.attached))]
        table = Table({}, self.index[rows])
        table._read = {name: self.column(name)[rows] for name in names}
        table._exact = {name: self._exact[name][rows] for name in names if name in self._exact}
        table.attached, table._given = self.attached, Given(table._read)
        table.computed = {text: found.take(rows) for text, found in self.computed.items()}
        return table

    def label(self, position: int) -> str:
        """A row, as a message names it."""
        return f"row {self.index[position : position + 1].tolist()[0]!r}"


def _dtypes(frame: pd.DataFrame) -> list[Any]:
    """`frame.dtypes` builds a Series, which takes longer than reading a small frame."""
    quick = getattr(getattr(frame, "_mgr", None), "get_dtypes", None)
    return list((quick() if quick else frame.dtypes).tolist())


def _as_floats(frame: pd.DataFrame, dtypes: list[Any]) -> np.ndarray | None:
    """A row for each column, if floats lose nothing."""
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in set(dtypes)):
        return None
    matrix = np.ascontiguousarray(frame.to_numpy(float, copy=True).T)
    integers = [row for row, dtype in enumerate(dtypes) if dtype.kind != "f"]
    return None if integers and beyond_floats(matrix.take(integers, axis=0)) else matrix


def with_factors(table: Table, names: Iterable[str]) -> Table:
    """The table with these columns read as labels, even if the labels look like numbers."""
    for name in names:
        try:
            exact = table.exact(name)
        except OnlyLabels as error:
            table = table.assign({name: error.factor})
            continue
        if exact is not None and exact.dtype != bool:
            table = table.assign({name: table.labels(name)})
    return table
