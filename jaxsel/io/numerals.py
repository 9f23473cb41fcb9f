"""From the cells of a text file or a spreadsheet to numbers, booleans or text."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from jaxsel import limits
from jaxsel.data.text import MISSING_WORDS, composed
from jaxsel.errors import JaxselError
from jaxsel.io.choices import Missing, narrowed

_SPACES = " '’\u00a0\u202f"  # that group thousands
_TRUTH = {"true": True, "false": False}
# A column was meant to be numeric if this share of its distinct cells is, or this of its rows.
_NUMERIC_CELLS, _NUMERIC_ROWS = 0.6, 0.98
_MONTH = re.compile(r"\d\d?\.(19|20)\d\d")  # 03.2021 is no decimal
_PAIR = re.compile(r"[1-9](,[1-9])?")  # 1,2 may list two answers


def _grammar(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+|[0-9]+"
    digits = rf"(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+"
    return re.compile(rf"[-+−]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|[Ii]nf(?:inity)?)")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    point: str.maketrans({point: ".", "−": "-"} | dict.fromkeys(group + _SPACES))
    for point, group in (".,", ",.")
}
_INTEGER = re.compile(r"([-+]?[0-9]{1,100})(\.0*)?")


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return any(grammar.fullmatch(cell.strip()) for grammar in _GRAMMARS.values())
    return isinstance(cell, int | float)


def as_text(cell: Any) -> str:
    """A spreadsheet holds 2020 as 2020.0, and shows it as 2020."""
    whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < limits.EXACT_INTEGER
    return "" if cell is None else str(int(cell) if whole else cell)


class Cells:
    """The distinct cells of a column, and under which decimal marks they are all numbers."""

    def __init__(self, name: str, cells: Sequence[object], missing: Missing) -> None:
        self.name, self.missing = name, missing
        self.codes, distinct = pd.factorize(np.array(cells, dtype=object))
        stripped = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
        self.values = [None if cell in MISSING_WORDS else cell for cell in stripped]
        if missing.words:
            self.values = [None if self._is_missing(cell) else cell for cell in self.values]
        self.texts = [cell for cell in self.values if isinstance(cell, str)]
        self.marks = [m for m, g in _GRAMMARS.items() if all(map(g.fullmatch, self.texts))]
        if not all(isinstance(cell, str | int | float | None) for cell in self.values):
            self.marks = []

    def _is_missing(self, cell: object) -> bool:
        """Whatever the decimal mark turns out to be."""
        if not (isinstance(cell, str) and is_number(cell)) or cell in self.missing.words:
            return self.missing.matches(cell)
        readings = (
            cell.translate(_TO_PYTHON[m]) for m, g in _GRAMMARS.items() if g.fullmatch(cell)
        )
        return all(map(self.missing.matches, readings))

    def _column(self, distinct: Iterable[object]) -> pd.Series:
        return pd.Series(np.array([*distinct, None], dtype=object)[self.codes], dtype=object)

    def booleans(self) -> pd.Series | None:
        present = [cell for cell in self.values if cell is not None]
        if not present or not all(str(cell).lower() in _TRUTH for cell in present):
            return None
        return narrowed(self._column(_TRUTH.get(str(cell).lower()) for cell in self.values))

    def numbers(self, mark: str) -> np.ndarray | pd.Series:
        table = _TO_PYTHON[mark]
        cells = [cell.translate(table) if isinstance(cell, str) else cell for cell in self.values]
        if self.missing.numbers:
            cells = [None if self.missing.matches(cell) else cell for cell in cells]
        distinct = np.array([*(c if c is None else float(c) for c in cells), None], dtype=float)
        if (np.abs(distinct) >= limits.EXACT_INTEGER).any():
            texts = [None if cell is None else as_text(cell) for cell in cells]
            rounded = any(isinstance(c, float) and abs(c) >= limits.EXACT_INTEGER for c in cells)
            if rounded or not all(_INTEGER.fullmatch(text) for text in filter(None, texts)):
                return distinct[self.codes]
            return narrowed(self._column(text and int(Decimal(text)) for text in texts))
        values = distinct[self.codes]
        return values.astype(np.int64) if (values == np.round(values)).all() else values

    def text(self) -> pd.Series:
        texts = (None if cell is None else composed(as_text(cell)) for cell in self.values)
        return self._column(texts).infer_objects()

    def refuse_stray_words(self, lines: Sequence[int], mark: str) -> None:
        present = np.array([*(cell is not None for cell in self.values), False])
        numeric = np.array([*map(is_number, self.values), False])
        mostly = numeric.sum() > _NUMERIC_CELLS * present.sum() or (
            numeric[self.codes].sum() >= _NUMERIC_ROWS * present[self.codes].sum()
        )
        if not (mostly and numeric.any()):
            return
        stray = present & ~numeric
        if not stray.any():  # both decimal marks occur
            stray[:-1] = [
                isinstance(c, str) and not _GRAMMARS[mark].fullmatch(c) for c in self.values
            ]
        position = int(np.argmax(stray[self.codes]))
        cell = self.values[self.codes[position]]
        raise JaxselError(
            f"Column {self.name!r} is numeric, but row {lines[position]} of the file holds "
            f"{cell!r}. "
            "Correct the cell, list that word under missing, or list the column under text."
        )


def marks_shown(columns: Iterable[Cells], delimiter: str | None) -> set[str]:
    """The decimal marks of the columns that can be read only one way."""
    doubtful = [_MONTH, _PAIR] if delimiter == "\t" else [_MONTH]
    return {
        column.marks[0]
        for column in columns
        if len(column.marks) == 1
        and not any(all(map(pattern.fullmatch, column.texts)) for pattern in doubtful)
    }


def decimal_mark(
    column: Cells, delimiter: str | None, shown: set[str], shown_elsewhere: Callable[[], set[str]]
) -> str:
    """For a column that reads both ways, as 2.345 does.

    `shown` comes from the columns that are read. The others can only confirm that a mark is
    decimal where there would otherwise be an error, so they never change a value or block one.
    """
    cell = next((cell for cell in column.texts if "." in cell or "," in cell), None)
    if cell is None:
        return "."
    own, other = (".", ",") if "." in cell else (",", ".")
    usual = {",": ".", ";": ","}.get(delimiter or "")
    if shown == {own} or (own == usual and own in shown):
        return own
    if shown == {other} and own != usual:
        return other
    if not shown:
        if delimiter == "," or (own == "." and delimiter != ";"):
            return "."
        if own in shown_elsewhere():
            return own
    raise JaxselError(
        f"In column {column.name!r}, {cell!r} could be a decimal or a number of "
        "thousands. Say which mark is the decimal one, with the option decimal."
    )
