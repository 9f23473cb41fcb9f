"""One estimator in one setting of a study: how its replicates are fitted and recorded."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from jaxtyping import PyTree

from jaxsel.data.table import Table
from jaxsel.design import contrasts
from jaxsel.design.assembly import Blueprint, Label
from jaxsel.engine import status
from jaxsel.errors import JaxselError, attempt
from jaxsel.execution import runner
from jaxsel.execution.runner import ALONE, Job, Schedule
from jaxsel.inference.hypothesis import ratio_pvalue, selection_test
from jaxsel.models.base import TEST_DF, TEST_ON_BOUNDARY, Estimates, Measures, Prepared
from jaxsel.models.formulas import FormulaEstimator
from jaxsel.notices import withheld
from jaxsel.results.base import DATA_NOTES, Result
from jaxsel.results.fit import Fit
from jaxsel.results.predictive import PredictiveFit
from jaxsel.studies import columns, readings
from jaxsel.studies.columns import CAUTION, Named
from jaxsel.studies.estimators import Estimator
from jaxsel.studies.readings import Reading
from jaxsel.studies.targets import Targets

Answer = TypeVar("Answer")
Replicate = tuple[Table, np.ndarray]  # a data set, and the estimators' key
Jobs = Callable[[Table], Job[Result]]

_DROPPED_ROWS = "dropped rows with missing values"
_TEST_EFFORT = 2.0  # climbs


def names_of(labels: Sequence[Label], blueprint: Blueprint | None) -> dict[str, int]:
    """The place of each coefficient by its name, without those of a smooth's basis."""
    shown = blueprint.reported if blueprint else [True] * len(labels)
    return {" ".join(label): place for place, label in enumerate(labels) if shown[place]}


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
    def example_job(self) -> Job[Result]:
        return self.estimator.model.job(self.example, self.options, self.rows)

    @functools.cached_property
    def _has_own_measurer(self) -> bool:
        return not type(self.estimator.model).measurer.__module__.startswith("jaxsel.")

    def batch_jobs(self, way: str) -> Jobs | None:
        """Those of `fit_many`, for data sets as long as the example."""
        model = self.estimator.model
        if not isinstance(model, FormulaEstimator) or model.seeded or self._has_own_measurer:
            return None
        return model.jobs_like(self.example, self.options, self.rows, way)

    def rows_of(
        self,
        replicate: Callable[[int], Replicate],
        count: int,
        schedule: Schedule = ALONE,
        jobs: Jobs | None = None,
    ) -> list[Named | JaxselError]:
        """The results' row for each of `count` replicates, or why it cannot be fitted."""
        found = _run(lambda lane: self._job(*replicate(lane), jobs), range(count), schedule)
        fitted = [own for own in found if isinstance(own, Reading)]
        readings.add_parameters(fitted)
        if self.estimator.test:
            self._add_tests(fitted, schedule)
        with np.errstate(all="ignore"):  # a failed fit may have any numbers
            return [self._row(own) if isinstance(own, Reading) else own for own in found]

    def _job(self, table: Table, key: np.ndarray, jobs: Jobs | None) -> Job[Reading]:
        model, rows = self.estimator.model, len(table)
        if jobs and rows == self.rows:
            return self._then_read(jobs(table), rows)
        prepared = model.prepared(table, self.options, rows)
        if model.seeded:
            prepared = prepared._replace(arrays=(*prepared.arrays[:-1], key))
        return self._then_read(model.job(prepared, self.options, rows), rows)

    def _then_read(self, job: Job[Result], rows: int) -> Job[Reading]:
        finish_fit, arrays = job.finish, job.arrays if self._has_own_measurer else ()

        def finish(found: Estimates, built: PyTree) -> Reading | Job[Reading]:
            fit = finish_fit(found, built)
            if isinstance(fit, Job):
                return self._then_read(fit, rows)
            with np.errstate(all="ignore"):
                reading = self._read(fit, found, arrays, rows)
            if self.estimator.statistics and fit.converged:
                with withheld():
                    for name, function in self.estimator.statistics.items():
                        reading.statistics[name] = attempt(function, fit)
            return reading

        return cast(Job[Reading], job)._replace(finish=finish)

    def _read(self, fit: Result, found: Estimates, arrays: PyTree, rows: int) -> Reading:
        record = fit.record if isinstance(fit, PredictiveFit) else None
        blueprint = record.design.blueprint if record else None
        whole = table = readings.coefficient_table(fit, found)
        flags = {}
        if record and blueprint:
            weighted = bool(self.estimator.fit_options)
            lacks_rows = weighted or sum(record.counts) < rows
            flags[_DROPPED_ROWS] = lacks_rows and bool(record.sample.dropped)
            flags[DATA_NOTES] = weighted and fit.converged and bool(record.notes)
            if self.coding and (other := contrasts.recoded(blueprint, record.sample, self.coding)):
                table, flags[contrasts.OTHER_LEVELS] = np.where(other.changed, np.nan, table), True
        coefficients = {name: table[:, i] for name, i in names_of(fit.labels, blueprint).items()}
        reading = readings.reading_of(fit, found, coefficients)
        reading.flags.update(flags)
        if self._has_own_measurer:
            self._add_measures(reading, arrays, found, whole)
        if self.targets.curves and isinstance(fit, PredictiveFit):
            reading.figures.update(readings.curve_figures(fit, found, self.targets))
        return reading

    def _add_measures(
        self, reading: Reading, arrays: PyTree, found: Estimates, table: np.ndarray
    ) -> None:
        """Those of a model that has a `measurer` of the user's."""
        if measurer := self.estimator.model.measurer(self.options, self.estimator.test):
            own: Measures = runner.on_host(measurer(arrays, found, table))
            figures = dict(own.figures)
            if "statistic" in figures:
                df, boundary = figures.pop(TEST_DF), int(figures.pop(TEST_ON_BOUNDARY, 0))
                figures["pvalue"] = ratio_pvalue(figures["statistic"], df, boundary)
            reading.intervals.update(own.intervals)
            reading.figures.update(figures)
            reading.flags.update(own.flags)

    def _add_tests(self, fitted: list[Reading], schedule: Schedule) -> None:
        """The likelihood ratio tests, which are further fits."""
        maxima = [(own.figures, own.fit.record) for own in fitted if isinstance(own.fit, Fit)]
        for figures, _ in maxima:
            figures.update(statistic=np.nan, pvalue=np.nan)
        lanes = [lane for lane, (_, record) in enumerate(maxima) if record.converged]
        tests = _run(lambda lane: selection_test(maxima[lane][1]), lanes, schedule)
        for lane, test in zip(lanes, tests, strict=True):
            maxima[lane][0].update(readings.test_columns(test))

    def _row(self, reading: Reading) -> Named:
        fit, coefficients, intervals, figures, flags, statistics = reading
        code = status.STATUSES.index(fit.status)
        row = columns.named(code, coefficients, intervals, figures, flags, self.targets)
        return columns.with_statistics(row, statistics)


def _run(
    job: Callable[[int], Job[Answer]], indices: Sequence[int], schedule: Schedule
) -> list[Answer | JaxselError]:
    size = schedule.lanes
    parts = (indices[start : start + size] for start in range(0, len(indices), size))
    return [own for part in parts for own in runner.run_chunk(job, part, schedule)]


def first_refusal(named: Named) -> JaxselError | None:
    return next(
        (v for k, v in named.items() if k.startswith(CAUTION) and isinstance(v, JaxselError)), None
    )
