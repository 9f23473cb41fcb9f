"""Bootstrap resamples of a fit's rows, and intervals from their replicates."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from jaxsel.design.choices import with_choices
from jaxsel.design.sample import Resample, Sample
from jaxsel.errors import JaxselError, check_choice
from jaxsel.inference import covariance, reporting, simulation
from jaxsel.inference.quantities import Inputs
from jaxsel.inference.record import MaximumRecord, Record
from jaxsel.inference.units import Units

METHODS = ("pairs", "cluster", "parametric")
_NUDGE = 1e-4  # standard errors, for the slope of a statistic


def _with_copies(sample: Sample, times: np.ndarray, clustered: bool) -> Sample:
    """A resample is the same rows with other weights, so it needs no new design."""
    resample = Resample(times * (sample.resample.copies if sample.resample else 1.0), clustered)
    return dataclasses.replace(sample, weights=sample.all_weights * times, resample=resample)


def _with_replacement(
    sample: Sample, units: Units, clustered: bool, seed: int, index: int
) -> Sample:
    rng, counts = np.random.default_rng([seed, index]), units.counts
    if clustered and (counts == 1).all():
        drawn = np.bincount(rng.integers(len(counts), size=len(counts)), minlength=len(counts))
    else:
        drawn = rng.multinomial(round(counts.sum()), counts / counts.sum())
    return _with_copies(sample, (drawn / np.where(counts > 0, counts, 1))[units.of_row], clustered)


def _within_strata(sample: Sample, units: Units, clustered: bool, seed: int, index: int) -> Sample:
    """Rao and Wu's rescaled bootstrap, which draws n − 1 of a stratum's n units."""
    strata = units.strata
    reach = np.sqrt(1 - strata.fractions) * (~strata.alone | (strata.lonely != "certainty"))
    rng, times = np.random.default_rng([seed, index]), np.zeros(len(units.counts))
    for size, members in zip(strata.sizes, units.members, strict=True):
        if size == 1:  # as if it had a twin that adds nothing
            times[members] = 2 * rng.integers(2)
        else:
            chances = units.counts[members] / size
            drawn = rng.multinomial(round(size) - 1, chances)
            times[members] = drawn / np.where(chances > 0, chances * (size - 1), 1)
    factors = 1 + reach[units.stratum] * (times - 1)
    return _with_copies(sample, factors[units.of_row], clustered)


def _simulator(record: Record, seed: int) -> Callable[[int], Sample]:
    sample = record.sample
    if (sample.counts != 1).any():
        raise JaxselError("A parametric bootstrap needs one row per observation, not frequencies.")
    simulation.generative(record.spec)
    reporting.require_rule(record, "A parametric bootstrap", "Use method='pairs'.")
    inputs = simulation.complete_inputs(record, sample.table, sample.rows)
    return functools.partial(_simulated, record, inputs, seed)


def _simulated(record: Record, inputs: Inputs, seed: int, index: int) -> Sample:
    sample, spec = record.sample, record.spec
    level, y = simulation.draw(inputs, record.coefficients, np.random.default_rng([seed, index]))
    y = simulation.observed(level, y)
    groups = [np.flatnonzero(level == regime.level) for regime in spec.regimes]
    if not all(map(len, groups)):
        raise JaxselError("One of its regimes has no rows.")

    def pick(values: np.ndarray | None, regimes: range | tuple[int, ...]) -> np.ndarray | None:
        return None if values is None else np.concatenate([values[groups[i]] for i in regimes])

    everyone, order = range(len(groups)), np.concatenate(groups)
    strata, replicates = sample.strata, sample.replicates
    response = reporting.as_response(record, groups, y)
    return dataclasses.replace(
        sample,
        table=with_choices(sample.table, record.design.blueprint.choices, sample.rows, level),
        rows=sample.rows[order],
        sizes=tuple(map(len, groups)),
        response=response._replace(trials=pick(inputs.trials, spec.counting)),
        weights=pick(sample.weights, everyone),
        clusters=pick(sample.clusters, everyone),
        strata=strata and strata._replace(of_row=strata.of_row[order]),
        replicates=replicates and replicates._replace(weights=replicates.weights[:, order]),
    )


def resampler(record: Record, method: str, seed: int) -> Callable[[int], Sample]:
    """From a replicate's number to its sample, which is the same whenever it is asked for."""
    check_choice("bootstrap method", method, METHODS)
    sample = record.sample
    if sample.replicates is not None and method != "parametric":
        raise JaxselError(
            "A fit with replicate weights does not know the design's clusters, so it cannot "
            "resample them. Its standard errors already come from the replicates."
        )
    if method == "cluster" and sample.clusters is None:
        raise JaxselError("A cluster bootstrap needs a fit with cluster=.")
    if method == "parametric":
        return _simulator(record, seed)
    clustered, draw = method == "cluster", _within_strata if sample.strata else _with_replacement
    return functools.partial(draw, sample, Units.of(sample, clustered), clustered, seed)


def acceleration(
    record: MaximumRecord, statistic: Callable[[MaximumRecord], np.ndarray], clustered: bool
) -> np.ndarray:
    """A sixth of the skewness of the influence values, from the infinitesimal jackknife."""
    bread, centre = np.asarray(record.maximum.covariance), statistic(record)
    slopes = np.zeros((len(bread), len(centre)))
    for place in np.flatnonzero(record.maximum.estimated):
        step, moved = _NUDGE * np.sqrt(bread[place, place]), record.coefficients.copy()
        moved[place] += step
        near = dataclasses.replace(record, coefficients=moved, kept={})
        slopes[place] = (statistic(near) - centre) / step
    units = Units.of(record.sample, clustered)
    influence = units.centred(covariance.scores(record) @ bread @ slopes)
    influence, counts = influence * np.sqrt(units.shares)[units.stratum, None], units.counts
    return counts @ influence**3 / (6 * np.maximum(counts @ influence**2, 1e-200) ** 1.5)


def bca_levels(
    levels: np.ndarray, draws: np.ndarray, estimate: float, acceleration: float
) -> np.ndarray:
    """The percentiles that the BCa method of Efron (1987) takes in place of `levels`."""
    below = ((draws < estimate).sum() + (draws == estimate).sum() / 2) / len(draws)
    bias = special.ndtri(np.clip(below, 0.5 / len(draws), 1 - 0.5 / len(draws)))
    z = bias + special.ndtri(levels)
    return special.ndtr(bias + z / (1 - np.nan_to_num(acceleration) * z))
