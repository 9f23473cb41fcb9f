"""The values of a formula's expressions on some rows of a table, checked."""

import contextlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd

from jaxsel import limits
from jaxsel.data.table import Rows, Table
from jaxsel.data.text import composed, occurring
from jaxsel.errors import JaxselError, known_levels
from jaxsel.formula.calls import evaluate_on
from jaxsel.formula.expression import State
from jaxsel.formula.syntax import CONSTANTS, Context, Expression


class RowError(JaxselError):
    """Some rows cannot be used. `bad` marks them among those that were read."""

    def __init__(self, message: str, bad: np.ndarray | None = None) -> None:
        super().__init__(message)
        self.bad = bad


@dataclass
class Reader:
    table: Table
    rows: Rows
    context: Context
    state: State = field(default_factory=dict)

    def __post_init__(self) -> None:
        rows = self.rows
        self.count = len(range(len(self.table))[rows] if isinstance(rows, slice) else rows)

    def value(self, expression: Expression) -> Any:
        name = expression.text
        if expression.is_column and name not in self.context and name not in CONSTANTS:
            return self.table.values(name, self.rows)
        value = evaluate_on(expression, self.table, self.rows, self.context, self.state)
        if not isinstance(value, np.ndarray | pd.Categorical) and np.ndim(value):
            value = np.asarray(value)
        if np.ndim(value) not in (1, 2) or len(value) != self.count:
            raise JaxselError(f"{expression.text} must give one value for each row, and does not.")
        return pd.Categorical(value) if value.dtype.kind in "OUS" and value.ndim == 1 else value

    def label(self, position: int) -> str:
        """One of the rows that are read, as a message names it."""
        return self.table.label(int(np.arange(len(self.table))[self.rows][position]))

    def checked(self, expression: Expression, value: Any) -> np.ndarray:
        """As floats, all finite."""
        if isinstance(value, pd.Categorical):
            raise JaxselError(f"{expression.text} must be numeric here, but holds text or labels.")
        value = value.astype(float, copy=False)
        if not np.isfinite(value).all():
            position = int(np.argwhere(~np.isfinite(value))[0, 0])
            row = self.label(position)
            what = "infinite" if np.isinf(value[position]).any() else "not a number"
            raise RowError(
                f"{expression.text} is {what} in {row}. Correct the value, change the "
                "transformation, or mark the value as missing.",
                ~np.isfinite(value).reshape(self.count, -1).all(axis=1),
            )
        return value

    def numbers(self, expression: Expression) -> np.ndarray:
        value = self.checked(expression, self.value(expression))
        if value.ndim != 1:
            raise JaxselError(f"{expression.text} must be a single column here.")
        return value


def plain(value: object) -> Any:
    """A level as a Python scalar, with 3.0 as 3, and text in one Unicode form."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float) else composed(str(value))


def with_value(table: Table, name: str, value: object) -> Table:
    """The table with one value of a variable on every row."""
    column, value = table.column(name) if name in table else None, plain(value)
    if isinstance(column, pd.Categorical) or isinstance(value, str):
        known = [] if column is None else [plain(c) for c in pd.Categorical(column).categories]
        levels = list(dict.fromkeys([*known, value]))
        codes = np.full(len(table), levels.index(value))
        return table.assign({name: pd.Categorical.from_codes(codes, levels)})
    return table.with_values({name: np.full(len(table), value)})


def _as_factor(value: object) -> pd.Categorical:
    return value if isinstance(value, pd.Categorical) else pd.Categorical(value)


def levels_of(text: str, value: object) -> tuple[Hashable, ...]:
    """The levels that occur, in the column's own order."""
    levels = occurring(_as_factor(value))
    if len(levels) > limits.COLUMNS:
        raise JaxselError(
            f"{text} has {len(levels)} levels, above the limit of {limits.COLUMNS} columns. "
            "If it is numeric, convert it to numbers."
        )
    return tuple(dict.fromkeys(map(plain, levels)))


def _across_types(value: object, levels: tuple[Hashable, ...]) -> int:
    """The position of the only level that is this number as text, or this text as a number. Or −1.

    A reader that guesses types turns the code "01" into 1 in one file and not in another.
    """

    def exact(label: object) -> Decimal | None:
        with contextlib.suppress(InvalidOperation):
            return number if (number := Decimal(str(label))).is_finite() else None
        return None

    others = (
        i for i, level in enumerate(levels) if isinstance(level, str) != isinstance(value, str)
    )
    found = [] if exact(value) is None else [i for i in others if exact(levels[i]) == exact(value)]
    return found[0] if len(found) == 1 else -1


def codes_of(
    text: str, value: object, levels: tuple[Hashable, ...], known_as: str = ""
) -> np.ndarray:
    """Each row's position in `levels`."""
    factor = _as_factor(value)
    number = {plain(level): i for i, level in enumerate(levels)}
    for i, level in enumerate(levels):  # fitted on the words, and now given booleans
        if isinstance(level, str) and level.lower() in ("true", "false"):
            number.setdefault(level.lower() == "true", i)
    given = list(map(plain, factor.categories.tolist()))
    found = (number[x] if x in number else _across_types(x, levels) for x in given)
    codes = np.array([*found, -1])[factor.codes]
    if (codes < 0).any():
        level = plain(factor[int(np.argmax(codes < 0))])
        raise RowError(
            f"{text} has the level {level!r}, which {known_as or 'the fit has not seen'}."
            f"{known_levels(level, levels)}",
            codes < 0,
        )
    return codes
