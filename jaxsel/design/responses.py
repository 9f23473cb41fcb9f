"""The choice variable as regimes, and what those regimes observe as numbers."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxsel import margins
from jaxsel.data.table import Table, with_factors
from jaxsel.design import intervals, levels
from jaxsel.design.levels import Levels
from jaxsel.design.specification import Specification, scale_of
from jaxsel.errors import JaxselError, attempt, suggest
from jaxsel.formula.parse import Formula
from jaxsel.formula.syntax import Expression
from jaxsel.formula.values import Reader, codes_of, levels_of, plain
from jaxsel.likelihoods.base import Row
from jaxsel.margins.base import Margin

IMPLIED_ADVICE = (
    " If a missing outcome is what marks a row as unselected, leave the response out of the "
    "selection formula, as in '~ x + z'."
)
_WORDS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_ENOUGH_PAIRS = 10  # distinct pairs of values, which chance would not put in one order
_ROUNDING = 1e-3  # of a column's range

Values: TypeAlias = np.ndarray | pd.Categorical


class _Observed(NamedTuple):
    """A regime that has a response."""

    position: int
    margin: Margin
    formula: Formula
    reader: Reader


def _spelt(level: object) -> str:
    return str(plain(level)).strip().lower().removesuffix(".0")


def _listed(distinct: Values) -> str:
    return ", ".join(repr(plain(level)) for level in distinct[:5]) + ", …" * (len(distinct) > 5)


def as_binary(text: str, value: Values, true_level: object, role: str, advice: str) -> np.ndarray:
    """0/1, booleans or yes/no in any case, or any two levels of which `true_level` is one."""
    if true_level is None and not isinstance(value, pd.Categorical):
        chosen = value == 1
        if (chosen | (value == 0)).all():
            return chosen
    distinct = pd.unique(value)
    words, shown = list(dict.fromkeys(map(_spelt, distinct[:50]))), _listed(distinct)
    if true_level is None and set(words) <= set(_WORDS):
        meaning = _WORDS
    elif len(words) > 2:
        raise JaxselError(
            f"The {role} {text!r} must be binary, but has {len(distinct)} values: {shown}.{advice}"
        )
    elif true_level is None:
        way_out = f"Recode it, for example as I({text} == {plain(distinct[0])!r})"
        if role != "outcome":
            way_out = "Say which one means selected, with selected="
        raise JaxselError(f"The {role} {text!r} has the values {shown}. {way_out}.")
    elif _spelt(true_level) not in words:
        raise JaxselError(
            f"selected={true_level!r} is not a value of {text!r}, which has {shown}."
            f"{suggest(true_level, distinct)}"
        )
    else:
        meaning = {word: word == _spelt(true_level) for word in words}
    known = levels_of(text, value)
    return np.array([meaning[_spelt(level)] for level in known])[codes_of(text, value, known)]


def _recoding(text: str) -> str:
    return f" Recode it, for example as I({text} > 0)."


def choice_name(spec: Specification) -> str:
    """The choice variable, as a message names it."""
    response = spec.choice.response
    return "the presence of the outcome" if response is None else repr(response.text)


def implying_variables(spec: Specification) -> tuple[str, ...]:
    """Where the choice formula has no response: the columns whose presence stands in for one."""
    if len(spec.regimes) != 2 or len(spec.observing) != 1 or spec.selected is not None:
        raise JaxselError(
            f"The formula {spec.choice.text!r} needs a response, the variable that holds the "
            "choice. Only a model whose outcome is missing on one side, and that has no selected=, "
            "can do without."
        )
    return spec.formulas[spec.outcomes[0]].response_variables


def regime_members(spec: Specification, table: Table, keep: np.ndarray) -> list[np.ndarray]:
    """For each regime, which of the kept rows belong to it."""
    response = spec.choice.response
    if response is None:
        absent = np.any([table.missing(name) for name in implying_variables(spec)], axis=0)
        if spec.bracketed:
            absent = np.all(intervals.missing_ends(spec.formulas[spec.outcomes[0]], table), axis=0)
        present = keep & ~absent
        return [present if regime.response else keep & ~present for regime in spec.regimes]
    value = Reader(table, np.flatnonzero(keep), spec.choice.context).value(response)
    if len(spec.regimes) == 2:
        gaps = not keep.all() and any(
            with_factors(table, [name]).missing(name).any()
            for name in spec.choice.response_variables
        )
        advice = IMPLIED_ADVICE if gaps else _recoding(response.text)
        selected = spec.selected
        if listed := spec.choice.levels:  # as in R, the second level is the event
            codes_of(response.text, value, listed, "levels= does not list")
            selected = listed[-1] if selected is None else selected
        codes = as_binary(response.text, value, selected, "selection variable", advice)
    else:
        if listed := spec.choice.levels:
            known = codes_of(response.text, value, listed, "levels= does not list")
            value = pd.Categorical.from_codes(known, listed, ordered=True)
        codes = _as_levels(response.text, value, [regime.level for regime in spec.regimes])
    level = np.full(len(table), -1)
    level[keep] = codes
    return [level == regime.level for regime in spec.regimes]


def _as_levels(text: str, value: Values, codes: list[int]) -> np.ndarray:
    if isinstance(value, pd.Categorical):
        if value.ordered and len(value.categories) == len(codes):
            return np.sort(codes)[value.codes]
    elif np.isin(value, codes).all():
        return value
    raise JaxselError(
        f"The choice variable {text!r} must hold the numbers {sorted(codes)}, or be an ordered "
        f"categorical with {len(codes)} levels, but it has {_listed(pd.unique(value))}."
    )


def _readers(spec: Specification, table: Table, groups: list[np.ndarray]) -> Iterator[_Observed]:
    for position, regime in enumerate(spec.regimes):
        if regime.response is not None:
            formula = spec.formulas[regime.response.equation]
            reader = Reader(table, groups[position], formula.context)
            yield _Observed(position, regime.response.margin, formula, reader)


def read_levels(spec: Specification, table: Table, groups: list[np.ndarray]) -> Levels:
    """Those of the ordered outcomes, if there are any. `groups` has the rows of each regime."""
    ordered = [own for own in _readers(spec, table, groups) if own.margin.domain == "ordered"]
    each = [levels.own_levels(own.formula, own.reader) for own in ordered]
    return levels.common_levels(ordered[0].formula.outcome, each) if ordered else ()


def read_response(
    spec: Specification, table: Table, groups: list[np.ndarray], ordered: Levels
) -> Row:
    """Where any outcome is an interval, an exact one is an interval with equal ends."""
    trials = {i: read_trials(table, spec.trials, groups[i]) for i in spec.counting if spec.trials}
    lower, upper = [np.zeros(0)], [np.zeros(0)]
    for position, margin, formula, reader in _readers(spec, table, groups):
        assert formula.response is not None
        if formula.upper is not None:
            row = intervals.read_intervals(formula, reader, margin)
        elif margin.domain == "ordered":
            row = Row(levels.read_codes(formula, reader, ordered))
        else:
            regime = spec.regimes[position].name
            row = Row(
                _outcome_values(formula.response, reader, margin, trials.get(position), regime)
            )
        lower.append(row.y)
        upper.append(row.y if row.upper is None else row.upper)
    return Row(
        np.concatenate(lower),
        np.concatenate(list(trials.values())) if trials else None,
        np.concatenate(upper) if spec.bracketed else None,
    )


def scale_notes(spec: Specification, table: Table, rows: np.ndarray) -> list[str]:
    """A warning if two regimes read different columns that seem to be on different scales.

    Columns of one scale are usual, as `y0` and `y1`. The rows that have both can show that they are
    not, as for `lwage` and `wage`.
    """
    formulas = [f for f in spec.formulas_of(spec.outcomes) if f.upper is None]
    if len(formulas) != 2 or spec.cuts or spec.mixed_scales:
        return []

    def values(formula: Formula) -> np.ndarray:
        assert formula.response is not None
        value = attempt(Reader(table, rows, formula.context).value, formula.response)
        numeric = isinstance(value, np.ndarray) and value.ndim == 1
        return np.asarray(value, float) if numeric else np.full(len(rows), np.nan)

    pairs = np.column_stack([values(formula) for formula in formulas])
    a, b = np.unique(pairs[np.isfinite(pairs).all(axis=1)], axis=0).T
    if len(a) >= _ENOUGH_PAIRS and (np.diff(b) >= 0).all() and np.ptp(a) * np.ptp(b) > 0:
        differ = np.ptp(a - b) > _ROUNDING * np.ptp(a)  # one is a function of the other
    else:
        binary = all(response.margin.domain == "binary" for response in spec.responses)
        differ = not binary and scale_of(formulas[0]) != scale_of(formulas[1])
    if not differ:
        return []
    return [
        f"The responses {formulas[0].outcome} and {formulas[1].outcome} seem to be on different "
        "scales. If they are, the treatment effects and the observed mean are meaningless. Give "
        "both regimes one response."
    ]


def _outcome_values(
    response: Expression, reader: Reader, margin: Margin, trials: np.ndarray | None, regime: str
) -> np.ndarray:
    value = reader.value(response)
    if margin.domain == "binary" and isinstance(value, pd.Categorical):
        value = as_binary(response.text, value, None, "outcome", _recoding(response.text))
    if isinstance(value, pd.Categorical):
        raise JaxselError(
            f"The outcome {response.text} must be numeric here, but holds text or labels. If they "
            "have an order, use CopulaSelection with margin='ordered'."
        )
    y = reader.checked(response, value)
    if y.ndim != 1:
        raise JaxselError(f"The outcome {response.text} must be a single column.")
    possible = type(margin).contains(margin, y, trials)  # Equinox binds a method slowly
    if not possible.all():
        position = int(np.argmin(possible))
        row = reader.label(position)
        fitting = next(
            name
            for name in ("bernoulli", "negative_binomial", "gamma", "normal")
            if margins.get(name).contains(y).all()
        )
        raise JaxselError(
            f"The outcome {response.text!r} is {y[position]:.10g} in {row}, but for the "
            f"{margin.name} margin it must be {margin.support}. margin={fitting!r} would fit."
        )
    if y.min() == y.max():
        raise JaxselError(
            f"The outcome {response.text!r} is constant: it is {y[0]:.10g} on every {regime} row."
        )
    return y


def read_trials(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    trials = table.numbers(name, "trials column")[rows]
    if (bad := ~(np.isfinite(trials) & (trials >= 1) & (trials == np.floor(trials)))).any():
        raise JaxselError(
            f"The trials {name!r} must be whole numbers of at least 1, but are "
            f"{trials[bad][0]:.10g} in {table.label(int(rows[bad][0]))}."
        )
    return trials
