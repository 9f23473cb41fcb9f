"""A regime's rows, and the derivatives of its log-density in the predictors, by autodiff."""

import functools
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxsel.compiling.kernels import rowwise
from jaxsel.engine.arrays import Array, namespace
from jaxsel.engine.problem import Problem
from jaxsel.likelihoods.base import Choice, Likelihood, Predictors, Regime, Row
from jaxsel.numerics.fusion import once
from jaxsel.stacked.array import Stacked, values_of

LogDensity = Callable[[Predictors, Row], Array]

_HOST_ROWS = 8192  # at a time: their products with the designs then stay in the CPU's cache


class Term(NamedTuple):
    """One predictor on some rows. Without a design it is a scalar."""

    name: str
    block: slice
    design: Array | None
    offset: Array | None

    def index_at(self, coefficients: Array) -> Array:
        if self.design is None:
            return coefficients[self.block.start]
        index = coefficients[self.block] @ self.design
        return index if self.offset is None else index + self.offset


class Tile(NamedTuple):
    """Some rows of one regime. The terms that have a design come first."""

    terms: tuple[Term, ...]
    row: Row
    weights: Array

    def predictors(self, coefficients: Array) -> Predictors:
        return {term.name: term.index_at(coefficients) for term in self.terms}


class Derivatives(NamedTuple):
    """Of a tile, by term. Those of a scalar predictor are summed over the rows."""

    values: Array  # the log-density of each row, unweighted
    first: Sequence[Array]
    second: Sequence[Sequence[Array]]  # [j][k], for k ≤ j


def _tile(
    likelihood: Likelihood, regime: Regime, problem: Problem, cut: Callable[[Array], Array]
) -> Tile:
    """On NumPy a constant gets a design of ones, so that one kernel serves every formula."""
    weights, terms = cut(problem.weights), []
    xp = namespace(weights)
    parts = zip(
        likelihood.predictors, problem.blocks, problem.designs, problem.offsets, strict=True
    )
    for name, block, *whole in parts:
        if name in regime.predictors:
            design, offset = (None if values is None else cut(values) for values in whole)
            if design is None and (xp is np or offset is not None):
                design = xp.ones((1, len(weights)))
            terms.append(Term(name, block, design, offset))
    terms.sort(key=lambda term: term.design is None)
    return Tile(tuple(terms), jax.tree.map(cut, problem.row), weights)


def traced_tile(likelihood: Likelihood, regime: Regime, problem: Problem, index: Array) -> Tile:
    """The tile at this index, which must be one of the regime's."""

    first = jax.lax.convert_element_type(index * problem.tile, np.uint32)  # so none is wrapped

    def cut(values: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(values, first, problem.tile, axis=-1)

    return _tile(likelihood, regime, problem, cut)


def _span(position: int, problem: Problem, skip: Array) -> tuple[Array, Array]:
    start = problem.tiles[position - 1] if position else 0
    return problem.tile * (start + skip), problem.tile * problem.tiles[position]


def stacked_tile(
    likelihood: Likelihood, position: int, problem: Problem, skip: Array = 0
) -> tuple[Tile, Array, Array]:
    """For a stack: the regime's rows that have weight, their slots, and how many there are.

    A data set that has fewer than another repeats its first, with no weight.
    """
    (start, stop), every = _span(position, problem, skip), np.arange(len(problem.weights))
    wanted = (every >= start) & (every < stop) & (problem.weights != 0)
    count = wanted.sum()
    places = np.arange(count.values.max())
    slots = np.argsort(~wanted, stable=True)[: len(places)]
    slots = np.where(places < count, slots, slots[:1])
    regime = likelihood.regimes[position]
    tile = _tile(likelihood, regime, problem, lambda values: np.take(values, slots, axis=-1))
    return tile._replace(weights=tile.weights * (places < count)), slots, count


def host_tiles(
    likelihood: Likelihood, position: int, problem: Problem, skip: int = 0
) -> list[Tile]:
    """Views of the slots of the regime at this position, up to the last that has weight."""
    start, stop = _span(position, problem, skip)
    stop = start + np.flatnonzero(problem.weights[start:stop]).max(initial=-1) + 1
    regime = likelihood.regimes[position]

    def tile(first: int) -> Tile:
        slots = slice(first, min(first + _HOST_ROWS, stop))
        return _tile(likelihood, regime, problem, lambda values: values[..., slots])

    return [tile(first) for first in range(start, stop, _HOST_ROWS)]


def differentiate(
    log_density: LogDensity, eta: Predictors, row: Row, weights: Array
) -> Derivatives:
    """The weighted derivatives. Rows do not interact, so each takes one pass over all of them."""
    names, point = list(eta), list(eta.values())

    def weighted(point: list[Array]) -> tuple[Array, Array]:
        values = log_density(dict(zip(names, point, strict=True)), row)
        values = jnp.broadcast_to(values, weights.shape)
        return weights @ values, values

    first, curvature, values = jax.linearize(jax.grad(weighted, has_aux=True), point, has_aux=True)

    def column(j: int) -> list[Array]:
        """A linear map is its own derivative, and `jvp` skips the terms that are zero."""

        def along(step: Array) -> list[Array]:
            steps = [step if i == j else jnp.zeros_like(x) for i, x in enumerate(point)]
            return curvature(steps)[: j + 1]

        ones = (jnp.ones_like(point[j]),)
        return jax.jvp(along, ones, ones)[1]

    return Derivatives(values, *once((first, [column(j) for j in range(len(names))])))


def _stacked(log_density: LogDensity, names: tuple[str, ...], eta: Array, row: Row) -> Array:
    """The row kernel: the fields of `Derivatives`, unweighted, as the rows of one array."""
    predictors = dict(zip(names, eta, strict=True))
    found = differentiate(log_density, predictors, row, jnp.ones(eta.shape[1:]))
    return jnp.stack(jax.tree.leaves(found))


class _DensityOf(NamedTuple):
    """Stands for a closure, which would be a new function, and so new code, at every fit."""

    likelihood: Likelihood
    level: int

    def __call__(self, eta: Predictors, row: Row) -> Array:
        (regime,) = (each for each in self.likelihood.regimes if each.level == self.level)
        return regime.log_density(eta, row)


class HostKernel:
    """`differentiate` for the tiles of one regime, on NumPy arrays."""

    def __init__(self, likelihood: Likelihood, regime: Regime, problem: Problem) -> None:
        log_density, self._shared = regime.log_density, None
        if isinstance(log_density, Choice):  # both ways of a choice go through one kernel
            self._shared = Row(np.float64(log_density.event))
            log_density = Choice(log_density.link, None)
        elif isinstance(log_density, FunctionType | functools.partial):
            log_density = cast(LogDensity, _DensityOf(likelihood, regime.level))
        names = tuple(name for name in likelihood.predictors if name in regime.predictors)
        tiles = problem.tiles[-1]
        rows = problem.tile * (values_of(tiles).max() if type(tiles) is Stacked else tiles)
        self._run = rowwise(_stacked, log_density, names).among(rows)
        self._count, self._row = len(names), problem.row

    def prepare(self) -> None:
        """Begin to compile, and return at once."""
        row = jax.tree.map(lambda values: values[:1], self._row)
        self._run.prepare(np.zeros((self._count, 1)), self._shared or row)

    def __call__(self, tile: Tile, coefficients: Array) -> Derivatives:
        eta = np.concatenate([term.index_at(coefficients)[None] for term in tile.terms])
        stacked, count = self._run(eta, self._shared or tile.row), self._count
        slopes = stacked[1:] * tile.weights
        second = [slopes[count + j * (j + 1) // 2 :][: j + 1] for j in range(count)]
        return Derivatives(stacked[0], slopes[:count], second)
