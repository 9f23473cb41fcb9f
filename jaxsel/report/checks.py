"""Diagnostics of a fit's numerics and specification."""

import numpy as np
import pandas as pd

from jaxsel.inference import smooth_terms
from jaxsel.inference.record import MaximumRecord
from jaxsel.report import notes as words
from jaxsel.report.contents import flat_index
from jaxsel.report.exclusion import restriction, restriction_notes
from jaxsel.report.summary import Summary

_ILL_CONDITIONED = 1e6
_FULL_BASIS = 0.8  # the share of its columns at which a smooth may be short of room


def _full_bases(record: MaximumRecord, table: pd.DataFrame) -> list[str]:
    return [
        f"The basis of {term.label} in the {name} equation may be too small: it uses {edf:.1f} of "
        f"{most:.0f} degrees of freedom. Raise k and compare."
        for (name, term, *_), (edf, most) in zip(
            record.design.smooths, table.to_numpy(), strict=True
        )
        if term.basis.penalty_count and term.levels is None and edf > _FULL_BASIS * most
    ]


def check(record: MaximumRecord) -> Summary:
    maximum, free = record.maximum, np.asarray(record.maximum.estimated)
    covariance, gradient = maximum.covariance[np.ix_(free, free)], maximum.gradient[free]
    notes = [] if record.converged else [words.failure_note(record)]
    distance = condition = np.nan
    if np.isfinite(covariance).all() and (np.diag(covariance) > 0).all():
        distance = np.sqrt(max(gradient @ covariance @ gradient, 0))
        errors = np.sqrt(np.diag(covariance))
        condition = np.linalg.cond(covariance / np.outer(errors, errors))
    if condition > _ILL_CONDITIONED:
        notes.append("The information is ill-conditioned: some combination is barely identified.")
    notes += [*words.cautions(record).values(), *restriction_notes(record, maximum.edf)]
    tables = {}
    if record.design.smooths:
        tables["smooths"] = flat_index(smooth_terms.smooths(record)[["edf", "max_edf"]])
        notes += _full_bases(record, tables["smooths"])
    if len(record.modes) > 1:
        notes.append(f"The likelihood has {len(record.modes)} local maxima. See fit.modes.")
    facts = {
        "status": f"{record.status}, after {np.sum(record.runs.evaluations)} evaluations",
        "gradient": f"a Newton step would move {distance:.1e} standard errors",
        "conditioning": f"the estimates' correlation matrix has condition number {condition:.3g}",
        "exclusion restriction": restriction(record, maximum.edf),
    }
    return Summary("Checks", facts, notes, tables)
