"""The average change of a quantity with a variable, and its gradient in the coefficients.

A quantity g depends on the variables only through a few linear predictors η. So its derivative in
any x is Σ ∂g/∂η · ∂η/∂x, and a few evaluations of g serve all numeric variables. A factor takes
one evaluation for each level.
"""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.data.table import Table
from jaxsel.design.responses import read_trials
from jaxsel.formula.values import with_value
from jaxsel.inference.population import Population
from jaxsel.inference.quantities import Point, Rowwise, Slopes, Target, evaluate_at, trials_for
from jaxsel.inference.record import Record
from jaxsel.inference.termwise import Block
from jaxsel.likelihoods.base import Likelihood

_ROWS_AT_ONCE = 1 << 14  # that go through the kernel together, unless one point has more

Blocks = dict[str, list[Block]]  # by predictor


class Derivative(NamedTuple):
    """The effect of a numeric variable."""

    name: str
    step: float | None  # for the central difference of its terms; None if they jump

    @property
    def labels(self) -> list[str]:
        return [self.name]


class Contrasts(NamedTuple):
    """The effects of setting a variable to each later level, instead of the first."""

    name: str
    levels: Sequence[object]
    labels: list[str]


Change = Derivative | Contrasts


class Question(NamedTuple):
    """The changes that are asked of one fit, and the rows that they are averaged over."""

    record: Record
    population: Population
    changes: list[Change]


class _Average:
    """Effects that rest on the quantity at some `points`, which `effects` is given in order."""

    def __init__(self, record: Record, population: Population, target: Target) -> None:
        self.record, self.table, self.rows = record, population.table, population.rows
        self.shares = population.weights / population.weights.sum()
        self.predictors = population.predictors(record, target.needs)
        self.trials_name = trials_for(record.spec, target.needs)

    def trials(self, table: Table) -> np.ndarray | None:
        return read_trials(table, self.trials_name, self.rows) if self.trials_name else None

    def joined(self, values: list[float], totals: list[dict[str, np.ndarray]]) -> np.ndarray:
        """Rows that hold a value and then its gradient, from each predictor's `totals`."""
        found = np.zeros((len(values), 1 + len(self.record.coefficients)))
        found[:, 0] = values
        for name, predictor in self.predictors.items():
            predictor.add_to(found[:, 1:], np.array([own[name] for own in totals]))
        return found


class _Levels(_Average):
    """The contrasts of one variable."""

    def __init__(
        self, record: Record, population: Population, target: Target, asked: Contrasts
    ) -> None:
        first = with_value(population.table, asked.name, asked.levels[0])
        super().__init__(record, population._replace(table=first), target)
        self.table, self.asked = population.table, asked
        self.fixed = {name: own.blocks(asked.name) for name, own in self.predictors.items()}
        self.waiting: collections.deque[Blocks] = collections.deque()

    def points(self) -> Iterator[Point]:
        predictors, variable = self.predictors.items(), self.asked.name
        fixed = {name: own.value(self.fixed[name]) for name, own in predictors}
        for level in self.asked.levels:
            table = with_value(self.table, variable, level)
            blocks = {name: own.changed(variable, table, constant=True) for name, own in predictors}
            self.waiting.append(blocks)
            eta = {name: fixed[name] + own.value(blocks[name]) for name, own in predictors}
            yield Point(eta, self.trials(table))

    def effects(self, evaluated: Iterator[Rowwise]) -> np.ndarray:
        means, totals = [], []
        for values, slopes in itertools.islice(evaluated, len(self.asked.levels)):
            blocks = self.waiting.popleft()
            means.append(values @ self.shares)
            totals.append(
                {
                    name: own.totals(self.fixed[name] + blocks[name], slopes[name] * self.shares)
                    for name, own in self.predictors.items()
                }
            )
        found = self.joined(means, totals)
        return found[1:] - found[0]


class _Derivatives(_Average):
    """The derivatives in all numeric variables.

    Their gradients need the second derivatives of g. Those are central differences of its slopes,
    because some quantities are derivatives already, and the special functions have only two.
    """

    def __init__(
        self, record: Record, population: Population, target: Target, asked: list[Derivative]
    ) -> None:
        super().__init__(record, population, target)
        self.asked = asked
        self.blocks = {name: own.blocks() for name, own in self.predictors.items()}
        self.eta = {name: own.value(self.blocks[name]) for name, own in self.predictors.items()}
        self.steps: dict[str, np.ndarray] = {}  # the most that any variable's step moves each η
        self.rates = [{} if step is None else self._rates(name, step) for name, step in asked]

    def _rates(self, variable: str, size: float) -> dict[str, tuple[list[Block], np.ndarray]]:
        """For each predictor that reads the variable, the derivatives of its columns and of η."""
        x = self.table.numbers(variable, "variable")
        step = np.where((np.abs(x) > 0) & (np.abs(x) < 10 * size), np.abs(x) / 10, size)
        below, above = x - step, x + step
        width, rates = (above - below)[self.rows], {}
        tables = [self.table.assign({variable: values}) for values in (below, above)]
        if variable == self.trials_name:
            self.trials(tables[1])  # which refuses a fraction of a trial
        for name, predictor in self.predictors.items():
            if predictor.reads(variable):
                pairs = zip(*(predictor.changed(variable, table) for table in tables), strict=True)
                blocks = [a._replace(by_row=(b.by_row - a.by_row) / width) for a, b in pairs]
                rate = predictor.value(blocks)
                rates[name] = blocks, rate
                self.steps[name] = np.maximum(self.steps.get(name, 0), np.abs(rate) * width / 2)
        return rates

    def _sides(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return self.eta[name] - self.steps[name], self.eta[name] + self.steps[name]

    def points(self) -> Iterator[Point]:
        trials = self.trials(self.table)
        yield Point(self.eta, trials)
        for name in self.steps:
            yield from (Point(self.eta | {name: side}, trials) for side in self._sides(name))

    def _curvatures(self, name: str, below: Slopes, above: Slopes) -> Slopes:
        """The derivative of each slope in this predictor. Zero where no variable moves it."""
        low, high = self._sides(name)
        width = np.where(high > low, high - low, np.inf)
        return {other: (above[other] - below[other]) / width for other in self.predictors}

    def effects(self, evaluated: Iterator[Rowwise]) -> np.ndarray:
        values, slopes = next(evaluated)
        # A quantity that does not exist on some row has no effects, whatever its slopes are there.
        shares = np.where(np.isfinite(values), self.shares, np.nan)
        curvatures = {
            name: self._curvatures(name, next(evaluated)[1], next(evaluated)[1])
            for name in self.steps
        }
        effects, totals, zero = [], list[dict[str, np.ndarray]](), 0 * shares
        for rates in self.rates:
            slope = sum((slopes[name] * rate for name, (_, rate) in rates.items()), zero)
            effects.append(slope @ shares)
            totals.append({})
            for name, predictor in self.predictors.items():
                bend = sum((curvatures[n][name] * rate for n, (_, rate) in rates.items()), zero)
                totals[-1][name] = predictor.totals(self.blocks[name], bend * shares)
                if name in rates:
                    totals[-1][name] += predictor.totals(rates[name][0], slopes[name] * shares)
        found = self.joined(effects, totals)
        found[[step is None for _, step in self.asked]] = np.nan
        return found


def _evaluated(
    likelihood: Likelihood, target: Target, points: Iterable[Point]
) -> Iterator[Rowwise]:
    """The quantity and its slopes at each point. Only a few points are in memory at once."""
    group, size = list[Point](), 0
    for point in points:
        if group and size + point.size > _ROWS_AT_ONCE:
            yield from evaluate_at(likelihood, target, group, True)
            group, size = [], 0
        group.append(point)
        size += point.size
    if group:
        yield from evaluate_at(likelihood, target, group, True)


def _averages(questions: Sequence[Question], target: Target) -> Iterator[_Derivatives | _Levels]:
    """For each fit, its derivatives and then each of its factors."""
    for record, population, changes in questions:
        if derivatives := [change for change in changes if isinstance(change, Derivative)]:
            yield _Derivatives(record, population, target, derivatives)
        for change in changes:
            if isinstance(change, Contrasts):
                yield _Levels(record, population, target, change)


def effects_of(questions: Sequence[Question], target: Target) -> list[np.ndarray]:
    """For each fit of one model, a row for each label: the effect and then its gradient."""
    averages = list(_averages(questions, target))
    points = (point for average in averages for point in average.points())
    evaluated = _evaluated(questions[0].record.spec.likelihood, target, points)
    found = (average.effects(evaluated) for average in averages)
    tables = []
    for record, _, changes in questions:
        numeric = [isinstance(change, Derivative) for change in changes]
        derivatives = iter(next(found) if any(numeric) else ())
        rows = [next(derivatives) if flag else next(found) for flag in numeric]
        tables.append(np.vstack([np.zeros((0, 1 + len(record.coefficients))), *rows]))
    return tables
