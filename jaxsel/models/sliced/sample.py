"""The data of a sliced model: covariates, and responses with their states."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.data.table import Table
from jaxsel.design.collinearity import collinearity, first_repeated, orthonormaliser
from jaxsel.errors import JaxselError
from jaxsel.formula.syntax import Expression
from jaxsel.formula.values import Reader


class SlicedSample(NamedTuple):
    table: Table
    rows: np.ndarray
    x: np.ndarray  # (rows, covariates)
    y: np.ndarray  # (responses, rows)
    states: np.ndarray  # like y: 0 if observed, 1 if empty, and from 2 on the response's codes


def complete_covariates(table: Table, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have every covariate, and their values."""
    rows = np.flatnonzero(~np.any([table.missing(name) for name in names], axis=0))
    reader = Reader(table, rows, {})
    return rows, np.stack([reader.numbers(Expression.column(name)) for name in names], axis=1)


def sliced_sample(
    table: Table, covariates: Sequence[str], codes: Mapping[str, Sequence[float]]
) -> SlicedSample:
    """`codes` has each response, with the values that stand for its kinds of non-response."""
    rows, x = complete_covariates(table, covariates)
    if len(rows) <= len(covariates) + 1:
        raise JaxselError(
            f"The {len(covariates)} covariates and a constant outnumber or match the {len(rows)} "
            "complete rows. Use fewer covariates."
        )
    columns = np.concatenate([np.ones((1, len(rows))), x.T])
    if not orthonormaliser(columns, intercept=True)[1]:
        repeated = first_repeated(columns, intercept=True)
        raise collinearity(["Intercept", *covariates], columns[: repeated + 1], "in the data")

    y = np.stack([table.numbers(name, "response")[rows] for name in codes])
    states = np.isnan(y).astype(np.int32)
    for values, state, (name, own) in zip(y, states, codes.items(), strict=True):
        for kind, code in enumerate(own):
            state[values == code] = kind + 2
        seen = values[state == 0]
        if np.isinf(seen).any():
            row = table.label(int(rows[state == 0][np.isinf(seen)][0]))
            raise JaxselError(f"The response {name!r} is infinite in {row}.")
        if not len(seen) or seen.min() == seen.max():
            fault = "is constant where it is observed" if len(seen) else "has no selected rows"
            raise JaxselError(f"The response {name!r} {fault}.")
    if not states.any():
        raise JaxselError(
            "All rows are selected: no response is ever missing. Leave unobserved responses empty, "
            "or name the values that stand for them in codes=."
        )
    return SlicedSample(table, rows, x, y, states)
