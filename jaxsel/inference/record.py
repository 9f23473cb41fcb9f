"""What a fit of formulas comes down to. Inference and reports are functions of it."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn, Protocol, Self, TypeVar

import numpy as np

from jaxsel.design.assembly import Design
from jaxsel.design.sample import Sample
from jaxsel.design.specification import Specification
from jaxsel.design.weighting import REPLICATED
from jaxsel.engine import status
from jaxsel.engine.climb import Settings
from jaxsel.engine.problem import Problem
from jaxsel.engine.solve import Maximum
from jaxsel.engine.status import Status
from jaxsel.errors import JaxselError
from jaxsel.formula.binding import row_dependent
from jaxsel.inference import criteria

_SAME_MODE = 0.2  # standard errors of the dependence within which two maxima are one
_FEW_CLUSTERS = 40
DEVIATIONS, REPLICATION_NOTES = "deviations", "replication_notes"
"""What a design's covariance leaves in `Record.kept`."""


class Keeper(Protocol):
    @property
    def kept(self) -> dict[str, Any]: ...


Owner = TypeVar("Owner", bound=Keeper)
Value = TypeVar("Value")


def remembered(function: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Remember a value that takes the fitted rows to compute, under the function's name.

    A stored fit holds these, so that it gives its tables without its rows.
    """
    name = function.__name__.lstrip("_")

    @functools.wraps(function)
    def recall(owner: Owner) -> Value:
        if name not in owner.kept:
            owner.kept[name] = function(owner)
        value: Value = owner.kept[name]
        return value

    return recall


def no_rows() -> NoReturn:
    """The source of a fit that was stored without its rows."""
    raise JaxselError(
        "This needs the fitted rows, but the fit was saved with data=False. Pass data= to an "
        "average, or new data to a prediction. For anything else, fit the model again."
    )


@dataclass(frozen=True, eq=False)
class Record:
    """Coefficients and their covariance are in the solver's coordinates."""

    design: Design
    source: Sample | Callable[[], Sample]
    coefficients: np.ndarray
    status: Status
    cov_type: str
    covariance_source: np.ndarray | Callable[[Any], np.ndarray]  # or a function of this record
    df: float = field(default=np.inf, kw_only=True)  # of the t distribution behind intervals
    kept: dict[str, Any] = field(default_factory=dict, kw_only=True)

    @property
    def spec(self) -> Specification:
        return self.design.spec

    @functools.cached_property
    def sample(self) -> Sample:
        return self.source() if callable(self.source) else self.source

    @property
    def converged(self) -> bool:
        return self.status in (Status.CONVERGED, Status.BOUNDARY)

    def require_convergence(self, purpose: str) -> None:
        if not self.converged:
            raise JaxselError(f"{purpose} needs a converged fit, but the status is {self.status}.")

    @property
    @remembered
    def covariance(self) -> np.ndarray:
        """With zeros for what is held or on a boundary, and all NaN if the fit failed."""
        source, width = self.covariance_source, len(self.coefficients)
        if not self.converged:
            return np.full((width, width), np.nan)
        return source(self) if callable(source) else source

    @property
    def estimates(self) -> np.ndarray:
        """The coefficients as the user knows them."""
        return self.design.transform @ self.coefficients

    @functools.cached_property
    def estimates_covariance(self) -> np.ndarray:
        """With NaN in the rows and columns of whatever has no standard error."""
        covariance = self.design.transform @ self.covariance @ self.design.transform.T
        known = np.diag(covariance) > 0
        return np.where(known & known[:, None], covariance, np.nan)

    @property
    @remembered
    def counts(self) -> list[int]:
        """The observations in each regime, counting frequency weights."""
        return np.rint(np.bincount(self.sample.regime, self.sample.counts)).astype(int).tolist()

    @property
    @remembered
    def notes(self) -> list[str]:
        """What the user should hear about the data."""
        if self.cov_type in REPLICATED:
            _ = self.covariance
            return self.sample.all_notes + self.kept.get(REPLICATION_NOTES, [])
        clusters = self.sample.clusters
        if clusters is None or (count := clusters.max() + 1) >= _FEW_CLUSTERS:
            return self.sample.all_notes
        return [
            *self.sample.all_notes,
            f"There are only {count} clusters. With fewer than {_FEW_CLUSTERS}, these intervals "
            "are too narrow and these tests reject too often. Use cov='jackknife'.",
        ]

    @property
    @remembered
    def row_dependent(self) -> dict[str, str]:
        """The variables that pass through a function of several rows, each with that call."""
        formulas = self.spec.formulas.values()
        return {k: v for f in formulas for k, v in row_dependent(f, self.sample.table).items()}

    @property
    @remembered
    def weighting(self) -> dict[str, Any]:
        """The columns of the weights and design by role, the `weight_type` and the `clusters`."""
        if self.source is no_rows:  # an old file, which does not say
            return {}
        sample = self.sample
        count = None if sample.clusters is None else int(sample.clusters.max()) + 1
        return sample.columns | {"weight_type": sample.weight_type, "clusters": count}

    @property
    def penalty_covariance(self) -> np.ndarray | float:
        """What a covariance from the sample's variation lacks for the bias of smoothing."""
        return 0.0

    def problem(self) -> Problem:
        return self.design.pose(self.sample)

    def settled(self) -> Self:
        """The record from which refits take every choice that the covariance treats as known."""
        return dataclasses.replace(self, cov_type="model", kept={})


class Estimation(NamedTuple):
    """How a maximum was obtained, so that it can be done again."""

    settings: Settings
    held: np.ndarray  # the coefficients that the user fixed
    tune: np.ndarray  # the smoothing parameters that were estimated
    searched: bool
    two_step_start: bool


@dataclass(frozen=True, eq=False)
class MaximumRecord(Record):
    """One of the maxima of a penalised likelihood."""

    estimation: Estimation
    runs: Maximum  # every climb that ended somewhere new, best first
    rank: int = 0

    @functools.cached_property
    def maximum(self) -> Maximum:
        return self.runs.run(self.rank)

    @property
    def llf(self) -> float:
        return float(self.runs.llf[self.rank])

    @property
    def edf(self) -> float:
        return float(self.runs.edf[self.rank].sum())

    @property
    def aic(self) -> float:
        return float(criteria.aic(self.llf, self.edf))

    @property
    def bic(self) -> float:
        return float(criteria.bic(self.llf, self.edf, sum(self.counts)))

    @property
    def penalty(self) -> np.ndarray:
        return np.exp(self.maximum.log_lambda) @ self.design.penalties

    @property
    def penalty_covariance(self) -> np.ndarray:
        return (self.maximum.covariance * self.penalty) @ self.maximum.covariance

    def settled(self) -> Self:
        held, tune = ~self.maximum.estimated & self.design.free, self.estimation.tune & False
        estimation = self.estimation._replace(held=held, tune=tune)
        return dataclasses.replace(super().settled(), estimation=estimation)

    def problem(self) -> Problem:
        problem = super().problem()
        return problem._replace(free=problem.free & ~self.estimation.held)

    @functools.cached_property
    def modes(self) -> list["MaximumRecord"]:
        """Every distinct maximum that was found, best first."""
        return [
            self if rank == self.rank else self._at(rank)
            for rank in distinct_maxima(self.design, self.runs)
        ]

    def _at(self, rank: int) -> "MaximumRecord":
        coefficients, code = np.asarray(self.runs.coefficients[rank]), self.runs.status[rank]
        return dataclasses.replace(
            self, coefficients=coefficients, status=status.STATUSES[code], rank=rank, kept={}
        )


def dependence_mask(design: Design) -> np.ndarray:
    """The coefficients that set the strength of dependence."""
    mask = np.zeros(design.blueprint.width, bool)
    for name in design.spec.strengths:
        mask[design.blocks[name]] = True
    return mask


def distinct_maxima(design: Design, runs: Maximum) -> list[int]:
    """The ranks of the maxima. Two that differ only in their smoothing count as one."""
    mask = dependence_mask(design)
    coefficients, distinct = np.asarray(runs.coefficients)[:, mask], list[int]()
    errors = np.sqrt(np.diagonal(runs.covariance, axis1=1, axis2=2)[:, mask].clip(0, 1))
    for rank in np.flatnonzero(np.asarray(runs.status) <= status.BOUNDARY).tolist():
        gaps = np.abs(coefficients[rank] - coefficients[distinct])
        if not (gaps <= _SAME_MODE * errors[distinct]).all(axis=1).any():
            distinct.append(rank)
    return distinct
