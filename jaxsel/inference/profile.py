"""The profile likelihood of the dependence parameter."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.engine import status
from jaxsel.engine.solve import Maximum
from jaxsel.errors import JaxselError, check_choice
from jaxsel.execution.runner import Job, run_job
from jaxsel.inference import held
from jaxsel.inference.intervals import critical_value
from jaxsel.inference.record import MaximumRecord

_AROUND = np.linspace(-3.2, 3.2, 17)  # standard errors from each maximum


@dataclass(frozen=True)
class ProfileCurve:
    name: str
    table: pd.DataFrame
    """For each value its `llf`, its `deviance` from the highest, and the `status` of that fit."""
    level: float
    threshold: float
    """The deviance up to which a value is in the confidence set."""
    intervals: list[tuple[float, float]]
    """The confidence set. It has several pieces where several maxima are nearly as high."""


def _grid(record: MaximumRecord, place: int, across: np.ndarray) -> np.ndarray:
    """Predictors across the whole range, and closely around each maximum."""
    points = [across]
    for mode in record.modes:
        error = min(np.sqrt(mode.covariance[place, place]), np.ptp(across) / 8)
        points.append(mode.coefficients[place] + error * _AROUND)
    return np.concatenate(points)


def threshold_for(record: MaximumRecord, weights: np.ndarray, level: float) -> float:
    """The deviance up to which a value of `weights` @ coefficients is in the confidence set.

    A robust covariance widens the set by its design effect. On a boundary, where there is none,
    that is the mean effect of all coefficients (Rao and Scott, 1984).
    """
    threshold, model = critical_value(level, record.df) ** 2, record.maximum.covariance
    if record.cov_type == "model":
        return threshold
    if (variance := weights @ model @ weights) > 0:
        return float(threshold * (weights @ record.covariance @ weights) / variance)
    block = np.ix_(*2 * [record.maximum.estimated])
    effects = np.linalg.solve(model[block], record.covariance[block])
    return float(threshold * effects.diagonal().mean())


def climbs_at(
    record: MaximumRecord, own: held.Dependences, which: int, points: np.ndarray
) -> list[Maximum]:
    """The maxima with the coefficient of one dependence held at each of these sorted points."""
    place = own.places[which]
    along = np.where(np.equal(own.places, place), own.across, record.coefficients[own.places])
    nearest = np.concatenate([[mode.coefficients for mode in record.modes], own.starts_with(along)])
    nearest = nearest[np.abs(nearest[:, place] - points[:, None]).argmin(axis=1)]
    problem = held.holding(own.problem, [place])
    # Any other dependence can have several maxima, and the highest can change along the profile.
    rugged = bool(problem.free[own.places].any())
    others = held.search_starts(record, own.problem) if rugged else nearest[:0]

    def climb(point: float, starts: np.ndarray) -> Job[Maximum]:
        starts = np.where(np.arange(len(problem.free)) == place, point, starts)
        return held.climb(record, problem, starts)

    pairs = zip(points, nearest, strict=True)
    runs = held.climb_all([climb(point, np.vstack([start, others])) for point, start in pairs])
    upwards = list(itertools.pairwise(range(len(points))))
    for done, row in [*upwards, *((b, a) for a, b in reversed(upwards))]:
        height, neighbour = _height(runs[row]), runs[done]
        if np.isfinite(_height(neighbour)) and (rugged or not np.isfinite(height)):
            again = run_job(climb(points[row], neighbour.coefficients))
            runs[row] = again if _height(again) > height else runs[row]
    return runs


def _height(run: Maximum) -> float:
    return float(run.criterion[0]) if run.status[0] <= status.BOUNDARY else -np.inf


def deviances(record: MaximumRecord, heights: np.ndarray) -> np.ndarray:
    """Of these penalised log-likelihoods, from the highest of them and the fit's."""
    top = np.fmax.reduce([*heights, record.llf - record.penalty @ record.coefficients**2 / 2])
    return 2 * (top - heights)


def profile(
    record: MaximumRecord, values: ArrayLike | None, level: float, of: str | None = None
) -> ProfileCurve:
    record.require_convergence("profile")
    own = held.Dependences(record, "A profile")
    if of is None and len(own.labels) > 1:
        raise JaxselError(f"This model has several dependences. Name one, as of={own.labels[0]!r}.")
    check_choice("dependence", of := of or own.labels[0], own.labels)
    which = own.labels.index(of)
    parameter, place, unit = own.parameters[which], own.places[which], own.units[which]
    if values is None:
        limits = np.divide(parameter.predictor_limits(), unit)
        points = np.unique(np.clip(_grid(record, place, own.across[:, which]), *limits))
    else:
        points = np.unique(held.predictors_at(parameter, values) / unit)
    runs = [run.run(0) for run in climbs_at(record, own, which, points)]
    heights = np.array([r.criterion if r.status <= status.BOUNDARY else np.nan for r in runs])
    statuses = [status.STATUSES[run.status] for run in runs]
    table = pd.DataFrame(
        {"llf": heights, "deviance": deviances(record, heights), "status": statuses},
        pd.Index(parameter.from_predictor(points * unit, np), name=own.labels[which]),
    )
    threshold = threshold_for(record, np.eye(len(record.coefficients))[place], level)
    ends = (parameter.low, parameter.high) if values is None else (np.nan, np.nan)
    return ProfileCurve(own.labels[which], table, level, threshold, _pieces(table, threshold, ends))


def _pieces(
    table: pd.DataFrame, threshold: float, ends: tuple[float, float]
) -> list[tuple[float, float]]:
    """A set that reaches the last value runs on to `ends`."""
    from scipy.interpolate import PchipInterpolator

    deviance = table["deviance"].dropna()
    deviance = deviance[~deviance.index.duplicated()]
    if len(deviance) < 2:
        return [(np.nan, np.nan)]
    curve = PchipInterpolator(deviance.index, np.sqrt(deviance.to_numpy()) - np.sqrt(threshold))
    cuts = [ends[0]] * int(deviance.iloc[0] < threshold) + curve.roots(extrapolate=False).tolist()
    cuts += [ends[1]] * int(deviance.iloc[-1] < threshold)
    return list(zip(cuts[::2], cuts[1::2], strict=False)) or [(np.nan, np.nan)]
