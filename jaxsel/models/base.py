"""The estimator protocol: `prepare`, a pure `estimate`, and `finish`.

Single fits, batches, the bootstrap, studies, storage and the command line all go through it.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxsel.data.table import Table
from jaxsel.design.assembly import Design, Label
from jaxsel.design.contrasts import Recoded
from jaxsel.engine.arrays import Array
from jaxsel.engine.status import CONVERGED, NON_FINITE
from jaxsel.errors import JaxselError, attempt, check_choice
from jaxsel.execution import runner
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Execution, Job
from jaxsel.execution.session import computing
from jaxsel.notices import warn, warn_once
from jaxsel.results.base import Parts, Result
from jaxsel.results.batch import Batch
from jaxsel.results.plain import Coefficients, PlainFit

Member: TypeAlias = Table | pd.DataFrame | JaxselError
"""A data set of a batch: read, yet to be read, or unreadable."""


class Prepared(NamedTuple):
    """One data set, ready for `estimate`.

    Attributes:
        arrays: Its arguments after the plan. Data sets with equal shapes share a compilation.
        labels: An (equation, term) pair for each coefficient.
        plan: Its first argument: any hashable choices that shape the computation.
        context: Whatever else `finish` needs.
        design: For a model of formulas, the design that turns coefficients into `params`.
    """

    arrays: tuple[PyTree, ...]
    labels: list[Label]
    plan: Hashable = None
    context: Any = None
    design: Design | None = None


class Estimates(NamedTuple):
    """What `estimate` returns. All of it is arrays.

    Attributes:
        coefficients: In the order of the labels.
        covariance: Theirs, with zeros where there is no standard error.
        status: A position in `jaxsel.engine.STATUSES`.
        details: Whatever else `finish` needs.
        draws: Of the coefficients, if intervals are to come from a posterior.
    """

    coefficients: Array
    covariance: Array
    status: Array = CONVERGED
    details: PyTree = None
    draws: Array | None = None


TEST_DF, TEST_ON_BOUNDARY = "test: df", "test: on the boundary"
"""The figures from which, with one called "statistic", a study computes a p-value."""


class Measures(NamedTuple):
    """What a study records of a fit besides its coefficients.

    An interval is an array of the estimate, its standard error and the two 95% limits.
    """

    intervals: dict[str, Array]
    figures: dict[str, Array]
    flags: dict[str, Array]  # whether each caution applies, by the phrase that counts it
    band_covariance: Array | None = None  # if a penalty can straighten a smooth


class Estimator(abc.ABC):
    """A model without data. Subclass it as a frozen dataclass with `prepare` and `estimate`."""

    hosted: ClassVar[bool] = False
    """Whether `estimate` runs well on NumPy arrays, so that little work needs no compilation."""

    seeded: ClassVar[bool] = False
    """Whether the last of the arrays is the data of a random key, which a study replaces."""

    def options(self) -> Any:
        """The checked options of one call of `fit`, from its keyword arguments."""
        return None

    @abc.abstractmethod
    def prepare(self, table: Table, options: Any, rows: int | None) -> Prepared:
        """From a data set to arrays. Raise a `JaxselError` if it cannot be fitted.

        `table.numbers(name, role)` gives a column. In a batch, `rows` is the length of the longest
        data set: pad to it, so that all share one compilation.
        """

    @staticmethod
    @abc.abstractmethod
    def estimate(plan: Any, *arrays: PyTree) -> Estimates:
        """A pure JAX function, fit for `jit` and `vmap`."""

    def finish(self, prepared: Prepared, options: Any, found: Estimates) -> Result:
        """From the estimates, as NumPy arrays, to the fit."""
        values, covariance = np.array(found.coefficients), np.array(found.covariance)
        code = int(np.asarray(found.status)) if np.isfinite(values).all() else NON_FINITE
        coefficients = Coefficients(prepared.labels, values, covariance, code)
        return PlainFit(self, coefficients, prepared.context, options)

    def restore(self, parts: Parts) -> Result:
        """The fit whose `parts` were stored."""
        return PlainFit(self, parts["coefficients"])

    def effort(self, options: Any, rows: int) -> float:
        """The work of one fit, where a climb to one maximum on a thousand rows counts as one."""
        return 1 + rows / 4000

    def fit(self, data: object, *arguments: Any, **options: Any) -> Any:
        """Fit the model to a pandas or polars frame, or a mapping of arrays."""
        return self._fit(data, self.options(*arguments, **options))

    def fit_many(self, datasets: Iterable[object], *arguments: Any, **options: Any) -> Batch:
        """Fit each data set. It also takes `strategy` and the other options for running."""
        how = Execution(**{n: options.pop(n) for n in Execution._fields if n in options})
        return self._fit_many(members_of(datasets), self.options(*arguments, **options), how)

    def prepared(self, table: Table, options: Any, rows: int | None = None) -> Prepared:
        """`prepare`, with the table as the context if that gave none."""
        prepared = self.prepare(table, options, rows)
        return prepared._replace(context=table) if prepared.context is None else prepared

    def job(self, prepared: Prepared, options: Any, rows: int) -> Job[Result]:
        """The rest of the work, for the runner."""
        rest = prepared._replace(arrays=())  # which may go as soon as they are solved
        return Job(
            Stage(type(self).estimate, (prepared.plan,)),
            prepared.arrays,
            lambda found, _: self.finish(rest, options, found),
            effort=self.effort(options, rows),
            hosted=self.hosted,
        )

    def _table_job(self, options: Any, rows: int | None, table: Table) -> Job[Result]:
        return self.job(self.prepared(table, options, rows), options, rows or len(table))

    def _fit(self, data: object, options: Any) -> Any:
        with computing():
            fit = runner.run_job(self._table_job(options, None, Table.of(data)))
        warn(*self._verdict(fit))
        return fit

    def _verdict(self, fit: Any) -> list[str]:
        """The warnings of a single fit. It may also refuse the fit."""
        return list(fit.cautions.values())

    def _quick_jobs(
        self, example: Prepared, options: Any, rows: int
    ) -> Callable[[Table], Job[Result]] | None:
        """Jobs that leave more of `prepare` to compiled code, for data sets like `example`."""
        return None

    def _recoded(self, fits: dict[int, Any]) -> dict[int, Recoded]:
        """The fits of a batch whose coefficients mean something else than in the rest."""
        return {}

    def _fit_many(self, members: list[Member], options: Any, how: Execution) -> Batch:
        rows = max((len(each) for each in members if not isinstance(each, JaxselError)), default=0)
        way = "host"
        job: Callable[[Table], Job[Result]] = functools.partial(self._table_job, options, rows)
        with computing():
            tried = (attempt(self.prepared, table, options, rows) for table in readable(members))
            example = next((each for each in tried if isinstance(each, Prepared)), None)
        if example is not None:
            way = runner.choose_way(self.job(example, options, rows), len(members), how.checked())
            job = (way != "host" and self._quick_jobs(example, options, rows)) or job
        del example

        def part(indices: range) -> Callable[[int], Job[Result]]:
            return functools.partial(_member_job, job, {i: members[i] for i in indices})

        count = len(members)
        return self._reported(runner.run_jobs(part(range(count)), count, how, way, part))

    def _reported(self, results: list[Result | JaxselError]) -> Batch:
        """The batch, after one warning for its invalid data sets and one for all else."""
        fits = {i: result for i, result in enumerate(results) if isinstance(result, Result)}
        if not fits:
            raise JaxselError(f"No data set could be fitted. The first: {results[0]}")
        batch = Batch(len(results), results.__getitem__, self._recoded(fits))
        invalid = (
            (i, {"could not be fitted": str(r)}) for i, r in enumerate(results) if i not in fits
        )
        warn_once(invalid, len(results))
        warn_once(batch.cautions.items(), len(results))
        return batch

    def replicates_of(
        self, fit: Any, method: str | None, seed: int
    ) -> tuple[str, Callable[[int], Job[Result]]]:
        """The bootstrap's method, and the job for each replicate's number."""
        check_choice("bootstrap method", method or "pairs", ("pairs",))
        table = fit.table
        if not isinstance(table, Table):
            raise JaxselError("The bootstrap needs the fitted rows, which this fit does not hold.")
        names = [n for n in table.names if not isinstance(attempt(table.column, n), JaxselError)]

        def replicate(index: int) -> Job[Result]:
            drawn = np.random.default_rng([seed, index]).integers(len(table), size=len(table))
            return self._table_job(fit.options, len(table), table.take(drawn, names))

        return "pairs", replicate

    def tracer(self, example: Prepared) -> Stage | None:
        """For a study: a stage that prepares data like `example`'s inside compiled code.

        It maps columns to the first of the arrays, the design if any, and whether all is valid.
        """
        return None

    def measurer(self, options: Any, test: bool) -> Stage | None:
        """For a study: a stage from the arrays, estimates and their intervals to `Measures`."""
        return None

    def fingerprint(self, example: Prepared) -> list[float]:
        """For a study's folder: numbers that change with whatever `repr` does not show."""
        return []

    @classmethod
    def from_command(cls, selection: str, outcome: str, **fields: Any) -> "Estimator":
        """The model for the command line's `--selection`, `--outcome` and other options."""
        return cls(selection, outcome, **fields)  # type: ignore[call-arg]

    @property
    def columns(self) -> list[str] | None:
        """The columns that the model reads, if that is known without data."""
        return None

    def __repr__(self) -> str:
        """The call that makes the model, without the options that have their defaults."""
        parts = []
        for field in _fields(self):
            value = getattr(self, field.name)
            if field.default is dataclasses.MISSING:
                parts.append(_shown(field.name, value))
            elif not (isinstance(value, str | float | int | None) and value == field.default):
                parts.append(f"{field.name}={_shown(field.name, value)}")
        return f"{type(self).__name__}({', '.join(parts)})"


def _member_job(
    job: Callable[[Table], Job[Result]], members: dict[int, Member], index: int
) -> Job[Result]:
    if isinstance(member := members[index], JaxselError):
        raise member
    return job(Table.of(member))


def _fields(model: object) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()


def _shown(option: str, value: Any) -> str:
    """The same text in every process, so that it can mark a study's folder."""
    if option == "neighbors":
        return "…"
    if option == "context":
        return repr({k: v if isinstance(v, str | float | int) else ... for k, v in value.items()})
    if option == "likelihood":
        return f"<{value.description}>"
    if option in ("copula", "margin") and isinstance(value, tuple | list):
        return f"({', '.join(_shown(option, each) for each in value)})"
    if option in ("copula", "margin") and not isinstance(value, str):
        df = getattr(value, "df", None)
        return f"<{value.name}>" if df is None else f"<{value.name}, df={df}>"
    return repr(dict(value.items()) if isinstance(value, pd.Series) else value)


def members_of(datasets: Iterable[object]) -> list[Member]:
    """A list's frames are read later, while others are solved. An iterator may reuse its frame."""
    single = isinstance(datasets, pd.DataFrame | Mapping | str) or hasattr(datasets, "get_columns")
    if single or not isinstance(datasets, Iterable):
        raise JaxselError("fit_many takes a list of data sets. For a single one, use fit.")
    listed = isinstance(datasets, list | tuple)
    members: list[Member] = [
        data if listed and isinstance(data, pd.DataFrame) else attempt(Table.of, data)
        for data in datasets
    ]
    if not members:
        raise JaxselError("fit_many needs at least one data set.")
    return members


def readable(members: list[Member]) -> Iterator[Table]:
    tables = (attempt(Table.of, each) for each in members if not isinstance(each, JaxselError))
    return (table for table in tables if isinstance(table, Table))
