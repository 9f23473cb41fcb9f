"""Stata and SPSS files, whose variables may have value labels."""

import collections
import functools
import io
import json
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.data.table import VALUE_LABELS
from jaxsel.data.text import composed
from jaxsel.errors import require
from jaxsel.io.choices import Missing, chosen, key, refuse_size
from jaxsel.io.text import decode_field

Labels = Mapping[Any, str]  # by code

_STATA_MISSING = 2_147_483_621  # the code of "." in a set of labels; ".a" to ".z" follow
_RELEASE, _FIRST_UNICODE = re.compile(rb"<stata_dta><header><release>([0-9]+)"), 118
_ICONV_NAMES: dict[str | None, str] = {  # where they are not Python's
    "utf-8-sig": "utf-8",
    "mac-roman": "macintosh",
    "euc_jp": "euc-jp",
    "euc_kr": "euc-kr",
}
_SPECIAL = re.compile(r"-.*|9+[5-9]")  # how surveys code a refusal or a top value: -1, 98, 999


def read_stata(
    data: bytes, wanted: Sequence[str] | None, missing: Missing, encoding: str | None
) -> pd.DataFrame:
    release = _RELEASE.match(data)
    unicode = release is not None and int(release[1]) >= _FIRST_UNICODE
    with (
        warnings.catch_warnings(record=True, action="always", category=UnicodeWarning) as faults,
        pd.read_stata(io.BytesIO(data), iterator=True) as reader,
    ):

        def text(given: str) -> str:
            """pandas takes for Latin-1 all text of an old file, and what is not UTF-8 in a new."""
            if given.isascii() or (unicode and (not faults or given.encode() in data)):
                return given
            return decode_field(given.encode("latin-1"), encoding)

        names = list(reader.variable_labels())
        # pandas tells which set of labels a variable has in no public way, and its own conversion
        # refuses a repeated label.
        sets = dict(zip(names, reader._lbllist, strict=True))
        columns = [names[position] for position in chosen(list(map(text, names)), wanted)]
        yearly = b"%ty" in data or b"%-ty" in data
        frame = reader.read(convert_categoricals=False, convert_dates=not yearly, columns=columns)
        known = reader.value_labels()
        frame = _with_dates(data, frame) if yearly else frame
    labels = {
        text(name): {
            int(code): text(word)
            for code, word in known.get(sets[name], {}).items()
            if code < _STATA_MISSING
        }
        for name in columns
    }
    for name in (name for name in columns if pd.api.types.infer_dtype(frame[name]) == "string"):
        frame[name] = frame[name].map({cell: text(cell) for cell in frame[name].unique()})
    return _frame(frame.rename(columns=text), labels, missing)


def _with_dates(data: bytes, numbers: pd.DataFrame) -> pd.DataFrame:
    """The frame with its dates as dates, except that a year (`%ty`) stays the number that it is.

    pandas does not tell a variable's format, but a year is the one date that equals its number.
    """

    def converted(columns: list[str]) -> dict[str, pd.Series]:
        try:
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False, columns=columns)
        except (ValueError, OverflowError):  # a code such as −9 among the years is no date
            half = len(columns) // 2
            return converted(columns[:half]) | converted(columns[half:]) if half else {}
        return dict(frame.items())

    frame = numbers.copy()
    for name, column in converted(list(numbers)).items():
        if pd.api.types.infer_dtype(column) in ("datetime64", "datetime"):
            dates = column[numbers[name].notna()]
            years = dates.dt.year if dates.dtype.kind == "M" else dates.map(lambda date: date.year)
            if not (years == numbers[name].dropna()).all():
                frame[name] = column
    return frame


def read_spss(
    data: bytes, wanted: Sequence[str] | None, missing: Missing, encoding: str | None
) -> pd.DataFrame:
    reader = require("pyreadstat", "io", "Reading SPSS")
    read = functools.partial(reader.read_sav, encoding=_ICONV_NAMES.get(encoding, encoding))
    _, meta = read(io.BytesIO(data), metadataonly=True, user_missing=True)
    columns = [meta.column_names[position] for position in chosen(meta.column_names, wanted)]
    refuse_size(8 * (meta.number_rows or 0) * len(columns))
    frame, _ = read(io.BytesIO(data), usecols=columns)
    labels = {
        name: {
            int(code) if isinstance(code, float) and code.is_integer() else code: word
            for code, word in words.items()
            if not any(r["lo"] <= code <= r["hi"] for r in meta.missing_ranges.get(name, ()))
        }
        for name, words in meta.variable_value_labels.items()
    }
    return _frame(frame[columns], labels, missing)


def _frame(frame: pd.DataFrame, labels: Mapping[str, Labels], missing: Missing) -> pd.DataFrame:
    """Its `attrs` keep the labels' codes, so that a fit can tell refusals from answers."""
    columns, pairs = {}, {}
    for name in frame:
        own = labels.get(name, {})
        gone = [
            code for code, word in own.items() if missing.matches(code) or missing.matches(word)
        ]
        own = {code: own[code] for code in sorted(own) if code not in gone}
        columns[name] = _variable(frame[name], own, gone, missing)
        if own:
            pairs[key(name)] = list(zip(own, _levels(own), strict=True))
    result = pd.DataFrame(columns)
    if pairs:
        result.attrs[VALUE_LABELS] = json.dumps(pairs)
    return result


def _variable(column: pd.Series, labels: Labels, gone: list[Any], missing: Missing) -> pd.Series:
    """If the labels name all its categories, it becomes a factor in the order of its codes.

    `gone` are the labelled codes that mean missing.
    """
    column = missing.removed_from(column)
    if gone or (labels and column.dtype.kind == "O"):
        column = column.mask(column.isin([*gone, ""]))
    if _name_categories(labels):
        codes = pd.Index(list(labels)).get_indexer(column)
        if (column.isna() | (codes >= 0)).all():
            return pd.Series(pd.Categorical.from_codes(codes, _levels(labels), ordered=True))
    return column.astype(float) if column.dtype == np.float32 else column


def _name_categories(labels: Labels) -> bool:
    """Judged by the labels alone, so that some rows of a file get the type that all of them get.

    0 and 1 stay numbers, which say what is selected whatever the labels are. So does a quantity
    with labels for a few special values, such as a top-coded age.
    """
    ordinary = [code for code in labels if not _SPECIAL.fullmatch(str(code))]
    return len(ordinary) > 1 and not set(labels) <= {0, 1}


def _levels(labels: Labels) -> list[str]:
    """Codes that share a label stay apart, as "other (1)" and "other (2)"."""
    words = {code: composed(word.strip()) or str(code) for code, word in labels.items()}
    counts = collections.Counter(words.values())
    return [word if counts[word] == 1 else f"{word} ({code})" for code, word in words.items()]
