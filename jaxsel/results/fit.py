"""A maximum of the penalised likelihood, and all that can be inferred from it."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.arguments import probability
from jaxsel.design.assembly import FittedSmooth
from jaxsel.errors import check_choice
from jaxsel.execution.runner import run_job
from jaxsel.inference import (
    auxiliary,
    hypothesis,
    profile,
    profile_intervals,
    refitting,
    resampling,
    sensitivity,
    simulation,
    smooth_terms,
)
from jaxsel.inference.record import MaximumRecord
from jaxsel.inference.smooth_terms import Band
from jaxsel.report import checks, contents, notes
from jaxsel.report.summary import Summary
from jaxsel.results.base import Parts
from jaxsel.results.bootstrap import Resampled
from jaxsel.results.bulk import as_job, in_bulk
from jaxsel.results.lacking import LackingError
from jaxsel.results.predictive import PredictiveFit
from jaxsel.results.profile import Profile
from jaxsel.results.sensitivity import Sensitivity, tabulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(PredictiveFit, Resampled):
    """The result of `CopulaSelection.fit` or `ModulatedSelection.fit`.

    The coefficients of `scale`, `shape` and `dependence` are on the scales of their links.
    `auxiliary()` gives them in their natural ranges.
    """

    record: MaximumRecord
    _FIGURES = (
        "sigma",
        "theta",
        "tau",
        "alpha",
        "llf",
        "edf",
        "aic",
        "bic",
        "nobs",
        "nobs_selected",
    )

    @property
    def llf(self) -> float:
        """The log-likelihood, with all constants and without the penalty."""
        return self.record.llf

    @property
    def edf(self) -> float:
        """The total effective degrees of freedom. A parameter on its boundary counts as one."""
        return self.record.edf

    @property
    def aic(self) -> float:
        """−2 llf + 2 edf."""
        return self.record.aic

    @property
    def bic(self) -> float:
        """−2 llf + log(nobs) edf."""
        return self.record.bic

    @property
    def evaluations(self) -> int:
        """How often the solver evaluated the likelihood and its Hessian, over all starts."""
        return int(np.sum(self.record.runs.evaluations))

    @property
    def sigma(self) -> float:
        """The margin's scale, averaged over the selected rows if it varies. NaN if it has none."""
        return auxiliary.average(self.record, "scale")

    @property
    def theta(self) -> float:
        """The first dependence parameter, averaged over the selected rows if it varies."""
        return auxiliary.average(self.record, "dependence")

    @property
    def tau(self) -> float:
        """Kendall's τ of the copula. It is positive if selected rows tend to higher outcomes."""
        return auxiliary.average(self.record, "tau") if self.record.spec.strengths else 0.0

    @property
    def alpha(self) -> float:
        """The dependence parameter of a `ModulatedSelection`."""
        if self.record.spec.likelihood.parameter_labels.get("dependence") != "alpha":
            raise LackingError("A copula model has no alpha. Its dependence is theta.")
        return self.theta

    @in_bulk(lambda fits, level: auxiliary.intervals([fit.record for fit in fits], level))
    def auxiliary(self, level: float = 0.95) -> pd.DataFrame:
        """σ, the shape, θ or α, τ, λ = ρσ and a log odds ratio, with intervals in their ranges."""
        return auxiliary.with_intervals(self.record, level)

    @property
    def smooths(self) -> pd.DataFrame:
        """Each smooth's `edf`, and an approximate test that it is zero."""
        return smooth_terms.smooths(self.record).copy()

    @property
    def smoothing_parameters(self) -> pd.Series:
        """λ by equation and term. Pass it as `smoothing=` to hold these values."""
        labels = self.record.design.blueprint.penalty_labels
        index = pd.MultiIndex.from_tuples(labels, names=["equation", "term"])
        return pd.Series(np.exp(self.record.maximum.log_lambda), index, name="lambda")

    def _band(self, smooth: FittedSmooth, x: np.ndarray, level: float, corrected: bool) -> Band:
        return smooth_terms.wald_band(self.record, smooth, x, level, corrected)

    def _profile_ends(self, rows: list[int], level: float) -> np.ndarray:
        return profile_intervals.intervals(self.record, rows, level)

    @functools.cached_property
    def _other_modes(self) -> list[Self | None]:
        own = self.record
        return [None if mode is own else type(self)(self.model, mode) for mode in own.modes]

    @property
    def modes(self) -> list[Self]:
        """Every distinct local maximum that was found, best first."""
        return [mode or self for mode in self._other_modes]

    @property
    def cautions(self) -> dict[str, str]:
        return super().cautions | notes.cautions(self.record)

    def summary(self) -> Summary:
        return contents.summarise(self.record, type(self.model).__name__, self._table(0.95))

    def details(self) -> dict[str, object]:
        modes = [{"llf": m.llf, "theta": m.theta, "status": str(m.status)} for m in self.modes]
        return {
            "auxiliary": self.auxiliary().reset_index(names="parameter"),
            "smooths": self.smooths.reset_index(),
            "modes": modes,
        }

    def parts(self, data: bool) -> Parts:
        for mode in self.modes:
            _ = PredictiveFit.parts(mode, data), mode.smooths, mode.auxiliary()
            smooth_terms.levels(mode.record)
            refitting.choice_labels(mode.record)
        return super().parts(data)

    def check(self) -> Summary:
        """The gradient, the conditioning, the exclusion restriction's strength and each basis."""
        return checks.check(self.record)

    @as_job(lambda fit: hypothesis.selection_test(fit.record))
    def test_selection(self, regime: int | None = None) -> hypothesis.TestResult:
        """A likelihood ratio test that selection and outcome are independent.

        In a switching model it tests both dependences at once, or that of one `regime`, 0 or 1.
        """
        return run_job(hypothesis.selection_test(self.record, regime))

    def profile(
        self, values: ArrayLike | None = None, *, level: float = 0.95, of: str | None = None
    ) -> Profile:
        """The profile log-likelihood of θ or α at `values`, or across its range.

        If the model has several, `of` names one, such as "theta1".
        """
        return Profile(**vars(profile.profile(self.record, values, level, of)))

    def sensitivity(
        self, tau: ArrayLike | None = None, *, theta: ArrayLike | None = None, level: float = 0.95
    ) -> Sensitivity:
        """Refit with Kendall's τ held at each of these values, or across the copula's range.

        It works where the dependence is not identified, and so for a singular fit too. `theta`
        holds θ or α instead. With two dependences, each value is one for both or a pair.
        """
        level = probability("level", level)
        index, records = sensitivity.refits(self.record, tau, theta)
        fits = [type(self)(self.model, record) for record in records]
        return tabulate(self, index, fits, type(self)._averages, level)

    def _averages(self, level: float) -> pd.DataFrame:
        """What a sensitivity analysis follows besides the coefficients, by name."""
        return self.population_mean(level=level).rename({"all": "population_mean"}, level=0)

    def acceleration(self, statistic: Callable[[Any], np.ndarray], method: str) -> np.ndarray:
        return resampling.acceleration(
            self.record, lambda near: statistic(type(self)(self.model, near)), method == "cluster"
        )

    def residuals(self, kind: str = "quantile", *, seed: int = 0) -> pd.Series:
        """For each selected row, its normal score given selection, or y − `mean_selected`.

        `kind` is "quantile" or "response". The first is standard normal if the model is right. For
        a discrete outcome it is randomised within the step, by `seed`.
        """
        return simulation.residuals(self.record, kind, seed)

    def simulate(self, new: object = None, *, seed: int, latent: bool = False) -> pd.DataFrame:
        """The covariates, with a selection variable and an outcome drawn from the fit.

        The outcome is NaN where a row is not selected, unless `latent`. A response such as
        `log(wage)` gives a column of that name and one of `wage`, so the model can be fitted again.
        """
        return simulation.simulate(self.record, new, seed, latent)

    def plot(
        self,
        kind: str | None = None,
        *,
        polygons: Mapping[Any, Any] | None = None,
        band: str = "corrected",
    ) -> "Figure":
        """A figure of the "smooths", the residuals ("qq"), "copula", "profile" or "sensitivity".

        The default is the smooths with this `band`, or else the residuals. "regions" shows the
        effects of `mrf` and `re` terms, as maps if `polygons` gives each region's outline.
        """
        from jaxsel.report import plots

        kinds = self._plots(polygons)
        curves = functools.partial(self.smooth, band=band)
        kinds["smooths"] = lambda: plots.plot_smooths(self.record, curves)
        kind = kind or plots.usual_kind(self.record, polygons, "qq")
        check_choice("kind of plot", kind, kinds)
        return kinds[kind]()

    def _plots(self, polygons: Mapping[Any, Any] | None) -> dict[str, Callable[[], "Figure"]]:
        from jaxsel.report import plots

        return {
            "regions": lambda: plots.plot_regions(self.record, self.smooth, polygons),
            "qq": lambda: plots.plot_residuals(self.residuals()),
            "copula": lambda: plots.plot_copula(self.record),
            "profile": lambda: self.profile().plot(),
            "sensitivity": lambda: self.sensitivity().plot(),
        }
