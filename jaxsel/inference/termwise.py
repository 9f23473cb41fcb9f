"""A linear predictor term by term, so that changing a variable rebuilds only what reads it.

A term's columns are the products of its factors' columns. A factor that is set to one level on all
rows is read just once for that level, so a contrast costs the same however many levels there are.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.design.equation import Equation
from jaxsel.design.terms import SmoothState, SmoothTerm
from jaxsel.formula.calls import visible
from jaxsel.formula.parametric import cross
from jaxsel.formula.syntax import Expression
from jaxsel.formula.values import Reader, plain, with_value
from jaxsel.inference.quantities import constant_columns, lacks_intercept, source_of
from jaxsel.inference.record import Record

_ONE = np.ones(1)


class Block(NamedTuple):
    """Some columns: that of the coefficient at `places[i, j]` is `common[i] * by_row[j]`."""

    places: np.ndarray
    common: np.ndarray
    by_row: np.ndarray


@dataclass(frozen=True, eq=False)
class _Factor:
    expressions: tuple[Expression, ...]
    columns: Callable[[Reader], np.ndarray]


class _Term(NamedTuple):
    factors: tuple[_Factor, ...]
    start: int | None  # its first coefficient; None for an offset, whose coefficient is one


def _terms(equation: Equation) -> Iterator[_Term]:
    outline, parametric = equation.outline, equation.outline.parametric
    if outline.formula.intercept:
        yield _Term((), 0)
    for product, start in zip(parametric.products, parametric.edges, strict=False):
        factors = (
            _Factor((factor.value,), functools.partial(parametric.factor_columns, factor, reduced))
            for factor, reduced in product
        )
        yield _Term(tuple(factors), start)
    for parts in zip(outline.smooths, equation.learnt.smooths, outline.blocks, strict=True):
        yield _smooth(*parts)
    for offset in outline.formula.offsets:
        yield _Term((_Factor((offset,), functools.partial(_offset, offset)),), None)


def _smooth(term: SmoothTerm, state: SmoothState, block: slice) -> _Term:
    basis = _Factor(term.smooth.covariates, lambda reader: term.at(state, term.covariates(reader)))
    if term.smooth.by is None:
        return _Term((basis,), block.start)
    by = _Factor((term.smooth.by.value,), lambda reader: np.asarray(term.read(reader).by)[None])
    return _Term((basis, by), block.start)


def _offset(expression: Expression, reader: Reader) -> np.ndarray:
    return reader.numbers(expression)[None]


def _with_each(table: Table, name: str, levels: Sequence[object]) -> Table:
    """A table that has a row for each of these levels of a variable."""
    values = list(map(plain, levels))
    if isinstance(table.column(name), pd.Categorical) or any(isinstance(v, str) for v in values):
        return table.assign({name: pd.Categorical(values, list(dict.fromkeys(values)))})
    return table.with_values({name: np.array(values)})


class Predictor:
    """One predictor on some rows of a table. It is the sum of its `blocks`."""

    def __init__(
        self, record: Record, name: str, needs: tuple[str, ...], table: Table, rows: np.ndarray
    ) -> None:
        self._design, self._name, self._rows = record.design, name, rows
        self._ones = np.ones((1, len(rows)))
        source, self._table = source_of(record.design, name, table)
        self._place = record.design.blocks[source]
        self._equation = record.design.equations.get(source)
        self._terms: list[_Term] = []
        self._read: dict[_Factor, np.ndarray] = {}
        coefficients = record.coefficients[self._place]
        if self._equation is not None:
            coefficients = self._equation.learnt.transform @ coefficients
            self._terms = list(_terms(self._equation))
            if lacks_intercept(record.design, source, needs):
                del self._terms[0]
        self._coefficients = np.append(coefficients, 1.0)  # as the user knows them, and an offset's

    @functools.cached_property
    def _variables(self) -> dict[_Factor, set[str]]:
        context = visible(self._equation.formula.context, self._table) if self._equation else {}
        return {
            factor: {name for part in factor.expressions for name in part.variables(context)}
            for term in self._terms
            for factor in term.factors
        }

    def _reading(self, variable: str) -> list[_Term]:
        return [t for t in self._terms if any(variable in self._variables[f] for f in t.factors)]

    def reads(self, variable: str) -> bool:
        return any(variable in names for names in self._variables.values())

    def _seen(self, table: Table) -> Table:
        """With the choice that a counterfactual imposes."""
        return source_of(self._design, self._name, table)[1]

    def _columns(self, factor: _Factor, table: Table, rows: np.ndarray) -> np.ndarray:
        assert self._equation is not None
        return factor.columns(self._equation.outline.reader(table, rows))

    def _unchanged(self, factor: _Factor) -> np.ndarray:
        if factor not in self._read:
            self._read[factor] = self._columns(factor, self._table, self._rows)
        return self._read[factor]

    def _block(self, term: _Term, columns: list[np.ndarray], shared: list[bool]) -> Block:
        """From its factors' columns, of which the `shared` ones have a single row."""
        widths = [len(own) for own in columns]
        places = np.arange(math.prod(widths)) + (-1 if term.start is None else term.start)
        common = _ONE
        if any(shared):
            order = np.argsort(shared, kind="stable")
            places = places.reshape(widths, order="F").transpose(order).ravel("F")
            common = functools.reduce(cross, itertools.compress(columns, shared))[:, 0]
        others = [own for own, flag in zip(columns, shared, strict=True) if not flag]
        by_row = functools.reduce(cross, others) if others else self._ones
        return Block(places.reshape(len(common), -1), common, by_row)

    def blocks(self, without: str | None = None) -> list[Block]:
        """Of all terms, or of those that do not read a variable."""
        if self._equation is None:
            source = self._design.spec.equation_of(self._name)
            x, offset = constant_columns(self._design, source, len(self._rows))
            own = [Block(np.arange(len(x))[None], _ONE, x)]
            return own if offset is None else [*own, Block(np.array([[-1]]), _ONE, offset[None])]
        return [
            self._block(term, list(map(self._unchanged, term.factors)), [False] * len(term.factors))
            for term in self._terms
            if not any(without in self._variables[factor] for factor in term.factors)
        ]

    def changed(self, variable: str, table: Table) -> list[Block]:
        """The terms that read a variable, in a table that differs from the first in that alone."""
        return self._changed(self._reading(variable), variable, table, {})

    def at_levels(self, variable: str, levels: Sequence[object]) -> Iterator[list[Block]]:
        """`changed` with each level on all rows in turn, without the terms that vanish there."""
        terms, itself = self._reading(variable), (Expression.column(variable),)
        factors = [f for term in terms for f in term.factors if variable in self._variables[f]]
        by_level = {}
        if bare := [factor for factor in factors if factor.expressions == itself]:
            assert self._equation is not None
            few = self._table.take(self._rows[[0] * len(levels)], self._equation.formula.variables)
            few, rows = self._seen(_with_each(few, variable, levels)), np.arange(len(levels))
            by_level = {factor: self._columns(factor, few, rows) for factor in bare}
        for place, level in enumerate(levels):
            shared = {factor: own[:, [place]] for factor, own in by_level.items()}
            kept = [t for t in terms if all(shared[f].any() for f in t.factors if f in shared)]
            table = self._table if bare == factors else with_value(self._table, variable, level)
            yield self._changed(kept, variable, table, shared)

    def _changed(
        self, terms: list[_Term], variable: str, table: Table, shared: dict[_Factor, np.ndarray]
    ) -> list[Block]:
        def columns(factor: _Factor) -> np.ndarray:
            if factor in shared:
                return shared[factor]
            if variable in self._variables[factor]:
                return self._columns(factor, self._seen(table), self._rows)
            return self._unchanged(factor)

        return [
            self._block(term, list(map(columns, term.factors)), [f in shared for f in term.factors])
            for term in terms
        ]

    def value(self, blocks: Iterable[Block]) -> np.ndarray:
        """What these blocks add to the predictor on each row."""
        total = np.zeros(len(self._rows))
        for places, common, by_row in blocks:
            total += np.dot(common @ self._coefficients[places], by_row)
        return total

    def totals(self, blocks: Iterable[Block], weights: np.ndarray) -> np.ndarray:
        """The gradient of `weights @ value(blocks)` in the coefficients that the user knows."""
        totals = np.zeros(len(self._coefficients))
        for places, common, by_row in blocks:
            totals[places] += common[:, None] * (by_row @ weights)
        return totals[:-1]

    def add_to(self, gradients: np.ndarray, totals: np.ndarray) -> None:
        """Add rows of `totals` to gradients in all the solver's coefficients."""
        if self._equation is not None:
            totals = totals @ self._equation.learnt.transform
        gradients[:, self._place] += totals
