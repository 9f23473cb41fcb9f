"""The independently drawn units of a sample: its clusters, or else its observations."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxsel.design.sample import Sample
from jaxsel.design.strata import Strata


@dataclass(frozen=True)
class Units:
    """Units that are alike have one entry, with a count.

    So do the copies of a row with a frequency weight, the copies of a unit that a bootstrap drew
    several times, and the units of a stratum that hold no fitted rows. Those come last.
    """

    weights: np.ndarray  # of each fitted row, in one copy of its unit
    of_row: np.ndarray
    stratum: np.ndarray
    counts: np.ndarray
    strata: Strata

    @staticmethod
    def of(sample: Sample, clustered: bool = True) -> "Units":
        """Without `clustered` they are the observations, whatever the sample's clusters."""
        weights, strata = sample.all_weights, sample.strata
        within = np.zeros(len(weights), int) if strata is None else strata.of_row
        if clustered and sample.clusters is not None:
            of_row, counts = sample.clusters, np.ones(sample.clusters.max() + 1)
            if sample.resample and sample.resample.of_clusters:
                counts[of_row] = sample.resample.copies
        else:
            of_row, counts = np.arange(len(weights)), sample.counts
        weights = weights / np.where(counts > 0, counts, 1)[of_row]
        stratum = np.zeros(len(counts), int)
        stratum[of_row] = within
        filled = np.bincount(stratum, counts)
        if strata is None or (sample.clusters is not None and not clustered):
            strata = Strata(within, filled, np.zeros(len(filled)), "centered")
        if sample.resample is None:  # a resample keeps the sizes of the design that it mimics
            strata = strata._replace(sizes=np.maximum(strata.sizes, filled))
        empty = np.flatnonzero(strata.sizes > filled)
        counts = np.concatenate([counts, (strata.sizes - filled)[empty]])
        return Units(weights, of_row, np.concatenate([stratum, empty]), counts, strata)

    @functools.cached_property
    def members(self) -> list[np.ndarray]:
        """The entries of each stratum."""
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])

    @property
    def shares(self) -> np.ndarray:
        """For each stratum, the multiple of its variance with replacement that counts."""
        strata = self.strata
        shares = (1 - strata.fractions) * (~strata.alone | (strata.lonely == "centered"))
        return shares / (1 - strata.alone.mean()) if strata.lonely == "scaled" else shares

    @property
    def inflation(self) -> np.ndarray:
        """For each stratum n/(n − 1), or 1 if n is 1."""
        return self.strata.sizes / np.where(self.strata.sizes > 1, self.strata.sizes - 1, 1)

    @property
    def scales(self) -> np.ndarray:
        """For each entry, the multiple of its squared deviation that a total's variance has."""
        return self.counts * (self.shares * self.inflation)[self.stratum]

    @property
    def divisors(self) -> np.ndarray:
        """Of each stratum's mean. It is infinite for a lone unit, which is measured from zero."""
        return np.where(self.strata.sizes > 1, self.strata.sizes, np.inf)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The weighted sums of (rows, k) values within one unit of each entry."""
        return _sums(self.of_row, values * self.weights[:, None], len(self.counts))

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The totals less their stratum's mean. A lone unit's is left as it is."""
        totals = self.totals(values)
        sums = _sums(self.stratum, totals * self.counts[:, None], len(self.strata.sizes))
        return totals - (sums / self.divisors[:, None])[self.stratum]


def _sums(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.stack([np.bincount(groups, column, count) for column in values.T], axis=1)
