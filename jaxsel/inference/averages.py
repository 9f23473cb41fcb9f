"""Population means: averages of predictions, over the fitted rows or others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsel.design.specification import Regimes, Specification
from jaxsel.errors import JaxselError
from jaxsel.inference.covariance import variances_of_averages
from jaxsel.inference.grids import Grid
from jaxsel.inference.groups import Groups
from jaxsel.inference.interpolation import for_averages
from jaxsel.inference.intervals import critical_value, interval_within
from jaxsel.inference.levels import by_level
from jaxsel.inference.population import Population, warn_if_unmodelled
from jaxsel.inference.quantities import Inputs, Point, Rowwise, Target, evaluate_each, evaluator
from jaxsel.inference.record import Record


class _Asked(NamedTuple):
    """The rows and groups over which one fit's mean is averaged."""

    record: Record
    population: Population
    groups: Groups
    chosen: np.ndarray | None  # each row's choice, if the mean conditions on it
    inputs: Inputs

    @staticmethod
    def of(record: Record, target: Target, by: str | None, data: object) -> "_Asked":
        population, needs = Population.of(record, data, target.needs), target.needs
        groups = population.groups(by)
        if (chosen := population.chosen_if_grouped_by_it(record, by, groups)) is not None:
            needs = _given_the_choice(record.spec, target)[0].needs
            population = Population.of(record, data, needs)
        inputs = population.inputs(record, needs)
        warn_if_unmodelled(inputs, by, groups, chosen)
        return _Asked(record, population, groups, chosen, inputs)


def _outcomes(spec: Specification) -> dict[str, Regimes]:
    """The means to average, each with the regimes that show it: one, or both potential outcomes."""
    if "effect" not in spec.quantities:
        return {"mean": spec.observing}
    return dict(sorted((f"mean{own.level}", (i,)) for i, own in enumerate(spec.regimes)))


def _given_the_choice(spec: Specification, target: Target) -> list[Target]:
    """The same mean among the selected, and among the unselected."""
    kinds = [f"{target.kind}_selected", f"{target.kind}_unselected"]
    if len(spec.regimes) > 2 or not set(kinds) <= set(spec.quantities):
        raise JaxselError(
            "These groups follow the choice, so their means must condition on it, and this "
            f"likelihood does not give {kinds[0]} and {kinds[1]}."
        )
    return [Target.of(spec, kind) for kind in kinds]


def _conditional_means(asked: _Asked, target: Target) -> Rowwise:
    """Each row's mean, given the side of the choice that it is on."""
    spec, inputs = asked.record.spec, asked.inputs
    point = Point(inputs.eta(asked.record.coefficients), inputs.trials)
    (yes, yes_slopes), (no, no_slopes) = (
        for_averages(evaluator(spec.likelihood, side), [point], side.quantity.costly)[0]
        for side in _given_the_choice(spec, target)
    )
    chosen = np.asarray(asked.chosen)
    slopes = {name: np.where(chosen, yes_slopes[name], no_slopes[name]) for name in yes_slopes}
    return np.where(chosen, yes, no), slopes


def _naive(record: Record, groups: Groups, showing: Regimes) -> np.ndarray:
    """Each group's mean of the seen outcomes, or its share at one level. Intervals have none."""
    sample, seen = record.sample, record.sample.part(record.spec.observing)
    (y, _, upper), groups = sample.response, groups.among(seen)
    weights = (sample.all_weights * np.isin(sample.regime, showing))[seen]
    values = 1.0 * (y == record.design.level) if record.spec.cuts else y
    if upper is not None:
        values = np.where(y < upper, np.nan, y)
    totals = groups.totals(weights)
    sums = groups.totals(weights * np.where(weights > 0, values, 0))
    return sums / np.where(totals > 0, totals, np.nan)


def _group_means(asked: _Asked, found: Rowwise, kind: str, by: str | None, level: float) -> Grid:
    (record, population, groups, _, inputs), (values, slopes) = asked, found
    shares = groups.shares(population.weights)
    means, gradients = groups.totals(values * shares), inputs.mean_gradients(slopes, shares, groups)
    if population.fitted:  # the sample's covariates are a draw from the population's
        totals = groups.totals(population.weights)
        gaps = (values - means[groups.of_row]) / np.where(totals > 0, totals, np.nan)[groups.of_row]
        variances = variances_of_averages(record, gradients, gaps, groups)
        naive = _naive(record, groups, _outcomes(record.spec)[kind])
    else:
        variances = ((gradients @ record.covariance) * gradients).sum(axis=1)
        naive = np.full(len(groups), np.nan)
    errors, quantity = np.sqrt(variances), record.spec.quantities[kind]
    reach = critical_value(level, record.df) * errors
    lower, upper = interval_within(means, reach, quantity.low, quantity.high)
    counts = np.rint(groups.totals(population.counts)).astype(int)
    columns = {"estimate": means, "std_error": errors, "lower": lower, "upper": upper}
    return Grid(groups.labels, columns | {"naive": naive, "nobs": counts}, (by,))


def population_means(
    records: Sequence[Record], by: str | None, data: object, level: float
) -> list[Grid]:
    """For fits of one model."""
    if records[0].spec.cuts and records[0].design.level is None:

        def table(record: Record) -> pd.DataFrame:
            return population_means([record], by, data, level)[0].frame()

        return [Grid.of(by_level(record, table)) for record in records]
    means = {kind: _means(records, kind, by, data, level) for kind in _outcomes(records[0].spec)}
    if len(means) == 1:
        return means["mean"]
    return [
        _interleaved(dict(zip(means, own, strict=True)))
        for own in zip(*means.values(), strict=True)
    ]


def _interleaved(grids: dict[str, Grid]) -> Grid:
    """Within each group, a row for each potential outcome."""
    first, *_ = grids.values()
    columns = {
        n: np.ravel([grid.columns[n] for grid in grids.values()], "F") for n in first.columns
    }
    if first.names == (None,):
        return Grid(list(grids), columns, ("outcome",))
    return Grid(
        [(row, kind) for row in first.rows for kind in grids], columns, (*first.names, "outcome")
    )


def _means(
    records: Sequence[Record], kind: str, by: str | None, data: object, level: float
) -> list[Grid]:
    target = Target.of(records[0].spec, kind)
    asked = [_Asked.of(record, target, by, data) for record in records]
    if all(own.chosen is None for own in asked):
        coefficients = [record.coefficients for record in records]
        found = evaluate_each([own.inputs for own in asked], target, coefficients, True)
    else:
        found = [
            own.inputs.evaluate(target, own.record.coefficients, slopes=True)
            if own.chosen is None
            else _conditional_means(own, target)
            for own in asked
        ]
    return [_group_means(*pair, kind, by, level) for pair in zip(asked, found, strict=True)]
