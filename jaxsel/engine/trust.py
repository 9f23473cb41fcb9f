"""The trust-region subproblem, by Cholesky factors alone (Moré and Sorensen, 1983).

The best step solves (curvature + shift · I) step = gradient, for the least shift that makes the
matrix positive semi-definite and the step no longer than the radius.
"""

from typing import NamedTuple

import numpy as np

from jaxsel.engine import linalg
from jaxsel.engine.arrays import Array, choose, iterate, namespace

_SHORTFALL = 0.05  # the share of the best gain that a step may miss: the model is rougher than that
_MOST_FACTORS = 40  # enough to bisect any range of shifts; two or three are the rule
_NO_GAIN = 1e-13  # in log-likelihood: below its rounding error
_FIRST_CUT = 0.01  # of the range of shifts, where its lower end is too small for a geometric mean
_NEAR_CUT = 0.1  # the same after a short step, which leaves the lower end nearly right

_POOR, _GOOD = 0.25, 0.75  # the usual grades for gain / promise (Nocedal and Wright, 2006, 4.1)
_SHRINK, _GROW = 0.3, 2.5  # not reciprocal, so that the radius does not cycle


class _Search(NamedTuple):
    shift: Array
    low: Array  # the best shift lies between these two
    high: Array
    lowest: Array  # a unit vector that tends to the eigenvector of the lowest eigenvalue
    step: Array  # the best so far
    gain: Array
    factors: Array
    going: Array


def _begin(gradient: Array, curvature: Array, radius: Array, wanted: Array) -> _Search:
    """The range of shifts follows from Gershgorin's bounds on the eigenvalues."""
    xp, width = namespace(gradient), len(gradient)
    diagonal, pull = curvature.diagonal(), linalg.norm(gradient) / radius
    others = abs(curvature).sum(axis=1) - abs(diagonal)
    low = xp.maximum(xp.maximum(-diagonal.min(), pull - (diagonal + others).max()), 0)
    high = (1 + _FIRST_CUT) * (pull + xp.maximum((others - diagonal).max(), 0))
    along = gradient @ curvature @ gradient / (gradient @ gradient)
    shift = choose(pull - along > low, pull - along, low)  # exact if the gradient is an eigenvector
    lowest = xp.asarray(np.cos(np.arange(width) ** 2) / np.sqrt(width))  # favours no direction
    zero = xp.zeros(())
    return _Search(
        shift, low, high, lowest, xp.zeros(width), zero, xp.int32(0), wanted & (high > 0)
    )


def _try_shift(
    gradient: Array, curvature: Array, radius: Array, shortfall: float, search: _Search
) -> _Search:
    xp, shift = namespace(gradient), search.shift
    factor = linalg.cholesky(linalg.add_diagonal(curvature, shift))
    step, lowest = linalg.solve(factor, xp.stack([gradient, search.lowest]).T).T
    length, size = linalg.norm(step), linalg.norm(lowest)
    least = lowest @ search.lowest / size**2  # at least the shifted matrix's lowest eigenvalue
    lowest, definite, short = lowest / size, length >= 0, length < radius

    # A short step goes on to the radius along the lowest eigenvector, which covers the hard case.
    overlap, room = step @ lowest, radius**2 - length**2
    further = room / (overlap + xp.copysign(xp.sqrt(overlap**2 + room), overlap))
    beyond = choose(shift > 0, step + further * lowest, step)
    trial = choose(short, beyond, step * (radius / length))
    gain = trial @ (gradient - curvature @ trial / 2)
    best, best_gain = choose(gain > search.gain, (trial, gain), (search.step, search.gain))
    most = (gradient @ step + shift * radius**2) / 2  # no step can gain more

    low = choose(definite, xp.maximum(search.low, choose(short, shift - least, shift)), shift)
    high = choose(short, shift, search.high)
    slope = linalg.forward(factor, step)
    newton = shift + (length / radius - 1) * length**2 / (slope @ slope)
    inside = xp.maximum(xp.sqrt(low * high), low + _FIRST_CUT * (high - low))
    inside = choose(short, xp.minimum(inside, low + _NEAR_CUT * (high - low)), inside)
    following = choose((newton > low) & (newton < high), newton, inside)
    enough = best_gain >= (1 - shortfall) * most - _NO_GAIN
    going = ~enough & (search.factors < _MOST_FACTORS)
    lowest = choose(definite, lowest, search.lowest)
    return _Search(following, low, high, lowest, best, best_gain, search.factors + 1, going)


def constrained_step(
    gradient: Array,
    curvature: Array,
    radius: Array,
    wanted: Array = True,
    shortfall: float = _SHORTFALL,
) -> Array:
    """A step within `radius` that nearly maximises gradient · step − step · curvature · step / 2.

    The curvature may be indefinite. Under `vmap`, no lane waits for one that is not `wanted`.
    """
    return iterate(
        lambda search: search.going,
        lambda search: _try_shift(gradient, curvature, radius, shortfall, search),
        _begin(gradient, curvature, radius, wanted),
        namespace(gradient),
    ).step


def next_radius(radius: Array, length: Array, agreement: Array) -> Array:
    """Shrink after a step that the quadratic model predicted badly, and grow after a good one."""
    xp = namespace(agreement)
    grown = choose(agreement > _GOOD, xp.maximum(radius, _GROW * length), radius)
    return choose(agreement > _POOR, grown, _SHRINK * xp.minimum(length, radius))
