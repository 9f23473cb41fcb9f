"""From one start to one maximum of the penalised likelihood, as a pure `init` and `step`.

The caller evaluates the likelihood at `trial` and hands that to `step`, until the status is no
longer `RUNNING`. A climb has up to three phases: with the dependence held, with everything free,
and with the smoothing parameters moving too. It ends when the penalised information is positive
definite and the Newton decrement gᵀH⁻¹g is negligible, a test that no change of units affects.
"""

import dataclasses

import numpy as np

from jaxsel.engine import leaps, linalg, smoothing, status, trust
from jaxsel.engine.arrays import Array, as_array, choose, cond, namespace
from jaxsel.engine.derivatives import Evaluation
from jaxsel.engine.smoothing import Smoothing
from jaxsel.engine.state import HOLDING, PROBING, SMOOTHING, Climb, Model, Sighting, Terrain

TOLERANCE = 1e-9  # on the decrement: the estimates are then within 3e-5 standard errors
HELD = 1.0  # the decrement at which holding ends: the other coefficients are then about right
_MOST_HELD = 25  # evaluations, after which the held dependence suits the data too badly to go on
_CLIMBED = 1e-3  # the decrement at which the smoothing parameters may move
NEAR = 10.0  # a decrement, or a gain, within which the quadratic model is a fair guide
_NEAR_PER_ROW = 1e-4  # what each row adds to that gain, since a large sample is more quadratic
_NOISE = 1e-5  # a gain too small to check against a likelihood that involves quadrature
_ROUNDING = 1e-13  # the relative error of a long sum of log-likelihoods
_ACCEPTED = 1e-3  # of its promise: any real gain is worth keeping
_FAIR = 0.5  # an agreement that accepts a point and leaves the radius as it is
_FIRST_RADIUS = 2.0  # columns have unit size, and a link is far from linear over more than this
_FREE_RADIUS = 1e3  # for a direction that comes from a line search
_LEAST_RADIUS = 1e-12  # steps within it are lost to rounding
_PROGRESS = 1e-4  # a gain that counts as getting somewhere: a move of 0.014 standard errors
_MODEST = 1e-2  # a step that promises more, and fails, shows a poor model and not a level surface
_PATIENCE = 10  # idle evaluations before a leap, and as many after: Newton's method needs four
_LEVEL = 1e-10  # an inward slope at a limit that is rounding error; after `_PATIENCE`, `_NOISE` is
_OVERSHOOT = 1 + 1e-9  # so that a step that is cut at a limit reaches it despite rounding


@dataclasses.dataclass(frozen=True)
class Settings:
    """The choices that shape the compiled code."""

    smoothing: str = "reml"  # or "ubre"
    solver: str = "trust"  # or "lbfgs"
    max_iterations: int = 300


def init(terrain: Terrain, start: Array, borrowed: Array, phase: Array, held: Array) -> Climb:
    """A climb that has yet to evaluate its start.

    Until they move, the smoothing parameters are the `borrowed` ones of an earlier climb, so that a
    path to the same maximum is soon recognised. They then set out from the terrain's: a borrowed
    one may be infinite, where the criterion is flat and would never let it return.
    """
    xp, width = namespace(start), len(start)
    start, zero, no = start.clip(terrain.bounds.low, terrain.bounds.high), xp.zeros(()), xp.bool(0)
    level = xp.zeros(terrain.bounds.dependence.sum())
    return Climb(
        coefficients=start,
        at=Evaluation(zero + xp.nan, xp.zeros(width), xp.eye(width)),
        smoothing=Smoothing.at(borrowed),
        tuning=no,
        pinned=xp.zeros(width, bool),
        trial=start,
        promise=zero,
        length=zero,
        radius=zero + (_FREE_RADIUS if terrain.direction else _FIRST_RADIUS),
        leaps=leaps.init(start),
        idle=xp.int32(0),
        gained=zero,
        sighting=Sighting(start, zero, level, zero + xp.nan, xp.int32(phase)),
        phase=xp.int32(phase),
        held=as_array(held, xp),
        evaluations=xp.int32(0),
        status=xp.int32(status.RUNNING),
    )


def step(terrain: Terrain, state: Climb, new: Evaluation) -> Climb:
    """Take in the evaluation at `state.trial`, and propose the next trial or end the climb."""
    state, accepted = _judge(terrain, state, new)
    state, settled = _retune(terrain, state, accepted)
    model = _model(terrain, state)
    state = _propose(terrain, state, model)
    return _conclude(terrain, state, model, settled)


def _judge(terrain: Terrain, state: Climb, new: Evaluation) -> tuple[Climb, Array]:
    """Move to the trial point if it gains a fair part of its promise."""
    xp = namespace(state.trial)
    penalty = terrain.penalty(state.smoothing.log_lambda)
    gain = new.llf - state.at.llf - penalty @ (state.trial**2 - state.coefficients**2) / 2
    finite = xp.isfinite(new.llf + new.gradient.sum() + new.information.sum())
    noise, first = _NOISE + _ROUNDING * abs(new.llf), state.evaluations == 0
    agreement = choose(state.promise > noise, gain / state.promise, 1.0 * (gain > -noise))
    agreement = choose(finite, choose(first, _FAIR, agreement), -1.0)
    accepted = finite & (agreement > _ACCEPTED)
    coefficients, at = choose(accepted, (state.trial, new), (state.coefficients, state.at))
    radius = trust.next_radius(state.radius, state.length, agreement)
    gained = state.gained + choose(accepted, gain, 0.0)
    idle = (gained < _PROGRESS) & (state.promise < _MODEST)
    return state._replace(
        coefficients=coefficients,
        at=at,
        radius=choose(state.leaps.leaping.any(), state.radius, radius),
        idle=(state.idle + 1) * idle,
        gained=choose(idle, gained, 0.0),
        evaluations=state.evaluations + 1,
        status=choose(first & ~finite, status.NON_FINITE, state.status),
    ), accepted


def _retune(terrain: Terrain, state: Climb, accepted: Array) -> tuple[Climb, Array]:
    """Move the smoothing parameters if they are due, and say whether they have settled."""
    criterion = terrain.criterion
    if not len(criterion.penalties):
        return state, namespace(state.trial).bool(True)
    # The papers' UBRE treats the scale and the dependence as known.
    free = terrain.free & ~(terrain.bounds.constant if criterion.method == "ubre" else state.pinned)
    near = state.promise < NEAR + _NEAR_PER_ROW * criterion.size
    due = accepted & (state.phase == SMOOTHING) & near & criterion.tune.any()
    own = choose(state.tuning, state.smoothing.log_lambda, terrain.log_lambda)
    before = state.smoothing._replace(log_lambda=own)
    moved, settled = cond(
        due,
        lambda: smoothing.update(criterion, before, state.at, state.coefficients, free, due),
        lambda: (state.smoothing, ~criterion.tune.any()),
    )
    idle = state.idle * (settled | ~due)
    return state._replace(smoothing=moved, tuning=state.tuning | due, idle=idle), settled


def _model(terrain: Terrain, state: Climb) -> Model:
    xp, beta, bounds = namespace(state.trial), state.coefficients, terrain.bounds
    penalty = terrain.penalty(state.smoothing.log_lambda)
    gradient = state.at.gradient - penalty * beta
    level = choose(state.idle < _PATIENCE, _LEVEL, _NOISE)
    outwards = (beta <= bounds.low) & (gradient < level) | (beta >= bounds.high) & (
        gradient > -level
    )
    pinned = terrain.free & outwards
    free = terrain.free & ~(outwards | (state.held & (state.phase <= HOLDING)))
    gradient = xp.where(free, gradient, 0)
    curvature = linalg.restrict(linalg.add_diagonal(state.at.information, penalty), free)
    sides = xp.stack([gradient, 1.0 * bounds.constant]).T
    newton, variances = linalg.solve(linalg.cholesky(curvature), sides).T
    return Model(penalty, pinned, free, gradient, curvature, newton, variances, gradient @ newton)


def _direction(terrain: Terrain, state: Climb, model: Model, stretch: Array) -> Array:
    """A step within the radius. Lengths are stretched where a penalty makes the surface steep."""
    if terrain.direction:
        move = terrain.direction(state.coefficients, model.penalty, model.free, stretch)
        return move * namespace(move).minimum(1, state.radius / linalg.norm(move * stretch))
    outside = ~(linalg.norm(model.newton * stretch) <= state.radius)

    def constrained() -> Array:
        gradient, curvature = model.gradient / stretch, model.curvature / stretch / stretch[:, None]
        move = trust.constrained_step(gradient, curvature, state.radius, outside)
        return model.free * move / stretch

    return cond(outside, constrained, lambda: model.newton)


def _propose(terrain: Terrain, state: Climb, model: Model) -> Climb:
    xp, beta, bounds = namespace(state.trial), state.coefficients, terrain.bounds
    planned, landing = leaps.plan(bounds, state, model, stuck=state.idle == _PATIENCE)
    stretch = xp.sqrt(1 + model.penalty / terrain.criterion.size)
    move = _direction(terrain, state, model, stretch)

    limit = xp.where(move > 0, bounds.high, bounds.low)
    room = xp.where((limit == beta) | (move == 0), xp.inf, (limit - beta) / move).min()
    trial = beta + xp.minimum(room * _OVERSHOOT, 1) * move
    trial = xp.minimum(xp.maximum(trial, bounds.low), bounds.high)
    move = trial - beta
    promise = move @ (model.gradient - model.curvature @ move / 2)
    return state._replace(
        pinned=model.pinned,
        leaps=planned,
        trial=xp.where(planned.leaping, landing, trial),
        promise=choose(planned.leaping.any(), 0.0, promise),
        length=linalg.norm(move * stretch),
    )


def _sight(terrain: Terrain, state: Climb, model: Model) -> Sighting:
    beta, summit = state.coefficients, state.coefficients + model.newton
    gradient = state.at.gradient - state.at.information @ model.newton - model.penalty * summit
    height = state.at.llf + (model.decrement - model.penalty @ beta**2) / 2
    slope = gradient[terrain.bounds.dependence]
    return Sighting(summit, height, slope, model.decrement, state.phase)


def _conclude(terrain: Terrain, state: Climb, model: Model, settled: Array) -> Climb:
    """The next phase, and the status."""
    xp, holding = namespace(state.trial), state.phase <= HOLDING
    last = (state.phase == SMOOTHING) | (~holding & ~terrain.criterion.tune.any())
    done = last & settled & (model.decrement < terrain.tolerance) & ~state.leaps.leaping.any()
    ends = (
        (state.evaluations >= terrain.max_iterations, status.MAX_ITERATIONS),
        ((state.radius < _LEAST_RADIUS) | (state.idle > 2 * _PATIENCE), status.SINGULAR),
        (done, choose(model.pinned.any(), status.BOUNDARY, status.CONVERGED)),
        (state.status != status.RUNNING, state.status),
    )
    outcome = status.RUNNING
    for reached, end in ends:  # the later overrule the earlier
        outcome = choose(reached, end, outcome)
    ready = model.decrement < choose(holding, HELD, _CLIMBED)
    ready |= holding & (state.evaluations > _MOST_HELD)
    return state._replace(
        sighting=_sight(terrain, state, model),
        phase=state.phase + ((state.phase > PROBING) & (state.phase < SMOOTHING) & ready),
        status=as_array(outcome, xp, np.int32),
    )
