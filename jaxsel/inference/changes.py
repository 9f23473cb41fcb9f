"""The average change of a quantity with a variable, and its gradient in the coefficients.

A quantity g depends on the variables only through a few linear predictors η. So its derivative in
any x is Σ ∂g/∂η · ∂η/∂x, and a few evaluations of g serve all numeric variables. A factor takes
one evaluation for each level.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.data.table import Table
from jaxsel.design.responses import read_trials
from jaxsel.formula.values import with_value
from jaxsel.inference.interpolation import stand_in
from jaxsel.inference.population import Population
from jaxsel.inference.quantities import (
    Point,
    Rowwise,
    Slopes,
    Target,
    evaluator,
    together,
    trials_for,
)
from jaxsel.inference.record import Record
from jaxsel.inference.termwise import Block
from jaxsel.likelihoods.base import Likelihood
from jaxsel.notices import warn

_ROWS_AT_ONCE = 1 << 14  # that go through the kernel together, unless one point has more
_APART, _NOISE = 0.05, 1e-9  # of a difference, and of the value: beyond any error of differencing

Blocks = dict[str, list[Block]]  # by predictor
Setting = tuple[Point, Blocks]  # where to evaluate the quantity, and the terms that differ there
Evaluated = Iterator[tuple[Rowwise, Blocks]]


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
    """Effects that rest on the quantity at some `settings`, which `effects` is given in order."""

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

    def settings(self) -> Iterator[Setting]:
        predictors, (variable, levels, _) = self.predictors.items(), self.asked
        fixed = {name: own.value(self.fixed[name]) for name, own in predictors}
        each = (own.at_levels(variable, levels) for _, own in predictors)
        for level, *changed in zip(levels, *each, strict=True):
            blocks = dict(zip(self.predictors, changed, strict=True))
            eta = {name: fixed[name] + own.value(blocks[name]) for name, own in predictors}
            is_trials = variable == self.trials_name
            table = with_value(self.table, variable, level) if is_trials else self.table
            yield Point(eta, self.trials(table)), blocks

    def effects(self, evaluated: Evaluated) -> np.ndarray:
        means, totals = [], []
        for (values, slopes), blocks in itertools.islice(evaluated, len(self.asked.levels)):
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

    def settings(self) -> Iterator[Setting]:
        trials = self.trials(self.table)
        yield Point(self.eta, trials), {}
        for name in self.steps:
            for side in self._sides(name):
                yield Point(self.eta | {name: side}, trials), {}

    def _curvatures(self, name: str, below: Slopes, above: Slopes) -> Slopes:
        """The derivative of each slope in this predictor. Zero where no variable moves it."""
        low, high = self._sides(name)
        width = np.where(high > low, high - low, np.inf)
        return {other: (above[other] - below[other]) / width for other in self.predictors}

    def _differences(self, name: str, slope: np.ndarray, ends: list[Rowwise]) -> np.ndarray | None:
        """Differences of the values, if on most rows they contradict the slope from autodiff.

        A function of the user's can hide its slope, as a quantile found by bisection does.
        """
        (low, high), ((below, _), (above, _)) = self._sides(name), ends
        width, rise = high - low, above - below
        wrong = np.abs(rise - slope * width) > _APART * np.abs(rise) + _NOISE * np.abs(above)
        if 2 * wrong.sum() <= np.count_nonzero(width):
            return None
        return rise / np.where(width > 0, width, np.inf)

    def effects(self, evaluated: Evaluated) -> np.ndarray:
        rowwise = (own for own, _ in evaluated)
        values, slopes = next(rowwise)
        # A quantity that does not exist on some row has no effects, whatever its slopes are there.
        shares = np.where(np.isfinite(values), self.shares, np.nan)
        curvatures, hidden = {}, {}
        for name in self.steps:
            ends = [next(rowwise), next(rowwise)]
            curvatures[name] = self._curvatures(name, ends[0][1], ends[1][1])
            if (differences := self._differences(name, slopes[name], ends)) is not None:
                hidden[name] = differences
        slopes = slopes | hidden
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
        if hidden:
            warn(
                "JAX's derivative of this prediction disagrees with its values, so the effects "
                "have no standard errors. Make the family's functions differentiable, or bootstrap."
            )
            found[:, 1:] = np.nan
        found[[step is None for _, step in self.asked]] = np.nan
        return found


def _grouped(settings: Iterable[Setting]) -> Iterator[list[Setting]]:
    group, size = list[Setting](), 0
    for setting in settings:
        if group and size + setting[0].size > _ROWS_AT_ONCE:
            yield group
            group, size = [], 0
        group.append(setting)
        size += setting[0].size
    if group:
        yield group


def _effects(
    averages: list[_Derivatives | _Levels], likelihood: Likelihood, target: Target
) -> Iterator[np.ndarray]:
    """The `effects` of each. Those that have no stand-in share the kernel's calls."""
    exact = evaluator(likelihood, target)

    def in_groups(settings: Iterable[Setting]) -> Evaluated:
        for group in _grouped(settings):
            points, blocks = zip(*group, strict=True)
            yield from zip(together(exact, points), blocks, strict=True)

    stand_ins = [
        stand_in(exact, (point for point, _ in own.settings())) if target.quantity.costly else None
        for own in averages
    ]
    pairs = list(zip(averages, stand_ins, strict=True))
    shared = in_groups(each for own, quick in pairs if quick is None for each in own.settings())
    for own, quick in pairs:
        if quick is None:
            yield own.effects(shared)
        else:
            yield own.effects((quick(point), blocks) for point, blocks in own.settings())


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
    found = _effects(
        list(_averages(questions, target)), questions[0].record.spec.likelihood, target
    )
    tables = []
    for record, _, changes in questions:
        numeric = [isinstance(change, Derivative) for change in changes]
        derivatives = iter(next(found) if any(numeric) else ())
        rows = [next(derivatives) if flag else next(found) for flag in numeric]
        tables.append(np.vstack([np.zeros((0, 1 + len(record.coefficients))), *rows]))
    return tables
