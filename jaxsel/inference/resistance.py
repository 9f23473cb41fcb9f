"""The marginal treatment effect, along the quantiles of resistance to treatment."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.errors import JaxselError
from jaxsel.inference import treatment
from jaxsel.inference.levels import by_level
from jaxsel.inference.quantities import Inputs, Target
from jaxsel.inference.record import Record, remembered
from jaxsel.likelihoods.arms import Arm
from jaxsel.likelihoods.base import Likelihood
from jaxsel.numerics.chebyshev import Series, interpolate

_RESISTANCE = np.arange(1, 40) / 40
_BINS = 40
_FIRST_NODES = 12  # of a Chebyshev series
_TAIL = 1e-6  # of its largest term, to which a series must have fallen
_KIND = "mean_indifferent"


class Overlap(NamedTuple):
    """The range of propensities in which there are both treated and untreated rows."""

    low: float
    high: float
    shares: np.ndarray  # of the untreated and of the treated, in equal bins from 0 to 1


@remembered
def _propensities(record: Record) -> np.ndarray:
    """For the untreated and the treated: the least, the greatest, and a histogram."""
    target, population = (
        Target.of(record.spec, "selection_probability"),
        treatment.population_of(record, None),
    )
    inputs, treated = population.inputs(record, target.needs), population.chosen(record)
    assert treated is not None
    chance, rows = inputs.evaluate(target, record.coefficients, slopes=False)[0], []
    for own in (~treated, treated):
        weights = population.weights[own] / population.weights[own].sum()
        shares = np.histogram(chance[own], _BINS, (0, 1), weights=weights)[0]
        rows.append([chance[own].min(), chance[own].max(), *shares])
    return np.array(rows)


def overlap(record: Record) -> Overlap:
    found = _propensities(record)
    return Overlap(float(found[:, 0].max()), float(found[:, 1].min()), found[:, 2:])


def _resistances(at: ArrayLike | None) -> np.ndarray:
    values = np.atleast_1d(_RESISTANCE if at is None else at)
    numeric = values.dtype.kind == "f" and values.ndim == 1 and len(values) > 0
    if not (numeric and ((values > 0) & (values < 1)).all()):
        raise JaxselError(f"at must be quantiles of resistance between 0 and 1, not {at!r}.")
    return values


def _series(
    arm: Arm[Likelihood], eta: dict[str, np.ndarray], resistances: np.ndarray
) -> tuple[Series, np.ndarray] | None:
    """Where the rows differ in one predictor only, a few values of it stand in for them all.

    Gives a series for (the mean and its slopes, resistances), and that predictor.
    """
    varying = [name for name, x in eta.items() if np.ptp(x) > 1e-9 * np.abs(x).max()]
    if len(varying) != 1:
        return None

    def exactly(nodes: np.ndarray) -> np.ndarray:
        q = np.repeat(resistances, nodes.size)
        at = {name: np.full(len(q), values[0]) for name, values in eta.items()}
        at[varying[0]] = np.resize(nodes, len(q))
        values, slopes = treatment.potential(arm, _KIND, at, None, q)
        return np.reshape([values, *map(slopes.get, eta)], (len(eta) + 1, -1, nodes.size))

    x = eta[varying[0]][None]
    low, high = x.min(axis=1), x.max(axis=1)
    series = interpolate(exactly, low, high, first=_FIRST_NODES, tolerance=_TAIL, budget=x.size)
    return None if series is None else (series, x)


def _arm_means(
    record: Record, arm: Arm[Likelihood], inputs: Inputs, resistances: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """For each resistance, the average of one potential outcome and then its gradient."""
    eta, rows = inputs.eta(record.coefficients), []
    series = _series(arm, eta, resistances) if inputs.trials is None else None
    for index, q in enumerate(resistances):
        if series is None:
            values, slopes = treatment.potential(arm, _KIND, eta, inputs.trials, q + 0 * share)
        else:
            whole, x = series
            values, *each = whole._replace(coefficients=whole.coefficients[:, index])(x)
            slopes = dict(zip(eta, each, strict=True))
        rows.append([values @ share, *inputs.mean_gradient(slopes, share)])
    return np.array(rows)


def marginal_treatment_effect(
    record: Record, at: ArrayLike | None, data: object, level: float
) -> pd.DataFrame:
    """The mean effect on those who just take the treatment at each chance of it."""
    return by_level(record, lambda own: _curve(own, at, data, level))


def _curve(record: Record, at: ArrayLike | None, data: object, level: float) -> pd.DataFrame:
    resistances, population = _resistances(at), treatment.population_of(record, data)
    share, means = population.weights / population.weights.sum(), []
    for arm in treatment.potential_arms(record):
        inputs = treatment.inputs_for(record, population, arm.named(_KIND, "_"))
        means.append(_arm_means(record, arm, inputs, resistances, share))
    index, (low, high, _) = pd.Index(resistances, name="resistance"), overlap(record)
    table = treatment.table_of(record, means[1] - means[0], index, level)
    return table.assign(supported=(low <= resistances) & (resistances <= high))
