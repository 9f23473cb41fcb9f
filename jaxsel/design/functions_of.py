"""Tell from the data whether one column is a function of others, as `expersq` is of `exper`."""

import itertools
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from jaxsel.data.columns import Column

_LEAST_VARYING = 5  # rows off a column's commonest value. Fewer could line up by chance
_TURNS, _TURNS_A_STEP = 2, 0.05  # of a curve. Noise turns at two of every three steps
_EXACT = 1e-5  # the relative residual that rounding to 32 bits or six digits leaves
_MOST_FACTORS = 15  # columns whose products are tried
_MOST_ROWS = 2000  # for those regressions


def sources_of(column: Column, others: Mapping[str, Column], factors: Collection[str]) -> list[str]:
    """The `others` of which this column is a function, or nothing. Some count as `factors`.

    It finds a curve or steps in one number, a grouping of one factor's levels, and sums, products
    and ratios of several numbers. Rows with a missing value are passed over.
    """
    z, numbers = _numbers(column), {name: _numbers(x) for name, x in others.items()}
    labelled = {n for n, x in others.items() if n in factors or isinstance(x, pd.Categorical)}
    for name, x in numbers.items():
        if _follows(z, x, isinstance(column, pd.Categorical), name in labelled):
            return [name]
    if isinstance(column, pd.Categorical):
        return []
    numbers = {name: x for name, x in numbers.items() if name not in labelled}
    with np.errstate(all="ignore"):
        logs = {name: np.log(x) for name, x in numbers.items() if not (x <= 0).any()}
        return _combination(z, numbers, True) or _combination(np.log(z), logs, False)


def _numbers(column: Column) -> np.ndarray:
    if isinstance(column, pd.Categorical):
        return np.where(column.codes < 0, np.nan, column.codes)
    return np.asarray(column, float)


def _varies(z: np.ndarray) -> bool:
    return len(z) - np.unique(z, return_counts=True)[1].max(initial=0) >= _LEAST_VARYING


def _follows(z: np.ndarray, x: np.ndarray, z_is_factor: bool, x_is_factor: bool) -> bool:
    """Whether each value of x has one value of z and, along a number x, z is no mere noise.

    Two variables of the same regions are functions of each other in that first sense alone.
    """
    known = np.isfinite(z) & np.isfinite(x)
    order = np.argsort(x[known])
    z, x = z[known][order], x[known][order]
    steps = np.diff(z)
    if steps[np.diff(x) == 0].any() or not _varies(z):
        return False
    steps = steps[steps != 0]
    if x_is_factor:
        return True
    if z_is_factor:  # each level is one stretch of x, and most have several of its values
        return len(steps) + 1 == len(np.unique(z)) <= len(np.unique(x)) / 2
    turns = np.count_nonzero(np.diff(np.sign(steps)))
    return bool(turns <= max(_TURNS, _TURNS_A_STEP * len(steps)))


def _combination(z: np.ndarray, numbers: dict[str, np.ndarray], products: bool) -> list[str]:
    """The columns from which least squares gives z exactly, perhaps through their products."""
    if not numbers:
        return []
    rows = np.flatnonzero(np.isfinite([z, *numbers.values()]).all(axis=0))
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    terms: list[tuple[str, ...]] = [(name,) for name in numbers]
    if products and len(numbers) <= _MOST_FACTORS:
        terms += itertools.combinations_with_replacement(numbers, 2)
    if len(rows) < 2 * len(terms) + 2 or not _varies(z[rows]):
        return []
    x = np.column_stack([np.prod([numbers[name][rows] for name in t], axis=0) for t in terms])
    x, y = x - x.mean(axis=0), z[rows] - z[rows].mean()
    x, y = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), y / np.linalg.norm(y)
    # A regional variable has few distinct rows, and enough regional terms fit any such column.
    weights, _, rank, _ = np.linalg.lstsq(x, y)
    used = np.abs(weights) > 100 * _EXACT
    if not np.linalg.norm(y - x @ weights) < _EXACT:
        return []
    if len(np.unique(x[:, used], axis=0)) <= min(rank, used.sum()) + 1:
        return []
    return list(dict.fromkeys(itertools.chain(*itertools.compress(terms, used))))
