"""What all fits of formulas share: prediction, effects and smooth terms."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.arguments import probability, whole_number
from jaxsel.design.assembly import FittedSmooth, Label
from jaxsel.engine.status import Status
from jaxsel.errors import JaxselError, check_choice
from jaxsel.inference import (
    averages,
    effects,
    imputation,
    levels,
    prediction,
    profile_averages,
    reporting,
    smooth_terms,
)
from jaxsel.inference.grids import Grid
from jaxsel.inference.intervals import wald_columns
from jaxsel.inference.prediction import Predicted
from jaxsel.inference.quantities import Inputs, Target, trials_for
from jaxsel.inference.record import Record
from jaxsel.inference.smooth_terms import Band
from jaxsel.results.base import DATA_NOTES, INTERVALS, Parts, Result
from jaxsel.results.bulk import in_bulk


def _predictions(
    fits: Sequence["PredictiveFit"], new: object, kind: str, interval: float | None, q: float = 0.5
) -> list[Grid]:
    level = None if interval is None else probability("interval", interval)
    target = fits[0]._target(kind, q)
    if fits[0].record.spec.reads_cuts(target.needs):
        return [levels.predict(fit.record, new, target, level) for fit in fits]

    def spread(inputs: list[Inputs]) -> list[Predicted]:
        found = fits[0]._spread(fits, inputs, target, level)
        return [{kind: own["estimate"]} for own in found] if level is None else found

    return prediction.predict([fit.record for fit in fits], new, target, spread)


def _marginal_effects(
    fits: Sequence["PredictiveFit"],
    kind: str,
    at: str | Mapping[str, Any] | None,
    variables: Sequence[str] | None,
    data: object,
    q: float,
    level: float,
    discrete: bool,
) -> list[Grid]:
    target, asked = fits[0]._target(kind, q), effects.Effects(at, variables, data, discrete)
    return effects.marginal_effects([fit.record for fit in fits], target, asked, level)


def _population_means(
    fits: Sequence["PredictiveFit"], by: str | None, data: object, level: float, method: str
) -> list[Grid]:
    check_choice("interval method", method, ("auto", *INTERVALS))
    wald = functools.partial(averages.population_means, by=by, data=data, level=level)
    return profile_averages.with_intervals([fit.record for fit in fits], wald, level, method)


class PredictiveFit(Result):
    """A fit with an equation for the choice and others for the outcome."""

    _FIGURES: tuple[str, ...] = ("sigma", "theta", "tau", "llf", "edf", "nobs", "nobs_selected")

    def __init__(self, model: Any, record: Record) -> None:
        self.model, self.record = model, record

    @property
    def labels(self) -> list[Label]:
        return self.record.design.blueprint.labels

    @property
    def estimates(self) -> np.ndarray:
        return self.record.estimates

    @property
    def _covariance(self) -> np.ndarray:
        return self.record.estimates_covariance

    @property
    def _reported(self) -> np.ndarray:
        return self.record.design.blueprint.reported

    def _inference(self, level: float) -> dict[str, np.ndarray]:
        return wald_columns(self.estimates, self.standard_errors, level, self.record.df)

    @property
    def status(self) -> Status:
        return self.record.status

    @property
    def cov_type(self) -> str:
        """The covariance behind every table, interval and test.

        It is "model", "robust", "cluster", "survey", "jackknife" or "replicates".
        """
        return self.record.cov_type

    @property
    def df_resid(self) -> float:
        """The degrees of freedom of the t behind them. It is infinite where they use the normal."""
        return self.record.df

    @property
    def cautions(self) -> dict[str, str]:
        return {DATA_NOTES: " ".join(notes)} if (notes := self.record.notes) else {}

    @property
    def nobs(self) -> int:
        """The number of observations, counting frequency weights."""
        return sum(self.record.counts)

    @property
    def nobs_selected(self) -> int:
        """The number of them that are selected, or whose choice is not 0."""
        pairs = zip(self.record.counts, self.record.spec.regimes, strict=True)
        return sum(count for count, regime in pairs if regime.level)

    def parts(self, data: bool) -> Parts:
        record, sample = self.record, None
        self.summary()  # which leaves in `record.kept` whatever it needs the rows for
        _ = self.statistics(), record.covariance, record.row_dependent, record.weighting
        prediction.text_columns(record)
        if record.spec.bracketed:
            reporting.brackets(record)
        with contextlib.suppress(JaxselError):  # a fit that was loaded without its rows
            sample = record.sample if data else None
        return {"record": record, "sample": sample}

    def _target(self, kind: str, q: float) -> Target:
        if kind in ("lambda", "lambda0", "lambda1"):
            raise JaxselError(
                "lambda can mean two things. The inverse Mills ratio is kind='inverse_mills', and "
                "its coefficient ρσ is in the summary."
            )
        return Target.of(self.record.spec, kind, q)

    @staticmethod
    def _spread(
        fits: Sequence[Any], inputs: list[Inputs], target: Target, level: float | None
    ) -> list[Predicted]:
        return prediction.delta_method([fit.record for fit in fits], inputs, target, level)

    @in_bulk(_predictions)
    def predict(
        self,
        new: object = None,
        kind: str = "mean",
        interval: float | None = None,
        *,
        q: float = 0.5,
    ) -> Any:
        """A Series with the index of `new`, which defaults to the fitted data.

        Kinds are `mean` (in the whole population), `mean_selected`, `mean_unselected`,
        `selection_probability`, `selection_index`, `outcome_index` and `quantile` (at `q`), and for
        models that have them `inverse_mills`, `yexpected` (which counts an unseen outcome as 0),
        `sigma`, `theta`, `tau` and `log_odds_ratio`.

        With `interval=0.95` the result is a frame of `estimate`, `std_error`, `lower` and `upper`.
        A row that lacks a covariate gives NaN. For an ordered outcome each kind of mean is a frame
        with the probability of each level.
        """
        frame = _predictions([self], new, kind, interval, q)[0].frame()
        return frame.iloc[:, 0] if frame.shape[1] == 1 else frame

    def predictors_for(self, kind: str = "mean") -> list[str]:
        """The columns that new data need for this kind of prediction."""
        spec, needs = self.record.spec, self._target(kind, 0.5).needs
        return [*spec.variables_of(needs), *filter(None, [trials_for(spec, needs)])]

    @in_bulk(_marginal_effects)
    def marginal_effects(
        self,
        kind: str = "mean",
        *,
        at: str | Mapping[str, Any] | None = None,
        variables: Sequence[str] | None = None,
        data: object = None,
        q: float = 0.5,
        level: float = 0.95,
        discrete: bool = False,
    ) -> pd.DataFrame:
        """The total effect of each variable on a prediction, averaged over the rows.

        A number gives a derivative, through every term and equation that it enters. A factor or
        boolean gives contrasts with its first level, and so with `discrete` does a 0/1 number. A
        treatment model's own treatment always gives its change from one value to the other.
        `at` sets some variables to given values first, and `at="mean"` every numeric one to its
        mean. `data` replaces the fitted rows, and is weighted by the fit's column of weights.
        """
        return _marginal_effects([self], kind, at, variables, data, q, level, discrete)[0].frame()

    @in_bulk(_population_means)
    def population_mean(
        self,
        by: str | None = None,
        *,
        data: object = None,
        level: float = 0.95,
        method: str = "auto",
    ) -> pd.DataFrame:
        """The mean or prevalence that would be seen without selection, beside the `naive` one.

        It averages `predict(kind="mean")` over all fitted rows, or within the groups of the column
        `by`. The interval allows for the estimates and for the sampling of covariates. With `data`
        the average is over those rows, taken as the whole population and weighted by the fit's
        column of weights. Groups that follow the choice get their means given that choice.

        With `method="profile"` the interval follows the profile likelihood of the dependence, at
        the cost of about twenty fits. Use it on a boundary. The default takes it near the ends of
        a short range of dependence, as AMH's and FGM's are, and elsewhere takes `"wald"`.
        """
        return _population_means([self], by, data, level, method)[0].frame()

    def _parameter_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return imputation.parameter_draws(self.record, count, rng)

    def impute(self, m: int, *, seed: int, data: object = None) -> list[pd.DataFrame]:
        """`m` copies of the data with the unseen outcomes drawn, for `jaxsel.pool` to combine.

        Each copy draws the coefficients, and then each unselected row's outcome given that it was
        not selected. With `data`, its rows are completed in place of the fitted ones.
        """
        count, seed = whole_number("m", m), whole_number("seed", seed, 0)
        return imputation.impute(self.record, self._parameter_draws, count, seed, data)

    def smooth(
        self,
        equation: str,
        term: str,
        at: ArrayLike | None = None,
        *,
        level: float = 0.95,
        points: int = 100,
        band: str = "corrected",
    ) -> pd.DataFrame:
        """One centred smooth, such as `("outcome", "s(age)")`, with a pointwise band.

        It is evaluated `at` given values of its covariates, or else across their range. The
        "corrected" band allows for the bias of smoothing through the variance of the equation's
        mean (Marra and Wood, 2012). The "centred" one does not, and covers too little of a nearly
        linear curve. A posterior has one band under both names.
        """
        check_choice("band", band, smooth_terms.BANDS)
        found = smooth_terms.find_smooth(self.record.design, equation, term)
        shown, x = smooth_terms.grid(found, at, points)
        return shown.assign(**self._band(found, x, level, band == "corrected"))

    def _band(self, smooth: FittedSmooth, x: np.ndarray, level: float, corrected: bool) -> Band:
        raise NotImplementedError(f"A {type(self).__name__} has no bands.")
