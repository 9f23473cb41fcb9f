"""The rows that a model is fitted to, with their responses, weights and clusters."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsel.data.table import Table, with_factors
from jaxsel.data.text import label_notes
from jaxsel.design import intervals, levels, nonresponse, responses
from jaxsel.design.levels import Levels
from jaxsel.design.replicates import Replicates, read_replicates
from jaxsel.design.specification import Needs, Regimes, Specification
from jaxsel.design.strata import Columns, Strata, read_strata
from jaxsel.design.weighting import (
    Weighting,
    read_clusters,
    read_subpopulation,
    read_weights,
    with_column,
)
from jaxsel.errors import JaxselError, attempt
from jaxsel.formula.binding import bind, lacking
from jaxsel.likelihoods.base import Row

_REPEATED_ROWS = (
    "The weights are read as counts of repeated rows. If they are a survey's, the standard errors "
    "are far too small: pass weight_type='sampling'."
)


def positions_in(sizes: tuple[int, ...], regimes: Regimes) -> slice | np.ndarray:
    """Where some regimes' rows stand, among rows that are sorted into regimes of these sizes."""
    edges = [0, *itertools.accumulate(sizes)]
    if regimes and regimes[-1] - regimes[0] + 1 == len(regimes):
        return slice(edges[regimes[0]], edges[regimes[-1] + 1])
    return np.flatnonzero(np.repeat(np.isin(range(len(sizes)), regimes), sizes))


class Resample(NamedTuple):
    """How a bootstrap drew a sample, whose weights are the original ones times `copies`."""

    copies: np.ndarray  # of each row. A survey's rescaled bootstrap draws fractions
    of_clusters: bool  # whether each copy of a cluster is a cluster of its own


@dataclass(frozen=True)
class Sample:
    """Arrays follow `rows`, which lists the table's usable rows regime by regime."""

    table: Table
    rows: np.ndarray
    sizes: tuple[int, ...]  # of the regimes
    response: Row  # y on the rows that observe one, and the trials on those that need them
    weights: np.ndarray | None = None
    weight_type: str = "frequency"
    clusters: np.ndarray | None = None  # numbered from 0
    missing: dict[str, int] = field(default_factory=dict)  # by column, the rows that lack it
    dropped: int = 0
    notes: list[str] = field(default_factory=list)  # what the user should hear about these rows
    strata: Strata | None = None
    replicates: Replicates | None = None
    subpopulation: np.ndarray | None = None  # which of the table's rows belong to it
    levels: Levels = ()  # of an ordered outcome, whose y is their number
    columns: dict[str, str] = field(default_factory=dict)  # of the weights and design, by role
    resample: Resample | None = None

    def part(self, regimes: Regimes) -> slice | np.ndarray:
        """The positions in `rows` of these regimes."""
        return positions_in(self.sizes, regimes)

    def rows_in(self, regimes: Regimes) -> np.ndarray:
        return self.rows[self.part(regimes)]

    def response_in(self, spec: Specification, regimes: Regimes) -> Row:
        """The outcomes of some of the regimes that observe one."""
        own = np.isin(self.regime[self.part(spec.observing)], regimes)
        y, _, upper = self.response
        return Row(y[own], upper=None if upper is None else upper[own])

    @property
    def regime(self) -> np.ndarray:
        """The position of each row's regime."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def all_weights(self) -> np.ndarray:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    @property
    def mean_weight(self) -> float:
        return 1.0 if self.weights is None else float(self.weights.mean())

    @property
    def counts(self) -> np.ndarray:
        """How many observations each row stands for."""
        if self.weight_type == "frequency":
            return self.all_weights
        return self.resample.copies if self.resample else np.ones(len(self.rows))

    @property
    def all_notes(self) -> list[str]:
        if not self.dropped:
            return list(self.notes)
        causes = ", ".join(f"{name} ({count})" for name, count in self.missing.items())
        rows = "row was" if self.dropped == 1 else "rows were"
        return [f"{self.dropped} {rows} dropped for missing values in {causes}.", *self.notes]


class Context(NamedTuple):
    """The rows behind a problem. They may be drawn only when asked for, to save time or memory."""

    source: Sample | Callable[[], Sample]
    mean_weight: float

    @property
    def sample(self) -> Sample:
        return self.source() if callable(self.source) else self.source


class _Sieve(NamedTuple):
    """Which rows are still in, and by column how many were lost for lack of it."""

    keep: np.ndarray
    missing: dict[str, int]

    def drop(self, gaps: dict[str, np.ndarray], among: np.ndarray) -> None:
        for name, where in gaps.items():
            if count := np.count_nonzero(where & among):
                self.missing[name] = self.missing.get(name, 0) + int(count)
                self.keep[where & among] = False

    @property
    def causes(self) -> str:
        return f" Rows were dropped for missing values: {self.missing}." * bool(self.missing)


def _gaps(table: Table, needs: Needs, columns: Iterable[str] = ()) -> dict[str, np.ndarray]:
    gaps: dict[str, np.ndarray] = {}
    for formula in needs.required.responses:
        gaps |= lacking(formula, table, response=True)
    for formula in needs.terms:
        gaps |= lacking(formula, table)
    return gaps | {name: table.missing(name) for name in (*needs.others, *columns)}


def draw_sample(spec: Specification, table: Table, weighting: Weighting) -> Sample:
    """Drop the rows that lack a value that matters, and check the rest."""
    table, notes = bind(spec.formulas.values(), table)
    names: dict[str, str | None] = {}
    for role in ("weights", "subpopulation", *Columns._fields):
        table, names[role] = with_column(table, getattr(weighting, role), role)
    labels = [name for name in (names["strata"], names["cluster"]) if name]
    table = with_factors(table, spec.label_columns + labels)
    sieve, inside, weights = _Sieve(np.ones(len(table), bool), {}), None, None
    if names["subpopulation"]:
        inside, unknown = read_subpopulation(table, names["subpopulation"])
        sieve.keep[:], notes = inside, notes + unknown
    if names["weights"]:
        weights = read_weights(table, names["weights"], weighting.kind, inside)
        sieve.keep[weights == 0] = False
    candidates = int(sieve.keep.sum())
    sieve.drop(_gaps(table, spec.always_needed, labels), sieve.keep.copy())
    if not sieve.keep.any():
        raise JaxselError(f"The data have no usable rows.{sieve.causes}")

    members = responses.regime_members(spec, table, sieve.keep)
    table = _without_irrelevant_text(table, spec.own_columns, members)
    for needs, among in zip(spec.also_needed, members, strict=True):
        sieve.drop(_gaps(table, needs), among)
    groups = [np.flatnonzero(sieve.keep & among) for among in members]
    _refuse_empty(spec, members, groups, sieve)

    notes += [note for name in labels for note in label_notes(name, table.labels(name))]
    rows, sizes = np.concatenate(groups), tuple(map(len, groups))
    strata = replicates = None
    if weighting.stratified:
        counts = np.ones(len(table))
        if weights is not None and weighting.kind == "frequency":
            counts, notes = weights, notes + [_REPEATED_ROWS] * (not names["cluster"])
        columns = Columns(*(names[role] for role in Columns._fields))
        strata = read_strata(table, columns, rows, counts, weighting.lonely)
    if weighting.replicates is not None:
        replicates, doubts = read_replicates(table, weighting.replicates, names["weights"], rows)
        notes += doubts
    if weights is not None:
        weights = weights[rows]
        weights /= weights.mean() if weighting.kind == "sampling" else 1
    ordered = responses.read_levels(spec, table, groups)
    coded = list(nonresponse.notes(spec, table, groups, ordered))
    notes += coded or (
        levels.gap_notes(spec.formulas[spec.outcomes[0]], ordered) if ordered else []
    )
    notes += responses.scale_notes(spec, table, rows)
    sample = Sample(
        table,
        rows,
        sizes,
        responses.read_response(spec, table, groups, ordered),
        weights,
        weighting.kind,
        read_clusters(table, labels, rows) if names["cluster"] else None,
        sieve.missing,
        candidates - len(rows),
        [*spec.notes, *notes],
        strata,
        replicates,
        inside,
        ordered,
        {role: name for role, name in names.items() if name},
    )
    refuse_too_coarse(spec, sample)
    return sample


def refuse_too_coarse(spec: Specification, sample: Sample) -> None:
    """Raise if the rows with weight lack an ordered level, or their intervals settle nothing."""
    for response in spec.responses if spec.cuts else spec.bracketed:
        formula, own = spec.formulas[response.equation], spec.builders[response.equation]
        row, counted = sample.response_in(spec, own), sample.all_weights[sample.part(own)] > 0
        regimes = " or ".join(spec.regimes[position].name for position in own)
        if response.cuts:
            levels.refuse_empty(formula.outcome, sample.levels, row.y[counted], regimes)
        else:
            row = Row(row.y[counted], upper=row.upper[counted])
            intervals.refuse_uninformative(formula, response.margin, row, regimes)


def _refuse_empty(
    spec: Specification, members: list[np.ndarray], groups: list[np.ndarray], sieve: _Sieve
) -> None:
    filled = [regime.name for regime, rows in zip(spec.regimes, groups, strict=True) if len(rows)]
    outcomes = {v for name in spec.outcomes for v in spec.formulas[name].response_variables}
    for regime, among, rows in zip(spec.regimes, members, groups, strict=True):
        if len(rows):
            continue
        if among.any():
            advice = " If the outcome is seen on one side only, use a selection model."
            unseen = bool(filled and outcomes & set(sieve.missing) and len(spec.observing) > 1)
            raise JaxselError(f"No {regime.name} rows are complete.{sieve.causes}{advice * unseen}")
        choice = responses.choice_name(spec)
        if regime.response or len(filled) != 1:
            raise JaxselError(
                f"There are no {regime.name} rows: {choice} never says {regime.name}.{sieve.causes}"
            )
        raise JaxselError(
            f"All rows are {filled[0]} by {choice}, so there is no selection to model. Include the "
            f"{regime.name} rows, or fit an ordinary regression.{sieve.causes}"
            + responses.IMPLIED_ADVICE
            * bool(outcomes & set(sieve.missing))
        )


def _without_irrelevant_text(
    table: Table, needed: list[list[str]], members: list[np.ndarray]
) -> Table:
    """A word in a numeric column does no harm on a row that does not need the column."""
    for name in dict.fromkeys(itertools.chain(*needed)):
        labelled = with_factors(table, [name])
        if labelled is table or not isinstance(attempt(table.column, name), JaxselError):
            continue
        matters = np.any([m for m, own in zip(members, needed, strict=True) if name in own], axis=0)
        cells = pd.Series(np.asarray(labelled.column(name), dtype=object)).where(matters)
        numbers = pd.to_numeric(cells, errors="coerce")
        if numbers.notna().sum() == cells.notna().sum():
            table = table.assign({name: numbers.to_numpy(dtype=float)})
        else:
            Table({name: cells}, table.index).column(name)  # names a cell that matters
    return table
