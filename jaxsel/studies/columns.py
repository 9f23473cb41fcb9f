"""From what was measured to the named columns of a study's results."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.engine import status
from jaxsel.errors import JaxselError
from jaxsel.inference.hypothesis import TestResult
from jaxsel.studies.targets import Targets

Named = dict[str, Any]
"""By measure, a value or one for each replicate."""
Columns = dict[tuple[str, str], np.ndarray]
"""By estimator and measure, a value for each replicate."""

CAUTION = "caution: "  # the start of a column that marks the fits that need one
_PARTS = {"": "estimate", ": se": "std_error", ": lower": "lower", ": upper": "upper"}
_STATISTIC_PARTS = _PARTS | {": pvalue": "p_value"}
_RESERVED = ("estimator", "replicate", "note", "pvalue")


def named(
    code: int,
    coefficients: Mapping[str, np.ndarray],
    parameters: Mapping[str, np.ndarray],
    figures: Named,
    flags: Mapping[str, Any],
    targets: Targets,
) -> Named:
    """One fit's row. An interval is the estimate, its standard error and the two limits."""
    intervals = dict(coefficients)
    for name, interval in sorted(parameters.items()):
        taken = name in (*figures, *_RESERVED, "status")  # by a custom family's parameter
        intervals[f"parameter {name}" if taken else name] = interval
    columns: Named = {"status": code}
    for name, interval in intervals.items():
        columns.update(zip(_parts_of(name), interval.tolist(), strict=True))
    columns |= {name: figures[name] for name in sorted(figures, key=lambda n: (n == "pvalue", n))}
    if "sigma" in columns:
        columns.setdefault("variance", np.square(columns["sigma"]))
    for name, slopes in targets.directions.items():
        terms = [f"{name.split()[0]} {term}" for term in slopes]
        if all(term in columns for term in terms):
            estimate = np.stack([columns[term] for term in terms], axis=-1)
            truth = np.array([*slopes.values()])
            cos2 = (estimate @ truth) ** 2 / (estimate**2).sum(axis=-1) / (truth @ truth)
            columns[f"{name}: cos2"] = cos2
    return columns | {CAUTION + k: flag for k, flag in flags.items() if flag}


@functools.lru_cache(maxsize=1024)
def _parts_of(name: str) -> tuple[str, ...]:
    return tuple(name + part for part in _PARTS)


def stacked(rows: Sequence[Named | JaxselError]) -> Named:
    """The columns of some rows. A refusal stands for invalid data, or marks its caution."""
    columns: Named = {}
    for lane, row in enumerate(rows):
        own = {"status": status.INVALID_DATA} if isinstance(row, JaxselError) else row
        for name, value in own.items():
            if name not in columns:
                columns[name] = np.full(len(rows), np.nan)
            columns[name][lane] = 1.0 if isinstance(value, JaxselError) else value
    return columns


def _as_frame(value: Any) -> pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    if not isinstance(value, pd.Series | Mapping) and np.ndim(value) == 0:
        value = [float(value)]
    series = pd.Series(value)
    if {"estimate", "lower", "upper"}.intersection(series.index):  # one row of a table
        return pd.DataFrame([series], [0])
    return pd.DataFrame({"estimate": series})


def _spread_out(name: str, value: object) -> Named:
    if isinstance(value, TestResult):
        return {name: value.statistic, f"{name}: pvalue": value.pvalue}
    frame = _as_frame(value)
    parts = {part: column for part, column in _STATISTIC_PARTS.items() if column in frame}
    if not parts:
        raise TypeError("the frame has no column estimate, lower or upper")
    rows = [" ".join(map(str, row)) if isinstance(row, tuple) else str(row) for row in frame.index]
    if len(set(rows)) < len(rows):
        raise ValueError("two of its rows have the same label")
    names = [name] if rows in (["0"], ["all"]) else [f"{name} {row}" for row in rows]
    return {
        own + part: float(number)
        for part, column in parts.items()
        for own, number in zip(names, frame[column], strict=True)
    }


def with_statistics(columns: Named, statistics: Named) -> Named:
    """A statistic that the fit refused is left missing, with a caution."""
    for name, value in statistics.items():
        if isinstance(value, JaxselError):
            columns[f"{CAUTION}lack the statistic {name}"] = value
            continue
        try:
            own = _spread_out(name, value)
        except (TypeError, ValueError) as error:
            raise TypeError(f"The statistic {name!r} must give numbers: {error}") from error
        if taken := [column for column in own if column in (*columns, *_RESERVED)]:
            raise ValueError(
                f"The results already have a column {taken[0]!r}. Rename the statistic."
            )
        columns |= own
    return columns
