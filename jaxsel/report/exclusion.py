"""The words for an exclusion restriction that is missing or weak."""

import numpy as np

from jaxsel.inference import exclusion
from jaxsel.inference.hypothesis import TestResult
from jaxsel.inference.record import Record
from jaxsel.report.summary import number

_WEAK = 0.001  # for one covariate this p-value is χ² = 10.8, near the usual rule of F > 10


def _strength(test: TestResult) -> str:
    reference = test.method.removeprefix("Wald, ")
    return f"{reference} = {test.statistic:.1f}, p-value {number(test.pvalue, 'p_value')}"


def restriction(record: Record, edf: np.ndarray) -> str:
    """The excluded covariates with their strength. `edf` is for each coefficient."""
    if not (names := ", ".join(exclusion.excluded(record))):
        return "none"
    test = exclusion.strength(record, edf)
    return names if np.isnan(test.statistic) else f"{names}: {_strength(test)}"


def restriction_notes(
    record: Record, edf: np.ndarray, advice: str = "fit.profile() and fit.sensitivity()"
) -> list[str]:
    """A note if the dependence rests on the assumed distributions. `advice` is what to look at."""
    choice = record.spec.predictors[0]
    if not record.spec.strengths:
        return []
    if names := ", ".join(exclusion.excluded(record)):
        if not (test := exclusion.strength(record, edf)).pvalue > _WEAK:
            return []
        return [
            f"The exclusion restriction is weak: {names} hardly moves {choice} "
            f"({_strength(test)}). The dependence then rests on the assumed distributions, as it "
            "would without one."
        ]
    derived = exclusion.derived_covariates(record).items()
    functions = "; ".join(f"{name} of {', '.join(sources)}" for name, sources in derived)
    also = f", or is a function of its covariates ({functions})" if derived else ""
    return [
        f"There is no exclusion restriction: every covariate of {choice} is also in the outcome "
        f"equation{also}, so only the assumed distributions identify the dependence. The "
        f"intervals here may be far too narrow. Look at {advice}."
    ]
