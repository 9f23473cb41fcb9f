"""Marginal effects: how the average of a prediction moves with each variable."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.design.assembly import Design
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.binding import steps_of
from jaxsel.formula.syntax import Expression
from jaxsel.formula.values import plain, with_value
from jaxsel.inference.changes import Change, Contrasts, Derivative, Question, effects_of
from jaxsel.inference.grids import Grid
from jaxsel.inference.intervals import delta_columns
from jaxsel.inference.levels import by_level
from jaxsel.inference.population import Population
from jaxsel.inference.quantities import Target
from jaxsel.inference.record import Record
from jaxsel.notices import warn

_STEP = 1e-5  # of a covariate's standard deviation, for the central difference


class Effects(NamedTuple):
    """Which effects are asked for, as in `marginal_effects`."""

    at: str | Mapping[str, object] | None = None
    variables: str | Sequence[str] | None = None
    data: object = None
    discrete: bool = False


def _levels(design: Design, table: Table, name: str) -> Sequence[object] | None:
    """The levels of a variable that enters as a factor."""
    for outline, _ in reversed(design.equations.values()):
        for factor in outline.formula.factors:
            if factor.value.text == name and factor.text in outline.parametric.levels:
                return outline.parametric.levels[factor.text]
        for term in outline.smooths:
            if term.levels and term.smooth.covariates[0].text == name:
                return term.levels
            if term.by_levels and term.smooth.by and term.smooth.by.value.text == name:
                return term.by_levels
    column = table.column(name)
    if isinstance(column, pd.Categorical):
        return [plain(level) for level in column.categories]
    return (False, True) if table.is_boolean(name) else None


def _contrasts(name: str, levels: Sequence[object]) -> Contrasts:
    return Contrasts(name, levels, [f"{name}[{level} - {levels[0]}]" for level in levels[1:]])


def _derivative(name: str, fitted: np.ndarray, steps: set[str]) -> Derivative:
    """`fitted` has the variable's values before `at` changed them."""
    if name in steps:
        warn(
            f"{name} enters through a comparison, rounding or another step, so it has no "
            "derivative. Compare predictions at two values, or make it a factor."
        )
        return Derivative(name, None)
    spread = fitted.std()
    if np.isnan(spread):
        spread = np.nanstd(fitted)
    return Derivative(name, _STEP * (spread or abs(fitted[0]) or 1.0))


def _refuse_row_dependent(record: Record, names: Sequence[str]) -> None:
    for name in filter(record.row_dependent.__contains__, names):
        raise JaxselError(
            f"{name} enters through {record.row_dependent[name]}, whose value for one row depends "
            "on other rows, so it has no effect of its own. Leave it out of variables= and at=, "
            "or compute that term as a column of the data."
        )


def _set_values(
    record: Record, population: Population, at: object, numeric: dict[str, np.ndarray]
) -> Population:
    if isinstance(at, str) and at == "mean":
        at = {name: np.average(x, weights=population.weights) for name, x in numeric.items()}
    if not isinstance(at, Mapping):
        raise JaxselError(f"at must be 'mean' or a mapping from variables to values, not {at!r}.")
    table = population.table
    _refuse_row_dependent(record, list(at))
    for name, value in at.items():
        check_choice("variable", name, record.spec.covariates)
        labelled = isinstance(value, str) and _levels(record.design, table, name) is not None
        if np.ndim(value) or (isinstance(value, str) and not labelled):
            raise JaxselError(f"at[{name!r}] must be one value of that variable, not {value!r}.")
        table = with_value(table, name, value)
    return population._replace(table=table)


def _changes(record: Record, target: Target, asked: Effects) -> tuple[Population, list[Change]]:
    design, spec = record.design, record.spec
    population, used = (
        Population.of(record, asked.data, target.needs),
        spec.variables_of(target.needs),
    )
    chosen = used if asked.variables is None else asked.variables
    chosen = [chosen] if isinstance(chosen, str) else list(chosen)
    for name in chosen:
        check_choice("variable", name, spec.covariates)
    _refuse_row_dependent(record, chosen)
    table = population.table
    levels = {name: _levels(design, table, name) for name in dict.fromkeys([*used, *chosen])}
    numeric = {n: table.numbers(n, "variable")[population.rows] for n in levels if not levels[n]}
    steps = {
        name for formula in spec.formulas_of(target.needs) for name in steps_of(formula, table)
    }
    if asked.at is not None:
        population = _set_values(record, population, asked.at, numeric)
    if asked.at or asked.data is not None:
        any_level = dataclasses.replace(record, design=design.at_level(0))  # if it is ordered
        population.inputs(any_level, target.needs).warn_of_extrapolation(population.table)

    changes: list[Change] = []
    for name in chosen:
        if asked.discrete and name in numeric and _is_indicator(numeric[name]):
            levels[name] = (0, 1)
        if own := levels[name]:
            changes.append(_contrasts(name, own))
        elif spec.counterfactuals and spec.choice.response == Expression.column(name):
            values: list[Any] = [choice[name] for choice in design.blueprint.choices]
            changes.append(Contrasts(name, sorted(values), [name]))
        else:
            changes.append(_derivative(name, numeric[name], steps))
    return population, changes


def _is_indicator(x: np.ndarray) -> bool:
    return bool(((x == 0) | (x == 1) | np.isnan(x)).all())


def marginal_effects(
    records: Sequence[Record], target: Target, asked: Effects, level: float
) -> list[Grid]:
    """For fits of one model."""
    if not target.quantity.smooth:
        raise JaxselError("A quantile of a discrete outcome moves in steps. Use kind='mean'.")
    questions = [Question(record, *_changes(record, target, asked)) for record in records]
    if not records[0].spec.reads_cuts(target.needs):
        return _tables(questions, target, level)

    def table(question: Question, record: Record) -> pd.DataFrame:
        return _tables([question._replace(record=record)], target, level)[0].frame()

    return [Grid.of(by_level(own.record, functools.partial(table, own))) for own in questions]


def _tables(questions: Sequence[Question], target: Target, level: float) -> list[Grid]:
    grids = []
    for (record, _, changes), found in zip(questions, effects_of(questions, target), strict=True):
        labels = [label for change in changes for label in change.labels]
        columns: dict[Any, np.ndarray] = delta_columns(found, record.covariance, level, record.df)
        grids.append(Grid(labels, columns, ("variable",)))
    return grids
