"""Intervals for coefficients from the profile likelihood (Venzon and Moolgavkar, 1988)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.design.assembly import Design
from jaxsel.engine import status
from jaxsel.engine.bounds import Bounds
from jaxsel.engine.problem import Problem
from jaxsel.engine.solve import Maximum
from jaxsel.errors import JaxselError
from jaxsel.execution.runner import run_job
from jaxsel.inference import held
from jaxsel.inference.profile import threshold_for
from jaxsel.inference.record import MaximumRecord
from jaxsel.notices import warn

_CLOSE = 2e-3  # in the root of the deviance. One more Newton step then leaves about its square
_FAR = 1e4  # first steps, beyond which an interval counts as unbounded
_CLIMBS = 40  # for one end
_BRANCHES = 3  # of the profile, that one end may pass on to
_HIGHER = 10 * _CLOSE  # the fall in that root which shows another branch


class _Point(NamedTuple):
    """A point of the profile, with the root of its deviance and the slope of that outwards."""

    coefficients: np.ndarray
    distance: float
    root: float
    slope: float


def _anchored(
    design: Design, problem: Problem, weights: np.ndarray
) -> tuple[Problem, np.ndarray, np.ndarray]:
    """The problem in coordinates where `weights` fall on one predictor, the map, and those weights.

    The solver holds the last cut of an ordered outcome at zero, so any other is a coefficient less
    the intercept. Here that one is held at zero, and the last gets a coefficient.
    """
    spec, blocks, same = design.spec, design.blocks, np.eye(len(weights))
    if not (cuts := [name for name in spec.cuts if weights[blocks[name]].any()]):
        return problem, same, weights
    response = next(own for own in spec.likelihood.responses if cuts[0] in own.cuts)
    anchor = blocks[cuts[0]].start + int(weights[blocks[cuts[0]]].argmax())
    intercept, shift = blocks[response.equation].start, np.zeros(len(weights))
    shift[blocks[response.cuts[0]].start : intercept] = 1
    shift[intercept] = -1 / design.transform[intercept, intercept]

    name, designs = response.cuts[len(design.blueprint.levels) % 2], list(problem.designs)
    index, new = spec.predictors.index(name), blocks[name].stop
    others = np.asarray(designs[index])
    designs[index] = np.vstack([others, (problem.offsets[index] == 0) - others.sum(axis=0)])
    problem = problem._replace(
        designs=tuple(designs),
        penalties=np.insert(problem.penalties, new, 0, axis=1),
        free=np.insert(held.holding(problem, [anchor]).free, new, True),
    )
    forward = np.insert(same - np.outer(shift, same[anchor]), new, -same[anchor], axis=0)
    return problem, forward, np.insert(weights * (1 - same[anchor]), new, 0)


def _isolating(problem: Problem, weights: np.ndarray) -> tuple[Problem, np.ndarray, int]:
    """The problem in coordinates of which one is proportional to `weights` @ coefficients.

    Also the map into them, and that one's place. Only unpenalised columns are ever combined, so
    the penalties stay as they are.
    """
    place = int(np.abs(weights).argmax())
    forward, designs = np.eye(len(weights)), list(problem.designs)
    forward[place] = weights / weights[place]
    for index, (design, block) in enumerate(zip(problem.designs, problem.blocks, strict=True)):
        if design is not None and block.start <= place < block.stop:
            shares = forward[place, block] - (np.arange(block.start, block.stop) == place)
            designs[index] = design - np.outer(shares, design[place - block.start])
    return held.holding(problem._replace(designs=tuple(designs)), [place]), forward, place


def _reach(
    at: Callable[[float, np.ndarray], _Point | None],
    inside: _Point,
    path: np.ndarray,
    first: float,
    room: float,
    critical: float,
) -> float:
    """The distance at which the root is `critical`, by Newton's method kept within a bracket.

    `path` predicts how all coefficients move with the distance. It is infinite if there is no such
    point within `room`, and NaN if the climbs fail.
    """
    beyond, last, distance = np.inf, inside, min(inside.distance + first, room)
    for _ in range(_CLIMBS if room > 0 else 0):
        point = at(distance, last.coefficients + path * (distance - last.distance))
        if point is None:
            last, distance = inside, (inside.distance + distance) / 2
            path = 0 * path
            continue
        step = (critical - point.root) / point.slope if point.slope > 0 else np.inf
        if abs(critical - point.root) < _CLOSE and abs(step) < first:
            return distance + step
        path = (point.coefficients - last.coefficients) / (distance - last.distance)
        last = point
        inside, beyond = (point, beyond) if point.root < critical else (inside, distance)
        if inside.distance >= room:
            return np.inf
        if beyond - inside.distance < _CLOSE * first:  # the profile jumps between two branches
            return beyond
        distance = min(distance + step, 2 * distance, room)
        if not inside.distance < distance < beyond:
            distance = (inside.distance + beyond) / 2
    return np.nan if room > 0 else np.inf


def _interval(
    record: MaximumRecord,
    problem: Problem,
    modes: list[Maximum],
    others: np.ndarray,
    weights: np.ndarray,
    level: float,
) -> tuple[float, float]:
    """The smallest that holds the confidence set, which has a piece around each high maximum.

    At each end, a search from the starts in `others` looks for a higher branch of the profile.
    """
    critical = np.sqrt(threshold_for(record, weights, level))
    problem, anchoring, weights = _anchored(record.design, problem, weights)
    problem, isolating, place = _isolating(problem, weights)
    forward, top = isolating @ anchoring, max(mode.criterion for mode in modes)
    bounds = Bounds.of(record.spec.likelihood, problem)

    def end(mode: Maximum, sign: int) -> float:
        centre, spread = forward @ mode.coefficients, forward @ mode.covariance @ forward[place]

        def at(distance: float, start: np.ndarray) -> _Point | None:
            start = start.clip(bounds.low, bounds.high)
            start[..., place] = centre[place] + sign * distance
            found = run_job(held.climb(record, problem, start)).run(0)
            root = np.sqrt(2 * max(top - found.criterion, _CLOSE**2))
            point = _Point(found.coefficients, distance, root, -sign * found.gradient[place] / root)
            return point if found.status <= status.BOUNDARY else None

        variance = spread[place] or 1.0  # on a boundary there is none
        first = critical * np.sqrt(min(variance, 1.0) if bounds.constant[place] else variance)
        limit = (bounds.high if sign > 0 else bounds.low)[place]
        room = min(sign * (limit - centre[place]) - _CLOSE * first, _FAR * first)
        inside, path = _Point(centre, 0.0, 0.0, 0.0), sign * spread / variance
        reach = _reach(at, inside, path, first, room, critical)
        for _ in range(_BRANCHES if len(others) else 0):
            higher = at(reach, others @ forward.T) if np.isfinite(reach) else None
            if higher is None or higher.root > critical - _HIGHER:
                break
            reach = _reach(at, higher, 0 * path, first, room, critical)
        return float(weights[place] * (centre[place] + sign * reach))

    high = [mode for mode in modes if 2 * (top - mode.criterion) < critical**2]
    ends = [end(mode, sign) for mode in high for sign in (-1, 1)]
    return float(np.min(ends)), float(np.max(ends))


def intervals(record: MaximumRecord, positions: Sequence[int], level: float) -> np.ndarray:
    """The two ends for each. A coefficient that was held, or that repeats others, has NaN."""
    record.require_convergence("A profile interval")
    problem, labels = record.problem(), record.design.blueprint.labels
    climbs = (run_job(held.climb(record, problem, m.coefficients)).run(0) for m in record.modes)
    if not (modes := [mode for mode in climbs if mode.status <= status.BOUNDARY]):
        raise JaxselError("The climb from the fit did not converge, so there is no profile.")
    several = record.estimation.searched and len(record.spec.likelihood.tau_ranges) > 1
    others = held.search_starts(record, problem) if several else np.zeros((0, len(problem.free)))
    ends, failed = np.full((len(positions), 2), np.nan), []
    for row, position in enumerate(positions):
        if (weights := record.design.transform[position] * problem.free).any():
            ends[row] = _interval(record, problem, modes, others, weights, level)
            failed += [" ".join(labels[position])] * bool(np.isnan(ends[row]).any())
    if failed:
        warn(
            f"There is no profile interval for {', '.join(failed)}: with that coefficient held "
            "away from its estimate, the fit did not converge."
        )
    return ends
