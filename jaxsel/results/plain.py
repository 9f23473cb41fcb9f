"""The result of an estimator that gives only coefficients and their covariance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxsel.data.table import Table
from jaxsel.design.assembly import Label
from jaxsel.engine.status import STATUSES, Status
from jaxsel.report.notes import failure_headline
from jaxsel.report.summary import Summary
from jaxsel.results.base import Parts
from jaxsel.results.bootstrap import Resampled


class Coefficients(NamedTuple):
    labels: list[Label]
    values: np.ndarray
    covariance: np.ndarray
    status: int


@dataclass(frozen=True, eq=False, repr=False)
class PlainFit(Resampled):
    """What `Estimator.finish` returns unless it is overridden."""

    model: Any
    found: Coefficients
    table: Table | None = None  # with `options`, what the bootstrap needs to fit again
    options: object = None

    @property
    def labels(self) -> list[Label]:
        return self.found.labels

    @property
    def estimates(self) -> np.ndarray:
        return self.found.values

    @property
    def _covariance(self) -> np.ndarray:
        known = (np.diag(self.found.covariance) > 0) & self.converged
        return np.where(known & known[:, None], self.found.covariance, np.nan)

    @property
    def status(self) -> Status:
        return STATUSES[self.found.status]

    def summary(self) -> Summary:
        table = self._table(0.95)
        tables = {name: table.loc[name] for name in table.index.unique("equation")}
        notes = [] if self.converged else [failure_headline(self.status)]
        return Summary(type(self.model).__name__, {"status": str(self.status)}, notes, tables)

    def parts(self, data: bool) -> Parts:
        return {"coefficients": self.found}
