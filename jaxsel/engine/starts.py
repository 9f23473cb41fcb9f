"""Start values: Heckman's two steps, and their analogue at other strengths of dependence."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsel.compiling.kernels import kernel
from jaxsel.engine.arrays import Array, as_array, either_way, namespace
from jaxsel.engine.pilot import Pilot, pilot_fit
from jaxsel.engine.problem import Problem
from jaxsel.engine.rows import HostKernel
from jaxsel.likelihoods.base import Likelihood, Seen
from jaxsel.stacked.array import lane_by_lane

# Positions within the range of τ: strong, nearly perfect and weak, for each sign.
_SEARCH = ((0.8, 0.2), (0.95, 0.05), (0.62, 0.38))
_INNER = 0.1  # of that range, at each end, which the two-step start keeps out of
_KERNEL_STARTS = 8  # computed at a time
_KERNEL_ROWS, _KERNEL_GROWTH = 4096, 4  # rows are padded to few lengths, which each compile once


class Starts(NamedTuple):
    """The first `runs` rows are climbed. All but the first begin with the dependence held."""

    coefficients: Array
    runs: Array
    log_lambda: Array
    tune: Array  # which smoothing parameters to estimate


def _lines(likelihood: Likelihood, seen: dict[str, Seen], taus: Array) -> dict[str, Array]:
    """`likelihood.start` for each row of taus, as arrays of shape (starts, 2)."""

    def at(tau: Array) -> dict[str, Array]:
        start = likelihood.start(seen, dict(zip(likelihood.tau_ranges, tau, strict=True)))
        return {name: jnp.array(line, float) for name, line in start.items()}

    return jax.vmap(at)(taus)


def _padded(seen: Seen) -> Seen:
    """The rows that count, at one of a few lengths."""
    rows, length = np.flatnonzero(seen.weights), _KERNEL_ROWS
    while length < len(rows):
        length *= _KERNEL_GROWTH
    slots = np.zeros(length, int)
    slots[: len(rows)] = rows
    padded = jax.tree.map(lambda values: values[slots] if np.ndim(values) else values, seen)
    return padded._replace(weights=padded.weights * (np.arange(length) < len(rows)))


def _host_lines(likelihood: Likelihood, seen: dict[str, Seen], taus: Array) -> dict[str, Array]:
    run = kernel(_lines, likelihood)
    rows = np.minimum(np.arange(-(-len(taus) // _KERNEL_STARTS) * _KERNEL_STARTS), len(taus) - 1)

    @lane_by_lane
    def lines(seen: dict[str, Seen], taus: Array) -> dict[str, Array]:
        seen = {name: _padded(own) for name, own in seen.items()}
        parts = [run(seen, taus[some]) for some in rows.reshape(-1, _KERNEL_STARTS)]
        return jax.tree.map(lambda *each: np.concatenate(each)[: len(taus)], *parts)

    return lines(seen, taus)


def starts_at(likelihood: Likelihood, pilot: Pilot, taus: Array) -> Array:
    """Coefficients for each row of taus, corrected for the choice as if the errors were normal."""
    xp, names, varied = namespace(pilot.log_lambda), likelihood.predictors, likelihood.tau_ranges
    seen = {name: outcome.seen for name, outcome in pilot.outcomes.items()}
    lines = _host_lines(likelihood, seen, taus) if xp is np else _lines(likelihood, seen, taus)
    parts = {name: xp.tile(pilot.coefficients[name], (len(taus), 1)) for name in names}
    for name, line in lines.items():
        parts[name] = line[:, :1] * parts[name] + line[:, 1:] * pilot.ones[name]
    for response in likelihood.responses:
        if response.dependence in varied:
            outcome = pilot.outcomes[response.equation]
            rho = xp.sin(math.pi / 2 * taus[:, list(varied).index(response.dependence), None])
            inflation = (1 - rho**2 * outcome.shrinkage) ** -0.5
            parts[response.equation] -= rho * inflation * outcome.seen.spread * outcome.mills
            if response.scale in parts:
                parts[response.scale] += xp.log(inflation) * pilot.ones[response.scale]
    return xp.concatenate(list(parts.values()), axis=1)


def _positions(dependences: int) -> np.ndarray:
    """Every combination of signs at each strength. Several dependences skip the weak ones."""
    pairs = _SEARCH[: len(_SEARCH) if dependences == 1 else 2 if dependences else 0]
    corners = [each for pair in pairs for each in itertools.product(pair, repeat=dependences)]
    return np.reshape(corners, (len(corners), dependences))


@either_way(static=2)
def _starts(likelihood: Likelihood, search: bool, problem: Problem) -> Starts:
    xp = namespace(problem.weights)
    if xp is np:  # the kernels of the climbs compile while those of the starts do
        for regime in likelihood.regimes:
            HostKernel(likelihood, regime, problem).prepare()
    pilot = pilot_fit(likelihood, problem)
    low, high = np.reshape(list(likelihood.tau_ranges.values()), (-1, 2)).T
    rho = {r.dependence: pilot.outcomes[r.equation].rho for r in likelihood.responses}
    each = [xp.zeros(1) + rho.get(name, 0.0) for name in likelihood.tau_ranges]
    first = xp.concatenate([xp.zeros(0), *each]).clip(-1, 1)
    inner = _INNER * (high - low)
    taus = (2 / math.pi * xp.arcsin(first)).clip(low + inner, high - inner)[None]
    if search:
        taus = xp.concatenate([taus, xp.asarray(low + (high - low) * _positions(len(low)))])
    tune = xp.ones(len(pilot.log_lambda), bool)
    return Starts(starts_at(likelihood, pilot, taus), xp.int32(len(taus)), pilot.log_lambda, tune)


def starts_for(likelihood: Likelihood, problem: Problem, search: Array = True) -> Starts:
    """The two-step start and, with `search`, more across the range of dependence: six for one."""
    if namespace(search) is np:
        return _starts(likelihood, bool(search), problem)
    starts = _starts(likelihood, True, problem)
    return starts._replace(runs=jnp.where(search, starts.runs, 1))


@either_way(static=1)
def starts_along(likelihood: Likelihood, problem: Problem, taus: Array) -> Array:
    """A row of coefficients for each τ. With several dependences, a row of taus has one each."""
    xp = namespace(problem.weights)
    taus = as_array(taus, xp, float).reshape(len(taus), -1)
    taus = xp.broadcast_to(taus, (len(taus), len(likelihood.tau_ranges)))
    return starts_at(likelihood, pilot_fit(likelihood, problem), taus)


def single_start(coefficients: Array, log_lambda: Array, tune: Array = True) -> Starts:
    """One start at given values, from NumPy or JAX arrays."""
    xp = namespace(coefficients)
    tune = xp.ones(len(log_lambda), dtype=bool) & tune
    return Starts(coefficients[None], xp.int32(1), log_lambda, tune)
