"""From the bytes of a delimited text file to rows of cells."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator

from jaxsel.errors import JaxselError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,"
_SAMPLE_ROWS = 200
_PADDING = re.compile(r'(?<!\x00)\x00++(?=[\t;,"\r\n]|$)')  # of a cell, by a fixed-width export
_CONTROL = re.compile(r"[\x00-\x08]")
_CONTROL_SHARE = 0.002  # of the characters: a stray one in a note is harmless, and binary has 3%
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # how Python keeps such bytes
_PIECE = re.compile(r"[^\t;,\r\n]+")


def codec_name(encoding: str) -> str:
    """The usual name of an encoding of text."""
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, TypeError):
        raise JaxselError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1250'.") from None


def decode_field(raw: bytes, encoding: str | None) -> str:
    """One name, label or cell of a binary file, whose width may have cut its last character."""
    if encoding is None:
        return _utf8_or_windows(raw)
    try:
        return codecs.getincrementaldecoder(encoding)().decode(raw)
    except UnicodeError:
        raise JaxselError(f"{raw[:40]!r} is not text in the encoding {encoding}.") from None


def decode(data: bytes, encoding: str | None) -> str:
    """By its mark, as UTF-16 if every other byte is zero, as UTF-8, or else as Windows-1252."""
    guesses = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not guesses and max(even, odd) > min(len(data), 2000) / 6:
        guesses = ["utf-16-le" if odd > even else "utf-16-be"]
    names: list[str | None] = [encoding] if encoding else [*guesses] or [None]
    for name in names:
        try:
            text = data.decode(name) if name else _utf8_or_windows(data)
        except UnicodeError:
            continue
        text = _PADDING.sub("", text) if "\x00" in text else text
        if len(_CONTROL.findall(text)) <= _CONTROL_SHARE * len(text):
            return text.removeprefix("\ufeff").rstrip("\x1a")
    raise JaxselError("It is not text in a known encoding. If it is text, name the encoding.")


def _utf8_or_windows(data: bytes) -> str:
    """Cell by cell, so that one pasted from another file does not garble the rest."""
    text = data.decode("utf-8", "surrogateescape")
    if not _NOT_UTF8.search(text):
        return text

    def repaired(piece: str) -> str:
        if not _NOT_UTF8.search(piece):
            return piece
        raw = piece.encode("utf-8", "surrogateescape")
        try:
            return raw.decode("cp1252")
        except UnicodeError:
            return raw.decode("latin-1")

    if _NOT_UTF8.sub("", text).isascii():
        return repaired(text)
    return _PIECE.sub(lambda match: repaired(match[0]), text)


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _guess_delimiter(text: str) -> str:
    """The one that cuts the most rows, the header among them, into the same number of cells."""

    def agreement(delimiter: str) -> int:
        rows = itertools.islice(filter(None, _reader(text[:1_000_000], delimiter)), _SAMPLE_ROWS)
        widths = collections.Counter(len(row) for row in rows)
        most = max((count for width, count in widths.items() if width > 1), default=0)
        return most * (most >= widths[1] or most > 3)

    return max(_DELIMITERS, key=agreement)


def split(text: str, delimiter: str | None) -> tuple[list[list[str]], str]:
    if declared := re.match(r"sep=(.)(\r\n|\r|\n)", text):  # as Excel writes it
        text, delimiter = "\n" + text[declared.end() :], delimiter or declared[1]
    if delimiter is not None and len(delimiter) != 1:
        raise JaxselError(f"The delimiter must be one character, not {delimiter!r}.")
    try:
        delimiter = delimiter or _guess_delimiter(text)
        rows = list(_reader(text + "\n", delimiter))
    except csv.Error as error:
        raise JaxselError(f"It is not a delimited table: {error}. Is a quote left open?") from error
    if rows and rows[-1] and rows[-1][-1].endswith("\n"):
        raise JaxselError(f"A quote opened in row {len(rows)} is never closed.")
    return rows, delimiter
