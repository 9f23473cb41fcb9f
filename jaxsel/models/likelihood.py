"""Fitting by penalised maximum likelihood, whatever the likelihood."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxsel.arguments import whole_number
from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.replicates import ReplicateWeights
from jaxsel.design.sample import Sample
from jaxsel.design.specification import Specification
from jaxsel.design.weighting import Column, Weighting
from jaxsel.engine import status
from jaxsel.engine.climb import Settings
from jaxsel.engine.problem import Problem
from jaxsel.engine.solve import Maximum, solve
from jaxsel.engine.starts import Starts, single_start, starts_for
from jaxsel.errors import JaxselError, check_choice
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Execution
from jaxsel.formula.parse import Formula
from jaxsel.inference import covariance
from jaxsel.inference.record import Estimation, MaximumRecord
from jaxsel.likelihoods.base import Likelihood
from jaxsel.models import measures, overrides
from jaxsel.models.base import Estimates, Prepared, members_of
from jaxsel.models.formulas import FormulaEstimator
from jaxsel.models.overrides import ByName, Held, Overrides, Smoothing
from jaxsel.report.notes import failure_note
from jaxsel.results.base import Parts
from jaxsel.results.batch import Batch
from jaxsel.results.fit import Fit
from jaxsel.stacked.control import takes_stacks

_SEARCH_EFFORT = 3.0  # climbs


class Options(NamedTuple):
    settings: Settings
    weighting: Weighting
    cov: str
    search: bool = False
    given: ByName | None = None  # start values
    theta: Held = None  # the dependence, if it is held
    like: Estimation | None = None  # of the fit that a replicate starts from


class Plan(NamedTuple):
    likelihood: Likelihood
    settings: Settings
    search: bool
    gamma: float

    @property
    def description(self) -> str:
        return f"solver for the {self.likelihood.description}"


def specify(model: Any, likelihood: Likelihood, formulas: dict[str, Formula]) -> Specification:
    """Check the options that every likelihood model has."""
    for name in set(formulas) - set(likelihood.predictors):
        if not formulas.pop(name).is_constant:
            raise JaxselError(f"A model with {likelihood.description} has no {name} to vary.")
    responses = (regime.response for regime in likelihood.regimes if regime.response)
    if any(r.margin.needs_trials for r in responses) != isinstance(model.trials, str):
        raise JaxselError("trials= names a column for the binomial margin, and is only for that.")
    overrides.check_smoothing(model.smoothing)
    if not (isinstance(model.gamma, Real) and 0 < float(model.gamma) < np.inf):
        raise JaxselError(f"gamma must be a positive number, not {model.gamma!r}.")
    return Specification(likelihood, formulas, model.trials, model.selected, float(model.gamma))


class LikelihoodModel(FormulaEstimator):
    """The methods of every model that has a likelihood."""

    smoothing: Smoothing
    _result: type[Fit] = Fit

    def options(
        self,
        starts: Any = "auto",
        weights: Any = None,
        cov: str = "model",
        cluster: Any = None,
        solver: str = "trust",
        weight_type: str = "frequency",
        theta: Any = None,
        max_iterations: int = Settings.max_iterations,
        strata: Column = None,
        fpc: Column = None,
        lonely: str = "fail",
        subpopulation: Column = None,
        replicates: ReplicateWeights | None = None,
    ) -> Options:
        check_choice("solver", solver, ("trust", "lbfgs"))
        criterion = self.smoothing if isinstance(self.smoothing, str) else "reml"
        settings = Settings(criterion, solver, whole_number("max_iterations", max_iterations))
        design = strata, fpc, lonely, subpopulation, replicates
        weighting = Weighting(weights, weight_type, cluster, *design)
        given = overrides.check_starts(starts)
        loose = set(self.spec.strengths) - set(overrides.held_dependences(self.spec, theta))
        search = isinstance(starts, str) and bool(loose)
        return Options(settings, weighting, weighting.covariance_kind(cov), search, given, theta)

    def effort(self, options: Options, rows: int) -> float:
        return super().effort(options, rows) * (_SEARCH_EFFORT if options.search else 1)

    def _plan(self, options: Options) -> Plan:
        return Plan(self.spec.likelihood, options.settings, options.search, self.spec.gamma)

    def _needs_design(self, options: Options) -> bool:
        return bool(options.given) or options.theta is not None

    def _arguments(
        self, options: Options, blueprint: Blueprint, sample: Sample, design: Design | None
    ) -> tuple[Hashable, tuple[PyTree, ...]]:
        given = options.given or {}
        changes = overrides.overrides(blueprint, design, self.smoothing, given, options.theta)
        return self._plan(options), (changes,)

    def _arguments_again(
        self, record: MaximumRecord
    ) -> tuple[Options, Hashable, tuple[PyTree, ...]]:
        like = record.estimation._replace(searched=False, two_step_start=False)
        options = Options(like.settings, Weighting(), record.cov_type, like=like)
        start = single_start(record.coefficients, record.maximum.log_lambda, like.tune)
        return options, self._plan(options), (start,)

    @staticmethod
    @takes_stacks
    def estimate(plan: Plan, problem: Problem, start: Starts | Overrides) -> Estimates:
        if isinstance(start, Overrides):
            problem = problem._replace(free=problem.free & ~start.held)
            start = start.apply(starts_for(plan.likelihood, problem, plan.search))
        runs = solve(plan.likelihood, plan.settings, problem, start, np.float64(plan.gamma))
        details = runs, ~problem.free, start.tune
        return Estimates(runs.coefficients[0], runs.covariance[0], runs.status[0], details)

    def finish(self, prepared: Prepared, options: Options, found: Estimates) -> Fit:
        design, (runs, fixed, tune) = prepared.design, found.details
        assert design is not None
        estimation = options.like or Estimation(
            options.settings, fixed & design.free, tune, options.search, not options.given
        )
        distinct: Maximum = runs.first(max(int((runs.status != status.DROPPED).sum()), 1))
        distinct = distinct._replace(evaluations=runs.evaluations.copy())
        if (code := self._checked_status(prepared, found)) != distinct.status[0]:
            distinct.status[distinct.status <= status.BOUNDARY] = code
        record = MaximumRecord(
            design,
            prepared.context.source,
            np.asarray(distinct.coefficients[0]),
            status.STATUSES[code],
            options.cov,
            self.covariance_of,
            estimation,
            distinct,
            df=covariance.degrees_of_freedom(options.cov, prepared.context.source),
        )
        return self._result(self, record)

    def restore(self, parts: Parts) -> Fit:
        return self._result(self, parts["record"])

    def _verdict(self, fit: Fit) -> list[str]:
        return super()._verdict(fit) + ([] if fit.converged else [failure_note(fit.record)])

    def measurer(self, options: Options, test: bool) -> Stage:
        return measures.measurer(self.spec, options.settings, test)

    def fingerprint(self, example: Prepared) -> list[float]:
        return super().fingerprint(example) + measures.probe(
            self.spec.likelihood, example.arrays[0]
        )

    def fit(
        self,
        data: object,
        starts: Any = "auto",
        weights: Any = None,
        cov: str = "model",
        cluster: Any = None,
        solver: str = "trust",
        *,
        weight_type: str = "frequency",
        theta: float | Sequence[float | None] | None = None,
        max_iterations: int = Settings.max_iterations,
        strata: Column = None,
        fpc: Column = None,
        lonely: str = "fail",
        subpopulation: Column = None,
        replicates: ReplicateWeights | None = None,
    ) -> Fit:
        """Fit the model to a pandas or polars frame, or a mapping of arrays.

        Args:
            data: Rows that lack a value that matters are dropped, with a warning.
            starts: "auto" searches both signs of dependence and returns the best maximum. 1 climbs
                from the two-step start alone. A mapping such as `{"theta": 0.9}`, or another fit's
                `params`, replaces those parts of that start.
            weights: A column's name, or a value for each row.
            cov: "model", "robust", or "jackknife", which leaves out one cluster at a time. Sampling
                weights make the first robust.
            cluster: A column's name or a label for each row, for a cluster-robust covariance.
            solver: "trust" or "lbfgs".
            weight_type: "frequency" for counts of repeated rows, or "sampling".
            theta: Hold the dependence parameter, θ or α, at this value. A switching model takes
                one for both regimes or a pair, in which None leaves that regime's free.
            max_iterations: The most evaluations in a climb from one start.
            strata: A survey's strata, within which the clusters are nested.
            fpc: For each stratum, the share of its clusters that were sampled, or their number in
                the population.
            lonely: For a stratum with one cluster: "fail", "certainty", "centered" or "scaled".
            subpopulation: True on the rows to fit. The others still count towards the design.
            replicates: A survey's replicate weights, in place of its strata and clusters.
        """
        arguments = starts, weights, cov, cluster, solver, weight_type, theta, max_iterations
        design = strata, fpc, lonely, subpopulation, replicates
        return self._fit(data, self.options(*arguments, *design))

    def fit_many(
        self,
        datasets: Iterable[object],
        starts: Any = "auto",
        weights: str | None = None,
        cov: str = "model",
        cluster: str | None = None,
        solver: str = "trust",
        *,
        weight_type: str = "frequency",
        theta: float | Sequence[float | None] | None = None,
        max_iterations: int = Settings.max_iterations,
        strata: str | None = None,
        fpc: str | float | None = None,
        lonely: str = "fail",
        subpopulation: str | None = None,
        replicates: ReplicateWeights | None = None,
        strategy: str = "auto",
        chunk_size: int | None = None,
        workers: int | None = None,
        progress: bool | None = None,
        executor: object = None,
    ) -> Batch:
        """Fit each data set as `fit` would.

        Args:
            strategy: "map" solves the data sets of a chunk in turn, on several threads. "vmap"
                solves them at once. Both compile a program first. "auto" starts at once in NumPy,
                unless the batch is long enough to repay that wait. It then takes the first on a CPU
                and the second elsewhere.
            chunk_size: Data sets in a chunk. By default it follows the available memory.
            workers: Threads. By default enough to keep every core busy.
            progress: Whether to show a bar. By default it appears after two seconds.
            executor: A `distributed.Client`, to compute on its workers.
        """
        arguments = starts, weights, cov, cluster, solver, weight_type, theta, max_iterations
        design = strata, fpc, lonely, subpopulation, replicates
        how = Execution(strategy, chunk_size, workers, progress, executor)
        return self._fit_many(members_of(datasets), self.options(*arguments, *design), how)
