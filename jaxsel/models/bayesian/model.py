"""The Bayesian geoadditive selection model of Wiesenfarth and Kneib (2010)."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxsel.arguments import whole_number
from jaxsel.data.table import Table
from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.sample import Sample, draw_sample
from jaxsel.design.separation import refuse_separation
from jaxsel.design.specification import Specification
from jaxsel.design.weighting import Weighting
from jaxsel.engine.arrays import Array
from jaxsel.engine.status import STATUSES
from jaxsel.errors import JaxselError, attempt, check_choice
from jaxsel.execution.lanes import Stage
from jaxsel.execution.progress import progress_bar
from jaxsel.execution.runner import HEAVY, Execution
from jaxsel.formula.syntax import Context
from jaxsel.inference.record import Record, distinct_maxima
from jaxsel.likelihoods.copula import HECKMAN
from jaxsel.models.base import Estimates, Measures, Prepared, members_of, readable
from jaxsel.models.bayesian import sampling
from jaxsel.models.bayesian.gibbs import Priors
from jaxsel.models.bayesian.result import BayesianFit, natural_intervals
from jaxsel.models.formulas import FormulaEstimator, parse_formulas
from jaxsel.models.measures import LEVEL
from jaxsel.results.base import Parts
from jaxsel.results.batch import Batch

_SWEEPS_A_CLIMB = 10  # that take as long


class Options(NamedTuple):
    run: sampling.Run  # whose room is (0, 0) until the data settle it
    seed: int
    weighting: Weighting = Weighting()

    def with_room(self, seen: int, unseen: int) -> "Options":
        """Rounded up, so that similar data sets share a compilation."""
        steps = (max(32, 1 << max(count.bit_length() - 4, 0)) for count in (seen, unseen))
        first, second = (
            -(-n // step) * step for n, step in zip((seen, unseen), steps, strict=True)
        )
        return self._replace(run=self.run._replace(room=(first, second)))


def _measure(arrays: tuple[PyTree, ...], found: Estimates, table: Array) -> Measures:
    return Measures(natural_intervals(found.draws, LEVEL), {}, {})


@dataclass(frozen=True, eq=False, repr=False)
class BayesianSelection(FormulaEstimator):
    """Heckman's model with smooth, varying-coefficient and spatial terms, fitted by MCMC.

    Args:
        priors: A `Priors`, or a mapping of some of its fields. None depends on any units.

    The formulas and the other options are as in `CopulaSelection`. `s(x, bs='ps', m=(2, 1))` is a
    P-spline with a first-order random walk, and `m=2`, the default, with a second-order one.
    """

    selection: str
    outcome: str
    priors: Priors | Mapping[str, float] | None = None
    _: KW_ONLY
    selected: object = None
    neighbors: object = None
    context: Context | None = None

    seeded = True

    def __post_init__(self) -> None:
        given = self.priors._asdict() if isinstance(self.priors, Priors) else self.priors or {}
        if not isinstance(given, Mapping):
            raise JaxselError(f"priors must be a jaxsel.Priors or a mapping, not {given!r}.")
        for name, value in given.items():
            check_choice("prior", name, Priors._fields)
            low = {"covariance_mean": -np.inf, "coefficient_precision": -1e-300}.get(name, 0)
            if not (isinstance(value, Real) and low < float(value) < np.inf):
                raise JaxselError(f"The prior's {name} is out of range: {value!r}.")
        formulas = parse_formulas(self, "selection", "outcome")
        if any(smooth.sp is not None for f in formulas.values() for smooth in f.smooths):
            raise JaxselError("BayesianSelection samples the smoothing variances. Remove sp=.")
        if formulas["outcome"].upper is not None:
            raise JaxselError("BayesianSelection cannot fit intervals. Use CopulaSelection.")
        object.__setattr__(self, "spec", Specification(HECKMAN, formulas, selected=self.selected))

    @property
    def all_priors(self) -> Priors:
        """`priors`, with the defaults filled in."""
        given = self.priors._asdict() if isinstance(self.priors, Priors) else self.priors or {}
        return Priors(**{name: float(value) for name, value in given.items()})

    def options(
        self, draws: int = 1000, warmup: int = 300, thin: int = 1, chains: int = 4, seed: int = 0
    ) -> Options:
        names, least = ("draws", "warmup", "thin", "chains"), (8, 0, 1, 1)
        draws, warmup, thin, chains = map(whole_number, names, (draws, warmup, thin, chains), least)
        if whole_number("seed", seed, 0) >= 2**63:
            raise JaxselError("seed must be below 2**63.")
        return Options(sampling.Run(draws, warmup, thin, chains, (0, 0)), int(seed))

    def effort(self, options: Options, rows: int) -> float:
        sweeps = options.run.sweeps * options.run.chains
        return max(super().effort(options, rows) * sweeps / _SWEEPS_A_CLIMB, HEAVY)

    def _needs_design(self, options: Options) -> bool:
        return True

    def prepare(self, table: Table, options: Options, rows: int | None) -> Prepared:
        if rows and not any(options.run.room):  # any number of them may be selected
            options = options.with_room(rows, rows)
        return super().prepare(table, options, rows)

    def _arguments(
        self, options: Options, blueprint: Blueprint, sample: Sample, design: Design | None
    ) -> tuple[Hashable, tuple[PyTree, ...]]:
        assert design is not None
        if not self.all_priors.coefficient_precision:  # the posterior would be improper
            refuse_separation(design, sample)
        run = options.run if any(options.run.room) else options.with_room(*sample.sizes).run
        return run, (self.all_priors, np.array(divmod(options.seed, 2**32), np.uint32))

    estimate = staticmethod(sampling.sample)  # type: ignore[assignment]

    def finish(self, prepared: Prepared, options: Options, found: Estimates) -> BayesianFit:
        design, (positions, log_lambda, moves, runs) = prepared.design, found.details
        assert design is not None
        mean, covariance = np.array(found.coefficients), np.array(found.covariance)
        status = STATUSES[int(np.asarray(found.status))]
        record = Record(design, prepared.context.source, mean, status, "posterior", covariance)
        maxima = len(distinct_maxima(design, runs))
        return BayesianFit(self, record, positions, log_lambda, maxima, moves)

    def restore(self, parts: Parts) -> BayesianFit:
        return BayesianFit(self, parts["record"], **parts["figures"])

    def measurer(self, options: Options, test: bool) -> Stage:
        return Stage(_measure)

    def fit(
        self,
        data: object,
        draws: int = 1000,
        warmup: int = 300,
        thin: int = 1,
        chains: int = 4,
        seed: int = 0,
        *,
        progress: bool | None = None,
    ) -> BayesianFit:
        """Keep `draws` from each chain, one in every `thin` sweeps after `warmup` sweeps.

        It warns if R-hat is above 1.05 or an effective sample size is below 100.
        """
        options = self.options(draws, warmup, thin, chains, seed)
        with progress_bar(options.run.sweeps, progress, "sweep", ticking=True):
            return self._fit(data, options)

    def fit_many(
        self,
        datasets: Iterable[object],
        draws: int = 1000,
        warmup: int = 300,
        thin: int = 1,
        chains: int = 4,
        seed: int = 0,
        *,
        strategy: str = "auto",
        chunk_size: int = 16,
        progress: bool | None = None,
        executor: object = None,
    ) -> Batch:
        """Fit each data set. With `strategy="vmap"`, `chunk_size` of them advance at once."""
        options, members = self.options(draws, warmup, thin, chains, seed), members_of(datasets)
        samples = (attempt(draw_sample, self.spec, t, Weighting()) for t in readable(members))
        sizes = [sample.sizes for sample in samples if isinstance(sample, Sample)]
        options = options.with_room(*np.max(sizes or [(1, 1)], axis=0).tolist())
        how = Execution(
            "auto" if strategy == "map" else strategy, chunk_size, None, progress, executor
        )
        return self._fit_many(members, options, how)
