"""Read a data file, whatever program wrote it."""

import gzip
import io
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

import pandas as pd

from jaxsel.errors import JaxselError, check_choice
from jaxsel.io import cells
from jaxsel.io import text as delimited
from jaxsel.io.choices import Missing, key, refuse_size
from jaxsel.io.excel import read_sheet
from jaxsel.io.labelled import read_spss, read_stata
from jaxsel.io.parquet import read_parquet

_TYPED = {"stata": read_stata, "spss": read_spss, "parquet": read_parquet}
_SIGNATURES = {
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"PAR1": "parquet",
    b"<stata_dta>": "stata",
    b"$FL2": "spss",
    b"$FL3": "spss",
}
_SUFFIXES = {
    ".xlsx": "excel",
    ".xls": "excel",
    ".parquet": "parquet",
    ".dta": "stata",
    ".sav": "spss",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Collection[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Collection[str | float] = (),
    text: Collection[str] = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Stata, SPSS or Parquet, gzipped or not, into a frame.

    The format and its dialect are detected. What is ambiguous is an error that one of the options
    settles.

    Args:
        columns: Read only these. The others neither change nor block them.
        delimiter: One character. By default a comma, semicolon or tab.
        decimal: "." or ",".
        encoding: Of the text in a CSV, Stata or SPSS file, and of Parquet's columns of bytes. By
            default it is the one that the file declares, or else UTF-8, UTF-16 or Windows-1252.
        missing: Words, value labels or numbers that mean missing. In CSV and Excel, so do an
            empty cell, `.`, `NA`, `N/A` and `NaN`.
        text: Columns to keep as text, although they look numeric.
        sheet: Which sheet of a workbook, if several hold data.
    """
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    wanted, marks = None if columns is None else _listed(columns), Missing.of(_listed(missing))

    def typed(rows: Sequence[cells.Row], delimiter: str | None) -> pd.DataFrame:
        return cells.to_frame(rows, delimiter, decimal, marks, _listed(text), wanted)

    return _read(path, wanted, marks, delimiter, encoding, sheet, typed)


def read_verbatim(
    path: str | os.PathLike[str],
    *,
    columns: list[str] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """The rows of `read_table`, with the cells of a text file or a spreadsheet left as text."""

    def untyped(rows: Sequence[cells.Row], _: str | None) -> pd.DataFrame:
        return cells.to_text_frame(rows, columns)

    return _read(path, columns, Missing.of(()), delimiter, encoding, sheet, untyped)


def _read(
    path: str | os.PathLike[str],
    wanted: list[str] | None,
    marks: Missing,
    delimiter: str | None,
    encoding: str | None,
    sheet: str | None,
    from_cells: Callable[[Sequence[cells.Row], str | None], pd.DataFrame],
) -> pd.DataFrame:
    """`from_cells` makes the frame for the formats whose columns have no types."""
    if not isinstance(path, str | os.PathLike):
        raise JaxselError(f"read_table needs the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        encoding = encoding and delimited.codec_name(encoding)
        data = _unpacked(file)
        by_name = _SUFFIXES.get(Path(file.name.lower().removesuffix(".gz")).suffix)
        kind = next((name for mark, name in _SIGNATURES.items() if data.startswith(mark)), by_name)
        if kind in _TYPED:
            return _TYPED[kind](data, wanted, marks, encoding).rename(columns=key)
        if kind == "excel":
            return from_cells(read_sheet(data, sheet, file.name), None)
        return from_cells(*delimited.split(delimited.decode(data, encoding), delimiter))
    except JaxselError as error:
        raise JaxselError(f"Cannot read {file.name}. {error}") from error
    except OSError as error:
        raise JaxselError(f"Cannot read {path}: {error.strerror or error}.") from error
    except Exception as error:  # The readers raise types of their own for a damaged file.
        raise JaxselError(
            f"Cannot read {file.name}: it is damaged or of another format ({error})."
        ) from error


def _listed(given: object) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(map(str, given))
    return [] if given is None else [str(given)]


def _unpacked(file: Path) -> bytes:
    refuse_size(file.stat().st_size)
    data = file.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    with gzip.open(io.BytesIO(data)) as stream:  # measured first, without being kept
        while stream.read(1 << 20):
            refuse_size(stream.tell())
    return gzip.decompress(data)
