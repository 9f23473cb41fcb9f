"""One estimator in one setting of a study: how its replicates are prepared and recorded."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsel.data.table import Table
from jaxsel.design import contrasts
from jaxsel.design.separation import refuse_separation
from jaxsel.engine import status
from jaxsel.errors import JaxselError, attempt
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Job
from jaxsel.models.base import Estimates, Prepared
from jaxsel.notices import withheld
from jaxsel.results.base import DATA_NOTES
from jaxsel.studies import columns, measures
from jaxsel.studies.columns import CAUTION, Named
from jaxsel.studies.estimators import Estimator
from jaxsel.studies.measures import Measured, Method, Replicate
from jaxsel.studies.targets import Targets

_TEST_EFFORT = 2.0  # climbs


def labels_of(prepared: Prepared) -> list[str | None]:
    """None for a coefficient of a smooth's basis."""
    shown = prepared.design.blueprint.reported if prepared.design else [True] * len(prepared.labels)
    pairs = zip(prepared.labels, shown, strict=True)
    return [" ".join(label) if wanted else None for label, wanted in pairs]


@dataclass(frozen=True)
class Plan:
    """All that does not change between replicates is taken from one `example`."""

    estimator: Estimator
    options: Any
    targets: Targets
    example: Prepared
    rows: int
    coding: contrasts.Coding  # that gives each column of the results its meaning

    @staticmethod
    def of(estimator: Estimator, targets: Targets, table: Table, more: Iterable[Table]) -> "Plan":
        """`more` are further data sets, which are read only to find all levels of the factors."""
        model, options = estimator.model, estimator.options
        example, coding = model.prepared(table, options, len(table)), contrasts.Coding()
        if example.design and (coding := contrasts.coding_of(example.design.blueprint)):
            others = (attempt(model.prepared, other, options) for other in more)
            designs = [each.design for each in others if isinstance(each, Prepared) and each.design]
            codings = (contrasts.coding_of(design.blueprint) for design in designs)
            coding = contrasts.common_coding([coding, *codings])
        return Plan(estimator, options, targets, example, len(table), coding)

    @property
    def effort(self) -> float:
        return (
            self.estimator.model.effort(self.options, self.rows)
            + _TEST_EFFORT * self.estimator.test
        )

    @property
    def replicate(self) -> Replicate:
        """The example, as it is measured."""
        return Replicate.of(
            self.example.arrays[0], self.example.design, np.True_, self.targets.points
        )

    def stage(self, plan: Hashable, whole: bool) -> Stage:
        model = self.estimator.model
        estimate = Stage(type(model).estimate, (plan,))
        later = self.estimator.fit_options and self.example.design  # `_as_fitted` tests instead
        measurer = model.measurer(self.options, self.estimator.test and not later)
        return Stage(measures.measure, (Method(estimate, measurer, model.seeded, whole),))

    def builder(self, owner: object) -> Stage | None:
        """What prepares a data set inside compiled code, if anything can."""
        hosted = self.estimator.statistics or self.estimator.fit_options
        tracer = None if hosted else self.estimator.model.tracer(self.example)
        return tracer and Stage(measures.build, (tracer, self.targets.points, owner))

    def job(self, table: Table, key: np.ndarray) -> Job[Named]:
        """For a data set on the host, which is prepared and finished as in `fit_many`."""
        model, targets = self.estimator.model, self.targets
        prepared = model.prepared(table, self.options, len(table))
        replicate = Replicate.of(prepared.arrays[0], prepared.design, np.True_, targets.points)
        arrays = replicate, key, prepared.arrays[1:], targets.truths

        def finish(answer: tuple[Measured, Estimates], _: object) -> Named:
            return self._finish(prepared, replicate, *answer)

        return Job(self.stage(prepared.plan, True), arrays, finish, (), self.effort, model.hosted)

    def _as_fitted(
        self, fit: Any, prepared: Prepared, replicate: Replicate, found: Estimates
    ) -> tuple[Measured, Named]:
        """The measures and the test under the fit's own covariance, which only the host has."""
        record, measurer = fit.record, self.estimator.model.measurer(self.options, False)
        found = found._replace(covariance=record.covariance)
        measured = measures.judge(
            measurer, replicate, prepared.arrays, found, self.targets.truths, record.df
        )
        own: Named = {CAUTION + DATA_NOTES: True} if record.notes else {}
        if self.estimator.test or "statistic" in measured.figures:
            if isinstance(test := attempt(fit.test_selection), JaxselError):
                return measured, own | {"pvalue": np.nan, f"{CAUTION}have no test": True}
            own |= {"statistic": test.statistic, "pvalue": test.pvalue}
        return measured, own

    def _finish(
        self, prepared: Prepared, replicate: Replicate, measured: Measured, found: Estimates
    ) -> Named:
        fit, own = self.estimator.model.finish(prepared, self.options, found), Named()
        if self.estimator.fit_options and prepared.design is not None and fit.converged:
            measured, own = self._as_fitted(fit, prepared, replicate, found)
        measured = measured._replace(status=status.STATUSES.index(fit.status))
        if prepared.design is not None:
            blueprint, sample = prepared.design.blueprint, prepared.context.sample
            flags = measured.flags | {measures.DROPPED_ROWS: bool(sample.dropped)}
            measured = measured._replace(flags=flags)
            if recoded := contrasts.recoded(blueprint, sample, self.coding):
                table = np.where(recoded.changed, np.nan, measured.coefficients)
                flags = flags | {contrasts.OTHER_LEVELS: True}
                measured = measured._replace(coefficients=table, flags=flags)
        named = columns.named(labels_of(prepared), measured, self.targets) | own
        if self.estimator.statistics and fit.converged:
            with withheld():
                named = columns.with_statistics(named, self.estimator.statistics, fit)
        return named

    def screened(self, table: Table, code: int) -> int:
        """The status of a fit from compiled code that may be separated."""
        prepared = attempt(self.estimator.model.prepared, table, self.options)
        if isinstance(prepared, JaxselError):
            return status.INVALID_DATA
        separated = attempt(refuse_separation, prepared.design, prepared.context.sample)
        return status.SINGULAR if separated else code


def traces(stage: Stage, argument: Any) -> bool:
    """Whatever stops the tracing, the host either manages or raises it again."""
    try:
        jax.eval_shape(lambda x: stage(x), argument)
    except (TypeError, ValueError, LookupError):
        return False
    return True


def first_refusal(named: Named) -> JaxselError | None:
    return next(
        (v for k, v in named.items() if k.startswith(CAUTION) and isinstance(v, JaxselError)), None
    )
