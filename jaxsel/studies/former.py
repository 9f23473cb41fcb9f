"""Replicates from version 0.2 or earlier, whose intervals of τ were not those of a fit.

They mapped the ends of θ's interval to τ. A fit forms τ's interval within its own range, from its
standard error. Both of those were stored, so the fit's interval can be formed again.
"""

from collections.abc import Mapping

import numpy as np

from jaxsel.inference import auxiliary
from jaxsel.inference.intervals import within_range
from jaxsel.models.likelihood import LikelihoodModel
from jaxsel.studies.columns import Columns
from jaxsel.studies.estimators import Estimator

FORMER = ": former "  # in the name of a column that keeps such a replicate's stored value

Ranges = dict[str, dict[str, list[float]]]
"""By estimator and parameter, the ends of its range. NaN if its stored error is of no use."""


def ranges_of(estimators: Mapping[str, Estimator]) -> Ranges:
    """Of the parameters whose former intervals differ."""
    ranges: Ranges = {}
    for name, estimator in estimators.items():
        if not isinstance(estimator.model, LikelihoodModel):
            continue
        spec, own = estimator.model.spec, ranges.setdefault(name, {})
        for predictor, label in spec.likelihood.parameter_labels.items():
            parameter = spec.parameters[predictor]
            if np.isinf(parameter.low) and np.isfinite(parameter.high):
                own[label] = [parameter.low, parameter.high]
        for kind in spec.likelihood.derived:
            quantity = spec.quantities[kind]  # whose error allowed for its first predictor alone
            ends = [quantity.low, quantity.high] if len(quantity.predictors) == 1 else [np.nan] * 2
            own[kind] = list(map(float, ends))
        ranges[name] = {k: own[k] for k in auxiliary.constant_labels(spec) if k in own}
    return ranges


def _critical_values(own: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each replicate's, from the intervals of its first equation."""
    names = [name.removesuffix(": se") for name in own if name.endswith(": se")]
    first = [name for name in names if name.split()[0] == names[0].split()[0]]
    return np.fmax.reduce([(own[f"{n}: upper"] - own[n]) / own[f"{n}: se"] for n in first])


def renewed(columns: Columns, ranges: Ranges) -> Columns:
    """A former chunk with a fit's intervals, and what it stored under other names."""
    columns = dict(columns)
    for estimator, parameters in ranges.items():
        own = {name: values for (owner, name), values in columns.items() if owner == estimator}
        for name, (low, high) in parameters.items():
            if f"{name}: se" not in own:
                continue
            error = own[f"{name}: se"] * (np.nan if np.isnan(low) else 1)
            _, *parts = within_range(own[name], error, _critical_values(own), low, high)
            for part, values in zip(("se", "lower", "upper"), parts, strict=True):
                columns[estimator, name + FORMER + part] = own[f"{name}: {part}"]
                columns[estimator, f"{name}: {part}"] = values
    return columns
