"""The scale, shape and dependence of a fit in their natural ranges."""

from collections.abc import Container, Sequence

import numpy as np
import pandas as pd

from jaxsel.design.specification import Specification
from jaxsel.inference.grids import Grid
from jaxsel.inference.intervals import critical_value, standard_error, within_range
from jaxsel.inference.quantities import Inputs, Target, evaluate_constants, evaluate_each
from jaxsel.inference.record import Record, remembered

_COMPLEX_STEP = 1e-100  # gives a derivative that is exact, and needs no compilation
_COLUMNS = ("estimate", "std_error", "lower", "upper")

Linear = tuple[float, np.ndarray]  # an estimate, and its gradient in the coefficients


def _informing(record: Record, needs: tuple[str, ...]) -> tuple[Inputs, np.ndarray]:
    """The rows that inform the last of these predictors, and their shares of the weight."""
    sample = record.sample
    part = sample.part(record.spec.builders[needs[-1]])
    weights = sample.all_weights[part]
    return Inputs.read(
        record.design, sample.table, needs, sample.rows[part]
    ), weights / weights.sum()


def _parameter(records: Sequence[Record], name: str) -> list[Linear]:
    """The average of one bounded parameter in each fit."""
    spec = records[0].spec
    parameter = spec.parameters[name]
    limits = parameter.predictor_limits()

    def with_slope(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = parameter.from_predictor(np.clip(eta, *limits) + 1j * _COMPLEX_STEP, np)
        return value.real, value.imag / _COMPLEX_STEP

    def constant(record: Record, place: int, value: float, slope: float) -> Linear:
        gradient = np.zeros(len(record.coefficients))
        gradient[place] = slope
        return float(value), gradient

    def varying(record: Record) -> Linear:
        inputs, share = _informing(record, (name,))
        values, slopes = with_slope(inputs.eta(record.coefficients)[name])
        return float(values @ share), inputs.mean_gradient({name: slopes}, share)

    if name not in spec.constants:
        return list(map(varying, records))
    places = [record.design.blocks[name].start for record in records]
    eta = np.array([r.coefficients[place] for r, place in zip(records, places, strict=True)])
    return list(map(constant, records, places, *with_slope(eta)))


def _derived(records: Sequence[Record], kind: str) -> list[Linear]:
    spec, coefficients = records[0].spec, [record.coefficients for record in records]
    target = Target.of(spec, kind)
    if spec.constants.issuperset(target.needs):
        return evaluate_constants([record.design for record in records], target, coefficients)
    inputs, shares = zip(*(_informing(record, target.needs) for record in records), strict=True)
    each = zip(inputs, shares, evaluate_each(inputs, target, coefficients, True), strict=True)
    return [(float(v @ share), own.mean_gradient(s, share)) for own, share, (v, s) in each]


def average(record: Record, name: str) -> float:
    """Of a predictor's parameter, or of a derived quantity. NaN if the model has no such thing."""
    averages = record.kept.setdefault("averages", {})
    if name not in averages:
        if name in record.spec.parameters:
            averages[name] = _parameter([record], name)[0][0]
        else:
            derived = name in record.spec.likelihood.derived
            averages[name] = _derived([record], name)[0][0] if derived else np.nan
    return averages[name]


def constant_labels(spec: Specification) -> list[str]:
    """The parameters that are the same on every row, and each τ that follows from those alone."""
    likelihood = spec.likelihood
    labels = {n: label for n, label in likelihood.parameter_labels.items() if not spec.varies(n)}
    dependences = set(labels) & set(likelihood.dependence_names)
    derived = (k for k in likelihood.derived if dependences >= set(spec.quantities[k].predictors))
    return [*labels.values(), *derived]


def _estimates(
    records: Sequence[Record], labels: Container[str] | None = None
) -> dict[str, np.ndarray]:
    """By label, for each fit: the estimate, its standard error and the ends of its range."""
    spec, found = records[0].spec, {}

    def with_errors(each: list[Linear], low: float, high: float) -> np.ndarray:
        variances = [g @ r.covariance @ g for r, (_, g) in zip(records, each, strict=True)]
        errors = standard_error(np.array(variances))
        return np.array([(own[0], e, low, high) for own, e in zip(each, errors, strict=True)])

    for name, label in spec.likelihood.parameter_labels.items():
        if labels is None or label in labels:
            parameter = spec.parameters[name]
            found[label] = with_errors(_parameter(records, name), parameter.low, parameter.high)
    for kind in spec.likelihood.derived:
        if labels is None or kind in labels:
            quantity = spec.quantities[kind]
            found[kind] = with_errors(_derived(records, kind), quantity.low, quantity.high)
    return found


@remembered
def auxiliary(record: Record) -> pd.DataFrame:
    """Each estimate with its standard error and the ends of its range."""
    found = _estimates([record])
    rows = [own for (own,) in found.values()]
    return pd.DataFrame(rows, list(found), ["estimate", "std_error", "low", "high"], float)


def by_label(
    records: Sequence[Record], level: float, labels: Container[str] | None = None
) -> dict[str, np.ndarray]:
    """The estimates, standard errors and limits in fits of one model, each as (4, fits).

    One fit alone may have been stored, and is asked what it remembers.
    """
    if len(records) == 1 and labels is None:
        table = auxiliary(records[0])
        found = dict(zip(table.index, table.to_numpy()[:, None], strict=True))
    else:
        found = _estimates(records, labels)
    critical = {df: critical_value(level, df) for df in {record.df for record in records}}
    factors = np.array([critical[record.df] for record in records])
    return {
        label: within_range(own[:, 0], own[:, 1], factors, *own[0, 2:])
        for label, own in found.items()
    }


def intervals(records: Sequence[Record], level: float) -> list[Grid]:
    """A table for each of some fits of one model."""
    found = by_label(records, level)
    values = np.reshape(list(found.values()), (len(found), len(_COLUMNS), len(records)))
    labels = list(found)
    return [Grid(labels, dict(zip(_COLUMNS, own, strict=True))) for own in values.T]


def with_intervals(record: Record, level: float) -> pd.DataFrame:
    return intervals([record], level)[0].frame()
