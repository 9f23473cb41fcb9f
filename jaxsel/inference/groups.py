"""Sums within groups of rows, in time and memory that grow with the rows alone."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Groups:
    """Each row belongs to one group. A group may have no rows."""

    labels: list[Any]
    of_row: np.ndarray  # a position in `labels`

    def __len__(self) -> int:
        return len(self.labels)

    def among(self, rows: np.ndarray | slice) -> "Groups":
        """The same groups, with only these rows."""
        return Groups(self.labels, self.of_row[rows])

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum of a vector in each group."""
        return np.bincount(self.of_row, values, len(self))

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """Each row's share of its group's weight. It is NaN in a group that has no weight."""
        totals = self.totals(weights)
        return weights / np.where(totals > 0, totals, np.nan)[self.of_row]

    def weighted_totals(self, matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From a (k, rows) matrix to the (groups, k) weighted sums."""
        if len(self) == 1:
            return (matrix @ weights)[None]
        return self._indicators.multiply(weights).tocsr() @ matrix.T

    @functools.cached_property
    def _indicators(self) -> Any:
        from scipy.sparse import csr_array

        rows = np.arange(len(self.of_row))
        return csr_array((np.ones(len(rows)), (self.of_row, rows)), (len(self), len(rows)))
