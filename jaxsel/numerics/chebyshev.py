"""Chebyshev series of smooth functions of a few variables, in NumPy."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

_MOST_TERMS = 256  # in one variable
_TAIL_TERMS = 2  # an even or an odd function has every other term zero
_CELLS = 1 << 18  # of the partial sums that are in memory at once


class Series(NamedTuple):
    """On a box. The last axes of `coefficients` are the degrees in each variable."""

    coefficients: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """From (variables, rows) to the functions' own axes, and then the rows."""
        leading = self.coefficients.ndim - len(x)
        degrees = self.coefficients.shape[leading:]
        order = np.argsort(degrees)  # the longest sum is a matrix product
        terms = self.coefficients.transpose(*range(leading), *(leading + order))
        t = (2 * (x.T - self.low) / (self.high - self.low) - 1).T
        step, parts = max(_CELLS * max(degrees) // terms.size, 64), []
        for start in range(0, x.shape[1], step):
            *bases, last = (
                chebyshev.chebvander(t[i, start : start + step], degrees[i] - 1).T for i in order
            )
            total = np.tensordot(terms, last, 1)
            for basis in reversed(bases):
                total = np.einsum("...kr,kr->...r", total, basis)
            parts.append(total)
        return np.concatenate(parts, axis=-1)


@functools.lru_cache(maxsize=32)
def _from_values(count: int) -> np.ndarray:
    """The matrix from the values at so many Chebyshev extrema to the coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


def interpolate(
    function: Callable[[np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    *,
    first: int,
    tolerance: float,
    budget: int,
    noise: float = 0.0,
) -> Series | None:
    """A series whose last terms in each variable are below `tolerance` times its largest term.

    `function` maps (variables, nodes) to (functions, ..., nodes), and each function must meet the
    tolerance. The grid starts with `first` nodes in each variable, the box's ends among them. The
    result is None if a value is not finite, or if it would take over `budget` nodes in all.
    Terms below `noise` times the first function's largest are taken for rounding error.
    """
    counts = [first] * len(low)
    while (budget := budget - math.prod(counts)) >= 0 and max(counts) <= _MOST_TERMS:
        shares = np.meshgrid(*((chebyshev.chebpts2(n) + 1) / 2 for n in counts), indexing="ij")
        t = np.reshape(shares, (len(low), -1))
        values = function((1 - t) * low[:, None] + t * high[:, None])
        if not np.isfinite(values).all():
            return None
        terms, axes = values.reshape(*values.shape[:-1], *counts), range(-len(counts), 0)
        for axis, count in zip(axes, counts, strict=True):
            terms = np.moveaxis(np.tensordot(_from_values(count), terms, (1, axis)), 0, axis)
        sizes = np.abs(terms)
        largest = sizes.max(axis=tuple(range(1, terms.ndim)), keepdims=True)
        matters = sizes > np.maximum(tolerance * largest, noise * largest[0])
        needed = [int(degrees.max(initial=0)) + 1 for degrees in np.nonzero(matters)[-len(low) :]]
        done = [need + _TAIL_TERMS <= count for need, count in zip(needed, counts, strict=True)]
        if all(done):
            return Series(terms, low, high)
        counts = [
            min(count, need + _TAIL_TERMS + 2) if enough else 2 * count
            for count, need, enough in zip(counts, needed, done, strict=True)
        ]
    return None
