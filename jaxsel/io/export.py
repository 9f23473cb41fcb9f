"""Write CSV that is safe to open in a spreadsheet."""

import csv
import numbers
import operator
import os
import re
from collections.abc import Collection
from typing import IO

import numpy as np
import pandas as pd

from jaxsel.atomic import atomic_write

# Where a spreadsheet would start a formula. One set up for semicolons or tabs starts a new cell
# at those characters, whatever the quoting.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])""")
_RUNNABLE = re.compile(
    r"[=＝(（|!]"
)  # without one of these, it calls and refers to nothing outside


def write_csv(frame: pd.DataFrame, stream: IO[str] | str | os.PathLike[str]) -> None:
    """Write a frame to a text stream, or atomically to a path.

    Numbers keep every digit and missing values are empty. Text that a spreadsheet would run as a
    formula gets a leading apostrophe, in the header too. The index is written as leading columns
    unless it is unnamed row numbers, and the levels of a column's name are joined by colons.
    """
    if isinstance(stream, str | os.PathLike):
        with atomic_write(stream, "w") as file:
            return write_with_copied(frame, file, ())
    return write_with_copied(frame, stream, ())


def write_with_copied(frame: pd.DataFrame, stream: IO[str], copied: Collection[str]) -> None:
    """`write_csv`, where some columns are copies of the user's own cells.

    Those stay as they are, like `-8` or `+49 30`, unless a spreadsheet could run them.
    """
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    writer = csv.writer(_UnixLines(stream), lineterminator="\r\n")
    writer.writerow(_cell(flat(name)) for name in frame.columns)
    writers = [_copied_cell if name in copied else _cell for name in frame.columns]
    rows = frame.itertuples(index=False, name=None)
    writer.writerows(map(operator.call, writers, row) for row in rows)


class _UnixLines:
    """Ends rows in LF. The csv module quotes a cell with a CR only if rows end in one."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream

    def write(self, row: str) -> None:
        self._stream.write(row.removesuffix("\r\n") + "\n")


def flat(name: object) -> object:
    return ":".join(str(level) for level in name if level != "") if type(name) is tuple else name


def _copied_cell(value: object) -> str:
    return value if isinstance(value, str) and not _RUNNABLE.search(value) else _cell(value)


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value))
    if pd.isna(value) is True:
        return ""
    return str(value) if isinstance(value, numbers.Number) else _FORMULA.sub("'", str(value))
