"""Separate first fits of the choice and of each response, as in Heckman's two steps.

They do not depend on the copula. Without a binary choice that has a link, the choice starts at
zero and each response at its least-squares fit.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from jaxsel.compiling.kernels import rowwise
from jaxsel.engine import linalg
from jaxsel.engine.arrays import Array, namespace
from jaxsel.engine.choice import choice_alone, fit_choice
from jaxsel.engine.derivatives import row_logliks
from jaxsel.engine.problem import Problem, in_regime, index_of
from jaxsel.engine.smoothing import default_log_lambda
from jaxsel.likelihoods.base import Likelihood, Response, Seen
from jaxsel.likelihoods.binary import Binary
from jaxsel.margins.ordered import Ordered
from jaxsel.numerics import normal

_ROUGH = 2.0  # × √rows: the last step from such a decrement ends within a standard error or two
_RIDGE = 1e-10  # for each row: makes a design of any rank solvable
_CERTAIN = 40.0  # the normal score of a probability that has rounded to one


class Outcome(NamedTuple):
    """The first fit of one response."""

    seen: Seen
    mills: Array  # the coefficients of the inverse Mills ratio on its design
    shrinkage: Array  # the mean share of its variance that the choice removes at ρ = 1
    rho: Array  # Heckman's estimate of its correlation with the choice


class Pilot(NamedTuple):
    coefficients: dict[str, Array]  # by predictor; zero where there is no first fit
    ones: dict[str, Array]  # by predictor, the coefficients that make it one
    outcomes: dict[str, Outcome]  # by equation
    log_lambda: Array


def _regress(
    problem: Problem, predictor: int, penalty: Array, weights: Array, responses: Array
) -> tuple[Array, Array]:
    """The penalised least-squares coefficients of each response, and its fitted values."""
    xp, design, block = namespace(weights), problem.designs[predictor], problem.blocks[predictor]
    design = xp.ones((1, len(weights))) if design is None else xp.where(weights != 0, design, 0)
    weighted, free = design * weights, problem.free[block]
    gram = linalg.products(weighted, design)
    unit = gram.diagonal().max() / weights.sum()  # the design carries the outcome's units
    ridge = unit * (penalty[block] + _RIDGE * problem.weights.sum())
    factor = linalg.cholesky(linalg.restrict(linalg.add_diagonal(gram, ridge), free))
    fits = linalg.solve(factor, free[:, None] * linalg.products(weighted, responses)).T
    return fits, xp.stack([fit @ design for fit in fits])


def _latent_moments(binary: Binary, problem: Problem, choice: Array) -> tuple[Array, Array]:
    """Of a normal error behind the choice, given a row's regime: its mean, and 1 − its variance."""
    xp = namespace(choice)
    sign = xp.where(in_regime(problem, binary.levels.index(1)), 1.0, -1.0)
    if xp is not np:
        score = sign * binary.link.probability(index_of(problem, 0, choice)).score()
        mills = normal.inverse_mills(score)
    else:  # the same without another kernel
        log_p = row_logliks(binary, choice_alone(problem), choice)
        score = np.minimum(special.ndtri_exp(log_p), _CERTAIN)
        mills = np.exp(normal.log_pdf(score) - log_p)
    return sign * mills, mills * (mills + score)


def _weights_in(problem: Problem, wanted: list[bool]) -> Array:
    """The weights, with zero outside the regimes that are wanted."""
    return problem.weights * sum(in_regime(problem, k) for k, own in enumerate(wanted) if own)


def _ordered_start(response: Response, count: int, y: Array, weights: Array) -> tuple[Array, Array]:
    """From the shares of `count` levels: the cuts but the last, and a score within each level.

    Both are measured from the last cut.
    """
    shares = (y == np.arange(count)[:, None]) @ weights / weights.sum()
    halves = namespace(y).repeat(shares / 2, 2, axis=0).cumsum()[:-1]
    points = rowwise(Ordered.cut_at, response.margin)(halves)
    return points[1:-2:2] - points[-2], points[::2] - points[-2]


def _fit_response(
    problem: Problem,
    response: Response,
    predictor: int,
    penalty: Array,
    weights: Array,
    latent: tuple[Array, Array],
    scores: Array | None,
) -> tuple[Array, Array, Outcome]:
    """Its coefficients, those that make its predictor one, and the rest of the fit.

    `scores` are those of an ordered response's levels.
    """
    xp, counts, (mills, removed) = namespace(weights), weights != 0, latent
    valid = xp.argmax(counts)
    row = jax.tree.map(lambda values: xp.where(counts, values, values[valid]), problem.row)
    row = row.typical()
    if scores is not None:
        working = scores[row.y.astype(int)]
    else:
        working = row.y if response.margin.has_units else rowwise(Response.working, response)(row)
    offset = problem.offsets[predictor]
    offset = 0.0 if offset is None else xp.where(counts, offset, 0)
    responses = xp.stack([working - offset, mills, xp.ones_like(mills)])
    fits, fitted = _regress(problem, predictor, penalty, weights, responses)

    share, (residual, unexplained, _) = weights / weights.sum(), responses - fitted
    slope = share @ (residual * mills) / (share @ (unexplained * mills))
    shrinkage = share @ removed
    variance = share @ (residual - slope * unexplained) ** 2 + slope**2 * shrinkage
    index = fitted[0] + offset
    seen = Seen(row, weights, xp.where(counts, index, index[valid]), xp.sqrt(share @ residual**2))
    rho = xp.nan_to_num(slope / xp.sqrt(variance))
    return fits[0], fits[2], Outcome(seen, fits[1], shrinkage, rho)


def pilot_fit(likelihood: Likelihood, problem: Problem) -> Pilot:
    xp, names, regimes = namespace(problem.weights), likelihood.predictors, likelihood.regimes
    size = problem.weights.sum()
    log_lambda = default_log_lambda(problem.penalties, size)
    penalty = xp.exp(log_lambda) @ problem.penalties
    blocks = dict(zip(names, problem.blocks, strict=True))
    coefficients = {name: xp.zeros(block.stop - block.start) for name, block in blocks.items()}
    latent = (xp.zeros_like(problem.weights),) * 2
    if likelihood.choice_link is not None:
        binary = Binary(likelihood.choice_link, tuple(regime.level for regime in regimes))
        coefficients[names[0]], _ = fit_choice(binary, problem, penalty, _ROUGH * xp.sqrt(size))
        latent = _latent_moments(binary, problem, coefficients[names[0]])

    ones, outcomes = {}, {}
    for response in likelihood.responses:
        name = response.equation
        observing = [r.response is not None and r.response.equation == name for r in regimes]
        weights, scores = _weights_in(problem, observing), None
        if response.cuts:
            count = 2 + sum(len(coefficients[own]) for own in response.cuts)
            cuts, scores = _ordered_start(response, count, problem.y, weights)
            for parity, own in enumerate(response.cuts):
                coefficients[own], ones[own] = cuts[parity::2], xp.ones_like(cuts[parity::2])
        coefficients[name], ones[name], outcomes[name] = _fit_response(
            problem, response, names.index(name), penalty, weights, latent, scores
        )
    for place, name in enumerate(names):
        if problem.designs[place] is None:
            ones[name] = xp.ones(1)
        elif name not in ones:
            weights = _weights_in(problem, [name in regime.predictors for regime in regimes])
            one = xp.ones((1, len(weights)))
            ones[name] = _regress(problem, place, penalty, weights, one)[0][0]
    return Pilot(coefficients, ones, outcomes, log_lambda)
