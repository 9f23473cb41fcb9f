"""The rows that an average is taken over, with their weights, groups and choices."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsel.data.table import Table, with_factors
from jaxsel.design.responses import regime_members
from jaxsel.design.weighting import is_column_name, read_subpopulation, read_weights
from jaxsel.errors import JaxselError, attempt
from jaxsel.formula.binding import lacking
from jaxsel.formula.values import plain
from jaxsel.inference.groups import Groups
from jaxsel.inference.prediction import new_table
from jaxsel.inference.quantities import Inputs, require_complete
from jaxsel.inference.record import Record
from jaxsel.inference.termwise import Predictor
from jaxsel.notices import warn

_PURPOSE = "An average over the sample"
_SPANNED = 1e-8  # the residual, relative to a vector's length, at which a design reproduces it


class Population(NamedTuple):
    table: Table
    rows: np.ndarray
    weights: np.ndarray
    counts: np.ndarray  # how many observations each row stands for
    fitted: bool  # whether these are the rows of the record's sample

    @staticmethod
    def of(record: Record, data: object, needs: tuple[str, ...]) -> "Population":
        """The fitted rows, or those of `data`, weighted as the fit weighted its own."""
        if data is None:
            sample = record.sample
            return Population(sample.table, sample.rows, sample.all_weights, sample.counts, True)
        table = new_table(record, data, needs)
        if not len(table):
            raise JaxselError("data has no rows to average over.")
        weights = _weights_of(record, table)
        rows = np.flatnonzero(weights)
        repeated = record.weighting.get("weight_type") == "frequency"
        counts = weights[rows] if repeated else np.ones(len(rows))
        return Population(table, rows, weights[rows], counts, False)

    def among(self, members: np.ndarray) -> "Population":
        return self._replace(
            rows=self.rows[members], weights=self.weights[members], counts=self.counts[members]
        )

    def inputs(self, record: Record, needs: tuple[str, ...]) -> Inputs:
        return Inputs.complete(record.design, self.table, needs, self.rows, _PURPOSE)

    def predictors(self, record: Record, needs: tuple[str, ...]) -> dict[str, Predictor]:
        """As `inputs`, but term by term."""
        require_complete(record.design, self.table, needs, self.rows, _PURPOSE)
        return {name: Predictor(record, name, needs, self.table, self.rows) for name in needs}

    def groups(self, by: str | None) -> Groups:
        """By the levels of a column. The rows that lack it form one more group."""
        if by is None:
            return Groups(["all"], np.zeros(len(self.rows), int))
        if not isinstance(by, str):
            raise JaxselError(f"by must be the name of a column, not {by!r}.")
        labels = self.table.labels(by)[self.rows].remove_unused_categories()
        names, codes = list(map(plain, labels.categories)), labels.codes.astype(int)
        if (codes < 0).any():
            return Groups([*names, "(missing)"], np.where(codes < 0, len(names), codes))
        return Groups(names, codes)

    def chosen(self, record: Record) -> np.ndarray | None:
        """Which rows are selected or treated. None if new data do not say."""
        spec, table = record.spec, self.table
        if self.fitted:
            return np.array([regime.level > 0 for regime in spec.regimes])[record.sample.regime]
        sources = (
            spec.choice.response_variables or spec.formulas[spec.outcomes[0]].response_variables
        )
        if not all(name in table for name in sources):
            return None
        table = with_factors(table, [name for name in sources if name in spec.label_columns])
        if any(table.missing(name).all() for name in sources):
            return None
        for name, gaps in lacking(spec.choice, table, response=True).items():
            if gaps[self.rows].any():
                raise JaxselError(f"Some rows of data lack the choice {name!r}. Leave them out.")
        members = regime_members(spec, table, np.isin(np.arange(len(table)), self.rows))
        return ~members[[regime.level for regime in spec.regimes].index(0)][self.rows]

    def chosen_if_grouped_by_it(
        self, record: Record, by: str | None, groups: Groups
    ) -> np.ndarray | None:
        """`chosen`, if the groups give the choice away, so that an average must condition on it.

        That is so for a column of the choice's response, and for any other column outside the
        formulas whose groups each lie on one side.
        """
        spec = record.spec
        if by in spec.choice.response_variables:
            return self.chosen(record)
        if by is None or by in spec.covariates:
            return None
        chosen = attempt(self.chosen, record)
        if chosen is None or isinstance(chosen, JaxselError) or len(groups) < 2:
            return None
        mixed = groups.totals(chosen) * groups.totals(~chosen)
        return None if mixed.any() else chosen


def warn_if_unmodelled(
    inputs: Inputs, by: str | None, groups: Groups, chosen: np.ndarray | None
) -> None:
    """A group's own outcomes reach its estimate only through terms of the outcome equation."""
    spec = inputs.design.spec
    if by is None or len(groups) < 2:
        return
    contrast = np.random.default_rng(0).standard_normal(len(groups))[groups.of_row]
    for name, columns in inputs.columns.items():
        equation = spec.equation_of(name)
        if equation not in spec.outcomes or by in spec.formulas[equation].variables:
            continue
        x = np.vstack([columns.design, *([] if chosen is None else [chosen, ~chosen])]).T
        residual = contrast - x @ np.linalg.lstsq(x, contrast)[0]
        if np.linalg.norm(residual) > _SPANNED * np.linalg.norm(contrast):
            term = f"C({by})" if by.isidentifier() else f"C(`{by}`)"
            if spec.counterfactuals:
                term += f" * {spec.choice.response_text}"
            warn(
                f"{by} is not in the {equation} equation, so these estimates ignore each group's "
                "own outcomes: the groups differ only through their covariates, and the intervals "
                f"do not allow for more. Add {term} to that formula, and fit again."
            )
            return


def _weights_of(record: Record, table: Table) -> np.ndarray:
    """For new data, from the columns that gave the fit its weights and its subpopulation."""
    weights, subpopulation = (record.weighting.get(role) for role in ("weights", "subpopulation"))
    absent = [name for name in (weights, subpopulation) if name and name not in table]
    if absent and _is_fitted_table(record, table):
        own = np.zeros(len(table))
        own[record.sample.rows] = record.sample.all_weights
        return own
    inside = np.ones(len(table), bool)
    if subpopulation and subpopulation in table:
        found = attempt(read_subpopulation, table, subpopulation)
        inside = inside if isinstance(found, JaxselError) else found[0]
    if weights and weights in table:
        if not (own := inside * read_weights(table, weights, "sampling", inside)).any():
            raise JaxselError(f"The weights {weights} are all zero within the subpopulation.")
        return own
    if weights:
        cure = f"Give data a column {weights!r}, which may be all ones."
        if not is_column_name(weights):
            cure = "To weight them, fit with weights= as the name of a column that data has too."
        warn(f"The fit is weighted, but the rows of data have no weights and count equally. {cure}")
    return 1.0 * inside


def _is_fitted_table(record: Record, table: Table) -> bool:
    """Whether these data have the rows of the fitted ones, in the same order."""
    sample = attempt(lambda: record.sample)
    if isinstance(sample, JaxselError) or not table.index.equals(sample.table.index):
        return False

    def agrees(name: str) -> bool:
        new, old = (pd.DataFrame(np.asarray(own.column(name))) for own in (table, sample.table))
        return bool(new.equals(old))

    shared = [name for name in record.spec.covariates if name in table]
    return bool(shared) and all(attempt(agrees, name) is True for name in shared)
