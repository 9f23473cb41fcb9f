"""Climbs on a fit's own problem, with some of its coefficients held."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from jaxsel.design.specification import Specification
from jaxsel.engine import status
from jaxsel.engine.problem import Problem
from jaxsel.engine.solve import Maximum, solve
from jaxsel.engine.starts import Starts, starts_along, starts_for
from jaxsel.errors import JaxselError
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Execution, Job, run_jobs
from jaxsel.execution.session import computing
from jaxsel.inference.record import MaximumRecord
from jaxsel.numerics.parameter import Parameter

_ACROSS = np.linspace(0.02, 0.98, 40)  # positions within the range of τ


def holding(problem: Problem, places: Sequence[int]) -> Problem:
    return problem._replace(free=problem.free & ~np.isin(range(len(problem.free)), places))


def climb(
    record: MaximumRecord, problem: Problem, start: np.ndarray, log_lambda: np.ndarray | None = None
) -> Job[Maximum]:
    """At the fit's smoothing parameters or, from `log_lambda`, choosing them as the fit did.

    If `start` has several rows, it gives the highest of the maxima that they lead to.
    """
    own, tune = record.maximum.log_lambda, record.estimation.tune & (log_lambda is not None)
    rows, first = (
        np.atleast_2d(start),
        own if log_lambda is None else np.where(tune, log_lambda, own),
    )
    stage = Stage(solve, (record.spec.likelihood, record.estimation.settings))
    arrays = problem, Starts(rows, np.int32(len(rows)), first, tune), np.float64(record.spec.gamma)
    return Job(stage, arrays, lambda runs, _: runs.first(1))


def climb_all(jobs: Sequence[Job[Maximum]]) -> list[Maximum]:
    """As one batch. A climb that fails says so by its status."""
    return cast(list[Maximum], run_jobs(jobs.__getitem__, len(jobs), Execution(progress=False)))


def search_starts(record: MaximumRecord, problem: Problem) -> np.ndarray:
    """The starts from which `fit` searches for maxima. What the user held keeps its value."""
    with computing():
        starts = starts_for(record.spec.likelihood, problem).coefficients
    return np.where(problem.free, starts, record.coefficients)


def record_of(record: MaximumRecord, problem: Problem, run: Maximum) -> MaximumRecord:
    """The fit that a `climb` on this problem has reached."""
    held = ~problem.free & record.design.free
    return dataclasses.replace(
        record,
        coefficients=np.asarray(run.coefficients[0]),
        status=status.STATUSES[run.status[0]],
        estimation=record.estimation._replace(held=held, searched=False, two_step_start=False),
        runs=run,
        rank=0,
        kept={},
    )


def predictors_at(parameter: Parameter, values: ArrayLike) -> np.ndarray:
    """Of values that the user gave, moved within the solver's limits."""
    values = np.atleast_1d(np.asarray(values, dtype=float))
    if not len(values) or not ((values >= parameter.low) & (values <= parameter.high)).all():
        raise JaxselError(
            f"Give values of {parameter.name} from {parameter.low} to {parameter.high}."
        )
    return parameter.to_predictor(np.clip(values, *parameter.limits), np)


def is_constant(spec: Specification, name: str) -> bool:
    """Whether this predictor is one parameter, the same in every row."""
    return name in spec.parameters and not spec.varies(name)


class Dependences:
    """The strengths of dependence of a fit, and start values for any values of them."""

    def __init__(self, record: MaximumRecord, purpose: str) -> None:
        design, spec = record.design, record.spec
        self.likelihood, self.names = spec.likelihood, list(spec.likelihood.tau_ranges)
        if not self.names or not all(is_constant(spec, name) for name in self.names):
            raise JaxselError(
                f"{purpose} needs a model with a constant dependence parameter. Fit one with a "
                "copula such as 'gaussian', and no covariates in dependence=."
            )
        self.labels = [self.likelihood.parameter_labels[name] for name in self.names]
        self.parameters = [spec.parameters[name] for name in self.names]
        self.places = [design.blocks[name].start for name in self.names]
        self.units = design.transform[self.places, self.places]  # of the solver's coefficients
        self.ranges = np.array(list(self.likelihood.tau_ranges.values()))
        self.problem = record.problem()
        self._taus = self.ranges[:, 0] + np.ptp(self.ranges, axis=1) * _ACROSS[:, None]
        self.across = self.starts_at(self._taus)[:, self.places]
        """Their coefficients, spread over the whole range."""

    def span(self, ends: np.ndarray, count: int) -> np.ndarray:
        """Values of the first one's coefficient between these: Chebyshev's points, in τ."""
        low, high = np.divide(self.parameters[0].predictor_limits(), self.units[0])
        values, positions = np.r_[low, np.sort(self.across[:, 0]), high], np.r_[0, _ACROSS, 1]
        first, last = np.interp(ends, values, positions)
        shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        return np.interp(first + (last - first) * shares, positions, values)

    def starts_at(self, taus: np.ndarray) -> np.ndarray:
        """A row of all coefficients for each row of τ."""
        with computing():
            return np.array(starts_along(self.likelihood, self.problem, taus))

    def starts_with(self, points: np.ndarray) -> np.ndarray:
        """The same for each row of the dependences' own coefficients."""
        nearest = np.abs(points[:, None] - self.across).argmin(axis=1)
        starts = self.starts_at(np.take_along_axis(self._taus, nearest, axis=0))
        starts[:, self.places] = points
        return starts
