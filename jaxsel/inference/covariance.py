"""Sandwich estimates of covariance, for independent rows, clusters and survey designs."""

from collections.abc import Callable

import numpy as np

from jaxsel.design.replicates import Replicates
from jaxsel.design.sample import Sample
from jaxsel.design.weighting import DESIGNED
from jaxsel.engine.derivatives import row_logliks, row_scores
from jaxsel.engine.problem import layout
from jaxsel.execution.session import computing
from jaxsel.inference.groups import Groups
from jaxsel.inference.record import DEVIATIONS, MaximumRecord, Record
from jaxsel.inference.units import Units


def by_row(sample: Sample, by_slot: np.ndarray) -> np.ndarray:
    """Drop the padding, which leaves the order of `sample.rows`."""
    return np.asarray(by_slot)[layout(np.array(sample.sizes), len(by_slot))[1]]


def _each_row(function: Callable[..., np.ndarray], record: Record) -> np.ndarray:
    with computing():
        values = function(record.spec.likelihood, record.problem(), record.coefficients)
    return by_row(record.sample, values)


def scores(record: Record) -> np.ndarray:
    """The gradient of each row's unweighted log-likelihood."""
    return _each_row(row_scores, record)


def logliks(record: Record) -> np.ndarray:
    """Each row's unweighted log-likelihood."""
    return _each_row(row_logliks, record)


def deviations(sample: Sample, values: np.ndarray) -> np.ndarray:
    """D, such that DᵀD is the design's covariance of the weighted sum of (rows, k) values.

    It has a row for each replicate, or else for each entry of the sample's `Units`.
    """
    if (replicates := sample.replicates) is not None:
        totals = replicates.weights @ values
        return _replicate_deviations(replicates, totals, sample.all_weights @ values)
    units = Units.of(sample)
    return np.sqrt(units.scales)[:, None] * units.centred(values)


def _replicate_deviations(
    replicates: Replicates, totals: np.ndarray, whole: np.ndarray
) -> np.ndarray:
    """From the totals under each replicate's weights, and under the sample's own."""
    centre = whole if replicates.mse else totals.mean(axis=0)
    return np.sqrt(replicates.scales)[:, None] * (totals - centre)


def variance_of_total(sample: Sample, values: np.ndarray) -> np.ndarray:
    """The covariance of the weighted sum of (rows, k) values that have a mean of zero.

    Without a design it is Σ total totalᵀ over the G independent units, times Stata's G / (G − 1).
    """
    if sample.strata or sample.replicates:
        spread = deviations(sample, values)
        return spread.T @ spread
    units = Units.of(sample)
    totals = units.totals(values)
    return (totals.T * units.counts) @ totals * units.inflation[0]


def variances_of_averages(
    record: Record, gradients: np.ndarray, gaps: np.ndarray, groups: Groups
) -> np.ndarray:
    """Of the average over each group of the sample, with these gradients in the coefficients.

    `gaps` are what a unit of each row's weight adds to its group's average. A design allows for
    their covariance with the estimates, which is zero if the model holds and the weights say
    nothing of its errors.
    """
    sample, variances = record.sample, ((gradients @ record.covariance) * gradients).sum(axis=1)
    if (replicates := sample.replicates) is not None:
        totals = groups.weighted_totals(replicates.weights, gaps).T
        own = _replicate_deviations(replicates, totals, groups.totals(sample.all_weights * gaps))
        shared = own.T @ record.kept[DEVIATIONS] if DEVIATIONS in record.kept else 0.0
        return variances + (own**2).sum(axis=0) + 2 * (shared * gradients).sum(axis=1)
    units = Units.of(sample)
    unit, group, totals = _cells(units.of_row, groups, units.weights * gaps)
    if sample.strata is None and DEVIATIONS not in record.kept:
        return variances + group.totals(units.counts[unit] * totals**2)

    # A unit's deviation is √scale (its total − its stratum's mean). Most units have no row of a
    # given group, so the squares and products are expanded, to be summed over filled cells alone.
    scales, strata = units.scales, Groups(list(units.strata.sizes), units.stratum)
    stratum, outer, sums = _cells(units.stratum[unit], group, units.counts[unit] * totals)
    means = sums / units.divisors[stratum]
    scaled = _cells(units.stratum[unit], group, scales[unit] * totals)[2]
    variances += group.totals(scales[unit] * totals**2)
    variances += outer.totals(means * (means * strata.totals(scales)[stratum] - 2 * scaled))
    if DEVIATIONS in record.kept:
        spread = record.kept[DEVIATIONS].T * np.sqrt(scales)
        by_stratum = strata.weighted_totals(spread, np.ones(len(scales))).T
        shared = group.weighted_totals(spread[:, unit], totals)
        shared -= outer.weighted_totals(by_stratum[:, stratum], means)
        variances += 2 * (shared * gradients).sum(axis=1)
    return variances


def _cells(
    units: np.ndarray, groups: Groups, values: np.ndarray
) -> tuple[np.ndarray, Groups, np.ndarray]:
    """For each combination of a unit and a group that occurs: those two, and its values' sum."""
    cells, of_value = np.unique(units * len(groups) + groups.of_row, return_inverse=True)
    unit, group = np.divmod(cells, len(groups))
    return unit, Groups(groups.labels, group), np.bincount(of_value, values)


def degrees_of_freedom(kind: str, source: Sample | Callable[[], Sample]) -> float:
    """Units less strata, for the kinds of covariance whose intervals use t."""
    if kind not in DESIGNED:
        return np.inf
    sample = source() if callable(source) else source
    return (sample.replicates or Units.of(sample).strata).df


def of_deviations(record: Record, spread: np.ndarray) -> np.ndarray:
    """From the coefficients' `deviations`, which the record keeps for `variances_of_averages`."""
    record.kept[DEVIATIONS] = spread
    return spread.T @ spread + record.penalty_covariance


def of_influence(influence: np.ndarray, record: Record) -> np.ndarray:
    """The sandwich, from what a unit of each row's weight adds to the coefficients."""
    if record.cov_type in DESIGNED:
        return of_deviations(record, deviations(record.sample, influence))
    return variance_of_total(record.sample, influence) + record.penalty_covariance


def of_maximum(record: MaximumRecord) -> np.ndarray:
    """V, the inverse penalised information, or V (B + S) V around the scores' variance B."""
    bread = np.asarray(record.maximum.covariance)
    return bread if record.cov_type == "model" else of_influence(scores(record) @ bread, record)
