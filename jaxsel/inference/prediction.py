"""Predictions for the rows of a table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxsel.data.table import Table, with_factors
from jaxsel.data.text import MISSING_WORDS
from jaxsel.errors import JaxselError, attempt
from jaxsel.formula.binding import bind_new
from jaxsel.inference.grids import Grid
from jaxsel.inference.intervals import critical_value, interval_within
from jaxsel.inference.quantities import Inputs, Slopes, Target, evaluate_each
from jaxsel.inference.record import Record, no_rows, remembered
from jaxsel.inference.smooth_terms import curve_covariance

Predicted = dict[str, np.ndarray]
"""The columns of a prediction: `estimate` and, with a level, its standard error and interval."""


@remembered
def text_columns(record: Record) -> dict[str, list[str]]:
    """The columns that held text in the fit, each with its levels that look missing, as `NA`."""
    levels: dict[str, Sequence[object]] = {}
    if record.source is no_rows:  # an old file, which has only the levels of its factors
        for outline, _ in record.design.equations.values():
            known = outline.parametric.levels
            levels |= {f.value.text: known.get(f.text, ()) for f in outline.formula.factors}
            levels |= {
                term.smooth.covariates[0].text: term.levels or ()
                for term in outline.smooths
                if term.levels
            }
    else:
        columns = {name: attempt(record.sample.table.column, name) for name in record.spec.columns}
        levels = {
            n: list(c.categories) for n, c in columns.items() if isinstance(c, pd.Categorical)
        }
    return {
        name: sorted(MISSING_WORDS.intersection(own))
        for name, own in levels.items()
        if any(isinstance(level, str) for level in own)
    }


def new_table(record: Record, data: object, needs: tuple[str, ...]) -> Table:
    """New data, read as the fitted data were. Only these predictors will be computed from it."""
    spec, table = record.spec, Table.of(data)
    labelled = set(spec.label_columns)
    for equation in record.design.equations.values():
        labelled |= set(equation.outline.parametric.levels)
    table = with_factors(table, [name for name in labelled & set(spec.covariates) if name in table])
    present = [name for name in spec.variables_of(needs) if name in table]
    if unread := [name for name in present if isinstance(attempt(table.column, name), JaxselError)]:
        table = with_factors(table, [name for name in unread if name in text_columns(record)])
    for name in needs:
        if name in spec.counterfactuals:  # which needs no choice in the data
            absent = [n for n in spec.choice.response_variables if n not in table]
            table = table.assign(dict.fromkeys(absent, np.full(len(table), np.nan)))
    return bind_new(spec.formulas_of(needs), table, record.row_dependent)


def _with_interval(
    record: Record, inputs: Inputs, target: Target, level: float, values: np.ndarray, slopes: Slopes
) -> Predicted:
    errors = inputs.errors(slopes, curve_covariance(record))
    reach = critical_value(level, record.df) * errors
    lower, upper = interval_within(values, reach, target.quantity.low, target.quantity.high)
    return {"estimate": values, "std_error": errors, "lower": lower, "upper": upper}


def delta_method(
    records: Sequence[Record], inputs: Sequence[Inputs], target: Target, level: float | None
) -> list[Predicted]:
    """For fits of one model, each on its own rows."""
    if level is not None and not target.quantity.smooth:
        raise JaxselError("A quantile of a discrete outcome moves in steps and has no interval.")
    found = evaluate_each(inputs, target, [r.coefficients for r in records], level is not None)
    if level is None:
        return [{"estimate": values} for values, _ in found]
    parts = zip(records, inputs, found, strict=True)
    return [_with_interval(record, rows, target, level, *own) for record, rows, own in parts]


def _read(record: Record, table: Table, target: Target, fitted: bool) -> Inputs:
    rows, counted = np.arange(len(table)), not target.is_index
    inputs = Inputs.read(
        record.design, table, target.needs, rows, skip_bad=fitted, with_trials=counted
    )
    if not fitted:
        inputs.warn_of_extrapolation(table)
    return inputs


def _in_place(table: Table, inputs: Inputs, columns: Predicted) -> Grid:
    """With NaN on the rows that could not be read."""
    values = np.full((len(columns), len(table)), np.nan)
    values[:, inputs.rows] = list(columns.values())
    return Grid(table.index, dict(zip(columns, values, strict=True)))


def predict(
    records: Sequence[Record],
    new: object,
    target: Target,
    spread: Callable[[list[Inputs]], list[Predicted]],
) -> list[Grid]:
    """For fits of one model. `spread` is `delta_method`, or what takes its place."""
    tables = [r.sample.table if new is None else new_table(r, new, target.needs) for r in records]
    inputs = [_read(*pair, target, new is None) for pair in zip(records, tables, strict=True)]
    return list(map(_in_place, tables, inputs, spread(inputs)))
