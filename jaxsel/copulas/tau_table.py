"""A table of τ along the first parameter, for copulas that cannot invert τ themselves.

It is computed once for each copula, outside any trace, so a fit pays only for an interpolation.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxsel.compiling.identity import call_key
from jaxsel.compiling.kernels import kernel
from jaxsel.compiling.recent import Key
from jaxsel.errors import JaxselError
from jaxsel.numerics.parameter import Parameter
from jaxsel.numerics.probability import Probability

_KNOTS = 48
_REFINEMENT = 8  # interpolated points for each knot, between which a straight line will do
_TAU_NOISE = 1e-4
_TAU_GAP = 1e-4  # start values keep this far from τ = 0, where many formulas are 0/0


class Family(Protocol):
    """What the table needs of a copula."""

    @property
    def name(self) -> str: ...
    @property
    def parameters(self) -> tuple[Parameter, ...]: ...
    def conditional(
        self, u: Probability, v: Probability, theta: tuple[jax.Array, ...]
    ) -> Probability: ...
    def tau(self, theta: tuple[jax.Array, ...]) -> jax.Array: ...
    def __hash__(self) -> int: ...


class TauTable(NamedTuple):
    taus: np.ndarray  # increasing
    values: np.ndarray  # of the first parameter
    others: tuple[float, ...]  # where the remaining parameters were held
    independence: float | None


def place(parameter: Parameter, position: np.ndarray | float) -> np.ndarray:
    """Values for positions on the real line, such that equal steps change τ by similar amounts."""
    low, high = parameter.low, parameter.high
    if math.isfinite(low) and math.isfinite(high):
        return np.asarray((high + low) / 2 + (high - low) / 2 * np.tanh(np.divide(position, 2)))
    if math.isfinite(low):
        return np.asarray(low + np.exp(position))
    if math.isfinite(high):
        return np.asarray(high - np.exp(np.negative(position)))
    return np.asarray(np.sinh(position))


def position_of(parameter: Parameter, value: float) -> float:
    """The inverse of `place`."""
    if math.isinf(parameter.low) and math.isinf(parameter.high):
        return math.asinh(value)
    gaps = (value - parameter.low, parameter.high - value)
    above, below = (math.log(gap) if math.isfinite(gap) else 0.0 for gap in gaps)
    return above - below


def tabulate(copula: Family) -> TauTable:
    """Tabulate τ between the first parameter's limits."""
    return _tabulate(call_key(copula))


@functools.lru_cache(maxsize=64)
def _tabulate(key: Key) -> TauTable:
    (copula,) = key.parts
    first = copula.parameters[0]
    measure = kernel(_measure, copula)

    def tau(*theta: float) -> float:
        return float(measure(theta)[0])

    others = _hold_others(copula.parameters, tau)
    ends = [position_of(first, limit) for limit in first.limits]
    knots = 2 * np.sinh(np.linspace(math.asinh(ends[0] / 2), math.asinh(ends[1] / 2), _KNOTS))
    values = np.clip(place(first, knots), *first.limits)
    taus = np.array([tau(value, *others) for value in values])
    _check_monotone(copula, values, taus)

    steps = np.linspace(0, _KNOTS - 1, _REFINEMENT * _KNOTS)
    taus, values = _cubic(taus, steps), place(first, _cubic(knots, steps))
    values[[0, -1]] = first.limits
    if taus[0] > taus[-1]:
        taus, values = taus[::-1], values[::-1]
    taus = np.maximum.accumulate(taus)
    rising = np.diff(taus, prepend=-np.inf) > 0
    taus, values = taus[rising], values[rising]
    return TauTable(taus, values, others, _find_independence(copula, taus, values, others))


def _measure(copula: Family, theta: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    """τ, and how far the conditional distribution is from uniform. One kernel gives both."""
    u, v = np.meshgrid(*2 * [np.linspace(0.05, 0.95, 7)])
    h = copula.conditional(Probability.of(u), Probability.of(v), theta).p
    return copula.tau(theta), jnp.max(jnp.abs(h - u))


def _cubic(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Values between equal steps, by the cubic through the nearest four, kept between two.

    Importing SciPy's interpolators takes longer than making the whole table.
    """
    left = np.minimum(steps.astype(int), len(values) - 2)
    first = np.clip(left - 1, 0, len(values) - 4)
    powers = np.linalg.solve(np.vander(np.arange(4.0)), values[first + np.arange(4)[:, None]])
    ends = np.sort([values[left], values[left + 1]], axis=0)
    return np.clip(np.polyval(powers, steps - first), ends[0], ends[1])


def _hold_others(parameters: tuple[Parameter, ...], tau: Callable[..., float]) -> tuple[float, ...]:
    """Moderate values of the other parameters that leave the first a wide range of τ."""
    first, *rest = parameters
    options = [np.clip(place(p, np.array([0.1, -2.0, 2.0])), *p.limits).tolist() for p in rest]
    held = [values[0] for values in options]

    def span(others: list[float]) -> float:
        return abs(tau(first.limits[1], *others) - tau(first.limits[0], *others))

    for index, values in enumerate(options):
        for value in values[1:]:
            trial = [*held[:index], value, *held[index + 1 :]]
            if span(trial) > span(held) + 0.05:
                held = trial
    return tuple(held)


def _check_monotone(copula: Family, values: np.ndarray, taus: np.ndarray) -> None:
    name = copula.parameters[0].name
    if not np.isfinite(taus).all():
        raise JaxselError(
            f"Kendall's τ of the {copula.name} copula is not finite at {name} = "
            f"{values[~np.isfinite(taus)][0]:.6g}. Narrow the parameter's range."
        )
    rising = taus if taus[-1] > taus[0] else -taus
    if np.max(np.maximum.accumulate(rising) - rising) > _TAU_NOISE or np.ptp(taus) < _TAU_NOISE:
        raise JaxselError(
            f"Kendall's τ of the {copula.name} copula must rise or fall with its first parameter, "
            f"{name}, and does not. Put first the parameter that sets the strength of dependence, "
            "or narrow its range."
        )


def _find_independence(
    copula: Family, taus: np.ndarray, values: np.ndarray, others: tuple[float, ...]
) -> float | None:
    """τ = 0 is not enough: the conditional distribution must also be uniform there."""
    first = copula.parameters[0]
    if taus[0] > _TAU_GAP or taus[-1] < -_TAU_GAP:
        return None
    if taus[0] < -_TAU_GAP and taus[-1] > _TAU_GAP:
        probe = float(np.interp(_TAU_GAP, taus, values))
        value = round(float(np.interp(0, taus, values)), 3) + 0.0
    else:
        probe = float(values[0 if abs(taus[0]) < abs(taus[-1]) else -1])
        lower = abs(probe - first.limits[0]) < abs(probe - first.limits[1])
        value = first.low if lower else first.high
    uniform = kernel(_measure, copula)((probe, *others))[1] < 20 * _TAU_GAP
    return value if uniform and math.isfinite(value) else None


def start(table: TauTable, tau: jax.Array) -> tuple[jax.Array, ...]:
    """Parameters whose τ is near the given one."""
    if table.taus[0] < -_TAU_GAP and table.taus[-1] > _TAU_GAP:
        tau = jnp.where(abs(tau) < _TAU_GAP, _TAU_GAP, tau)
    first = jnp.interp(tau, table.taus, table.values)
    return first, *(jnp.full_like(first, value) for value in table.others)
