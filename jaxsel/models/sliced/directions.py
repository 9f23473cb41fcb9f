"""Directions by pooled marginal SIR-α and two canonical analyses.

Chavent, Liquet and Saracco (2010), section 3.2.
"""

from typing import NamedTuple

import numpy as np

from jaxsel.engine import linalg
from jaxsel.engine.arrays import Array, fold, for_each, namespace
from jaxsel.models.sliced import moments

ALPHAS = np.array([0, 0.002, 0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1])
MOST_SLICES = 10  # by default
_ROUNDING = 1e-13  # of a constant covariate: the spread that centring it can leave


class Shape(NamedTuple):
    """What is fixed at compile time."""

    selection: tuple[int, ...]  # the positions of each equation's covariates
    outcome: tuple[int, ...]
    kinds: int  # of non-response
    slices: int  # the most for the observed values


class Responses(NamedTuple):
    """The responses enter through their order alone."""

    ranks: Array  # (responses, rows): equal values share a rank
    states: Array  # the same shape: 0 if observed, else the kind of non-response
    slices: Array  # for each response, where 0 asks for the default
    alpha: Array  # NaN asks for a choice from the data
    weights: Array


class Directions(NamedTuple):
    """Each direction gives an index of unit variance."""

    selection: Array
    outcome: Array
    eigenvalues: Array  # of the pooled matrix, largest first
    alpha: Array
    slices: Array


def _separation(matrix: Array) -> Array:
    """The second eigenvalue over the mean of the smaller ones."""
    values = namespace(matrix).linalg.eigvalsh(matrix)
    return values[..., -2] / (values[..., :-2].mean(axis=-1) + 1e-12 * values[..., -1] + 1e-300)


def _choose_alpha(kernels: moments.Kernels, responses: Responses) -> Array:
    """Each response's α in turn, to set the pooled matrix's two leading eigenvalues apart."""
    xp = namespace(kernels.means)

    def revise(j: Array, alpha: Array) -> Array:
        trials = xp.where(xp.arange(len(alpha)) == j, ALPHAS[:, None], alpha)
        pooled = xp.einsum("q,gqab->gab", responses.weights, kernels.blend(trials))
        best = trials[xp.argmax(_separation(pooled))]
        return xp.where(xp.isnan(responses.alpha), best, responses.alpha)

    start = xp.where(xp.isnan(responses.alpha), 0.02, responses.alpha)
    return fold(xp.int32(len(start)), revise, start, xp)


def directions(shape: Shape, x: Array, counts: Array, responses: Responses) -> Directions:
    """`counts` is 0 for padding, and how often each row was drawn in a resample."""
    xp, share = namespace(x), counts / counts.sum()
    mean = share @ x
    x = x - mean
    root = linalg.cholesky((x.T * share) @ x)
    # NumPy's decompositions refuse a NaN, so a failure is put back at the end.
    sound = xp.isfinite(root.sum()) & (root.diagonal() > _ROUNDING * abs(mean)).all()
    root, x = xp.where(sound, root, xp.eye(len(root))), xp.where(sound, x, 0)
    lost = xp.where(sound, 0.0, xp.nan)
    white = x @ linalg.forward(root, xp.eye(len(root))).T
    rows = xp.concatenate([xp.ones((len(x), 1)), white], axis=1)

    observed = counts * (responses.states == 0)
    usual = xp.clip(observed.sum(axis=1) // max(3 * x.shape[1], 15), 2, MOST_SLICES)
    sizes = xp.where(responses.slices > 0, responses.slices, usual).astype(np.int32)

    def one(ranks: Array, seen: Array, states: Array, size: Array) -> tuple[Array, moments.Kernels]:
        quantiles = moments.mid_quantiles(ranks, seen)
        where = moments.assign_slices(quantiles, states, size, shape.kinds)
        sums = moments.slice_sums(rows, counts, where, shape.kinds + shape.slices)
        return quantiles, moments.kernels(sums)

    quantiles, kernels = for_each(one, responses.ranks, observed, responses.states, sizes)
    alpha = _choose_alpha(kernels, responses)
    values, vectors = xp.linalg.eigh(xp.tensordot(responses.weights, kernels.blend(alpha), 1))

    def canonical(columns: tuple[int, ...], rising: Array) -> Array:
        """The combination of these covariates that lies nearest to the leading plane."""
        basis, triangle = xp.linalg.qr(root[np.array(columns)].T)
        overlap = basis.T @ vectors[:, -2:]
        nearest = overlap @ xp.linalg.eigh(overlap.T @ overlap)[1][:, -1]
        direction = xp.linalg.solve(triangle, nearest / (linalg.norm(nearest) + lost))
        return direction * xp.where(rising @ x[:, np.array(columns)] @ direction < 0, -1, 1)

    return Directions(
        canonical(shape.selection, observed[0]),
        canonical(shape.outcome, observed[0] * (quantiles[0] - 0.5)),
        values[::-1] + lost,
        alpha,
        sizes,
    )
