"""The results of a study, and their summary with Monte Carlo errors (Morris et al., 2019)."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsel.engine import status
from jaxsel.errors import JaxselError, check_choice
from jaxsel.studies import folder
from jaxsel.studies.former import FORMER
from jaxsel.studies.store import Store, split_cautions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Line = tuple[str, str, float, float, int]  # quantity, measure, value, its error, replicates used
_TIE = 1e-4  # models whose criteria are this close share the win
SUMMARY_COLUMNS = ("estimator", "quantity", "measure", "value", "mcse", "replicates")


def _mean(values: np.ndarray) -> tuple[float, float, int]:
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return (float(values[0]) if len(values) else np.nan), np.nan, len(values)
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))), len(values)


def _median(values: np.ndarray) -> tuple[float, float, int]:
    """Its error is half the distance between the order statistics one binomial error away."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return _mean(values)
    low, median, high = np.quantile(values, 0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(len(values)))
    return float(median), float(high - low) / 2, len(values)


def _left_out(name: str, values: np.ndarray, total: int) -> Iterator[Line]:
    """How many replicates have no part in the mean of these values of the converged fits."""
    if count := total - int(np.isfinite(values).sum()):
        yield name, "left_out", float(count), np.sqrt(count * (1 - count / total)), total


def _estimate_lines(name: str, errors: np.ndarray, truth: float) -> Iterator[Line]:
    yield (name, "bias", *_mean(errors))
    if truth:
        yield (name, "percent_bias", *_mean(100 * errors / truth))
    square, error, used = _mean(errors**2)
    yield name, "rmse", square**0.5, error / (2 * square**0.5) if square else 0.0, used


def _interval_lines(name: str, good: dict[str, np.ndarray], truth: float) -> Iterator[Line]:
    if f"{name}: lower" not in good or f"{name}: upper" not in good:
        return
    lower, upper = good[f"{name}: lower"], good[f"{name}: upper"]
    if (former := good.get(f"{name}{FORMER}lower")) is not None:  # some could not be renewed
        counted = np.isnan(former) | ~np.isnan(lower)
        lower, upper = lower[counted], upper[counted]
    lacking = np.isnan(lower) | np.isnan(upper)
    if not lacking.all() or (good["status"] == status.BOUNDARY).any():  # else it never has any
        covers = 1.0 * ((lower <= truth) & (truth <= upper))
        yield (name, "coverage", *_mean(covers))
        if lacking.any():
            yield (name, "without_interval", *_mean(1.0 * lacking))


def _with_bands_apart(good: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A folder from before bands were corrected has centred ones only, under the plain name."""
    for centred in [column for column in good if column.endswith(": centred_coverage")]:
        plain = centred.removesuffix("centred_coverage") + "coverage"
        old = np.isnan(good[centred])
        good = good | {
            centred: np.where(old, good[plain], good[centred]),
            plain: np.where(old, np.nan, good[plain]),
        }
    return good


def _lines(own: dict[str, np.ndarray], truth: dict[str, float]) -> Iterator[Line]:
    own, cautions = split_cautions(own)
    codes = own["status"]
    good = _with_bands_apart({name: x[codes <= status.BOUNDARY] for name, x in own.items()})
    for name, value in truth.items():
        if name in good:
            yield from _estimate_lines(name, good[name] - value, value)
        yield from _interval_lines(name, good, value)
        if name in good:
            yield from _left_out(name, good[name], len(codes))
    for column in sorted(good):
        name, _, measure = column.rpartition(": ")
        if measure in ("rmse", "coverage", "centred_coverage"):
            yield (name, f"curve_{measure}", *_mean(good[column]))
        elif measure == "cos2":
            yield (name, "mean_cos2", *_mean(good[column]))
            yield (name, "median_cos2", *_median(good[column]))
        if measure in ("rmse", "cos2"):
            yield from _left_out(name, good[column], len(codes))
    for column in (column for column in good if column.rpartition(": ")[2] == "pvalue"):
        name, tested = column.rpartition(": ")[0] or "test", good[column][np.isfinite(good[column])]
        for level in (1, 5, 10):
            yield (name, f"rejects_at_{level}%", *_mean(1.0 * (tested < level / 100)))
        yield from _left_out(name, tested, len(codes))
    counted = [("status", str(status.STATUSES[int(c)]), codes == c) for c in np.unique(codes)]
    for name, kind, flags in counted + [("note", *caution) for caution in cautions.items()]:
        yield name, kind, float(flags.sum()), _mean(1.0 * flags)[1] * len(codes), len(codes)


class StudyResult:
    """The measures of every replicate of a study."""

    def __init__(self, store: Store) -> None:
        self._store, self._manifest = store, store.manifest

    @property
    def results(self) -> pd.DataFrame:
        """A row for each setting, estimator and replicate, failed ones included.

        If any fit needs a caution, the column `note` has it.
        """
        frames, words = [], np.array([str(each) for each in status.STATUSES])
        for index, setting in enumerate(self._manifest["settings"]):
            for estimator, columns in self._store.by_estimator(index).items():
                own, cautions = split_cautions(columns)
                keys = {f"{n}_setting" if n in own else n: value for n, value in setting.items()}
                keys |= {
                    "estimator": estimator,
                    "replicate": np.flatnonzero(self._store.done[index]),
                }
                own["status"] = words[own["status"].astype(int)]
                if cautions:
                    rows = zip(*cautions.values(), strict=True)
                    own["note"] = np.array(
                        ["; ".join(itertools.compress(cautions, r)) for r in rows]
                    )
                frames.append(pd.DataFrame(keys | own))
        results = pd.concat(frames, ignore_index=True)
        return results.fillna({"note": ""}) if "note" in results else results

    def summary(self) -> pd.DataFrame:
        """A row for each setting, estimator, quantity and measure, with its Monte Carlo error.

        Measures rest on every fit that converged, on a boundary too, and `replicates` says how many
        that is. `left_out` counts the others, and the quantity `status` all fits by how they ended.
        A fit without an interval counts as not covering, and `without_interval` is their share.
        """
        records = []
        for index, setting in enumerate(self._manifest["settings"]):
            each = self._store.by_estimator(index)
            rivals = [name for name in self._manifest["ranked"] if "aic" in each.get(name, {})]
            choices = {}
            for criterion in ("aic", "bic") if len(rivals) > 1 else ():
                fitted = {n: each[n]["status"] <= status.BOUNDARY for n in rivals}
                scores = np.array([np.where(fitted[n], each[n][criterion], np.inf) for n in rivals])
                scores = scores[:, np.isfinite(scores).any(axis=0)]
                best = scores < scores.min(axis=0, initial=np.inf) + _TIE
                choices[criterion] = dict(zip(rivals, best / best.sum(axis=0), strict=True))
            for estimator, own in each.items():
                lines = list(_lines(own, self._manifest["truth"][index]))
                lines += [
                    (c, "chosen", *_mean(wins[estimator]))
                    for c, wins in choices.items()
                    if estimator in wins
                ]
                records += [(*setting.values(), estimator, *line) for line in lines]
        return pd.DataFrame(records, columns=[*self._manifest["settings"][0], *SUMMARY_COLUMNS])

    def plot(self, measure: str = "rmse") -> "Figure":
        """One measure across the settings, in a panel for each quantity, with ±2 errors."""
        from jaxsel.report.plots import legend, panels

        table, names = self.summary(), list(self._manifest["settings"][0])
        check_choice("measure", measure, table["measure"].unique())
        table = table[table["measure"] == measure]
        varying = [name for name in names if table[name].nunique() > 1]
        labels = [", ".join(map(str, row)) for row in table[varying].astype(object).to_numpy()]
        places, ticks = pd.factorize(pd.Series(labels))
        order = list(self._manifest["estimators"])
        groups = table.assign(_place=places).groupby("quantity", sort=False)
        figure, axes = panels(len(groups))
        handles = {}
        for axis, (quantity, rows) in zip(axes, groups, strict=True):
            for name, own in rows.groupby("estimator", sort=False):
                rank = order.index(name)
                x = own["_place"] + 0.6 * ((rank + 0.5) / len(order) - 0.5)
                handles[name] = axis.errorbar(
                    x, own["value"], 2 * own["mcse"], fmt="o", ms=3, c=f"C{rank}"
                )
            axis.set_xticks(
                range(len(ticks)), ticks, rotation=90 * (len(ticks) > 4), parse_math=False
            )
            axis.set_title(quantity, parse_math=False)
            axis.set_xlabel(", ".join(varying), parse_math=False)
            axis.set_ylabel(measure)
        legend(figure, handles, loc="outside upper center", ncols=4)
        return figure

    def __repr__(self) -> str:
        count = self._store.done.sum()
        return f"<StudyResult of {self._manifest['name']}: {count:,} replicates in all>"


def load(path: str | os.PathLike[str]) -> StudyResult:
    """The results in a study's folder, finished or not. This needs none of the study's code."""
    place = Path(path).expanduser()
    manifest = folder.read_manifest(place)
    chunks = list(folder.read_chunks(place, manifest))
    if not chunks:
        raise JaxselError(f"{path} holds no finished replicates.")
    return StudyResult(Store.of(manifest, chunks))
