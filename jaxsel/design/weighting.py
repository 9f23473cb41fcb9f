"""The weights, clusters and design of a sample, as the user gives them."""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.data.table import Table, with_factors
from jaxsel.design.replicates import ReplicateWeights
from jaxsel.design.responses import as_binary
from jaxsel.design.strata import LONELY, nested
from jaxsel.errors import JaxselError, check_choice

Column = str | ArrayLike | None
"""A column's name, or a value for each row."""

UNRECORDED = "(unrecorded)"
"""In place of the name of a column that an old file does not give."""

REPLICATED = ("jackknife", "replicates")
"""The covariances that come from fits to other weights."""
DESIGNED = ("survey", *REPLICATED)
"""The covariances that have degrees of freedom."""


class Weighting(NamedTuple):
    weights: Column = None
    weight_type: str = "frequency"
    cluster: Column = None
    strata: Column = None
    fpc: Column = None
    lonely: str = "fail"
    subpopulation: Column = None
    replicates: ReplicateWeights | None = None

    @property
    def stratified(self) -> bool:
        """Whether it describes a survey's first stage, if only as one stratum."""
        parts = self.strata, self.fpc, self.subpopulation
        return self.replicates is None and any(part is not None for part in parts)

    @property
    def kind(self) -> str:
        """Of the weights. Those that have replicates are a survey's."""
        return self.weight_type if self.replicates is None else "sampling"

    def covariance_kind(self, cov: str) -> str:
        """A design, clusters and sampling weights rule out the model's own covariance."""
        check_choice("cov", cov, ("model", "robust", "cluster", "jackknife"))
        check_choice("weight_type", self.weight_type, ("frequency", "sampling"))
        check_choice("rule for a lonely cluster", self.lonely, LONELY)
        if self.replicates is not None:
            self._check_replicates(cov)
            return "replicates"
        if cov == "cluster" and self.cluster is None:
            raise JaxselError("cov='cluster' needs cluster=, the column that labels the clusters.")
        if cov == "jackknife":
            return cov
        if self.stratified:
            return "survey"
        if self.cluster is not None:
            return "cluster"
        return "robust" if self.weights is not None and self.weight_type == "sampling" else cov

    def _check_replicates(self, cov: str) -> None:
        if not isinstance(self.replicates, ReplicateWeights):
            raise JaxselError(
                "replicates must say how the weights were made, as in "
                "jaxsel.ReplicateWeights('repwt*', 'brr')."
            )
        given = [n + "=" for n in ("cluster", "strata", "fpc") if getattr(self, n) is not None]
        if given := given + [f"cov={cov!r}"] * (cov in ("cluster", "jackknife")):
            raise JaxselError(
                f"Replicate weights stand for the whole design. Leave out {' and '.join(given)}, "
                "or else replicates=."
            )


def with_column(table: Table, given: Column, role: str) -> tuple[Table, str | None]:
    """The table with the given values as a column, and that column's name."""
    if given is None or isinstance(given, str):
        return table, given
    if role == "fpc" and isinstance(given, Real):
        given = np.full(len(table), given)
    if np.ndim(given) != 1:
        raise JaxselError(
            f"{role} must be a column's name or {len(table)} values, one for each row."
        )
    return table.with_values({unnamed(role): table.aligned(given, role)}), unnamed(role)


def unnamed(role: str) -> str:
    """What a column is called that was given as values."""
    return f"({role})"


def is_column_name(name: str) -> bool:
    """Whether the user gave this name, and not values."""
    return name != UNRECORDED and name not in map(unnamed, Weighting._fields)


def read_subpopulation(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    """Which rows belong to it, and a note if that is unknown for some."""
    table = with_factors(table, [name])
    known, inside = ~table.missing(name), np.zeros(len(table), bool)
    values = table.values(name, known)
    if isinstance(values, pd.Categorical) or not np.isin(values, (0, 1)).all():
        try:
            values = as_binary(name, values, None, "subpopulation", "")
        except JaxselError:
            raise JaxselError(
                f"The subpopulation {name!r} must be true or false, or 1 or 0, on each row. Pass "
                "a comparison, such as data['age'] >= 65."
            ) from None
    inside[known] = values
    if not inside.any():
        raise JaxselError(f"The subpopulation {name!r} has no rows.")
    note = (
        f"The subpopulation {name} is missing on {(~known).sum()} rows, which count as outside it."
    )
    return inside, [note] * (not known.all())


def read_weights(table: Table, name: str, kind: str, inside: np.ndarray | None) -> np.ndarray:
    """Rows that are not `inside` the subpopulation may lack a weight."""
    weights = table.numbers(name, "weights column")
    if inside is not None:
        weights = np.where(np.isnan(weights) & ~inside, 0.0, weights)
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        row = int(np.argmax(bad))
        raise JaxselError(
            f"The weights must be finite and not negative, but {name} is {weights[row]} in "
            f"{table.label(row)}."
        )
    if not weights.any():
        raise JaxselError(f"The weights {name} are all zero.")
    if kind == "frequency" and (weights != np.round(weights)).any():
        raise JaxselError(
            f"Frequency weights count repeated rows, but {name} holds fractions. For inverse "
            "probabilities of sampling, pass weight_type='sampling'."
        )
    return weights


def read_clusters(table: Table, names: list[str], rows: np.ndarray) -> np.ndarray:
    """The last of `names` labels them. With strata before it, a label may recur in each."""
    clusters = nested(table, names, rows)
    if clusters.max() == 0:
        raise JaxselError(f"{names[-1]!r} has a single cluster. Clustering needs many.")
    return clusters
