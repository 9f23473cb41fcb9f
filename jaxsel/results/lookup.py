"""Tables in which a term is found under the formula's spelling, as well as the reported one."""

import re
from collections.abc import Iterable
from typing import Any, TypeVar

import pandas as pd

from jaxsel.formula.spelling import known_name

Table = TypeVar("Table", pd.Series, pd.DataFrame)

_RESPELT = re.compile(r"[ ']|factor\(")  # in the names that a formula can spell in another way


def _respelt(table: Any, key: Any) -> Any:
    """The key, with each name that the table lacks replaced by the one that it stands for."""
    if type(key) in (tuple, list):
        return type(key)(_respelt(table, part) for part in key)
    if not isinstance(key, str):
        return key
    levels = [level for axis in table.axes for level in getattr(axis, "levels", [axis])]
    if any(key in level for level in levels):
        return key
    return known_name(key, (name for level in levels for name in level))


class _Locator:
    """pandas' `loc` or `at`, behind `_respelt`."""

    def __init__(self, table: Any, indexer: Any) -> None:
        self._table, self._indexer = table, indexer

    def __getitem__(self, key: Any) -> Any:
        return self._indexer[_respelt(self._table, key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._indexer[_respelt(self._table, key)] = value

    def __call__(self, *arguments: Any, **options: Any) -> "_Locator":
        return _Locator(self._table, self._indexer(*arguments, **options))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._indexer, name)


class AnySpelling:
    """List it before `pd.Series` or `pd.DataFrame` among a class's bases."""

    def _pandas(self) -> Any:
        return super()

    def __getitem__(self, key: Any) -> Any:
        return self._pandas().__getitem__(_respelt(self, key))

    def __setitem__(self, key: Any, value: Any) -> None:
        self._pandas().__setitem__(_respelt(self, key), value)

    def __contains__(self, key: Any) -> bool:
        return bool(self._pandas().__contains__(_respelt(self, key)))

    def xs(self, key: Any, *arguments: Any, **options: Any) -> Any:
        return self._pandas().xs(_respelt(self, key), *arguments, **options)

    @property
    def loc(self) -> Any:
        return _Locator(self, self._pandas().loc)

    @property
    def at(self) -> Any:
        return _Locator(self, self._pandas().at)


class TermSeries(AnySpelling, pd.Series):
    @property
    def _constructor(self) -> type:
        return TermSeries

    @property
    def _constructor_expanddim(self) -> type:
        return TermFrame


class TermFrame(AnySpelling, pd.DataFrame):
    @property
    def _constructor(self) -> type:
        return TermFrame

    @property
    def _constructor_sliced(self) -> type:
        return TermSeries


def _term(label: Any) -> str:
    return str(label[-1] if isinstance(label, tuple) else label)


def by_any_spelling(table: Table, labels: Iterable[Any]) -> Table:
    """The table of these terms. It stays plain pandas if each has only one spelling."""
    if not any(_RESPELT.search(term) for term in map(_term, labels)):
        return table
    return (TermSeries if isinstance(table, pd.Series) else TermFrame)(table)
