"""Treatment effects: averages of the difference between two potential outcomes."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from jaxsel.compiling.kernels import rowwise
from jaxsel.errors import JaxselError
from jaxsel.formula.values import RowError
from jaxsel.inference.groups import Groups
from jaxsel.inference.interpolation import for_averages
from jaxsel.inference.intervals import delta_columns
from jaxsel.inference.levels import by_level
from jaxsel.inference.population import Population, warn_if_unmodelled
from jaxsel.inference.quantities import Inputs, Point, Rowwise, Slopes, with_slopes
from jaxsel.inference.record import Record
from jaxsel.likelihoods.arms import Arm
from jaxsel.likelihoods.base import Likelihood
from jaxsel.likelihoods.switching import Switching

_SIDES = {"ate": "", "att": "_selected", "atu": "_unselected"}  # what each effect conditions on


def potential_arms(record: Record) -> tuple[Arm[Likelihood], Arm[Likelihood]]:
    return cast(Switching[Likelihood], record.spec.likelihood).potential


def potential(
    arm: Arm[Likelihood],
    kind: str,
    eta: dict[str, np.ndarray],
    trials: np.ndarray | None,
    q: np.ndarray | float = 0.5,
) -> tuple[np.ndarray, Slopes]:
    """A quantity of one potential outcome. Arms of one family share its kernel, in any model."""
    function = rowwise(with_slopes, Arm(arm.likelihood, 1, ""), kind, True)
    values, slopes = function(arm.own(eta), arm.trials(trials), np.float64(q))
    return values, arm.renamed(slopes)


def _at_point(arm: Arm[Likelihood], kind: str, point: Point) -> Rowwise:
    return potential(arm, kind, point.eta, point.trials)


def inputs_for(record: Record, population: Population, kind: str) -> Inputs:
    for name in set(record.spec.choice.response_variables) & set(record.row_dependent):
        raise JaxselError(
            f"The treatment {name} enters through {record.row_dependent[name]}, whose value for "
            "one row depends on other rows, so its effect is undefined."
        )
    try:
        return population.inputs(record, record.spec.quantities[kind].predictors)
    except RowError as error:
        if not population.fitted or error.bad is None:
            raise
        raise JaxselError(
            "A treatment effect needs both potential outcomes of every row, but one regime's "
            f"equations cannot predict {error.bad.sum()} rows of the other. There {error} A level "
            "that is seen in one regime only must be merged with another, or its rows left out of "
            "data=."
        ) from None


def population_of(record: Record, data: object) -> Population:
    record.spec.require_one_scale()
    needs = record.spec.quantities["effect"].predictors
    population = Population.of(record, data, needs)
    if data is not None:
        population.inputs(record, needs).warn_of_extrapolation(population.table)
    return population


class _Rows(NamedTuple):
    """What one fit's effects are averaged over."""

    record: Record
    population: Population
    members: dict[str, np.ndarray]  # by effect
    groups: Groups
    conditional: bool  # whether the groups give the choice away

    @staticmethod
    def of(record: Record, by: str | None = None, data: object = None) -> "_Rows":
        """New data need not say who is treated, and then have only `ate`."""
        population = population_of(record, data)
        members, groups = {"ate": np.ones(len(population.rows), bool)}, population.groups(by)
        if (treated := population.chosen(record)) is not None:
            members |= {"att": treated, "atu": ~treated}
        chosen = population.chosen_if_grouped_by_it(record, by, groups)
        if by is not None:
            warn_if_unmodelled(inputs_for(record, population, "effect"), by, groups, chosen)
        return _Rows(record, population, members, groups, chosen is not None)

    def inputs(self, effect: str) -> Inputs:
        own = self.population.among(self.members[effect])
        return inputs_for(self.record, own, f"effect{_SIDES[effect]}")

    def totals(self, effect: str) -> np.ndarray:
        """The weight of the effect's rows in each group."""
        return self.groups.totals(self.population.weights * self.members[effect])


def _averages(asked: Sequence[_Rows], effect: str) -> list[np.ndarray]:
    """For each fit and group, the effect and then its gradient. All share the kernel's calls."""
    found = [np.zeros((len(own.groups), 1 + len(own.record.coefficients))) for own in asked]
    for table, rows in zip(found, asked, strict=True):
        table[rows.totals(effect) <= 0] = np.nan
    inputs = {i: own.inputs(effect) for i, own in enumerate(asked) if own.members[effect].any()}
    if not inputs:
        return found
    etas = [own.eta(asked[i].record.coefficients) for i, own in inputs.items()]
    record, kind = asked[0].record, f"mean{_SIDES[effect]}"
    for sign, arm in zip((-1, 1), potential_arms(record), strict=True):
        quantity = record.spec.quantities[arm.named(kind, "_")]
        points = [
            Point({name: eta[name] for name in quantity.predictors}, arm.trials(own.trials))
            for eta, own in zip(etas, inputs.values(), strict=True)
        ]
        each = for_averages(functools.partial(_at_point, arm, kind), points, quantity.costly)
        for (i, own), (values, slopes) in zip(inputs.items(), each, strict=True):
            members = asked[i].members[effect]
            groups = asked[i].groups.among(members)
            shares = sign * groups.shares(asked[i].population.weights[members])
            found[i][:, 0] += groups.totals(values * shares)
            found[i][:, 1:] += own.mean_gradients(slopes, shares, groups)
    return found


def _given_the_choice(asked: _Rows, att: np.ndarray, atu: np.ndarray) -> np.ndarray:
    """The effect on everyone in groups whose rows' choices are known: a mixture of the two."""
    treated, untreated = (asked.totals(effect)[:, None] for effect in ("att", "atu"))
    total = np.where(treated > 0, treated * att, 0) + np.where(untreated > 0, untreated * atu, 0)
    return total / np.where(treated + untreated > 0, treated + untreated, np.nan)


def table_of(record: Record, found: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
    """From rows that hold an estimate and then its gradient."""
    return pd.DataFrame(delta_columns(found, record.covariance, level, record.df), index)


def treatment_effects(
    record: Record, by: str | None = None, data: object = None, level: float = 0.95
) -> pd.DataFrame:
    """Standard errors hold the covariates and the choices fixed."""
    return by_level(record, lambda own: effects_of([own], by, data, level)[0])


def effects_of(
    records: Sequence[Record], by: str | None, data: object, level: float
) -> list[pd.DataFrame]:
    """For fits of one model."""
    if records[0].spec.cuts and records[0].design.level is None:
        return [treatment_effects(record, by, data, level) for record in records]
    if by is None and data is None:
        return _overall(records, list(_SIDES), level)
    asked, tables = [_Rows.of(record, by, data) for record in records], []
    found = [_averages(asked, effect) for effect in asked[0].members]
    for own, *each in zip(asked, *found, strict=True):
        if own.conditional:
            each[0] = _given_the_choice(own, *each[1:])
        labels = [(group, effect) for group in own.groups.labels for effect in own.members]
        index = pd.MultiIndex.from_tuples(labels, names=[by, "effect"])
        rows = np.stack(each, axis=1).reshape(len(index), -1)
        tables.append(table_of(own.record, rows, index if by else index.droplevel(0), level))
    return tables


def _overall(records: Sequence[Record], effects: list[str], level: float) -> list[pd.DataFrame]:
    """Each is kept, so that a fit that is stored without its rows still has it."""
    records[0].spec.require_one_scale()
    suffix = f" {records[0].design.level}" * bool(records[0].spec.cuts)
    for name in effects:
        asked = [_Rows.of(record) for record in records if name + suffix not in record.kept]
        for own, (found,) in zip(asked, _averages(asked, name), strict=True):
            own.record.kept[name + suffix] = found
    index = pd.Index(effects, name="effect")
    kept = (np.array([record.kept[name + suffix] for name in effects]) for record in records)
    return [table_of(*own, index, level) for own in zip(records, kept, strict=True)]


def average_effect(record: Record, effect: str = "ate") -> pd.DataFrame | None:
    """That row of `treatment_effects`, if the model has one and the data define it."""
    if "effect" not in record.spec.quantities or not record.converged:
        return None
    try:
        return by_level(record, lambda own: _overall([own], [effect], 0.95)[0])
    except JaxselError:
        return None
