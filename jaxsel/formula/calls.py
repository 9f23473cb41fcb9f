"""Expressions on some rows of a table, while functions from the context see all its rows.

A lag or a deviation from the mean is only right on the whole data in their own order. So that is
where every such function runs, and its result is then treated as a column.
"""

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.data.table import Computed, Rows, Table
from jaxsel.errors import JaxselError
from jaxsel.formula.expression import State, evaluate
from jaxsel.formula.functions import Call, agree, gaps_in
from jaxsel.formula.syntax import (
    STATEFUL,
    Context,
    Expression,
    function_name,
    is_own_call,
    known_function,
    operands,
    variables_in,
    walk,
)


def visible(context: Context, table: Table) -> Context:
    """The context without the arrays that have become columns."""
    if not table.attached:
        return context
    return {name: value for name, value in context.items() if name not in table.attached}


def evaluate_on(
    expression: Expression, table: Table, rows: Rows, context: Context, state: State
) -> Any:
    context = visible(context, table)

    def own_call(node: ast.Call) -> Any:
        if (whole := computed(node, table, context)) is not None:
            return whole.take(rows).value
        call = call_on(node, table, rows, context, state)
        result = call.run()
        if not call.is_row_wise():
            raise JaxselError(
                f"{ast.unparse(node)} depends on other rows, but cannot be computed on all rows of "
                "the data at once. Compute it as a column."
            )
        return result

    return evaluate(expression, lambda name: table.values(name, rows), state, context, np, own_call)


def call_on(node: ast.Call, table: Table, rows: Rows, context: Context, state: State) -> Call:
    count = len(np.arange(len(table))[rows])
    values, by_row = [], []
    for part in operands(node, context):
        values.append(value := evaluate_on(Expression.of(part), table, rows, context, state))
        reads = variables_in(part, context) or is_own_call(part, context)
        is_column = isinstance(value, np.ndarray | pd.Categorical) and value.shape[:1] == (count,)
        by_row.append(bool(reads) and is_column)
    function = context[function_name(node, context)]
    keywords = tuple(str(keyword.arg) for keyword in node.keywords)
    return Call(function, tuple(values), keywords, tuple(by_row), count)


def computed(node: ast.Call, table: Table, context: Context) -> Computed | None:
    """The call on all rows. None if it fails there, or needs what only the fitting rows settle."""
    if (known := table.computed.get(ast.unparse(node))) is not None:
        return known
    if any(known_function(part, context) in STATEFUL for part in walk(node, context)):
        return None
    try:
        return _compute(node, table, context)
    except Exception:  # a row that the model does not need may hold anything
        return None


def _compute(node: ast.Call, table: Table, context: Context) -> Computed:
    call = call_on(node, table, slice(None), context, {})
    own_gaps = [lacking_rows(part, table, context) for part in operands(node, context)]
    gaps = np.any([np.zeros(len(table), bool), *own_gaps], axis=0)
    inputs = frozenset(variables_in(node, context))
    if not gaps.any():
        value = call.run()
    else:
        parts = zip(call.arguments, own_gaps, call.by_row, strict=True)
        call = replace(call, arguments=tuple(_blank(x, g) if r else x for x, g, r in parts))
        value = call.attempt()
        if value is None or gaps_in(value).all():  # such as a mean that does not skip gaps
            call = call_on(node, table, np.flatnonzero(~gaps), context, {})
            found = _finished(call, call.run(), np.zeros(call.count, bool), inputs)
            found = found.take(np.maximum(np.cumsum(~gaps) - 1, 0))
            if not found.by_row:
                return found
            return found._replace(value=_blank(found.value, gaps), lacking=found.lacking | gaps)
    return _finished(call, value, gaps, inputs)


def _finished(call: Call, value: object, gaps: np.ndarray, inputs: frozenset[str]) -> Computed:
    """A gap that other rows cause is a missing value. A row's own fault remains an error."""
    if not call.fits(value):
        return Computed(value, False, gaps, inputs)
    made = gaps_in(value)
    if (gaps != made).any() and not call.is_row_wise():
        gaps = made | (gaps & _follows_own_row(call, gaps))
    return Computed(value, True, gaps, inputs)


def _follows_own_row(call: Call, gaps: np.ndarray) -> np.ndarray:
    """Whether a row's value changes with what fills the gaps. That of a lag does not."""
    if not gaps.any():
        return gaps

    def filled(extreme: int) -> Any:
        def fill(values: Any) -> Any:
            empty, rows = gaps_in(values), np.arange(len(values))
            keys = values.codes if isinstance(values, pd.Categorical) else values
            donor = rows[~empty][np.argsort(keys.reshape(len(rows), -1)[~empty, 0])[extreme]]
            return values[np.where(empty, donor, rows)]

        return call.mapped(fill, call.count).attempt()

    low, high = filled(0), filled(-1)
    return gaps if low is None or high is None else ~agree(low, high)


def _blank(values: Any, gaps: np.ndarray) -> Any:
    """With these rows missing. A comparison, for one, turns a gap into False."""
    if not gaps.any():
        return values
    values = values.copy() if isinstance(values, pd.Categorical) else values.astype(float)
    values[gaps] = np.nan
    return values


def gaps_by_cause(node: ast.expr, table: Table, context: Context) -> dict[str, np.ndarray]:
    """The rows that an expression lacks, by the column or the call that is missing there."""
    parts = operands(node, context)
    if not parts:
        return {name: table.missing(name) for name in variables_in(node, context)}
    causes = {k: gaps for p in parts for k, gaps in gaps_by_cause(p, table, context).items()}
    if isinstance(node, ast.Call) and is_own_call(node, context):
        whole = computed(node, table, context)
        inherited = np.any([np.zeros(len(table), bool), *causes.values()], axis=0)
        if whole is not None and (whole.lacking != inherited).any():
            return {ast.unparse(node): whole.lacking}
    return causes


def lacking_rows(node: ast.expr, table: Table, context: Context) -> np.ndarray:
    causes = gaps_by_cause(node, table, context)
    return np.any([np.zeros(len(table), bool), *causes.values()], axis=0)
