"""Read a data set that exists only inside compiled code, as in a study.

A blueprint from one data set on the host settles the shapes. Whatever that cannot cover makes the
reading not `valid`, and the host then reads that data set itself.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsel import limits
from jaxsel.design import intervals
from jaxsel.design.assembly import Blueprint
from jaxsel.design.levels import Levels, gap_notes
from jaxsel.design.nonresponse import outlying_codes
from jaxsel.design.reading import Reading
from jaxsel.design.responses import implying_variables
from jaxsel.design.specification import Regimes, Specification
from jaxsel.formula.expression import evaluate, steps_in
from jaxsel.formula.parse import Formula
from jaxsel.formula.syntax import Expression
from jaxsel.formula.values import Reader
from jaxsel.likelihoods.base import Row
from jaxsel.margins.base import Margin

Data = Mapping[str, Array]


@dataclass(frozen=True)
class Source:
    """Equal for models that read the same from the same columns, whatever their copulas."""

    key: Hashable
    blueprint: Blueprint = field(compare=False)

    @staticmethod
    def of(blueprint: Blueprint) -> "Source":
        spec = blueprint.spec
        formulas = [(name, f) for name, f in spec.formulas.items() if name not in spec.constants]
        regimes = [(regime.level, regime.response) for regime in spec.regimes]
        rows = *spec.readers.items(), *spec.builders.items()
        return Source((*formulas, *regimes, *rows, spec.trials, blueprint.levels), blueprint)


def reads_alike(blueprint: Blueprint) -> bool:
    """Whether compiled code is sure to read these formulas as the host would.

    It rounds differently, which could move a row across a step such as `I(age / 10 >= 3)`. The
    user's own functions and margins may hide such a step.
    """
    spec, formulas = blueprint.spec, blueprint.spec.formulas.values()
    return (
        can_trace(blueprint)
        and not any(f.calls or f.context_names or f.steps or f.label_columns for f in formulas)
        and not any(steps_in(part, f.context) for f in formulas for part in f.responses)
        and all(type(r.margin).contains.__module__.startswith("jaxsel.") for r in spec.responses)
        and (spec.choice.response is None or spec.choice.response.is_column)
    )


def can_trace(blueprint: Blueprint) -> bool:
    """Factors and stateful transforms have shapes or knots that follow from the data."""
    for outline in filter(None, blueprint.outlines.values()):
        if outline.parametric.levels or outline.parametric.widths or outline.state:
            return False
        if outline.formula.arrays:
            return False
        for term in outline.smooths:
            numbered = term.smooth.graph and not any(isinstance(x, str) for x in term.levels or ())
            if term.by_levels or (term.levels and not numbered):
                return False
    spec = blueprint.spec
    return spec.selected is None and not spec.choice.levels and _has_plain_outcomes(blueprint)


def _has_plain_outcomes(blueprint: Blueprint) -> bool:
    """Whether any ordered levels are just numbers, and any open ends come from no function."""
    spec, levels = blueprint.spec, blueprint.levels
    formulas = [spec.formulas[name] for name in spec.outcomes]
    if any(formula.upper and formula.calls for formula in formulas):
        return False
    return not levels or (
        all(isinstance(level, int) and abs(level) < limits.EXACT_INTEGER for level in levels)
        and all(f.levels or (list(levels) == sorted(levels)) for f in formulas)
        and not gap_notes(formulas[0], levels)
        and not outlying_codes(levels)
    )


@dataclass
class _Reader:
    """Stands in for a `Reader`."""

    data: Data
    rows: Array
    formula: Formula

    @property
    def count(self) -> int:
        return len(self.rows)

    def value(self, expression: Expression) -> Array:
        whole = evaluate(expression, self.data.__getitem__, {}, self.formula.context, jnp)
        return jnp.asarray(whole, float)[self.rows]

    def checked(self, expression: Expression, value: Array) -> Array:
        return value

    numbers = value


def _lacks(data: Data, names: list[str] | tuple[str, ...]) -> Array:
    return jnp.any(jnp.array([data[name] != data[name] for name in names]), axis=0)


def _missing_ends(data: Data, formula: Formula) -> list[Array]:
    return [_lacks(data, end.variables(formula.context)) for end in formula.responses]


def _regime_of(spec: Specification, data: Data, count: int) -> tuple[Array, Array]:
    """Each row's regime, or −1 if it is dropped, and whether each choice is one of the levels."""
    keep = jnp.ones(count, bool) & ~_lacks(data, spec.always_needed.columns)
    if spec.choice.response is None:
        absent = _lacks(data, implying_variables(spec))
        if spec.bracketed:
            absent = jnp.logical_and(*_missing_ends(data, spec.formulas[spec.outcomes[0]]))
        members = [~absent if regime.response else absent for regime in spec.regimes]
    else:
        level = _Reader(data, jnp.arange(count), spec.choice).value(spec.choice.response)
        members = [level == regime.level for regime in spec.regimes]
    known = (jnp.any(jnp.array(members), axis=0) | ~keep).all()
    needed = zip(members, spec.also_needed, strict=True)
    complete = [among & keep & ~_lacks(data, needs.required.columns) for among, needs in needed]
    return jnp.select(complete, list(range(len(members))), -1), known


def _rows_of(regime: Array, regimes: Regimes) -> Array:
    """The rows of these regimes in turn, and then copies of the last of them."""
    count = len(regime)
    place, total = jnp.full(count, count), jnp.zeros((), int)
    for position in regimes:
        own = regime == position
        place, total = jnp.where(own, total + jnp.cumsum(own) - 1, place), total + own.sum()
    rows = jnp.zeros(count, int).at[place].set(jnp.arange(count), mode="drop")
    return rows[jnp.minimum(jnp.arange(count), total - 1)]


def _varies(values: Array, rows: Array) -> Array:
    return values.min(where=rows, initial=jnp.inf) < values.max(where=rows, initial=-jnp.inf)


def _coarse(
    formula: Formula, margin: Margin, levels: Levels, data: Data, ends: list[Array], own: Array
) -> tuple[Row, Array]:
    """An ordered or interval outcome, and whether it is valid on its `own` rows."""
    if formula.upper is None:
        matches = own & (ends[0] == jnp.array(levels, float)[:, None])
        valid = matches.any(axis=1).all() & (matches.any(axis=0) == own).all()
        return Row(1.0 * matches.argmax(axis=0)), valid
    row = intervals.opened(margin, ends, _missing_ends(data, formula))
    faulty = (jnp.array(list(intervals.faults(margin, row).values())) & own).any()
    return row, ~faulty & intervals.is_informative(margin, row, own)


def _response(blueprint: Blueprint, data: Data, regime: Array) -> tuple[Row, Array]:
    spec, valid = blueprint.spec, jnp.asarray(True)
    trials = jnp.asarray(data[spec.trials], float) if spec.trials else None
    y = upper = jnp.zeros(len(regime))
    for response in spec.responses:
        formula, margin = spec.formulas[response.equation], response.margin
        each = [regime == position for position in spec.builders[response.equation]]
        own = jnp.any(jnp.array(each), axis=0)
        ends = list(map(_Reader(data, jnp.arange(len(y)), formula).value, formula.responses))
        if response.cuts or formula.upper:
            row, possible = _coarse(formula, margin, blueprint.levels, data, ends, own)
        else:
            row = Row(ends[0])
            possible = (margin.contains(row.y, trials) | ~own).all()  # type: ignore[arg-type]
            for rows in each:
                possible &= _varies(row.y, rows)
        y, valid = jnp.where(own, row.y, y), valid & possible
        upper = jnp.where(own, row.y if row.upper is None else row.upper, upper)
    if trials is not None:
        trials = trials[_rows_of(regime, spec.counting)]
        valid &= ((trials >= 1) & (trials == jnp.floor(trials))).all()
    rows = _rows_of(regime, spec.observing)
    return Row(y[rows], trials, upper[rows] if spec.bracketed else None), valid


def read_traced(blueprint: Blueprint, data: Data) -> tuple[Reading, Array]:
    """What `read` gives for these columns, and whether it is valid."""
    spec = blueprint.spec
    regime, valid = _regime_of(spec, data, len(data[spec.columns[0]]))
    sizes = (regime == jnp.arange(len(spec.regimes))[:, None]).sum(axis=1)
    response, possible = _response(blueprint, data, regime)
    for name in spec.variables_of(spec.counterfactuals):  # or else the host has a warning to give
        for position in range(len(spec.regimes)):
            valid &= _varies(jnp.asarray(data[name], float), regime == position)
    values = {}
    for name, outline in blueprint.outlines.items():
        if outline is not None:
            reader = _Reader(data, _rows_of(regime, spec.readers[name]), outline.formula)
            values[name] = jax.tree.map(jnp.asarray, outline.read(cast(Reader, reader)))
    finite = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(values)]).all()
    return Reading(values, response, None, sizes), valid & possible & finite & (sizes > 0).all()
