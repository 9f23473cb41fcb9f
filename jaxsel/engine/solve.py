"""Climb from each start, and rank the maxima that turn up."""

import functools
from typing import NamedTuple

import jax
import numpy as np

from jaxsel.engine import climb, linalg, status
from jaxsel.engine.arrays import Array, as_program, choose, cond, either_way, fold, namespace, put
from jaxsel.engine.bounds import Bounds
from jaxsel.engine.climb import Settings
from jaxsel.engine.derivatives import evaluator
from jaxsel.engine.lbfgs import lbfgs_step
from jaxsel.engine.problem import Problem
from jaxsel.engine.search import search
from jaxsel.engine.smoothing import Criterion
from jaxsel.engine.starts import Starts
from jaxsel.engine.state import End, Terrain
from jaxsel.likelihoods.base import Likelihood
from jaxsel.stacked.control import takes_stacks

FLAT = 1e6  # rows × variance of a standardised coefficient that the data do not determine
_FLAT_CONSTANT = 1e12  # the same for a bounded constant, whose link stretches the ends of its range
_ALONG = 0.05  # of the worst coefficient's move along a ridge: a smaller one is not worth naming


class Maximum(NamedTuple):
    """Where a climb ended. `solve` returns one for each start, stacked and best first."""

    coefficients: Array
    covariance: Array  # the inverse penalised information; 0 where not free
    estimated: Array  # for each coefficient: free, and not on a limit
    edf: Array  # for each coefficient
    log_lambda: Array
    llf: Array
    criterion: Array  # higher is better
    gradient: Array  # of the penalised log-likelihood
    start: Array  # which start it came from
    evaluations: Array
    status: Array

    def run(self, index: int) -> "Maximum":
        return Maximum(*(field[index] for field in self))

    def first(self, count: int) -> "Maximum":
        """A copy of the best runs, which lets the memory of the others go."""
        return Maximum(*(field[:count].copy() for field in self))


def least_determined(maximum: Maximum) -> list[int]:
    """The coefficients that move along a failed climb's ridge, worst first."""
    covariance = np.asarray(maximum.covariance)
    if not np.isfinite(covariance).all():
        return [int(np.argmax(np.nan_to_num(abs(maximum.coefficients), nan=np.inf)))]
    worst = np.argmax(covariance.diagonal())
    moves = abs(covariance[worst])
    return [int(i) for i in np.argsort(-moves) if moves[i] >= _ALONG * moves[worst]]


def _terrain(
    likelihood: Likelihood, settings: Settings, problem: Problem, starts: Starts, gamma: Array
) -> Terrain:
    bounds, size = Bounds.of(likelihood, problem), problem.weights.sum()
    mean_weight = size / (problem.weights > 0).sum()
    direction = None
    if settings.solver == "lbfgs":
        limits = bounds.low, bounds.high
        direction = functools.partial(as_program(lbfgs_step, likelihood), problem, limits)
    return Terrain(
        bounds,
        problem.free,
        Criterion(settings.smoothing, gamma, problem.penalties, starts.tune, size),
        starts.log_lambda,
        climb.TOLERANCE * namespace(size).maximum(mean_weight, 1),
        settings.max_iterations,
        direction,
    )


def _height(terrain: Terrain, end: End, penalty: Array, curvature: Array, edf: Array) -> Array:
    """The smoothing criterion or, without one, the penalised log-likelihood."""
    xp, criterion = namespace(penalty), terrain.criterion
    penalised = end.at.llf - penalty @ end.coefficients**2 / 2
    if not len(criterion.penalties):
        return penalised
    if criterion.method == "ubre":
        return choose(criterion.tune.any(), end.at.llf - criterion.gamma * edf.sum(), penalised)
    # The constants stay out of the determinant, where their links would favour a boundary.
    free = terrain.free & ~end.pinned
    factor = linalg.cholesky(linalg.restrict(curvature, free & ~terrain.bounds.constant))
    prior = xp.log(xp.where(free & (penalty > 0), penalty, 1)).sum() / 2
    volume = prior - xp.log(factor.diagonal()).sum()
    return choose(criterion.tune.any(), penalised + criterion.gamma * volume, penalised)


def _describe(terrain: Terrain, end: End, ridge: Array, start: Array) -> Maximum:
    """`ridge` marks a constant in which the likelihood has proved flat."""
    xp, free = namespace(end.coefficients), terrain.free & ~end.pinned
    penalty = terrain.penalty(end.log_lambda)
    curvature = linalg.add_diagonal(end.at.information, penalty)
    # Without a maximum, the sizes of the eigenvalues still show what is undetermined.
    factor = linalg.positive_factor(linalg.restrict(curvature, free), end.status != status.DROPPED)
    covariance = xp.where(free & free[:, None], linalg.inverse(factor), 0)
    edf = terrain.free * xp.where(penalty > 0, 1 - covariance.diagonal() * penalty, 1)
    along = covariance @ ridge
    along = xp.where(ridge, 1, along / xp.maximum(along @ ridge, 1 / _FLAT_CONSTANT))
    covariance += _FLAT_CONSTANT**2 * along * along[:, None]
    most = xp.where(terrain.bounds.constant, _FLAT_CONSTANT, FLAT) / terrain.criterion.size
    loose = ~(covariance.diagonal() < most)
    flat = (loose & ~terrain.bounds.fading).any() & (end.status <= status.MAX_ITERATIONS)
    faded = loose.any() & (end.status == status.CONVERGED)
    return Maximum(
        end.coefficients,
        covariance,
        free,
        edf,
        end.log_lambda,
        end.at.llf,
        _height(terrain, end, penalty, curvature, edf),
        end.at.gradient - penalty * end.coefficients,
        start,
        end.evaluations,
        choose(flat, status.SINGULAR, choose(faded, status.BOUNDARY, end.status)),
    )


def _describe_each(terrain: Terrain, ends: End, ridge: Array, runs: Array) -> Maximum:
    """A climb that was dropped keeps only where it stopped, and what it cost."""
    xp = namespace(ends.coefficients)
    zeros, starts = xp.zeros_like(ends.coefficients), xp.arange(len(ends.status), dtype=xp.int32)
    bare = Maximum(
        coefficients=ends.coefficients,
        covariance=xp.zeros_like(ends.at.information),
        estimated=zeros > 0,
        edf=zeros,
        log_lambda=ends.log_lambda,
        llf=ends.at.llf,
        criterion=ends.at.llf,
        gradient=zeros,
        start=starts,
        evaluations=ends.evaluations,
        status=ends.status,
    )

    def fill(run: Array, found: Maximum) -> Maximum:
        def described() -> Maximum:
            end = jax.tree.map(lambda field: field[run], ends)
            new = _describe(terrain, end, ridge, run)
            return Maximum(*(put(every, run, one) for every, one in zip(found, new, strict=True)))

        return cond(ends.status[run] == status.DROPPED, lambda: found, described)

    return fold(xp.minimum(runs, len(starts)), fill, bare, xp)


@takes_stacks
@either_way(static=2)
def solve(
    likelihood: Likelihood, settings: Settings, problem: Problem, starts: Starts, gamma: Array
) -> Maximum:
    """Maximise the penalised likelihood from each start. Pure, and fit for `jit` and `vmap`.

    Maxima come first, by the smoothing criterion or, without one, the penalised log-likelihood.
    Then come failed climbs, and last the starts that were not run or found nothing new.
    """
    xp, terrain = namespace(problem.weights), _terrain(likelihood, settings, problem, starts, gamma)
    ends, ridge = search(terrain, evaluator(likelihood, problem), starts.coefficients, starts.runs)
    found = _describe_each(terrain, ends, ridge, starts.runs)
    if len(found.status) == 1:
        return found
    tier = (found.status > status.BOUNDARY).astype(int) + (found.status == status.DROPPED)
    order = xp.lexsort((xp.nan_to_num(-found.criterion, nan=xp.inf), tier))
    return Maximum(*(field[order] for field in found))
