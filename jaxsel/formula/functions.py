"""A user's function with its arguments, and what trying it out reveals.

Such a function cannot be read, so it is run on other rows and other values.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.data.columns import OnlyLabels, copied, is_polars, typed

_ROUNDINGS = 256  # by which two results may differ and still agree, as sums change their order
_LEAST_JUMP = 1e-6  # of the largest result: above the steps of float32
_LONE_ROWS = 5  # tried without any other row
_INTERVALS = 256  # of a covariate's range, each searched for a jump
_ZOOMS = (14, 4)  # quarterings of an interval: to a few billionths, then 256 times narrower


@dataclass(frozen=True)
class Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keywords: tuple[str, ...]  # the names of the last arguments
    by_row: tuple[bool, ...]  # for each argument, whether it has a value for each row
    count: int

    def run(self) -> Any:
        """The function gets copies, and gives an array, a factor, or whatever is no sequence."""
        pairs = zip(self.arguments, self.by_row, strict=True)
        values = [value.copy() if by_row else value for value, by_row in pairs]
        first = len(values) - len(self.keywords)
        named = dict(zip(self.keywords, values[first:], strict=True))
        with np.errstate(all="ignore"):
            result = self.function(*values[:first], **named)
        if not (isinstance(result, list) or is_polars(result) or np.ndim(result)):
            return result
        result = copied(result)
        if len(result.shape) > 1:
            return np.asarray(result)
        if isinstance(result, np.ndarray) and result.dtype.kind in "fiub":
            return result
        try:
            return typed("", result, pd.RangeIndex(len(result))).column
        except OnlyLabels as error:
            return error.factor

    def attempt(self) -> Any:
        """The result if there is one for each row, or None. Made-up input may fail in any way."""
        try:
            with warnings.catch_warnings(action="ignore"):
                result = self.run()
        except Exception:
            return None
        return result if self.fits(result) else None

    def fits(self, result: object) -> bool:
        return isinstance(result, np.ndarray | pd.Categorical) and result.shape[:1] == (self.count,)

    def mapped(self, change: Callable[[Any], Any], count: int) -> "Call":
        pairs = zip(self.arguments, self.by_row, strict=True)
        arguments = tuple(change(value) if by_row else value for value, by_row in pairs)
        return replace(self, arguments=arguments, count=count)

    def on(self, rows: np.ndarray) -> "Call":
        return self.mapped(lambda value: value[rows], len(rows))

    def is_row_wise(self) -> bool:
        """Whether each row's value stays the same, whichever rows come with it, in any order."""
        if not any(self.by_row):
            return self.attempt() is None  # a constant, unless it has rows of its own
        if not self.count:
            return True
        if (whole := self.attempt()) is None:
            return False
        order = np.random.default_rng(0).permutation(self.count)
        subsets = [order[::2], order[1::2], *np.tile(order[:_LONE_ROWS, None], 2)]
        for rows in filter(len, subsets):
            part = self.on(rows).attempt()
            if part is None or not agree(part, whole[rows]).all():
                return False
        # A few equal rows would hide a mean or a maximum, so strangers join them.
        few = order[:_LONE_ROWS]
        joined = self.on(few).mapped(_after_strangers, 2 * len(few)).attempt()
        return joined is None or bool(agree(joined[len(few) :], whole[few]).all())

    def jumps_in(self, position: int) -> bool:
        """Whether the result jumps as one argument runs through its range."""
        x = self.arguments[position]
        if not self.by_row[position] or x.ndim != 1 or x.dtype.kind != "f":
            return False
        if (whole := self.attempt()) is None or whole.dtype.kind != "f":
            return True
        usable = np.flatnonzero(np.isfinite(x) & np.isfinite(whole.reshape(len(x), -1)).all(axis=1))
        if not len(usable):
            return False
        ends = np.quantile(x[usable], np.linspace(0, 1, _INTERVALS + 1))
        others = self.on(np.repeat(np.random.default_rng(0).choice(usable, _INTERVALS), 5))
        low, width, changes = ends[:-1], np.diff(ends), []
        for _ in range(sum(_ZOOMS)):
            width = width / 4
            grid = (low[:, None] + width[:, None] * np.arange(5)).ravel()
            arguments = (*others.arguments[:position], grid, *others.arguments[position + 1 :])
            if (values := replace(others, arguments=arguments).attempt()) is None:
                return True
            # Follow the quarter whose change is least like the others'.
            rises = np.diff(np.nan_to_num(values.reshape(_INTERVALS, 5, -1), posinf=0), axis=1)
            odd = np.abs(rises - np.median(rises, axis=1, keepdims=True)).max(axis=2)
            low = low + width * odd.argmax(axis=1)
            changes.append(odd.max(axis=1))
        lasting = changes[-1] > changes[_ZOOMS[0] - 1] / 2
        return bool((lasting & (changes[-1] > _LEAST_JUMP * np.abs(whole[usable]).max())).any())


def _after_strangers(values: Any) -> Any:
    doubled = values[np.tile(np.arange(len(values)), 2)]
    if doubled.dtype.kind == "f":
        doubled[: len(values)] += 1 + np.abs(values)
    return doubled


def gaps_in(values: object) -> np.ndarray:
    gaps = pd.isna(values)
    return gaps.any(axis=tuple(range(1, gaps.ndim)))


def agree(a: object, b: object) -> np.ndarray:
    """Row by row. Two gaps agree."""
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != b.shape:
        return np.zeros(len(a), bool)
    if a.dtype.kind == b.dtype.kind == "f":
        rounding = _ROUNDINGS * np.finfo(b.dtype).eps
        same = np.isclose(a, b, rtol=0, atol=rounding * np.abs(b[np.isfinite(b)]).max(initial=0))
    else:
        same = a.astype(object) == b.astype(object)
    return (same | (pd.isna(a) & pd.isna(b))).reshape(len(a), -1).all(axis=1)
