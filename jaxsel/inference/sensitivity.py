"""The same fit along a range of assumed strengths of dependence."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.design.separation import refuse_separation
from jaxsel.engine import status
from jaxsel.engine.smoothing import default_log_lambda
from jaxsel.errors import JaxselError
from jaxsel.execution.runner import run_job
from jaxsel.inference import held
from jaxsel.inference.held import Dependences
from jaxsel.inference.quantities import Target, evaluate_constant
from jaxsel.inference.record import MaximumRecord

_STRONGEST = 0.9  # of the default values of τ
_STEPS = (0.1, 0.05, 0.02, 0.01)  # between them: the longest that gives enough
_ENOUGH = 15
_REACHED = 1e-3  # how closely a copula must attain a τ, as its parameter stays within limits
_NEWTON_STEPS = 3  # from a table's 1e-3


def tau_kinds(record: MaximumRecord) -> list[str]:
    """For each strength of dependence the quantity that is its τ. Empty unless all have one."""
    spec, names = record.spec, record.spec.likelihood.tau_ranges
    kinds = [kind for kind in spec.likelihood.derived if kind.startswith("tau")]
    found = [kind for n in names for kind in kinds if n in spec.quantities[kind].predictors]
    return found if len(found) == len(names) else []


def _usual_taus(ranges: np.ndarray) -> np.ndarray:
    """Round values that all the copulas share or, if there are few, a path through their ranges."""
    low, high = ranges.clip(-_STRONGEST, _STRONGEST).T
    for step in _STEPS:
        grid = np.arange(np.ceil(low.max() / step - 1e-9), np.floor(high.min() / step + 1e-9) + 1)
        if len(grid) >= _ENOUGH:
            return (grid * step).round(2) + 0.0
    weak, strong = np.where(-low > high, (high, low), (low, high))
    return np.linspace(weak, strong, 19).round(3) + 0.0


def _table(name: str, given: ArrayLike, labels: list[str]) -> tuple[np.ndarray, pd.Index]:
    """A column of values for each dependence, and the index that shows them."""
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not (values.size and np.isfinite(values).all() and values.shape[1:] in ((), (len(labels),))):
        pairs = f", or of rows ({', '.join(labels)})" * (len(labels) > 1)
        raise JaxselError(f"{name} must be a list of numbers{pairs}, not {given!r}.")
    if len(np.unique(values, axis=0)) < len(values):
        raise JaxselError(f"{name} repeats a value.")
    if values.size > len(values):
        return values, pd.MultiIndex.from_arrays(values.T, names=labels)
    index = pd.Index(values.ravel(), name=name if len(labels) > 1 else labels[0])
    return np.tile(values.reshape(-1, 1), len(labels)), index


def _at_taus(
    record: MaximumRecord, own: Dependences, taus: np.ndarray
) -> tuple[np.ndarray, list[int]]:
    """Starts with exactly these values of τ, and the places of all that τ depends on."""
    starts, places = own.starts_at(taus.clip(*own.ranges.T)), set(own.places)
    for column, kind in enumerate(tau_kinds(record)):
        target, place = Target.of(record.spec, kind), own.places[column]
        (low, high), limits = own.ranges[column], own.parameters[column].predictor_limits()
        for start, tau in zip(starts, taus[:, column], strict=True):
            for _ in range(_NEWTON_STEPS):
                start[place] = np.clip(start[place], *limits)
                value, gradient = evaluate_constant(record.design, target, start)
                step = (tau - value) / gradient[place] if gradient[place] else 0.0
                start[place] = np.clip(start[place] + np.clip(step, -1, 1), *limits)
            places.update(np.flatnonzero(gradient).tolist())
            if not abs(value - tau) < _REACHED:
                one_sided = low * high == 0 and tau * (low + high) < 0
                advice = f" {own.likelihood.other_sign(own.names[column])}" * int(one_sided)
                raise JaxselError(
                    f"This copula cannot reach {kind} = {tau:g}. Give values between {low:.3g} and "
                    f"{high:.3g}.{advice}"
                )
    return starts, sorted(places)


def _starts(
    record: MaximumRecord, own: Dependences, tau: ArrayLike | None, theta: ArrayLike | None
) -> tuple[pd.Index, np.ndarray, list[int]]:
    kinds = tau_kinds(record)
    if tau is not None and theta is not None:
        raise JaxselError("Give either tau or theta, not both.")
    if tau is not None and not kinds:
        raise JaxselError(f"This model has no tau. Pass values of {own.labels[0]} as theta=.")
    if theta is None and kinds:
        taus, index = _table("tau", _usual_taus(own.ranges) if tau is None else tau, kinds)
        return index, *_at_taus(record, own, taus)
    if theta is None:
        low, high = np.quantile(own.across * own.units, [0.1, 0.9], axis=0)
        pairs = zip(own.parameters, np.linspace(low, high, 19).T, strict=True)
        theta = np.transpose([parameter.from_predictor(x, np) for parameter, x in pairs])
    values, index = _table("theta", theta, own.labels)
    points = np.transpose(list(map(held.predictors_at, own.parameters, values.T))) / own.units
    return index, own.starts_with(points), own.places


def refits(
    record: MaximumRecord, tau: ArrayLike | None, theta: ArrayLike | None
) -> tuple[pd.Index, list[MaximumRecord]]:
    """The values, and the fit with each held. None of it rests on the fit's own estimates."""
    own = Dependences(record, "sensitivity()")
    if not record.converged:
        refuse_separation(record.design, record.sample)
    index, starts, places = _starts(record, own, tau, theta)
    problem = held.holding(own.problem, places)
    log_lambda = default_log_lambda(problem.penalties, problem.weights.sum())
    runs = held.climb_all([held.climb(record, problem, start, log_lambda) for start in starts])

    points, good = starts[:, places], [i for i, r in enumerate(runs) if r.status <= status.BOUNDARY]
    for row in (row for row in range(len(runs)) if good and row not in good):
        nearest = runs[good[np.abs(points[good] - points[row]).sum(axis=1).argmin()]].run(0)
        start = np.where(problem.free, nearest.coefficients, starts[row])
        again = run_job(held.climb(record, problem, start, nearest.log_lambda))
        runs[row] = again if again.status <= status.BOUNDARY else runs[row]
    return index, [held.record_of(record, problem, run) for run in runs]
