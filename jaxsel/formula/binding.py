"""Join a formula's context to the data, so that whatever it sees follows the data's rows."""

import ast
import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from jaxsel.data.table import Table, with_factors
from jaxsel.data.text import label_notes
from jaxsel.errors import JaxselError, attempt
from jaxsel.formula.calls import call_on, computed, gaps_by_cause, lacking_rows, visible
from jaxsel.formula.functions import Call
from jaxsel.formula.syntax import Expression, dotted_name, is_own_call, operands, variables_in, walk
from jaxsel.formula.terms import Formula, is_array
from jaxsel.formula.values import plain


def bind(formulas: Iterable[Formula], table: Table) -> tuple[Table, list[str]]:
    """The table to fit, and warnings. Call it before any row is dropped or moved.

    Arrays from the context become columns, and its functions are computed. A table that is bound
    already, or was taken from one, keeps what it has.
    """
    formulas, notes = list(formulas), []
    for formula in formulas:
        for name in formula.context_names:
            if name in table.attached:
                continue
            value = formula.arrays[name] if name in formula.arrays else formula.context[name]
            if name in table:
                later = ", but predictions for new data use the column" * is_array(value)
                notes.append(
                    f"{name!r} is in context= and is also a column of the data. The fit uses the "
                    f"one in context={later}. Rename one of them."
                )
            if name in formula.arrays or (is_array(value) and len(value) == len(table)):
                table = _attach(table, name, value)
    for formula in formulas:
        table = with_factors(table, formula.label_columns)
    for formula in formulas:
        table = _with_calls(table, formula, formula.calls)
    declared = {name for formula in formulas for name in formula.label_columns}
    for name in dict.fromkeys(name for formula in formulas for name in formula.variables):
        with contextlib.suppress(JaxselError):  # only a fault on a row that is needed matters
            if name in declared or isinstance(table.column(name), pd.Categorical):
                notes += label_notes(name, table.labels(name))
    return table, list(dict.fromkeys(notes))


def bind_new(
    formulas: Iterable[Formula], table: Table, dependent: Mapping[str, str] | None = None
) -> Table:
    """New data for the right-hand sides. `dependent` is what `row_dependent` found in the fit."""
    for formula in formulas:
        given = [name for name in formula.context_names if name in table]
        for name in formula.variables:
            if name in formula.arrays and name not in table:
                raise JaxselError(
                    f"{name!r} came from context=, with a value for each row that was fitted. "
                    f"Give the new data a column {name!r}."
                )
        columns = [n for n in given if n in formula.arrays or is_array(formula.context[n])]
        table = with_factors(table.bound(columns, {}) if columns else table, formula.label_columns)
        calls, table = _right_calls(formula), _with_compared_levels(formula, table)
        table = _with_calls(table, formula, calls)
        known = [call.text for call in calls if call.text in (dependent or {}).values()]
        for text in known or row_dependent(formula, table).values():
            arrays = [name for name in formula.context_names if name not in table.attached]
            arrays = [n for n in arrays if n in text and is_array(formula.context.get(n))]
            hint = (
                f" If {arrays[0]!r} has a value for each row, make it a column." if arrays else ""
            )
            raise JaxselError(
                f"{text} depends on other rows, so it would mean something else in new data. "
                f"Compute it as a column of the data, and fit that.{hint}"
            )
    return table


def _with_compared_levels(formula: Formula, table: Table) -> Table:
    """The fit has checked the level in `I(region == 'north')`, so new data need no row with it."""
    nodes = (node for part in formula.expressions for node in walk(part.tree, formula.context))
    for node in nodes:
        if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq)):
            continue
        for side, other in itertools.permutations([node.left, *node.comparators]):
            name, level = dotted_name(side), getattr(other, "value", None)
            level = formula.context.get(dotted_name(other) or "", level)
            if name and name in table and isinstance(level, str | int | float):
                column, level = attempt(table.column, name), plain(level)
                if isinstance(column, pd.Categorical) and level not in column.categories:
                    table = table.assign({name: column.add_categories([level])})
    return table


def lacking(formula: Formula, table: Table, response: bool = False) -> dict[str, np.ndarray]:
    """The rows that the right-hand side (or the response) lacks, by the column or call at fault."""
    if formula.calls:
        context = visible(formula.context, table)
        parts = formula.responses if response else formula.expressions
        causes = {k: g for p in parts for k, g in gaps_by_cause(p.tree, table, context).items()}
    else:
        names = formula.response_variables if response else formula.variables
        causes = {name: table.missing(name) for name in names}
    return {name: gaps for name, gaps in causes.items() if np.count_nonzero(gaps)}


def row_dependent(formula: Formula, table: Table) -> dict[str, str]:
    """The variables of the right-hand side that reach other rows, each with the call that does it.

    A call that reads no variable, yet has rows of its own, stands under its own text.
    """
    found: dict[str, str] = {}
    for node, call in _tried(formula, table):
        if not call.is_row_wise():
            text = ast.unparse(node)
            names = variables_in(node, visible(formula.context, table))
            found |= dict.fromkeys(names or [text], text)
    return found


def steps_of(formula: Formula, table: Table) -> frozenset[str]:
    """`formula.steps`, and the variables in which a function from the context is seen to jump."""
    steps = set(formula.steps)
    for node, call in _tried(formula, table):
        for position, part in enumerate(operands(node, formula.context)):
            if call.jumps_in(position):
                steps.update(variables_in(part, formula.context))
    return frozenset(steps)


def _attach(table: Table, name: str, value: object) -> Table:
    values = table.aligned(value, f"{name!r} in context=")
    if len(values.shape) == 1:
        return table.with_values({name: values}).bound([name], {})
    try:
        return table.assign({name: np.asarray(values).astype(float)}).bound([name], {})
    except (TypeError, ValueError):
        raise JaxselError(f"{name!r} in context= is a matrix, so it must hold numbers.") from None


def _with_calls(table: Table, formula: Formula, calls: Iterable[Expression]) -> Table:
    for call in calls:
        assert isinstance(call.tree, ast.Call)
        if (whole := computed(call.tree, table, visible(formula.context, table))) is not None:
            table = table.bound((), {call.text: whole})
    return table


def _right_calls(formula: Formula) -> list[Expression]:
    if not formula.calls:
        return []
    nodes = (node for part in formula.expressions for node in walk(part.tree, formula.context))
    calls = (Expression.of(node) for node in nodes if is_own_call(node, formula.context))
    return list(dict.fromkeys(calls))


def _tried(formula: Formula, table: Table) -> Iterator[tuple[ast.Call, Call]]:
    """Each call of the right-hand side, on the rows that have its arguments."""
    context = visible(formula.context, table)
    for part in _right_calls(formula):
        assert isinstance(part.tree, ast.Call)
        complete = np.ones(len(table), bool)
        for operand in operands(part.tree, context):
            complete &= ~lacking_rows(operand, table, context)
        call = call_on(part.tree, table, np.flatnonzero(complete), context, {})
        # A function that fails on some rows is tried on the rows that are used, as they are read.
        if computed(part.tree, table, context) is not None or call.attempt() is not None:
            yield part.tree, call
