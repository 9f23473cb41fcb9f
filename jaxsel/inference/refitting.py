"""Give simulated data the columns that the formulas read, so that the model can fit them."""

import ast
import contextlib
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.errors import JaxselError
from jaxsel.formula import inversion
from jaxsel.formula.calls import evaluate_on
from jaxsel.formula.parse import Formula
from jaxsel.formula.syntax import Context, Expression
from jaxsel.formula.values import plain
from jaxsel.inference.record import Record, no_rows, remembered
from jaxsel.notices import warn


@remembered
def choice_labels(record: Record) -> list[Any]:
    """How the choice's column spells its levels, where `selected=` or `levels=` says so."""
    spec, selected = record.spec, record.spec.selected
    response = spec.choice.response
    if selected is None and response is not None and response.is_column:
        return list(spec.choice.levels or ())
    if selected is None or response is None or not response.is_column or len(spec.regimes) > 2:
        return []
    if record.source is no_rows:  # an old file, which does not say
        return [f"not {selected}", selected]
    sample, order = record.sample, np.argsort([regime.level for regime in spec.regimes])
    return [plain(sample.table.values(response.text, sample.rows_in((i,)))[0]) for i in order]


def with_sources(
    record: Record, frame: pd.DataFrame, level: np.ndarray, latent: bool
) -> pd.DataFrame:
    """The frame with `wage` beside `log(wage)`, and so on. If that fails, it says so.

    `level` is each row's choice. With `latent`, rows have outcomes whatever their choice.
    """
    spec, everyone = record.spec, np.ones(len(frame), bool)
    responses = [(spec.choice, everyone)] if spec.choice.response_text in frame else []
    for regime in spec.regimes:
        if regime.response:
            shown = (level == regime.level) | (latent and len(spec.observing) == 1)
            responses.append((spec.formulas[regime.response.equation], shown))
    drawn = [(f, part, rows) for f, rows in responses for part in f.responses if part.text in frame]
    if all(part.is_column for _, part, _ in drawn):
        return frame
    whole = frame.copy()
    with contextlib.suppress(JaxselError, TypeError, ValueError), np.errstate(all="ignore"):
        for formula, part, rows in drawn:
            _write(record, whole, formula, part, frame[part.text], rows)
        checked = (entry for entry in drawn if not (latent and entry[0] is spec.choice))
        if all(_reproduces(whole, formula, part, frame, rows) for formula, part, rows in checked):
            return whole
    text = next(part.text for _, part, _ in reversed(drawn) if not part.is_column)
    warn(
        f"No values of the data's own columns give the draws of {text}, so the frame has only a "
        f"column of that name. To fit it, write the response in backticks, as `{text}`."
    )
    return frame


def _value(frame: pd.DataFrame, node: ast.expr, context: Context) -> Any:
    return evaluate_on(Expression.of(node), Table.of(frame), slice(None), context, {})


def _write(
    record: Record,
    frame: pd.DataFrame,
    formula: Formula,
    response: Expression,
    drawn: pd.Series,
    rows: np.ndarray,
) -> None:
    """Fill these rows of the columns behind one response."""
    spec, context = record.spec, formula.context
    unknown = [name for name in response.variables(context) if name not in spec.covariates]
    if len(unknown) > 1 and formula is not spec.choice:  # as for log(pay / hours) among hours > 0
        unknown = [name for name in unknown if name not in spec.choice.response_variables]
    if response.is_column:
        found = {response.text: drawn}
    else:
        y = drawn.to_numpy(float)
        found = inversion.solve(
            response.tree, y, unknown, context, lambda n: _value(frame, n, context)
        )
    for name, values in found.items():
        frame[name] = pd.Series(values, frame.index).where(rows, frame.get(name, np.nan))


def _reproduces(
    whole: pd.DataFrame,
    formula: Formula,
    response: Expression,
    drawn: pd.DataFrame,
    rows: np.ndarray,
) -> bool:
    if response.is_column:
        return True
    value = np.asarray(_value(whole, response.tree, formula.context), float)
    return np.allclose(value[rows], drawn[response.text].to_numpy(float)[rows], equal_nan=True)
