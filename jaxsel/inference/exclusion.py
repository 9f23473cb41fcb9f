"""The exclusion restriction: the covariates that move the choice but not the outcome."""

from typing import Any

import numpy as np

from jaxsel.design.functions_of import sources_of
from jaxsel.errors import JaxselError, attempt
from jaxsel.inference.hypothesis import TestResult, wald_test
from jaxsel.inference.record import Record, no_rows, remembered

_NO_TEST = TestResult(np.nan, np.nan, np.nan, "Wald")


@remembered
def derived_covariates(record: Record) -> dict[str, list[str]]:
    """The choice's own covariates that are functions of the outcome's, each with those."""
    spec = record.spec
    if record.source is no_rows:  # an old file, which does not say
        return {}
    table, rows = record.sample.table, record.sample.rows

    def columns(names: list[str]) -> dict[str, Any]:
        read: dict[str, Any] = {name: attempt(table.column, name) for name in names}
        return {n: x[rows] for n, x in read.items() if getattr(x, "ndim", None) == 1}

    names = [n for n in spec.variables_of(spec.outcomes) if n not in spec.choice.response_variables]
    coded = (f for formula in spec.formulas_of(spec.outcomes) for f in formula.label_columns)
    others, factors = columns(names), set(coded)
    found = {name: sources_of(z, others, factors) for name, z in columns(spec.excluded).items()}
    return {name: sources for name, sources in found.items() if sources}


def excluded(record: Record) -> list[str]:
    """The covariates of the choice that say something which the outcome's covariates do not."""
    return [name for name in record.spec.excluded if name not in derived_covariates(record)]


def strength(record: Record, edf: np.ndarray) -> TestResult:
    """The Wald test that the `excluded` do not move the choice. `edf` is for each coefficient."""
    if "exclusion_test" not in record.kept:
        test = _NO_TEST if record.source is no_rows else _test(record, edf)
        record.kept["exclusion_test"] = tuple(test)
    return TestResult(*record.kept["exclusion_test"])


def _test(record: Record, edf: np.ndarray) -> TestResult:
    spec, sample = record.spec, record.sample
    name, table = spec.predictors[0], sample.table
    x = record.design.equations[name].raw_on(table, sample.rows)
    shuffled = np.arange(len(table))
    shuffled[sample.rows] = np.random.default_rng(0).permutation(sample.rows)
    moved = table.assign({column: table.column(column)[shuffled] for column in excluded(record)})
    with np.errstate(all="ignore"):  # the columns that they enter are those that change with them
        try:
            enter = ~np.isclose(record.design.equations[name].raw_on(moved, sample.rows), x, atol=0)
        except JaxselError:
            return _NO_TEST
    chosen = np.flatnonzero(enter.any(axis=1) & record.design.learnt[name].free)
    if not len(chosen):  # they are offsets
        return _NO_TEST
    return wald_test(record, chosen, x[chosen], sample.all_weights, edf[chosen].sum())
