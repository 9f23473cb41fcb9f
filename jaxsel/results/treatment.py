"""Fits of switching and treatment models, and their treatment effects."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.errors import JaxselError, attempt
from jaxsel.inference import auxiliary, resistance, treatment
from jaxsel.inference.grids import Grid
from jaxsel.notices import warn
from jaxsel.report.notes import disagreement
from jaxsel.results.base import Parts
from jaxsel.results.bulk import in_bulk
from jaxsel.results.fit import Fit
from jaxsel.results.predictive import PredictiveFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Pair = tuple[float, float]


class MarginalEffect(pd.DataFrame):
    """A frame with a row for each quantile of resistance, which can draw itself."""

    _metadata = ["overlap"]  # noqa: RUF012
    overlap: resistance.Overlap

    @property
    def support(self) -> Pair:
        """The range of propensities in which there are both treated and untreated rows."""
        return self.overlap.low, self.overlap.high

    def plot(self) -> "Figure":
        """The curve and its band, above the propensities of the treated and the untreated."""
        from jaxsel.report.resistance import plot_marginal_effect

        return plot_marginal_effect(self, self.overlap)


def _effects(fits: Sequence["Effects"], by: str | None, data: object, level: float) -> list[Grid]:
    tables = treatment.effects_of([fit.record for fit in fits], by, data, level)
    warn(*(note for fit in fits for note in disagreement(fit.record)))
    return list(map(Grid.of, tables))


class Effects(PredictiveFit):
    """A fit that predicts both potential outcomes."""

    @in_bulk(_effects)
    def treatment_effects(
        self, by: str | None = None, *, data: object = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The average effect on everyone (`ate`), on the treated (`att`) and the untreated (`atu`).

        They are on the scale of the outcome's mean, and the last two condition on each row's
        choice. `by` names a column, and gives them within each of its groups. `data` replaces the
        fitted rows, and gives only `ate` if it lacks the treatment. Standard errors hold the
        covariates fixed. It warns if other maxima of the likelihood give quite other effects.
        """
        return _effects([self], by, data, level)[0].frame()

    def marginal_treatment_effect(
        self, at: ArrayLike | None = None, *, data: object = None, level: float = 0.95
    ) -> MarginalEffect:
        """The effect `at` quantiles of the unseen resistance to treatment, with a pointwise band.

        Someone at the quantile u takes the treatment once its chance passes u. The effect is
        averaged over the covariates of the fitted rows, or of `data`. Where the column `supported`
        is false, the data lack treated or untreated rows with such a chance.
        """
        table = MarginalEffect(resistance.marginal_treatment_effect(self.record, at, data, level))
        table.overlap = resistance.overlap(self.record)
        warn(*disagreement(self.record))
        return table

    def details(self) -> dict[str, object]:
        effects = attempt(treatment.treatment_effects, self.record) if self.converged else None
        table = effects.reset_index() if isinstance(effects, pd.DataFrame) else None
        return super().details() | {"treatment_effects": table}

    def parts(self, data: bool) -> Parts:
        with contextlib.suppress(JaxselError):  # they may be undefined, and the fit still of use
            if self.converged and not data:
                _ = resistance.overlap(self.record), treatment.treatment_effects(self.record)
        return super().parts(data)


class TreatmentFit(Effects, Fit):
    """The result of `CopulaTreatment.fit`. `plot("mte")` shows the marginal treatment effect."""

    def _averages(self, level: float) -> pd.DataFrame:
        return self.treatment_effects(level=level)

    def _plots(self, polygons: Mapping[Any, Any] | None) -> dict[str, Callable[[], "Figure"]]:
        return super()._plots(polygons) | {"mte": lambda: self.marginal_treatment_effect().plot()}


class SwitchingFit(TreatmentFit):
    """The result of `CopulaSwitching.fit`. Pairs are in the order (untreated, treated)."""

    def _plots(self, polygons: Mapping[Any, Any] | None) -> dict[str, Callable[[], "Figure"]]:
        from jaxsel.report.plots import plot_profile

        spec = self.record.spec
        labels = [spec.likelihood.parameter_labels[name] for name in spec.strengths]
        own = {"profile": lambda: plot_profile(*(self.profile(of=of) for of in labels))}
        return super()._plots(polygons) | (own if labels else {})

    def _pair(self, name: str) -> Pair:
        zero, one = (auxiliary.average(self.record, f"{name}{level}") for level in (0, 1))
        return zero, one

    @property
    def sigma(self) -> Pair:  # type: ignore[override]
        """Each margin's scale, averaged over its regime if it varies. NaN if it has none."""
        return self._pair("scale")

    @property
    def theta(self) -> Pair:  # type: ignore[override]
        """Each copula's first parameter, averaged over its regime if it varies."""
        return self._pair("dependence")

    @property
    def tau(self) -> Pair:  # type: ignore[override]
        """Kendall's τ in each regime: positive if the treated tend to more of that outcome."""
        (zero, one), strengths = self._pair("tau"), self.record.spec.strengths
        return (
            zero if "dependence0" in strengths else 0.0,
            one if "dependence1" in strengths else 0.0,
        )
