"""Heckman's (1979) two-step estimator."""

import functools
from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.replicates import ReplicateWeights
from jaxsel.design.sample import Sample
from jaxsel.design.specification import Specification
from jaxsel.design.weighting import REPLICATED, Column, Weighting
from jaxsel.engine.arrays import Array, namespace
from jaxsel.engine.problem import Problem
from jaxsel.engine.status import STATUSES
from jaxsel.errors import JaxselError
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Execution
from jaxsel.formula.parse import Formula
from jaxsel.formula.syntax import Context
from jaxsel.inference import covariance
from jaxsel.inference.record import Record
from jaxsel.likelihoods.base import Likelihood
from jaxsel.models.base import TEST_DF, Estimates, Measures, Prepared, members_of
from jaxsel.models.formulas import FormulaEstimator, parse_formulas
from jaxsel.models.twostep.moments import HeckmanMoments
from jaxsel.models.twostep.result import TwoStepFit, scale_and_dependence, wald_statistic
from jaxsel.models.twostep.steps import Plan, two_steps
from jaxsel.results.base import Parts
from jaxsel.results.batch import Batch


class Options(NamedTuple):
    weighting: Weighting
    cov: str

    @property
    def sandwich(self) -> bool:
        return self.cov not in ("model", *REPLICATED)


def _measure(
    likelihood: Likelihood, arrays: tuple[Problem, ...], found: Estimates, table: Array
) -> Measures:
    xp, blocks = namespace(table), dict(zip(likelihood.predictors, arrays[0].blocks, strict=True))
    places = np.array([blocks[name].start for name in likelihood.dependence_names])
    slopes, spread = found.coefficients[places], found.covariance[places][:, places]
    figures = scale_and_dependence(found.details.sigma, found.details.rho)
    figures |= {
        "statistic": wald_statistic(slopes, spread),
        TEST_DF: xp.full((), 1.0 * len(places)),
    }
    return Measures({}, figures, {})


class TwoStepModel(FormulaEstimator):
    """The methods of every estimator that adds an inverse Mills ratio to least squares."""

    selected: object
    _result: type[TwoStepFit] = TwoStepFit
    counterpart = "CopulaSelection"
    """The same model by maximum likelihood."""

    def _specify(self, likelihood: Likelihood, formulas: dict[str, Formula]) -> None:
        name = type(self).__name__
        for formula in formulas.values():
            if formula.upper is not None:
                raise JaxselError(
                    f"{name} needs the outcome's value, so it cannot fit {formula.response_text}. "
                    f"Use {self.counterpart}."
                )
            if formula.smooths:
                raise JaxselError(
                    f"{name} has no smooths, so it cannot fit {formula.smooths[0].label}. Use "
                    f"{self.counterpart}, or a fixed basis such as poly(x, 3) or bs(x, df=5)."
                )
        spec = Specification(likelihood, formulas, selected=self.selected)
        object.__setattr__(self, "spec", spec)

    def options(
        self,
        weights: Column = None,
        cov: str = "model",
        cluster: Column = None,
        weight_type: str = "frequency",
        strata: Column = None,
        fpc: Column = None,
        lonely: str = "fail",
        subpopulation: Column = None,
        replicates: ReplicateWeights | None = None,
    ) -> Options:
        design = strata, fpc, lonely, subpopulation, replicates
        weighting = Weighting(weights, weight_type, cluster, *design)
        return Options(weighting, weighting.covariance_kind(cov))

    def _arguments(
        self, options: Options, blueprint: Blueprint, sample: Sample, design: Design | None
    ) -> tuple[Hashable, tuple[PyTree, ...]]:
        return Plan(self.spec.likelihood, options.sandwich), ()

    def _arguments_again(self, record: Record) -> tuple[Options, Hashable, tuple[PyTree, ...]]:
        options = Options(Weighting(), record.cov_type)
        return options, Plan(self.spec.likelihood, options.sandwich), ()

    estimate = staticmethod(two_steps)

    def finish(self, prepared: Prepared, options: Options, found: Estimates) -> TwoStepFit:
        assert prepared.design is not None
        sigma, rho, influence = found.details
        source: Any = np.array(found.covariance) if options.cov == "model" else self.covariance_of
        if influence is not None:
            by_row = covariance.by_row(prepared.context.sample, influence)
            source = functools.partial(covariance.of_influence, by_row)
        record = Record(
            prepared.design,
            prepared.context.source,
            np.array(found.coefficients),
            STATUSES[self._checked_status(prepared, found)],
            options.cov,
            source,
            df=covariance.degrees_of_freedom(options.cov, prepared.context.source),
        )
        if influence is not None:  # which is too large to keep
            record = replace(record, covariance_source=record.covariance)
        return self._result(self, record, sigma, rho)

    def restore(self, parts: Parts) -> TwoStepFit:
        return self._result(self, parts["record"], **parts["figures"])

    def _verdict(self, fit: TwoStepFit) -> list[str]:
        return super()._verdict(fit) + fit.failure

    def measurer(self, options: Options, test: bool) -> Stage:
        return Stage(_measure, (self.spec.likelihood,))

    def fit(
        self,
        data: object,
        weights: Column = None,
        cov: str = "model",
        cluster: Column = None,
        *,
        weight_type: str = "frequency",
        strata: Column = None,
        fpc: Column = None,
        lonely: str = "fail",
        subpopulation: Column = None,
        replicates: ReplicateWeights | None = None,
    ) -> TwoStepFit:
        """Fit the model. A ρ outside [−1, 1] is reported as it is, with a warning."""
        design = strata, fpc, lonely, subpopulation, replicates
        return self._fit(data, self.options(weights, cov, cluster, weight_type, *design))

    def fit_many(
        self,
        datasets: Iterable[object],
        weights: str | None = None,
        cov: str = "model",
        cluster: str | None = None,
        *,
        weight_type: str = "frequency",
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
        """Fit each data set, with the options of `CopulaSelection.fit_many`."""
        design = strata, fpc, lonely, subpopulation, replicates
        options = self.options(weights, cov, cluster, weight_type, *design)
        how = Execution(strategy, chunk_size, workers, progress, executor)
        return self._fit_many(members_of(datasets), options, how)


@dataclass(frozen=True, eq=False, repr=False)
class TwoStep(TwoStepModel):
    """A probit for selection, then least squares with the inverse Mills ratio as a covariate.

    The covariance allows for the estimated ratio. Options are as in `CopulaSelection`.
    """

    selection: str
    outcome: str
    _: KW_ONLY
    selected: object = None
    context: Context | None = None

    def __post_init__(self) -> None:
        self._specify(HeckmanMoments(), parse_formulas(self, "selection", "outcome"))
