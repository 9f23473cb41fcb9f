"""Slices of a response, and the matrices of sliced inverse regression (SIR) built on them.

Chavent, Liquet and Saracco (2010), section 3.1. The covariates are whitened throughout, so the
paper's Σ is the identity. A row carries a count: 0 for padding, any whole number in a resample.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxsel.engine.arrays import Array, fold, namespace, put


class Kernels(NamedTuple):
    """The two matrices that α blends."""

    means: Array  # M_I Σ⁻¹ M_I, from the slices' means: p × p for each response
    variances: Array  # M_II, from their covariance matrices

    def blend(self, alpha: Array) -> Array:
        alpha = alpha[..., None, None]
        return (1 - alpha) * self.means + alpha * self.variances


def mid_quantiles(ranks: Array, counts: Array) -> Array:
    """The share of the counted rows below each row, with half of those that tie with it."""
    xp, size = namespace(counts), len(ranks)
    mass = (
        np.bincount(ranks, counts, size) if xp is np else jax.ops.segment_sum(counts, ranks, size)
    )
    return (mass.cumsum() - mass / 2)[ranks] / xp.maximum(counts.sum(), 1)


def assign_slices(quantiles: Array, states: Array, slices: Array, kinds: int) -> Array:
    """Each row's slice: one per kind of non-response, then `slices` of nearly equal weight.

    The slice depends on a value only through its mid-quantile, so ties cannot straddle two.
    """
    xp = namespace(quantiles)
    # The nudge keeps a row that falls exactly on an edge on one side of it, whatever the rounding.
    position = xp.floor(quantiles * slices + 1e-9).astype(np.int32)
    return xp.where(states > 0, states - 1, kinds + xp.minimum(position, slices - 1))


def slice_sums(rows: Array, counts: Array, slice_of: Array, size: int) -> Array:
    """The sum of the rows' outer products in each slice.

    With a leading 1 in every row, this holds the slice's count, sum and second moments.
    """
    xp, width = namespace(rows), rows.shape[1]

    def add(index: Array, sums: Array) -> Array:
        return put(sums, index, (rows.T * (counts * (slice_of == index))) @ rows)

    return fold(xp.int32(size), add, xp.zeros((size, width, width)), xp)


def kernels(sums: Array) -> Kernels:
    """One response's two matrices, from `slice_sums`."""
    xp, count = namespace(sums), sums[:, 0, 0]
    share = count / count.sum()
    moments = sums / xp.where(count > 0, count, 1)[:, None, None]
    means = moments[:, 0, 1:]
    variances = moments[:, 1:, 1:] - means[:, :, None] * means[:, None, :]

    centred = means - share @ means
    between = (share[:, None] * centred).T @ centred
    spread = variances - xp.tensordot(share, variances, 1)
    return Kernels(between @ between, xp.tensordot(share, spread @ spread, 1))
