"""What a study reads from its fits. Every figure is the fit's own, and many are read at once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsel.engine import status
from jaxsel.errors import JaxselError
from jaxsel.inference import auxiliary
from jaxsel.inference.hypothesis import TestResult
from jaxsel.inference.intervals import wald
from jaxsel.inference.record import MaximumRecord
from jaxsel.inference.smooth_terms import curve_covariance, level_weights
from jaxsel.models.base import Estimates
from jaxsel.models.bayesian.result import BayesianFit, natural_intervals
from jaxsel.models.measures import LEVEL, coefficient_intervals
from jaxsel.models.sliced.result import SlicedFit
from jaxsel.models.twostep.result import NO_ERRORS, TwoStepFit, scale_and_dependence
from jaxsel.report import notes
from jaxsel.results.base import Result
from jaxsel.results.fit import Fit
from jaxsel.results.plain import PlainFit
from jaxsel.results.predictive import PredictiveFit
from jaxsel.studies import curves
from jaxsel.studies.columns import CAUTION, Named
from jaxsel.studies.targets import Targets


class Reading(NamedTuple):
    """Of one fit. An interval is the estimate, its standard error and the two 95% limits."""

    fit: Result
    coefficients: dict[str, np.ndarray]  # their intervals
    intervals: dict[str, np.ndarray]  # of the other parameters
    figures: Named
    flags: dict[str, Any]  # whether each caution applies
    statistics: Named  # what the user's functions gave, or their refusals


def coefficient_table(fit: Result, found: Estimates) -> np.ndarray:
    """Every coefficient's interval, as (4, coefficients)."""
    if isinstance(fit, SlicedFit):  # whose errors would take a bootstrap
        return np.vstack([fit.estimates, np.full((3, len(fit.labels)), np.nan)])
    if isinstance(fit, PlainFit) and found.draws is not None:  # which the fit does not keep
        return coefficient_intervals(found, None)
    if isinstance(fit, BayesianFit):
        return coefficient_intervals(found, fit.record.design.transform)
    df = fit.df_resid if isinstance(fit, PredictiveFit) else np.inf
    return wald(fit.estimates, fit.standard_errors, LEVEL, df)


def reading_of(fit: Result, found: Estimates, coefficients: dict[str, np.ndarray]) -> Reading:
    """All that costs little for one fit. `add_parameters` and `test_columns` have the rest."""
    reading = Reading(fit, coefficients, {}, {}, {}, {})
    if isinstance(fit, Fit):
        reading.figures.update(aic=fit.aic, bic=fit.bic, edf=fit.edf, llf=fit.llf)
        reading.flags.update(dict.fromkeys(notes.cautions(fit.record), True))
    elif isinstance(fit, TwoStepFit):
        reading.figures.update(scale_and_dependence(np.ravel(fit.sigma), np.ravel(fit.theta)))
        reading.figures.update(test_columns(fit.test_selection()))
        reading.flags[NO_ERRORS] = fit.converged and np.isnan(fit.standard_errors).any()
    elif isinstance(fit, BayesianFit):
        reading.intervals.update(natural_intervals(found.draws, LEVEL))
    return reading


def add_parameters(readings: list[Reading]) -> None:
    """The constant scale, shape and dependence of the maxima among them."""
    maxima = [(own, own.fit.record) for own in readings if isinstance(own.fit, Fit)]
    if maxima:
        records = [record for _, record in maxima]
        labels = auxiliary.constant_labels(records[0].spec)
        for label, table in auxiliary.by_label(records, LEVEL, labels).items():
            for (reading, _), interval in zip(maxima, table.T, strict=True):
                reading.intervals[label] = interval


def test_columns(test: TestResult | JaxselError) -> Named:
    if isinstance(test, JaxselError):
        return {"statistic": np.nan, "pvalue": np.nan, f"{CAUTION}have no test": True}
    return {"statistic": test.statistic, "pvalue": test.pvalue}


def curve_figures(fit: PredictiveFit, found: Estimates, targets: Targets) -> Mapping[str, Any]:
    record = fit.record

    def level(equation: str) -> np.ndarray | None:
        if not isinstance(record, MaximumRecord):
            return None
        return level_weights(record.spec, record.problem(), equation)

    found = found._replace(status=status.STATUSES.index(fit.status))
    weights = curves.curves_of(record.design, targets.points, level)
    return curves.judged(weights, targets.truths, found, curve_covariance(record), record.df)
