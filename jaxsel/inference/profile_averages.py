"""Intervals for any estimate that follow the profile likelihood of the dependence.

With the dependence held, the likelihood is nearly quadratic, and a Wald interval is right. Each
value of the dependence spends some of the deviance that the level allows, and what is left sets the
reach of its interval. Their union is the profile interval.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from jaxsel.errors import JaxselError, attempt
from jaxsel.inference import held, profile, profile_intervals
from jaxsel.inference.auxiliary import auxiliary
from jaxsel.inference.grids import Grid
from jaxsel.inference.record import MaximumRecord, Record
from jaxsel.notices import warn

Wald = Callable[[Sequence[Record]], list[Grid]]

_POINTS = 9  # held fits: a spline through them gives the ends to a hundredth of the width
_BETWEEN = 401
_SHORT = 0.5  # a family whose τ stays below this has ends that ordinary samples reach
_NEAR = 2.0  # standard errors


def with_intervals(records: Sequence[Record], wald: Wald, level: float, method: str) -> list[Grid]:
    """The tables that `wald` gives at this level, with the ends that `method` asks for."""

    def chosen(record: Record, table: Grid) -> Grid:
        if method == "profile":
            return _with_profile_ends(record, table, wald, level)
        if not _near_an_end(record):
            return table
        advice = 'Pass method="profile".'
        if method == "auto":
            found = attempt(_with_profile_ends, record, table, wald, level)
            if not isinstance(found, JaxselError):
                return found
            advice = f"A profile interval could not replace it. {found}"
        warn(
            "The dependence is near an end of this copula's short range, where the Wald interval "
            f"of the population mean is too narrow. {advice}"
        )
        return table

    return list(map(chosen, records, wald(records)))


def _near_an_end(record: Record) -> bool:
    """Whether the one dependence is so near an end of a short range that Wald intervals fail."""
    spec, ranges = record.spec, record.spec.likelihood.tau_ranges
    if not isinstance(record, MaximumRecord) or len(ranges) != 1:
        return False
    ((name, taus),) = ranges.items()
    if max(map(abs, taus)) > _SHORT or not held.is_constant(spec, name):
        return False
    if record.estimation.held[record.design.blocks[name].start]:
        return False
    estimate, error, low, high = auxiliary(record).loc[spec.likelihood.parameter_labels[name]]
    return not min(estimate - low, high - estimate) > _NEAR * error  # which is NaN on the boundary


def _with_profile_ends(record: Record, table: Grid, wald: Wald, level: float) -> Grid:
    from scipy.interpolate import CubicSpline

    if not isinstance(record, MaximumRecord):
        raise JaxselError("This fit maximises no likelihood, so it has no profile intervals.")
    record.require_convergence("A profile interval")
    own = held.Dependences(record, "A profile interval")
    if len(own.names) > 1:
        raise JaxselError("This profile follows one dependence, but the model has two.")
    if record.estimation.held[place := own.places[0]]:
        return table
    ends = profile_intervals.intervals(record, [place], level)[0] / own.units[0]
    problem = held.holding(own.problem, [place])
    runs = (
        [] if np.isnan(ends).any() else profile.climbs_at(record, own, 0, own.span(ends, _POINTS))
    )
    fits = [held.record_of(record, problem, run) for run in runs]
    if not (fits and all(fit.converged for fit in fits)):
        raise JaxselError(
            "With the dependence held, a fit did not converge, so there is no profile."
        )

    deviances = profile.deviances(record, np.array([run.criterion[0] for run in runs]))
    spent = deviances / profile.threshold_for(record, np.eye(len(problem.free))[place], level)
    tables, steps = wald(fits), np.arange(_POINTS)
    estimate, lower, upper, spent = (
        CubicSpline(steps, values)(np.linspace(0, steps[-1], _BETWEEN))
        for values in (
            *([each.columns[name] for each in tables] for name in ("estimate", "lower", "upper")),
            spent[:, None],
        )
    )
    left = np.sqrt(np.where(spent < 1, 1 - spent.clip(0), np.nan))
    found: dict[Hashable, np.ndarray] = {
        "lower": np.nanmin(estimate + left * (lower - estimate), axis=0),
        "upper": np.nanmax(estimate + left * (upper - estimate), axis=0),
    }
    return table._replace(columns={**table.columns, **found})
