"""Marginal effects: how the average of a prediction moves with each variable."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.design.assembly import Design
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.binding import steps_of
from jaxsel.formula.syntax import Expression
from jaxsel.formula.values import plain, with_value
from jaxsel.inference.intervals import wald_table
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


class _Change(NamedTuple):
    label: str
    before: Table
    after: Table
    width: float | np.ndarray  # what to divide the difference by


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


def _contrasts(table: Table, name: str, levels: Sequence[object]) -> Iterator[_Change]:
    base = with_value(table, name, levels[0])
    for level in levels[1:]:
        yield _Change(f"{name}[{level} - {levels[0]}]", base, with_value(table, name, level), 1.0)


def _derivative(population: Population, name: str, fitted: np.ndarray, steps: set[str]) -> _Change:
    """`fitted` has the variable's values before `at` changed them."""
    table = population.table
    if name in steps:
        warn(
            f"{name} enters through a comparison, rounding or another step, so it has no "
            "derivative. Compare predictions at two values, or make it a factor."
        )
        return _Change(name, table, table, np.nan)
    x, size = table.numbers(name, "variable"), _STEP * (np.nanstd(fitted) or abs(fitted[0]) or 1.0)
    step = np.where((np.abs(x) > 0) & (np.abs(x) < 10 * size), np.abs(x) / 10, size)
    below, above = x - step, x + step
    width = (above - below)[population.rows]
    return _Change(name, table.assign({name: below}), table.assign({name: above}), width)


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


def _changes(record: Record, target: Target, asked: Effects) -> tuple[Population, list[_Change]]:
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
        population.inputs(record, target.needs).warn_of_extrapolation(population.table)

    changes: list[_Change] = []
    for name in chosen:
        if asked.discrete and name in numeric and _is_indicator(numeric[name]):
            levels[name] = (0, 1)
        if own := levels[name]:
            changes += _contrasts(population.table, name, own)
        elif spec.counterfactuals and spec.choice.response == Expression.column(name):
            values: list[Any] = [choice[name] for choice in design.blueprint.choices]
            (switch,) = _contrasts(population.table, name, sorted(values))
            changes.append(switch._replace(label=name))
        else:
            changes.append(_derivative(population, name, numeric[name], steps))
    return population, changes


def _is_indicator(x: np.ndarray) -> bool:
    return bool(((x == 0) | (x == 1) | np.isnan(x)).all())


def marginal_effects(record: Record, target: Target, asked: Effects, level: float) -> pd.DataFrame:
    if not target.quantity.smooth:
        raise JaxselError("A quantile of a discrete outcome moves in steps. Use kind='mean'.")
    population, changes = _changes(record, target, asked)
    table = functools.partial(_table, target, population, changes, level)
    return by_level(record, table) if record.spec.reads_cuts(target.needs) else table(record)


def _table(
    target: Target, population: Population, changes: list[_Change], level: float, record: Record
) -> pd.DataFrame:
    effects, errors = [], []
    for change in changes:
        share = population.weights / population.weights.sum() / change.width
        effect, gradient = 0.0, np.zeros(len(record.coefficients))
        for sign, table in ((1, change.after), (-1, change.before)):
            inputs = population._replace(table=table).inputs(record, target.needs)
            values, slopes = inputs.evaluate(target, record.coefficients, slopes=True)
            effect += sign * values @ share
            gradient += sign * inputs.mean_gradient(slopes, share)
        effects.append(effect)
        errors.append(np.sqrt(np.maximum(gradient @ record.covariance @ gradient, 0)))
    index = pd.Index([change.label for change in changes], name="variable")
    return wald_table(effects, errors, level, index, record.df)
