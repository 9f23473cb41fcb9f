"""Heckman's two-step estimator, with the covariance of Heckman (1979) and Greene (1981).

The same formulas hold on the other side of the choice, with the ratio −φ / (1 − Φ) there.
"""

from typing import NamedTuple

from jaxsel.compiling.kernels import rowwise
from jaxsel.engine import linalg, status
from jaxsel.engine.arrays import Array, either_way, namespace, put
from jaxsel.engine.choice import binary_fit
from jaxsel.engine.problem import Problem, in_regime, index_of
from jaxsel.likelihoods.base import Likelihood, Response
from jaxsel.margins import links
from jaxsel.models.base import Estimates
from jaxsel.numerics import normal
from jaxsel.stacked.control import takes_stacks

_TOLERANCE = 1e-12  # on the probit's Newton decrement
_FLAT = 1e6  # rows × the variance of a standardised coefficient that the data do not determine
_COLLINEAR = 1e12  # the variance inflation at which a column repeats the others
_EXACT = 1e-26  # the share of the outcome's mean square that is left by rounding alone


class Plan(NamedTuple):
    likelihood: Likelihood  # its predictors: the choice, then each outcome and its Mills ratio
    with_influence: bool

    @property
    def description(self) -> str:
        return "two steps"


class Errors(NamedTuple):
    sigma: Array  # for each outcome equation
    rho: Array
    influence: Array | None  # of each slot on the coefficients, for sandwich estimates


class _Second(NamedTuple):
    """The second step of one outcome equation."""

    beta: Array
    carry: Array  # an error in the first step moves beta by this times it
    covariance: Array  # if the first step had no error
    influence: Array | None
    sigma: Array
    determined: Array


def _inverse(matrix: Array, free: Array) -> Array:
    return linalg.inverse(linalg.cholesky(linalg.restrict(matrix, free))) * free


def _second_step(
    plan: Plan, problem: Problem, response: Response, mills: Array, delta: Array
) -> _Second:
    """Least squares on the rows of the regimes that show this response."""
    xp, place = namespace(mills), plan.likelihood.predictors.index(response.equation)
    regimes = enumerate(plan.likelihood.regimes)
    seen = sum(in_regime(problem, k) for k, own in regimes if own.response == response)
    weights, offset, block = problem.weights * seen, problem.offsets[place], problem.blocks[place]
    x = xp.concatenate([problem.designs[place], mills[None]])
    gram = (x * weights) @ x.T
    bread = _inverse(gram, problem.free[block.start : block.stop + 1])
    y = problem.y - (0.0 if offset is None else offset)
    beta = bread @ (x @ (weights * y))
    beta += bread @ (x @ (weights * (y - beta @ x)))
    residual, slope = y - beta @ x, beta[-1]
    variance = weights @ (residual**2 + slope**2 * delta) / weights.sum()
    determined = (bread.diagonal() * gram.diagonal()).max() < _COLLINEAR
    return _Second(
        beta,
        slope * bread @ ((x * weights * delta) @ xp.transpose(problem.designs[0])),
        bread @ ((x * weights * (variance - slope**2 * delta)) @ x.T) @ bread,
        bread @ x * (seen * residual) if plan.with_influence else None,
        xp.sqrt(variance),
        determined & (variance >= _EXACT * (weights @ y**2) / weights.sum()),
    )


@takes_stacks
@either_way(static=1)
def two_steps(plan: Plan, problem: Problem) -> Estimates:
    """The coefficients of selection, then those of each outcome and its inverse Mills ratio."""
    xp, w = namespace(problem.weights), problem.designs[0]
    assert w is not None
    gamma, information = binary_fit(links.probit, problem, xp.zeros(len(w)), _TOLERANCE)
    first = _inverse(information, problem.free[: len(w)])

    index, side = index_of(problem, 0, gamma), xp.where(in_regime(problem, 0), 1.0, -1.0)
    mills = side * rowwise(normal.inverse_mills)(side * index)  # the mean of the selection error
    seconds = [
        _second_step(plan, problem, response, mills, mills * (mills + index))
        for response in reversed(plan.likelihood.responses)
    ]
    carry = xp.concatenate([xp.eye(len(w)), *(own.carry for own in seconds)])
    covariance, start = carry @ first @ carry.T, len(w)
    for own in seconds:
        block = (slice(start, start + len(own.beta)),) * 2
        covariance, start = (
            put(covariance, block, covariance[block] + own.covariance),
            block[0].stop,
        )
    influence = None
    if plan.with_influence:
        direct = xp.concatenate([0 * w, *(own.influence for own in seconds)])
        influence = (direct + carry @ (first @ w * mills)).T

    determined = first.diagonal().max() * problem.weights.sum() < _FLAT
    determined &= xp.stack([own.determined for own in seconds]).all()
    sigma, slope = xp.stack([xp.stack([own.sigma, own.beta[-1]]) for own in seconds]).T
    return Estimates(
        xp.concatenate([gamma, *(own.beta for own in seconds)]),
        covariance,
        xp.where(determined, status.CONVERGED, status.SINGULAR),
        Errors(sigma, slope / sigma, influence),
    )
