"""From rows of cells, as in a text file or a spreadsheet, to a frame of typed columns."""

import functools
import itertools
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from jaxsel.errors import JaxselError
from jaxsel.io.choices import Missing, chosen, key
from jaxsel.io.numerals import Cells, as_text, decimal_mark, is_number, marks_shown

Row = Sequence[object]

_SAMPLE_ROWS = 200  # among which the header is sought


def filled(row: Row) -> int:
    return sum(cell is not None and str(cell).strip() != "" for cell in row)


def _length(row: Row) -> int:
    """Without the empty cells at its end."""
    return next((i + 1 for i in range(len(row) - 1, -1, -1) if filled(row[i : i + 1])), 0)


def header_position(rows: Sequence[Row]) -> int:
    """Titles above the header are much shorter than the table is wide."""
    sample = list(itertools.islice(((i, r) for i, r in enumerate(rows) if filled(r)), _SAMPLE_ROWS))
    if not sample:
        return 0
    width = sorted(_length(row) for _, row in sample)[len(sample) * 3 // 4]
    for (position, row), (_, following) in itertools.pairwise([*sample, (0, [])]):
        if filled(row) >= max(width - 1, min(width, 2)):
            words = not any(map(is_number, following))
            if not (filled(row) < width == filled(following) and words):
                return position
    return sample[0][0]


def _names(header: Row, width: int) -> list[str]:
    cells = [key(as_text(cell)) for cell in header]
    if all(is_number(name) for name in cells if name):
        raise JaxselError("The first row holds only numbers. Add a header that names the columns.")
    return [name or f"column{i + 1}" for i, name in enumerate(cells[:width])]


def _layout(rows: Sequence[Row]) -> tuple[list[str], list[int], list[Row]]:
    """The names of the columns, and the rows of data with their numbers in the file."""
    start = header_position(rows)
    body = [
        (line, row)
        for line, row in enumerate(rows[start + 1 :], start + 2)
        if row and ((row[0] and filled(row[:1])) or filled(row))
    ]
    if not body:
        raise JaxselError("It has no rows of data under a header.")
    header = rows[start]
    width = _length(header)
    if all(len(row) == len(header) + 1 for _, row in body) and any(
        filled(row[-1:]) for _, row in body
    ):
        labels = [row[0] for _, row in body]
        if len(set(labels)) == len(labels):  # R's row names
            header, width = ["", *header], width + 1
    for line, row in body:
        if len(row) < width or (len(row) > width and filled(row[width:])):
            raise JaxselError(
                f"Row {line} has {len(row)} cells, but the header has {width}. A delimiter inside "
                "a cell needs quotes, and notes under the table must go."
            )
    lines = [line for line, _ in body]
    return _names(header, width), lines, [row for _, row in body]


def to_text_frame(rows: Sequence[Row], wanted: Sequence[str] | None) -> pd.DataFrame:
    """The rows and columns of `to_frame`, with every cell as the text that it was."""
    names, _, body = _layout(rows)
    columns = {names[i]: [as_text(row[i]) for row in body] for i in chosen(names, wanted)}
    return pd.DataFrame(columns, dtype=object)


def to_frame(
    rows: Sequence[Row],
    delimiter: str | None,
    decimal: str | None,
    missing: Missing,
    text: Collection[str],
    wanted: Sequence[str] | None,
) -> pd.DataFrame:
    names, lines, body = _layout(rows)
    texts, positions = set(map(key, text)), chosen(names, wanted)

    def cells(position: int) -> Cells:
        return Cells(names[position], [row[position] for row in body], missing)

    @functools.cache
    def shown_elsewhere() -> set[str]:
        return marks_shown(map(cells, set(range(len(names))) - set(positions)), delimiter)

    columns = [cells(position) for position in positions]
    shown = marks_shown((column for column in columns if column.name not in texts), delimiter)
    frame: dict[str, Any] = {}
    for column in columns:
        marks = [mark for mark in column.marks if decimal in (None, mark)]
        if column.name in texts:
            frame[column.name] = column.text()
        elif (booleans := column.booleans()) is not None:
            frame[column.name] = booleans
        elif not marks:
            column.refuse_stray_words(lines, decimal or ("," if shown == {","} else "."))
            frame[column.name] = column.text()
        elif len(marks) == 1:
            frame[column.name] = column.numbers(marks[0])
        else:
            mark = decimal_mark(column, delimiter, shown, shown_elsewhere)
            frame[column.name] = column.numbers(mark)
    return pd.DataFrame(frame)
