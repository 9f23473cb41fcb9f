"""The words for how a fit ended, and for what should make its reader careful."""

from jaxsel.engine import status
from jaxsel.engine.solve import FLAT, least_determined
from jaxsel.engine.status import Status
from jaxsel.inference.auxiliary import average
from jaxsel.inference.exclusion import excluded
from jaxsel.inference.hypothesis import ended_independent
from jaxsel.inference.record import MaximumRecord, Record
from jaxsel.inference.treatment import average_effect
from jaxsel.report.exclusion import restriction_notes

STRONG_BOUNDARY = "ended on a boundary of strong dependence"
_MOST_NAMED = 3
_RIVAL = 5.0  # the loss in log-likelihood within which another maximum competes with the best
_HIGHER = 2.0  # the gain in log-likelihood that makes a failed climb worth a look
_EFFECTS = {
    "ate": "average treatment effect",
    "att": "average effect on the treated",
    "atu": "average effect on the untreated",
}


def failure_headline(ending: Status) -> str:
    return f"The fit did not converge (status {ending}), so its estimates mean nothing."


def failure_note(record: MaximumRecord) -> str:
    """Why a fit is no maximum, and what to try."""
    head = failure_headline(record.status)
    if record.status == Status.NON_FINITE:
        return f"{head} The likelihood is not finite at the start. Look for extreme outcomes."
    if record.status != Status.SINGULAR:
        return f"{head} Try a simpler model, another copula or margin, or other start values."
    if not excluded(record) and record.spec.strengths:
        way_out = (
            "Add an exclusion restriction, hold the dependence with theta=, or simplify. "
            "fit.sensitivity() holds it at one value after another."
        )
    else:
        way_out = "Drop or merge the terms concerned."
    names = _undetermined(record)
    return (
        f"{head} The model is not identified: the data do not determine {' or '.join(names)}, or "
        f"{'they have' if names[1:] else 'it has'} no finite estimate. {way_out}"
    )


def _undetermined(record: MaximumRecord) -> list[str]:
    names = [f"{term} in the {own} equation" for own, term in record.design.blueprint.labels]
    for name, label in record.spec.likelihood.parameter_labels.items():
        if name in record.spec.constants:
            names[record.design.blocks[name].start] = label
    return [names[index] for index in least_determined(record.maximum)[:_MOST_NAMED]]


def _pinned(record: MaximumRecord) -> list[str]:
    """The bounded constants that ended on a limit."""
    if record.status != Status.BOUNDARY:
        return []
    loose = record.maximum.estimated | record.estimation.held
    names = filter(record.spec.constants.__contains__, record.spec.parameters)
    return [name for name in names if not loose[record.design.blocks[name].start]]


def cautions(record: MaximumRecord) -> dict[str, str]:
    """What a fit warns of, by the phrase under which a batch counts it."""
    strong = [
        name
        for name in _pinned(record)
        if name in record.spec.strengths and not ended_independent(record, name)
    ]
    if not strong:
        return {}
    label = record.spec.likelihood.parameter_labels[strong[0]]
    return {
        STRONG_BOUNDARY: (
            f"{label} ended on the boundary of its range, at {average(record, strong[0]):.5g}: the "
            "strongest dependence that the model allows. The other standard errors treat it as "
            "known, so their intervals are far too narrow. This is common in small samples, and "
            "under a margin or copula that fits poorly. Look at fit.profile() and fit.modes."
        )
    }


def _faded(record: MaximumRecord, name: str) -> bool:
    variances = record.maximum.covariance.diagonal()[record.design.blocks[name]]
    fades = record.spec.parameters[name].fades and record.status == Status.BOUNDARY
    return fades and variances.max() * sum(record.counts) >= FLAT


def _parameter_notes(record: MaximumRecord) -> list[str]:
    likelihood, notes, pinned = record.spec.likelihood, [], _pinned(record)
    for name, label in likelihood.parameter_labels.items():
        if record.estimation.held[record.design.blocks[name].start]:
            notes.append(f"{label} was held fixed.")
        elif name in pinned:
            notes.append(
                f"{label} is on the boundary of its range, so it has no standard error. Those of "
                "the other parameters treat it as known."
            )
            if name in record.spec.strengths and ended_independent(record, name):
                notes[-1] += f" That end is independence. {likelihood.other_sign(name)}"
        elif _faded(record, name):
            notes.append(
                f"{label} ran to the boundary of its range on some or all rows, so some "
                f"coefficients of the {name} equation have no finite estimate, and their standard "
                "errors mean nothing. Those of the other equations hold. Simplify that formula."
            )
    return notes


def _mode_notes(record: MaximumRecord) -> list[str]:
    modes, runs, notes = record.modes, record.runs, []
    if len(modes) > 1:
        own = "the best" if modes[0] is record else "not the best"
        notes.append(f"The likelihood has {len(modes)} local maxima, listed below. This is {own}.")
        usual = [mode for mode in modes[1:] if mode.maximum.start == 0]
        if usual and record.estimation.two_step_start:
            program = "Stata's" + " heckman" * (len(record.spec.observing) == 1)
            labels = record.spec.likelihood.parameter_labels
            values = (f"{labels[n]} = {average(usual[0], n):.4f}" for n in record.spec.strengths)
            notes[-1] += (
                f" Programs that climb from the two-step start, such as {program}, will "
                f"usually report another, with log-likelihood {usual[0].llf:.4f} and "
                f"{', '.join(values)}. Get that one with starts=1 or from fit.modes. Distant "
                "maxima often mean that the margin fits poorly."
            )
    failed = (runs.status > status.BOUNDARY) & (runs.status < status.DROPPED)
    higher = (runs.llf > record.llf + _HIGHER) & ~(runs.criterion < runs.criterion[0])
    if record.converged and (failed & higher).any():
        notes.append("Another start rose higher without converging. Look at fit.profile().")
    return notes


def disagreement(record: Record) -> list[str]:
    """A note if rival maxima have intervals for a treatment effect that do not overlap.

    A far lower maximum is usual under a right model too, unless the two steps lead to it.
    """
    if not isinstance(record, MaximumRecord):
        return []
    rivals = [
        mode
        for mode in record.modes
        if mode is record or mode.maximum.start == 0 or mode.llf > record.modes[0].llf - _RIVAL
    ]
    for effect, name in _EFFECTS.items() if len(rivals) > 1 else ():
        tables = [table for mode in rivals if (table := average_effect(mode, effect)) is not None]
        for rows in zip(*(table.itertuples() for table in tables), strict=True):
            if any(a.lower > b.upper for a in rows for b in rows):
                values = ", ".join(f"{row.estimate:.4g}" for row in rows)
                level = f" at the level {rows[0].Index[-1]!r}" if record.spec.cuts else ""
                return [
                    f"The maxima disagree on the {name}{level}: {values}. That usually means that "
                    "the margin does not fit, and that strong dependence stands in for the "
                    "outcome's skewness or heavy tails. Trust none of them yet. Look at "
                    "fit.plot('qq'), and try another margin with jaxsel.compare or a transformed "
                    "outcome."
                ]
    return []


def all_notes(record: MaximumRecord) -> list[str]:
    blocks, held = record.design.blocks, record.estimation.held
    estimated = not all(held[blocks[name]].all() for name in record.spec.strengths)
    return [
        *record.notes,
        *([] if record.converged else [failure_note(record)]),
        *_parameter_notes(record),
        *cautions(record).values(),
        *(restriction_notes(record, record.maximum.edf) if estimated else []),
        *filter(None, [record.spec.mixed_scales]),
        *_mode_notes(record),
        *disagreement(record),
    ]
