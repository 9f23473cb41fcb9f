"""The log-likelihood with its gradient and Hessian in the coefficients.

Autodiff differentiates each row in its few predictors. The chain rule through the designs is then
one matrix product for each of them.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsel.compiling.kernels import LARGE_TILE
from jaxsel.engine import linalg, rows
from jaxsel.engine.arrays import Array, choose, cond, either_way, namespace, put
from jaxsel.engine.exact import Part, parts_of
from jaxsel.engine.problem import Problem
from jaxsel.engine.rows import Derivatives, HostKernel, Tile
from jaxsel.likelihoods.base import Likelihood, Regime
from jaxsel.stacked import control
from jaxsel.stacked.array import Stacked

_GROUP_CELLS = 1 << 21  # of the designs in one pass over a stack, which bounds its temporaries


class Evaluation(NamedTuple):
    """`information` is minus the Hessian. None of the three includes a penalty."""

    llf: Array
    gradient: Array
    information: Array


def _sums(tile: Tile, found: Derivatives) -> list[Array]:
    """The value, then for each term its rows of the Hessian's upper triangle and gradient."""
    xp = namespace(tile.weights)
    sums = [tile.weights @ found.values]
    for k, term in enumerate(tile.terms):
        scaled = [
            column[k][None] if other.design is None else column[k] * other.design
            for other, column in zip(tile.terms[k:], found.second[k:], strict=True)
        ]
        right = xp.concatenate([*scaled, found.first[k][None]])
        sums.append(right[None] if term.design is None else linalg.products(term.design, right))
    return sums


@functools.lru_cache(maxsize=256)
def _places(spans: tuple[tuple[int, int], ...], width: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the gradient and the Hessian lie in the flattened `_sums`, with a zero appended."""
    order = np.concatenate([np.arange(*span) for span in spans])
    strips, before, used = np.zeros((len(order), len(order) + 1), np.int32), 0, 1
    for start, stop in spans:
        strip = strips[before : before + stop - start, before:]
        strip[:] = used + np.arange(strip.size).reshape(strip.shape)
        before, used = before + len(strip), used + strip.size
    gradient, hessian = np.full(width, used, np.int32), np.full((width, width), used, np.int32)
    gradient[order] = strips[:, -1]
    hessian[np.ix_(order, order)] = np.triu(strips[:, :-1]) + np.triu(strips[:, :-1], 1).T
    return gradient, hessian


def _assemble(tile: Tile, sums: list[Array], width: int) -> Evaluation:
    xp = namespace(sums[0])
    spans = tuple((term.block.start, term.block.stop) for term in tile.terms)
    gradient, hessian = _places(spans, width)
    flat = xp.concatenate([*(part.ravel() for part in sums), xp.zeros(1)])
    return Evaluation(sums[0], flat[gradient], -flat[hessian])


def _traced_share(likelihood: Likelihood, part: Part, at: Array) -> Evaluation:
    position, problem, skip = part
    regime = likelihood.regimes[position]

    def add(index: Array, totals: list[Array]) -> list[Array]:
        tile = rows.traced_tile(likelihood, regime, problem, index)
        found = rows.differentiate(regime.log_density, tile.predictors(at), tile.row, tile.weights)
        return jax.tree.map(jnp.add, totals, _sums(tile, found))

    example = rows.traced_tile(likelihood, regime, problem, 0)
    widths = [term.block.stop - term.block.start for term in example.terms]
    zeros = [jnp.zeros((own, sum(widths[k:]) + 1)) for k, own in enumerate(widths)]
    start = problem.tiles[position - 1] if position else jnp.zeros_like(problem.tiles[0])
    sums = jax.lax.fori_loop(start + skip, problem.tiles[position], add, [jnp.zeros(()), *zeros])
    return _assemble(example, sums, len(at))


def _host_share(differentiate: HostKernel, tiles: list[Tile], at: Array) -> Evaluation:
    each = (_sums(tile, differentiate(tile, at)) for tile in tiles)
    sums = functools.reduce(lambda totals, new: list(map(np.add, totals, new)), each)
    return _assemble(tiles[0], sums, len(at))


def _stacked_share(differentiate: HostKernel, tile: Tile, count: Array, at: Array) -> Evaluation:
    def share() -> Evaluation:
        together = LARGE_TILE * max(_GROUP_CELLS // (LARGE_TILE * len(at)), 1)  # rows
        size = max(together // len(tile.weights), 1)
        return control.in_groups(lambda: _host_share(differentiate, [tile], at), size)

    return cond(count > 0, share, lambda: _nothing(at))


def _nothing(at: Array) -> Evaluation:
    xp, width = namespace(at), len(at)
    return Evaluation(xp.zeros(()), xp.zeros(width), xp.zeros((width, width)))


def evaluator(likelihood: Likelihood, problem: Problem) -> Callable[[Array], Evaluation]:
    """`evaluate` as a function of the coefficients, with what they do not affect done once."""
    shares: list[Callable[[Array], Evaluation]] = []
    for part in parts_of(likelihood, problem):
        if namespace(problem.weights) is not np:
            shares.append(functools.partial(_traced_share, likelihood, part))
            continue
        whole = part.problem._replace(tiles=problem.tiles)
        differentiate = HostKernel(likelihood, likelihood.regimes[part.position], whole)
        if type(problem.weights) is Stacked:
            tile, _, count = rows.stacked_tile(likelihood, *part)
            shares.append(functools.partial(_stacked_share, differentiate, tile, count))
        elif tiles := rows.host_tiles(likelihood, *part):
            shares.append(functools.partial(_host_share, differentiate, tiles))

    def total(at: Array) -> Evaluation:
        llf, gradient, information = _nothing(at)
        for share in shares:
            own = share(at)
            llf, gradient = llf + own.llf, gradient + own.gradient
            information = information + own.information
        return Evaluation(llf, gradient, information)

    return total


@either_way(static=1)
def evaluate(likelihood: Likelihood, problem: Problem, coefficients: Array) -> Evaluation:
    """The weighted log-likelihood and its first two derivatives."""
    return evaluator(likelihood, problem)(coefficients)


@either_way(static=1)
def row_logliks(likelihood: Likelihood, problem: Problem, coefficients: Array) -> Array:
    """The unweighted log-likelihood in each slot. On JAX, differentiable in both modes."""
    if namespace(coefficients) is np:
        return _on_host(likelihood, problem, coefficients, lambda _, found: found.values, ())

    def values(regime: Regime, tile: Tile) -> Array:
        return regime.log_density(tile.predictors(coefficients), tile.row) + jnp.zeros(problem.tile)

    return _traced(likelihood, problem, values, ())


@either_way(static=1)
def row_scores(likelihood: Likelihood, problem: Problem, coefficients: Array) -> Array:
    """The gradient of the unweighted log-likelihood in each slot, of shape (capacity, p)."""
    xp, width = namespace(coefficients), len(coefficients)

    def chain(tile: Tile, slopes: Sequence[Array]) -> Array:
        parts = [xp.zeros((b.stop - b.start, len(tile.weights))) for b in problem.blocks]
        for term, slope in zip(tile.terms, slopes, strict=True):
            place = likelihood.predictors.index(term.name)
            parts[place] = slope[None] if term.design is None else slope * term.design
        return xp.concatenate(parts).T

    def scores(regime: Regime, tile: Tile) -> Array:
        eta = {
            k: jnp.broadcast_to(x, problem.tile) for k, x in tile.predictors(coefficients).items()
        }
        slopes = jax.grad(lambda eta: regime.log_density(eta, tile.row).sum())(eta)
        return chain(tile, [slopes[term.name] for term in tile.terms])

    if xp is np:
        return _on_host(likelihood, problem, coefficients, lambda t, d: chain(t, d.first), (width,))
    return _traced(likelihood, problem, scores, (width,))


def _on_host(
    likelihood: Likelihood,
    problem: Problem,
    at: Array,
    read: Callable[[Tile, Derivatives], Array],
    shape: tuple[int, ...],
) -> Array:
    """A result of this shape for each slot, read from the kernel that the fit has compiled."""
    unweighted = problem._replace(weights=np.ones_like(problem.weights))
    result, done = np.zeros((len(problem.weights), *shape)), 0
    for position, regime in enumerate(likelihood.regimes):
        differentiate = HostKernel(likelihood, regime, problem)
        if type(problem.weights) is Stacked:
            tile, slots, count = rows.stacked_tile(likelihood, position, unweighted)
            new = put(result, slots, read(tile, differentiate(tile, at)))
            result = choose(count > 0, new, result)
            continue
        for tile in rows.host_tiles(likelihood, position, unweighted):
            result[done : done + len(tile.weights)] = read(tile, differentiate(tile, at))
            done += len(tile.weights)
    return result


def _traced(
    likelihood: Likelihood,
    problem: Problem,
    compute: Callable[[Regime, Tile], Array],
    shape: tuple[int, ...],
) -> Array:
    """A result of this shape for each slot, computed tile by tile."""

    def branch(regime: Regime) -> Callable[[Array], Array]:
        return lambda index: compute(regime, rows.traced_tile(likelihood, regime, problem, index))

    branches = [*map(branch, likelihood.regimes), lambda _: jnp.zeros((problem.tile, *shape))]
    tiles = jax.lax.map(
        jax.checkpoint(lambda i: jax.lax.switch((i >= problem.tiles).sum(), branches, i)),
        jnp.arange(len(problem.weights) // problem.tile),
    )
    return tiles.reshape(-1, *shape)
