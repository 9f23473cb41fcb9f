"""Smoothing parameters, chosen on the quadratic model of the log-likelihood at the current fit.

This is performance iteration (Gu, 1992; Marra and Radice, 2013, section 2.2.1). It needs only the
p × p information H. With V = (H + S)⁻¹ and the working estimate β = V b, Newton's method in log λ
minimises

    REML:  −bᵀβ / γ + log|H + S| − log|S|₊
    UBRE:  βᵀHβ − 2 bᵀβ + 2γ tr(VH)

whose derivatives are short because every penalty is diagonal.
"""

from typing import NamedTuple, Protocol

from jaxsel.engine import linalg
from jaxsel.engine.arrays import Array, cond, either_way, iterate, namespace
from jaxsel.engine.derivatives import Evaluation

TOLERANCE = 2e-3  # on the slope in log λ, in units of deviance; it also ends a drift to infinity
_STEPS = 4  # for each evaluation of the likelihood, whose quadratic model holds only so far
_SMALL_MOVE = 0.1  # in log λ: after one this small, the model is better renewed than refined
_REACH = 3.0  # the longest step in log λ
_RISE = 1.5  # the longest step up, since too much smoothing leads to where the criterion is flat
_LEAST_REACH = 1e-3  # a parameter that has turned back this often is as good as found
_DRIFT_STEP, _DRIFT_EDF = 0.8, 0.2  # a step above, with edf below, is on its way to λ = ∞
_DRIFT_HASTE = 3.0  # how much longer such a step is made
_TURN = 0.5  # a step back of this share of the last one halves the reach
_REGAIN = 1.1  # of a reach that cuts two steps running, lest it crawl. At 1.2 some paths cycle
_LEAST_CURVATURE = 1e-10  # keeps the step finite where the criterion is flat
_FIRST_LAMBDA = 0.1  # for each row: on the wiggly side, from which the criterion is never flat
_NO_PENALTY, _FULL_PENALTY = 1e-9, 1e7  # for each row: it then removes nothing, or everything
_LOG_LAMBDA_PRECISION = 0.02  # of a prior with a standard deviation of 7, as wide as the range


class Smoothing(NamedTuple):
    log_lambda: Array
    reach: Array  # the longest next step, halved when a parameter turns back and slowly regained
    heading: Array  # its last step

    @staticmethod
    def at(log_lambda: Array) -> "Smoothing":
        xp = namespace(log_lambda)
        return Smoothing(log_lambda, xp.full_like(log_lambda, _REACH), xp.zeros_like(log_lambda))


class Criterion(NamedTuple):
    """What the choice of the smoothing parameters depends on, besides the fit."""

    method: str
    gamma: Array
    penalties: Array
    tune: Array  # which of them to estimate
    size: Array  # the sum of the weights


class Fitted(Protocol):
    """The part of a maximum that `added_covariance` reads."""

    @property
    def coefficients(self) -> Array: ...
    @property
    def covariance(self) -> Array: ...
    @property
    def estimated(self) -> Array: ...
    @property
    def log_lambda(self) -> Array: ...


def default_log_lambda(penalties: Array, size: Array) -> Array:
    xp = namespace(size)
    return xp.zeros(len(penalties)) + xp.log(_FIRST_LAMBDA * size)


def _limits(penalties: Array, size: Array) -> tuple[Array, Array]:
    xp = namespace(size)
    strongest, weakest = penalties.max(axis=1), xp.where(penalties > 0, penalties, xp.inf).min(1)
    return xp.log(_NO_PENALTY * size / strongest), xp.log(_FULL_PENALTY * size / weakest)


def _reml_slopes(
    gamma: Array, covariance: Array, beta: Array, each: Array
) -> tuple[Array, Array, Array, Array]:
    """REML's gradient, its Hessian less diag(gradient), each penalty's edf, and −∂β/∂log λ."""
    total, pull = each.sum(axis=0), each * beta
    shift, share = pull @ covariance, each / (total + (total == 0))
    left = share.sum(axis=1) - each @ covariance.diagonal()
    second = share @ share.T - 2 * shift @ pull.T / gamma - each @ covariance**2 @ each.T
    return pull @ beta / gamma - left, second, left, shift


def _slopes(
    method: str, gamma: Array, information: Array, target: Array, each: Array
) -> tuple[Array, Array, Array]:
    """The criterion's gradient and Hessian in log λ, and the edf left to each penalty.

    `each` holds the diagonals λⱼSⱼ.
    """
    covariance = linalg.inverse(linalg.cholesky(linalg.add_diagonal(information, each.sum(0))))
    beta = covariance @ target
    first, second, left, shift = _reml_slopes(gamma, covariance, beta, each)
    if method == "ubre":
        pull = each * beta
        spread = covariance @ information @ covariance
        all_shift = shift.sum(axis=0)
        first = 2 * pull @ all_shift - 2 * gamma * each @ spread.diagonal()
        cross = (each * all_shift) @ shift.T
        second = 2 * (shift @ information @ shift.T - cross - cross.T)
        second += 4 * gamma * each @ (covariance * spread) @ each.T
    return first, linalg.add_diagonal(second, first), left


@either_way(static=0)
def added_covariance(maximum: Fitted, penalties: Array, tune: Array, gamma: Array) -> Array:
    """What the estimation of λ by REML adds to the coefficients' covariance.

    It is the first-order term of Wood, Pya and Säfken (2016). A weak prior on log λ keeps it finite
    where the criterion is flat.
    """
    xp = namespace(maximum.covariance)
    each = xp.exp(maximum.log_lambda)[:, None] * penalties * maximum.estimated
    first, second, _, shift = _reml_slopes(gamma, maximum.covariance, maximum.coefficients, each)
    curvature = linalg.without_negative_part((second + xp.diag(first)) / 2 * tune * tune[:, None])
    factor = linalg.cholesky(linalg.add_diagonal(curvature, _LOG_LAMBDA_PRECISION))
    moves = linalg.forward(factor, shift * tune[:, None])
    return moves.T @ moves


def _moved(state: Smoothing, move: Array, left: Array, movable: Array, limits: Array) -> Smoothing:
    xp = namespace(move)
    # On the way to λ = ∞ the criterion is c · exp(−log λ), where Newton's step is always one.
    drifting = (move > _DRIFT_STEP) & (left < _DRIFT_EDF)
    move = xp.where(drifting, _DRIFT_HASTE * move, xp.minimum(move, _RISE))
    turned = (move * state.heading < 0) & (abs(move) > _TURN * abs(state.heading))
    onward = move * state.heading > 0
    hindered = onward & (xp.minimum(abs(move), abs(state.heading)) >= state.reach)
    regained = xp.where(hindered, xp.minimum(_REGAIN * state.reach, _REACH), state.reach)
    reach = xp.where(turned, state.reach / 2, regained)
    move = xp.where(movable, move.clip(-reach, reach), 0)
    return Smoothing(
        xp.where(movable, (state.log_lambda + move).clip(*limits), state.log_lambda), reach, move
    )


def update(
    criterion: Criterion,
    state: Smoothing,
    at: Evaluation,
    coefficients: Array,
    free: Array,
    wanted: Array,
) -> tuple[Smoothing, Array]:
    """A few Newton steps, and whether none was needed. Coefficients not `free` count as known.

    Under `vmap`, no lane waits for one that is not `wanted`.
    """
    xp = namespace(coefficients)
    low, high = limits = _limits(criterion.penalties, criterion.size)
    penalties = criterion.penalties * free
    information = linalg.without_negative_part(linalg.restrict(at.information, free), wanted)
    target = free * (information @ (free * coefficients) + at.gradient)

    def step(carry: tuple[Smoothing, Array, Array]) -> tuple[Smoothing, Array, Array]:
        state, count, going = carry
        rho = state.log_lambda
        each = xp.exp(rho)[:, None] * penalties
        first, second, left = _slopes(criterion.method, criterion.gamma, information, target, each)
        blocked = ((rho <= low) & (first > 0)) | ((rho >= high) & (first < 0))
        movable = criterion.tune & ~blocked & (state.reach > _LEAST_REACH)
        needed = going & (movable & (abs(first) > TOLERANCE)).any()
        movable &= abs(first) > TOLERANCE / 10  # those that are nearly there move with the others

        def advance() -> Smoothing:
            curvature = linalg.restrict(second, movable)
            factor = linalg.positive_factor(curvature, needed, _LEAST_CURVATURE)
            move = -linalg.solve(factor, xp.where(movable, first, 0))
            return _moved(state, move, left, movable, limits)

        moved = cond(needed, advance, lambda: state)
        far = abs(moved.heading).max() > _SMALL_MOVE
        return moved, count + needed, needed & far & (count + 1 < _STEPS)

    state, count, _ = iterate(lambda carry: carry[2], step, (state, xp.int32(0), wanted), xp)
    return state, count == 0
