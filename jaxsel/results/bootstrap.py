"""The bootstrap of a fit, as one batch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.arguments import confidence_level, whole_number
from jaxsel.errors import JaxselError, attempt, check_choice
from jaxsel.execution.runner import Execution, run_jobs
from jaxsel.inference.resampling import bca_levels
from jaxsel.notices import warn, withheld
from jaxsel.results.base import Result, level_of
from jaxsel.results.batch import Batch
from jaxsel.results.lookup import by_any_spelling

Statistic = Callable[[Any], Any]


class Resampled(Result):
    """A fit whose estimator can fit resamples of its rows."""

    def bootstrap(
        self,
        n: int = 1000,
        *,
        seed: int,
        method: str | None = None,
        strategy: str = "auto",
        chunk_size: int | None = None,
        workers: int | None = None,
        progress: bool | None = None,
        executor: Any = None,
    ) -> "Bootstrap":
        """Refit `n` resamples. A likelihood's start from this fit and keep its bases.

        `method` is "pairs", "cluster" or "parametric". It defaults to "cluster" for a fit with
        clusters and else to "pairs". The other options are those of `fit_many`.
        """
        if not self.converged:
            raise JaxselError(f"bootstrap needs a converged fit, but the status is {self.status}.")
        count = whole_number("n", n)
        how = Execution(strategy, chunk_size, workers, progress, executor)
        method, replicate = self.model.replicates_of(self, method, whole_number("seed", seed, 0))
        result = Bootstrap(self, method, count, run_jobs(replicate, count, how).__getitem__)
        if result.failures:
            warn(
                f"{result.failures} of {count} bootstrap replicates failed: {result!r}. Intervals "
                "use the others, and may be too narrow."
            )
        return result

    def acceleration(self, statistic: Callable[[Any], np.ndarray], method: str) -> np.ndarray:
        """The constant of BCa intervals for a function of a fit, under this bootstrap method."""
        raise JaxselError(f"A {type(self).__name__} has no BCa intervals. Use 'percentile'.")


class Bootstrap(Batch):
    """The replicates, as a batch, with intervals from them."""

    def __init__(
        self, fit: Resampled, method: str, count: int, build: Callable[[int], Any]
    ) -> None:
        super().__init__(count, build)
        self.fit, self.method = fit, method

    @property
    def failures(self) -> int:
        """How many replicates did not converge. Intervals rest on the others."""
        return int((~self.converged).sum())

    def conf_int(
        self, alpha: float = 0.05, *, method: str = "percentile", statistic: Statistic | None = None
    ) -> pd.DataFrame:
        """Intervals for `params`, or for `statistic(fit)`, which returns a number or a vector.

        `method` is "percentile" or "bca". The frame also has the fit's `estimate`, the bootstrap
        `std_error`, and how many replicates were `used` and `failed`. A replicate fails if it did
        not converge, or if the statistic is undefined in it.
        """
        check_choice("interval method", method, ("percentile", "bca"))
        tail = (1 - confidence_level(level_of(alpha))) / 2
        if self.converged.sum() < 2:
            raise JaxselError(
                f"{self.failures} of {len(self)} replicates failed: too few are left."
            )
        own = self.fit.params if statistic is None else statistic(self.fit)
        estimate = np.asarray(own, dtype=float).ravel()

        def vector(fit: Result) -> np.ndarray:
            return fit.estimates if statistic is None else _like(own, statistic, fit)

        draws = np.array([vector(self[i]) for i in np.flatnonzero(self.converged).tolist()])
        levels = np.tile([[tail], [1 - tail]], len(estimate))
        accelerations = self.fit.acceleration(vector, self.method) if method == "bca" else None
        defined, rows = np.isfinite(draws), np.full((len(estimate), 3), np.nan)
        for place in np.flatnonzero(defined.sum(axis=0) >= 2):
            values, ends = draws[defined[:, place], place], levels[:, place]
            if accelerations is not None:
                ends = bca_levels(ends, values, estimate[place], accelerations[place])
            rows[place] = values.std(ddof=1), *np.quantile(values, ends)
        table = pd.DataFrame(
            {
                "estimate": estimate,
                **dict(zip(("std_error", "lower", "upper"), rows.T, strict=True)),
            },
            own.index if isinstance(own, pd.Series) else None,
        )
        table["used"], table["failed"] = (used := defined.sum(axis=0)), len(self) - used
        if (partial := (used < len(draws)) & np.isfinite(estimate)).any():
            worst = np.where(partial, used, len(draws)).argmin()
            entry = f", as at {table.index.tolist()[worst]!r}," if len(table) > 1 else ""
            warn(
                f"The statistic is undefined{entry} in {len(draws) - used[worst]} of the "
                f"{len(draws)} replicates that converged. They count as failed. An interval uses "
                "the others, so it holds only for samples in which the statistic is defined."
            )
        return by_any_spelling(table, self.fit.labels)


def _like(original: Any, statistic: Statistic, fit: Result) -> np.ndarray:
    """A replicate's statistic, laid out like the original fit's. NaN where it is undefined.

    The original has given any warning that the statistic has.
    """
    with withheld():
        value = attempt(statistic, fit)
    if isinstance(value, JaxselError):
        return np.full(np.size(original), np.nan)
    labelled = isinstance(original, pd.Series | pd.DataFrame) and isinstance(value, type(original))
    if labelled and original.index.is_unique and value.index.is_unique:
        value = value.reindex_like(original)
    vector = np.asarray(value, dtype=float).ravel()
    if len(vector) != np.size(original):
        raise JaxselError(
            f"The statistic gives {np.size(original)} numbers for the fit but {len(vector)} for a "
            "replicate. Return a Series, whose labels say which are missing."
        )
    return vector
