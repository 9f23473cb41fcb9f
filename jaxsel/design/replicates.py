"""The replicate weights that a survey publishes in place of its strata and clusters."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.data.table import Table
from jaxsel.errors import JaxselError, check_choice

METHODS = ("jackknife", "brr", "bootstrap", "sdr")
_RANK_TOLERANCE = 1e-5  # of the largest singular value, as published weights are rounded
_MISMATCH = 2.0  # the ratio to the weights' total that no average replicate reaches
_MOST_NEGATIVE = 0.1  # of the rows of one replicate
_DIGITS = re.compile(r"[0-9]+")


@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """For `fit(..., replicates=)`. The variance is Σ scale · (replicate's estimate − centre)².

    Args:
        weights: The names of R columns, a pattern such as `"repwt*"`, or a frame or array with a
            column for each replicate.
        method: It sets the scale: "jackknife" (R − 1)/R, "brr" 1/(R (1 − fay)²), "bootstrap"
            1/(R − 1), and "sdr" (successive differences) 4/R.
        fay: Fay's factor, for "brr".
        scale: Another scale, or one for each replicate. A stratified jackknife needs (n − 1)/n for
            a replicate from a stratum of n clusters, and a paired one (JK2) needs 1.
        mse: Whether the centre is the whole sample's estimate, and not the replicates' mean.
        combined: False if the columns are factors, by which `weights` are yet to be multiplied.
        df: The design's degrees of freedom. By default the rank of the weights, less one.
    """

    weights: str | Sequence[str] | pd.DataFrame | ArrayLike
    method: str
    _: KW_ONLY
    fay: float = 0.0
    scale: float | Sequence[float] | None = None
    mse: bool = False
    combined: bool = True
    df: float | None = None

    def __post_init__(self) -> None:
        check_choice("method of replicate weights", self.method, METHODS)
        if not (isinstance(self.fay, Real) and 0 <= self.fay < 1):
            raise JaxselError(f"fay must be at least 0 and below 1, not {self.fay!r}.")
        if self.fay and (self.method != "brr" or self.scale is not None):
            raise JaxselError("fay sets the scale of method='brr', and is only for that.")
        if not all(isinstance(flag, bool | np.bool_) for flag in (self.mse, self.combined)):
            raise JaxselError("mse and combined must be True or False.")
        if self.df is not None and not (isinstance(self.df, Real) and self.df > 0):
            raise JaxselError(f"df must be a positive number, not {self.df!r}.")


class Replicates(NamedTuple):
    """The same on the fitted rows, in the units of their weights."""

    weights: np.ndarray  # (replicates, rows)
    scales: np.ndarray
    method: str
    mse: bool
    df: float


def _matching(table: Table, asked: ReplicateWeights, own: str | None) -> list[str]:
    """The replicates among the columns that match a pattern.

    Surveys publish other columns under the same stem: a flag, as IPUMS's `REPWTP`, or the whole
    sample's weights, without a number or as number 0.
    """
    pattern = str(asked.weights)
    names = [name for name in table.names if fnmatch.fnmatchcase(name, pattern) and name != own]
    numbers = {name: _DIGITS.findall(name) for name in names}
    if sum(map(bool, numbers.values())) < 2:
        return names

    def is_whole_sample(name: str) -> bool:
        whole = table.numbers(own, "weights column") if own and asked.combined else 1.0
        return np.allclose(table.numbers(name, "replicate weight"), whole, equal_nan=True)

    for name in (name for name in names if not numbers[name]):
        is_flag = len(table.labels(name).categories) <= 2
        if not (is_flag or isinstance(table.column(name), pd.Categorical) or is_whole_sample(name)):
            raise JaxselError(
                f"The pattern {pattern!r} matches {name}, which has no number as the replicates "
                f"have. Narrow it, as to {pattern.replace('*', '[0-9]*', 1)!r}, or list the names."
            )
    names = [name for name in names if numbers[name]]
    # A Hadamard matrix has a multiple of four rows, and one of them may change no weight.
    if asked.method in ("brr", "sdr") and len(names) % 4 != 1:
        return names
    return [name for name in names if int(numbers[name][-1]) or not is_whole_sample(name)]


def _mixed_sets(pattern: str, names: list[str]) -> list[str]:
    """A note if a pattern has caught, say, the households' replicates and the persons'."""
    stems = Counter(_DIGITS.sub("", name) for name in names)
    if len(stems) < 2 or min(stems.values()) < 2:
        return []
    sets = " and ".join(f"{count} named {stem}…" for stem, count in stems.items())
    return [
        f"The pattern {pattern!r} matches several sets of replicate weights, {sets}, and all are "
        "used as one. If only one set belongs to these weights, narrow the pattern."
    ]


def _columns(table: Table, asked: ReplicateWeights, own: str | None) -> tuple[Table, list[str]]:
    """A table that has the replicate weights, and their names. `own` names the plain weights."""
    if isinstance(given := asked.weights, str):
        return table, _matching(table, asked, own)
    values = np.asarray(given, dtype=None if hasattr(given, "shape") else object)
    if values.ndim == 1 and all(isinstance(name, str) for name in values):
        if len(set(values)) < len(values) or own in set(values):
            raise JaxselError("The replicate weights name a column twice, or the weights' own.")
        return table, values.tolist()
    if values.ndim != 2:
        raise JaxselError(
            "Replicate weights must be a list of column names, a pattern such as 'repwt*', or a "
            "matrix with a column for each replicate."
        )
    frame = pd.DataFrame(given if isinstance(given, pd.DataFrame) else values).infer_objects()
    parts = (
        part if isinstance(given, pd.DataFrame) else part.to_numpy() for _, part in frame.items()
    )
    columns = {
        f"(replicate {number})": table.aligned(part, "the replicate weights")
        for number, part in enumerate(parts, 1)
    }
    return table.with_values(columns), list(columns)


def _scales(asked: ReplicateWeights, factors: np.ndarray) -> np.ndarray:
    count = len(factors)
    if asked.scale is not None:
        scales = pd.to_numeric(np.ravel(asked.scale), errors="coerce").astype(float)
        if len(scales) not in (1, count) or not (0 <= scales.min() <= scales.max() < np.inf):
            raise JaxselError(f"scale must be one positive number, or {count}: one a replicate.")
        if not scales.any():
            raise JaxselError("The scale of the replicate weights is zero.")
        return scales * np.ones(count)
    if asked.method == "jackknife":
        unchanged = np.isclose(factors, 1, rtol=0, atol=0.1 / count)
        if unchanged.mean() > 0.4 and (factors > 1 + 1.5 / count).any():
            raise JaxselError(
                "These look like the weights of a stratified jackknife, as each replicate leaves "
                "many rows as they are. Pass scale=: (n - 1)/n for a replicate from a stratum of n "
                "clusters, or 1 if each stratum is a pair and has one replicate."
            )
    usual = {
        "jackknife": (count - 1) / count,
        "brr": 1 / (count * (1 - asked.fay) ** 2),
        "bootstrap": 1 / (count - 1),
        "sdr": 4 / count,
    }
    return np.full(count, usual[asked.method])


def _check_kind(values: np.ndarray, weights: np.ndarray, combined: bool) -> None:
    """On average a replicate's weights are the sample's own, and its factors are one."""
    typical = values.mean(axis=0)
    as_weights, as_factors = np.abs(typical / weights - 1).mean(), np.abs(typical - 1).mean()
    if combined and as_factors < as_weights / 2:
        raise JaxselError(
            "The replicate weights look like factors for the weights. Pass combined=False."
        )
    if not combined and as_weights < as_factors / 2:
        raise JaxselError(
            "The replicate weights look as if they include the weights. Leave out combined=False."
        )
    ratio = (typical if combined else typical * weights).sum() / weights.sum()
    if not 1 / _MISMATCH < ratio < _MISMATCH:
        raise JaxselError(
            f"The average replicate weighs {ratio:.3g} times as much as the sample. Pass the "
            "weights that the replicates were made from as weights=, in the same units."
        )


def _check_values(table: Table, names: list[str], rows: np.ndarray, values: np.ndarray) -> None:
    """Calibration leaves a few replicate weights negative. Codes for a missing one leave many."""
    negative = values < 0
    many = (negative.mean(axis=0) > 0.5) | (negative.mean(axis=1, keepdims=True) > _MOST_NEGATIVE)
    if (bad := ~np.isfinite(values) | (negative & many)).any():
        replicate, row = np.argwhere(bad)[0]
        raise JaxselError(
            "Replicate weights must be finite and not negative, apart from a few in any row or "
            f"replicate, but {names[replicate]} is {values[replicate, row]} in "
            f"{table.label(int(rows[row]))}."
        )
    if not (filled := values.any(axis=1)).all():
        raise JaxselError(f"The replicate weights {names[filled.argmin()]} are all zero.")


def _refuse_flags(table: Table, names: list[str], weights: str) -> None:
    """A column that is the same on all rows is no replicate of weights that are not."""
    own = table.numbers(weights, "weights column")
    for name in names if np.nanmin(own) < np.nanmax(own) else ():
        if np.nanmin(values := table.numbers(name, "replicate weight")) == np.nanmax(values):
            raise JaxselError(
                f"{name} is {np.nanmax(values):g} on every row, so it is no replicate of the "
                f"weights {weights}. Leave it out of the replicate weights."
            )


def read_replicates(
    table: Table, asked: ReplicateWeights, name: str | None, rows: np.ndarray
) -> tuple[Replicates, list[str]]:
    """With any notes about them. `name` is that of the sample's own weights."""
    weights = table.numbers(name, "weights column")[rows] if name else np.ones(len(rows))
    table, names = _columns(table, asked, name)
    if len(names) < 2:
        raise JaxselError(f"There must be at least two replicate weights, but these are {names}.")
    values = np.stack([table.numbers(each, "replicate weight")[rows] for each in names])
    _check_values(table, names, rows, values)
    _check_kind(values, weights, asked.combined)
    if name and asked.combined:
        _refuse_flags(table, names, name)
    factors = values / weights if asked.combined else values
    squares = np.linalg.eigvalsh(factors @ factors.T)
    rank = int((squares > _RANK_TOLERANCE**2 * squares[-1]).sum())
    if rank < 2:
        raise JaxselError("The replicate weights do not differ, so they give no variance.")
    scales, df = _scales(asked, factors), float(asked.df or rank - 1)
    found = Replicates(factors * (weights / weights.mean()), scales, asked.method, asked.mse, df)
    return found, _mixed_sets(asked.weights, names) if isinstance(asked.weights, str) else []
