"""What can be predicted for a row, with its gradient in the coefficients."""

import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsel.arguments import probability
from jaxsel.compiling.kernels import kernel, rowwise
from jaxsel.data.table import Table
from jaxsel.design.assembly import Design
from jaxsel.design.choices import imposed
from jaxsel.design.equation import Columns
from jaxsel.design.responses import read_trials
from jaxsel.design.specification import Specification
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.binding import lacking
from jaxsel.formula.values import RowError
from jaxsel.inference.groups import Groups
from jaxsel.likelihoods.base import Likelihood, Predictors, Quantity
from jaxsel.notices import warn

Slopes = dict[str, np.ndarray]
"""By predictor, a quantity's derivative in it on each row."""

Rowwise = tuple[np.ndarray, Slopes]  # a quantity on each row, and its slopes


class Target(NamedTuple):
    """One of a likelihood's quantities, and the level if that is a quantile."""

    kind: str
    quantity: Quantity
    q: float = 0.5

    @staticmethod
    def of(spec: Specification, kind: str, q: float = 0.5) -> "Target":
        if kind in ("quantile", "sigma", "theta", "tau") and kind not in spec.quantities:
            raise JaxselError(f"This model has no {kind}.")
        check_choice("kind of prediction", kind, spec.quantities)
        if {spec.equation_of(name) for name in spec.quantities[kind].predictors} >= {
            *spec.outcomes
        }:
            spec.require_one_scale()
        return Target(kind, spec.quantities[kind], probability("q", q, 0.5))

    @property
    def needs(self) -> tuple[str, ...]:
        return self.quantity.predictors

    @property
    def is_index(self) -> bool:
        """Whether it is a linear predictor itself."""
        return [f"{name}_index" for name in self.needs] == [self.kind]


def with_slopes(
    likelihood: Likelihood, kind: str, slopes: bool, eta: Predictors, trials: Array, q: Array
) -> tuple[Array, Predictors]:
    """The row kernel of a quantity."""

    def of(eta: Predictors) -> Array:
        return likelihood.quantities[kind].value(eta, trials, q)

    if not slopes:
        return of(eta), {}
    value, linear = jax.linearize(of, eta)
    return value, {n: linear({m: jnp.full_like(x, m == n) for m, x in eta.items()}) for n in eta}


def evaluate_constants(
    designs: Sequence[Design], target: Target, coefficients: Sequence[np.ndarray]
) -> list[tuple[float, np.ndarray]]:
    """In each fit of one model, a quantity whose predictors are all constants, and its gradient."""
    places = [[design.blocks[name].start for name in target.needs] for design in designs]
    at = np.array([own[place] for own, place in zip(coefficients, places, strict=True)])
    make, eta = (kernel, at[0]) if len(at) == 1 else (rowwise, at.T)
    function = make(with_slopes, designs[0].spec.likelihood, target.kind, True)
    values, slopes = function(dict(zip(target.needs, eta, strict=True)), None, np.float64(target.q))
    gradients = [np.zeros(len(own)) for own in coefficients]
    by_fit = np.column_stack([slopes[name] for name in target.needs])
    for gradient, place, own in zip(gradients, places, by_fit, strict=True):
        gradient[place] = own
    return list(zip(np.ravel(values).tolist(), gradients, strict=True))


def evaluate_constant(
    design: Design, target: Target, coefficients: np.ndarray
) -> tuple[float, np.ndarray]:
    return evaluate_constants([design], target, [coefficients])[0]


def trials_for(spec: Specification, needs: tuple[str, ...]) -> str | None:
    """The column of trials, if these predictors include an outcome that is counted out of them."""
    counted = (r.equation for r in spec.responses if r.margin.needs_trials)
    return spec.trials if set(map(spec.equation_of, needs)) & set(counted) else None


@dataclass(frozen=True)
class Inputs:
    """The designs of some predictors, on those `rows` of a table that have what they need."""

    design: Design
    rows: np.ndarray
    columns: dict[str, Columns]
    trials: np.ndarray | None

    @staticmethod
    def read(
        design: Design,
        table: Table,
        needs: tuple[str, ...],
        rows: np.ndarray,
        *,
        skip_bad: bool = False,
        with_trials: bool = True,
    ) -> "Inputs":
        """With `skip_bad`, an unseen level or an infinite value counts as missing."""
        trials = trials_for(design.spec, needs) if with_trials else None
        for gaps in _gaps(design, table, needs, trials).values():
            rows = rows[~gaps[rows]]
        while len(rows):
            try:
                columns = {name: _columns(design, name, needs, table, rows) for name in needs}
                counts = read_trials(table, trials, rows) if trials else None
                return Inputs(design, rows, columns, counts)
            except RowError as error:
                if not skip_bad or error.bad is None:
                    raise
                rows = rows[~error.bad]
        return Inputs(design, rows, {}, None)

    @staticmethod
    def complete(
        design: Design, table: Table, needs: tuple[str, ...], rows: np.ndarray, purpose: str
    ) -> "Inputs":
        """On all of `rows`. `purpose` names what would be wrong if some were left out."""
        require_complete(design, table, needs, rows, purpose)
        return Inputs.read(design, table, needs, rows)

    def warn_of_extrapolation(self, table: Table) -> None:
        phrases = dict.fromkeys(
            phrase
            for equation, seen in (source_of(self.design, need, table) for need in self.columns)
            for name, term, _, state in self.design.smooths
            if name == equation
            for reader in [self.design.equations[name].outline.reader(seen, self.rows)]
            for phrase in term.beyond_range(state, reader)
        )
        if phrases:
            warn(f"{'; '.join(phrases)}. There the smooth is only extrapolated.")

    def split(self, size: int) -> Iterator["Inputs"]:
        for start in range(0, len(self.rows), size):
            cut = operator.itemgetter((..., slice(start, start + size)))
            yield Inputs(self.design, *jax.tree.map(cut, (self.rows, self.columns, self.trials)))

    def block(self, name: str) -> slice:
        """The coefficients behind a predictor."""
        return self.design.blocks[self.design.spec.equation_of(name)]

    def eta(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: coefficients[self.block(name)] @ x + (0.0 if offset is None else offset)
            for name, (x, offset) in self.columns.items()
        }

    def evaluate(self, target: Target, coefficients: np.ndarray, slopes: bool) -> Rowwise:
        """The quantity in each row and, if asked, its slopes."""
        return evaluate_each([self], target, [coefficients], slopes)[0]

    def gradients(self, slopes: Slopes) -> Iterator[tuple[slice, np.ndarray]]:
        """For each predictor its coefficients, and the gradient in them: (coefficients, rows)."""
        for name, slope in slopes.items():
            yield self.block(name), self.columns[name].design * slope

    def mean_gradient(self, slopes: Slopes, weights: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.design.blueprint.width)
        for name, slope in slopes.items():
            gradient[self.block(name)] += self.columns[name].design @ (slope * weights)
        return gradient

    def mean_gradients(self, slopes: Slopes, weights: np.ndarray, groups: Groups) -> np.ndarray:
        """`mean_gradient` within each group: (groups, coefficients)."""
        gradients = np.zeros((len(groups), self.design.blueprint.width))
        for name, slope in slopes.items():
            own = groups.weighted_totals(self.columns[name].design, slope * weights)
            gradients[:, self.block(name)] += own
        return gradients

    def errors(self, slopes: Slopes, covariance: np.ndarray) -> np.ndarray:
        """NaN on a row that rests only on coefficients that are held, or on their boundary."""
        parts = list(self.gradients(slopes))
        variance, moves = np.zeros(len(self.rows)), np.zeros(len(self.rows), bool)
        for a, left in parts:
            moves |= left.any(axis=0)
            variance += (left * sum(covariance[a, b] @ right for b, right in parts)).sum(axis=0)
        return np.sqrt(np.where(moves & (variance == 0), np.nan, np.maximum(variance, 0)))


class Point(NamedTuple):
    """Where a quantity is evaluated on some rows."""

    eta: dict[str, np.ndarray]
    trials: np.ndarray | None

    @property
    def size(self) -> int:
        return len(next(iter(self.eta.values())))


Evaluator = Callable[[Point], Rowwise]


def evaluator(likelihood: Likelihood, target: Target, slopes: bool = True) -> Evaluator:
    """The function that gives the quantity at a point and, if asked, its slopes."""

    def at(point: Point) -> Rowwise:
        if target.is_index:
            (values,) = point.eta.values()
            return values, dict.fromkeys(point.eta, np.ones(len(values)))
        function = rowwise(with_slopes, likelihood, target.kind, slopes)
        values, found = function(point.eta, point.trials, np.float64(target.q))
        return values, found

    return at


def together(evaluate: Evaluator, points: Sequence[Point]) -> list[Rowwise]:
    """At each of these points, in one call."""
    if len(points) < 2:
        return list(map(evaluate, points))
    eta = {name: np.concatenate([point.eta[name] for point in points]) for name in points[0].eta}
    counts = [point.trials for point in points if point.trials is not None]
    values, slopes = evaluate(Point(eta, np.concatenate(counts) if counts else None))
    edges = itertools.pairwise([0, *itertools.accumulate(point.size for point in points)])
    return [(values[a:b], {n: s[a:b] for n, s in slopes.items()}) for a, b in edges]


def evaluate_each(
    inputs: Sequence[Inputs], target: Target, coefficients: Sequence[np.ndarray], slopes: bool
) -> list[Rowwise]:
    """`Inputs.evaluate` for fits of one model, whose rows go through the kernel together."""
    pairs = zip(inputs, coefficients, strict=True)
    points = [Point(own.eta(at), own.trials) for own, at in pairs if len(own.rows)]
    if not points:
        return [(np.zeros(0), {}) for _ in inputs]
    found = iter(together(evaluator(inputs[0].design.spec.likelihood, target, slopes), points))
    return [next(found) if len(own.rows) else (np.zeros(0), {}) for own in inputs]


def require_complete(
    design: Design, table: Table, needs: tuple[str, ...], rows: np.ndarray, purpose: str
) -> None:
    """Refuse rows that lack what these predictors read. `purpose` names what needs them all."""
    causes = _gaps(design, table, needs, trials_for(design.spec, needs))
    gaps = {name: where[rows] for name, where in causes.items() if where[rows].any()}
    if gaps or not len(rows):
        names = ", ".join(sorted(gaps)) or "some rows and every covariate"
        raise JaxselError(
            f"{purpose} needs {names} on every row, whatever its choice, but "
            f"{np.any(list(gaps.values()), axis=0).sum()} of {len(rows)} rows lack it. "
            "Pass complete rows as the data."
        )


def source_of(design: Design, name: str, table: Table) -> tuple[str, Table]:
    """The equation behind a predictor, and the table as that is to see it."""
    if name not in design.spec.counterfactuals:
        return name, table
    equation, level = design.spec.counterfactuals[name]
    return equation, imposed(table, design.blueprint.choices[level])


def _gaps(
    design: Design, table: Table, needs: tuple[str, ...], trials: str | None
) -> dict[str, np.ndarray]:
    gaps = {trials: table.missing(trials)} if trials else {}
    for name, seen in (source_of(design, need, table) for need in needs):
        if name in design.equations:
            gaps |= lacking(design.equations[name].formula, seen)
    return gaps


def constant_columns(design: Design, name: str, count: int) -> Columns:
    """Of a predictor without a formula, which is a constant or a cut."""
    if name in design.spec.cuts:
        return design.cut_on(name, count)
    return Columns(np.ones((1, count)), None)


def lacks_intercept(design: Design, name: str, needs: tuple[str, ...]) -> bool:
    """An ordered outcome's intercept belongs to its cuts, so its index alone has none."""
    return name in design.blueprint.cut_blocks and not design.spec.reads_cuts(needs)


def _columns(
    design: Design, name: str, needs: tuple[str, ...], table: Table, rows: np.ndarray
) -> Columns:
    name, table = source_of(design, name, table)
    if name not in design.equations:
        return constant_columns(design, name, len(rows))
    x, offset = design.equations[name].columns_on(table, rows)
    if lacks_intercept(design, name, needs):
        x = x - design.learnt[name].transform[0][:, None]
    return Columns(x, offset)
