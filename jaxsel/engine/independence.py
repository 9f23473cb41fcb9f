"""The likelihood ratio against independence of selection and outcome."""

from typing import NamedTuple

import numpy as np

from jaxsel.engine import status
from jaxsel.engine.arrays import Array, either_way, namespace, put
from jaxsel.engine.climb import Settings
from jaxsel.engine.pilot import Pilot, pilot_fit
from jaxsel.engine.problem import Problem
from jaxsel.engine.solve import solve
from jaxsel.engine.starts import Starts, single_start, starts_at
from jaxsel.likelihoods.base import Likelihood
from jaxsel.stacked.control import takes_stacks

_WEAK = 1e-3  # a τ whose start suits independence, and which every family can give
_OTHERS = (0.5, 0.2, 0.8, 0.05, 0.95)  # positions within the range of a τ that is not tested
_ASIDE = 1e-7  # from the exact value of independence, where a user's formula may be 0/0


class Ratio(NamedTuple):
    statistic: Array  # NaN if either fit failed
    df: Array


def on_boundary(likelihood: Likelihood, tested: tuple[str, ...]) -> int:
    """For how many of these dependences independence is an end of the parameter's range."""
    ends = {name: (own.low, own.high) for name, own in likelihood.parameters.items()}
    return sum(likelihood.independence_of(name) in ends[name] for name in tested)


def is_independence(likelihood: Likelihood, name: str, predictor: Array) -> Array:
    """For a dependence on a limit: whether that is the end of its range where there is none."""
    parameter, independence = likelihood.parameters[name], likelihood.independence_of(name)
    lower = predictor < np.mean(parameter.predictor_limits())
    return (lower & (independence == parameter.low)) | (~lower & (independence == parameter.high))


def _at_independence(likelihood: Likelihood, name: str) -> float:
    parameter, independence = likelihood.parameters[name], likelihood.independence_of(name)
    assert independence is not None
    predictor = parameter.to_predictor(np.clip(independence, *parameter.limits), np)
    return predictor + (0 if on_boundary(likelihood, (name,)) else _ASIDE)


def _null_starts(likelihood: Likelihood, tested: tuple[str, ...], pilot: Pilot) -> Array:
    """A dependence that is not tested may still have several maxima, so it is searched."""
    low, high = np.transpose(list(likelihood.tau_ranges.values()))
    among = np.isin(list(likelihood.tau_ranges), tested)
    positions = np.array(_OTHERS[: 1 if among.all() else None])[:, None]
    taus = np.where(among, _WEAK, low + (high - low) * positions)
    return starts_at(likelihood, pilot, namespace(pilot.log_lambda).asarray(taus))


@takes_stacks
@either_way(static=3)
def likelihood_ratio(
    likelihood: Likelihood,
    settings: Settings,
    tested: tuple[str, ...],
    problem: Problem,
    coefficients: Array,
    log_lambda: Array,
    tune: Array,
    gamma: Array,
) -> Ratio:
    """Twice the gain in penalised log-likelihood from independence to the fit at `coefficients`.

    Only the `tested` dependences are set to it. Both fits use the smoothing parameters chosen
    there. Those of the joint fit adapt to its dependence, and about double the test's size.
    """
    xp, guess = namespace(coefficients), pilot_fit(likelihood, problem)
    starts, dependence = _null_starts(likelihood, tested, guess), np.zeros(len(problem.free), bool)
    for name, block in zip(likelihood.predictors, problem.blocks, strict=True):
        dependence[block] = name.partition(":")[0] in tested
        if name in tested:
            value = _at_independence(likelihood, name) * guess.ones[name]
            starts = put(starts, (slice(None), block), value)
    starts = xp.where(problem.free, starts, coefficients)  # which keeps what the user held
    tune = tune & ((problem.penalties * dependence).sum(axis=1) == 0)
    first = Starts(
        starts, xp.int32(len(starts)), xp.where(tune, guess.log_lambda, log_lambda), tune
    )
    held = problem._replace(free=problem.free & ~dependence)
    null = solve(likelihood, settings, held, first, gamma).run(0)
    second = single_start(coefficients, null.log_lambda, False)
    joint = solve(likelihood, settings, problem, second, gamma).run(0)

    penalty = xp.exp(null.log_lambda) @ problem.penalties
    gain = joint.llf - null.llf - penalty @ (joint.coefficients**2 - null.coefficients**2) / 2
    valid = xp.maximum(null.status, joint.status) <= status.BOUNDARY
    return Ratio(xp.where(valid, xp.maximum(2 * gain, 0), xp.nan), joint.edf @ dependence)
