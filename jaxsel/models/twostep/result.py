"""The result of Heckman's two-step estimator."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.engine import linalg
from jaxsel.engine.arrays import Array
from jaxsel.errors import JaxselError
from jaxsel.inference import simulation
from jaxsel.inference.hypothesis import TestResult, dependences_of, wald_result
from jaxsel.inference.quantities import Target
from jaxsel.inference.record import Record
from jaxsel.report import contents
from jaxsel.report.exclusion import restriction, restriction_notes
from jaxsel.report.summary import Summary
from jaxsel.report.tables import unpaired
from jaxsel.results.base import Parts
from jaxsel.results.bootstrap import Resampled
from jaxsel.results.predictive import PredictiveFit

NO_ERRORS = "have coefficients without standard errors"


def wald_statistic(slopes: Array, covariance: Array) -> Array:
    """That one or two slopes are zero. It is NaN unless their covariance is positive definite."""
    return slopes @ linalg.inverse(linalg.cholesky(covariance)) @ slopes


def scale_and_dependence(sigma: Array, rho: Array) -> dict[str, Array]:
    """By the names that a study gives them, which have a regime's number if there are two."""
    return {
        name + str(level) * (len(values) > 1): value
        for name, values in (("sigma", sigma), ("theta", rho))
        for level, value in enumerate(values)
    }


def _one_or_pair(values: np.ndarray) -> Any:
    return float(values[0]) if len(values) == 1 else tuple(values.tolist())


class TwoStepFit(PredictiveFit, Resampled):
    """The result of `TwoStep.fit`. The term `("outcome", "inverse_mills")` estimates ρσ."""

    def __init__(self, model: Any, record: Record, sigma: ArrayLike, rho: ArrayLike) -> None:
        super().__init__(model, record)
        self._sigma, self._rho = np.array(sigma, ndmin=1), np.array(rho, ndmin=1)

    @property
    def sigma(self) -> Any:
        """The standard deviation of the outcome's error."""
        return _one_or_pair(self._sigma)

    @property
    def theta(self) -> Any:
        """The correlation ρ. This estimator does not keep it within [−1, 1]."""
        return _one_or_pair(self._rho)

    @property
    def tau(self) -> Any:
        """Kendall's τ, or NaN if ρ is out of range."""
        return _one_or_pair(2 / np.pi * np.arcsin(np.where(abs(self._rho) <= 1, self._rho, np.nan)))

    @property
    def llf(self) -> float:
        """NaN: the estimator maximises no likelihood."""
        return np.nan

    def _target(self, kind: str, q: float) -> Target:
        if kind.rstrip("01") in ("quantile", "sigma", "theta", "tau"):
            raise JaxselError(
                f"{type(self.model).__name__} predicts means, not {kind!r}. "
                f"Use {self.model.counterpart}."
            )
        return super()._target(kind, q)

    def residuals(self, kind: str = "response") -> pd.Series:
        """Each outcome less its mean given the row's choice. NaN where none is seen."""
        if kind == "quantile":
            raise JaxselError(
                f"{type(self.model).__name__} knows only means, so it has only response residuals. "
                f"Use {self.model.counterpart}."
            )
        return simulation.residuals(self.record, kind, 0)

    def test_selection(self, regime: int | None = None) -> TestResult:
        """The Wald test that the inverse Mills ratio has no effect: in one `regime`, or in all."""
        blocks = self.record.design.blocks
        places = [blocks[name].start for name in dependences_of(self.record.spec, regime)]
        covariance = self._covariance[np.ix_(places, places)]
        statistic = float(wald_statistic(self.estimates[places], covariance))
        return wald_result(statistic, len(places), self.record.df)

    @property
    def _restriction_notes(self) -> list[str]:
        profile = f"profile() of the same model as a {self.model.counterpart}"
        return restriction_notes(self.record, np.ones(len(self.labels)), profile)

    @property
    def cautions(self) -> dict[str, str]:
        cautions = super().cautions
        outside = [(n, rho) for n, rho in unpaired({"rho": self.theta}).items() if abs(rho) > 1]
        if self.converged and outside:
            estimates = " and ".join(f"of {name} is {rho:.4f}" for name, rho in outside)
            cautions["have a rho outside [-1, 1]"] = (
                f"The two-step estimate {estimates}, outside [-1, 1]. It is reported as it is. "
                f"The model may be misspecified or weakly identified: try {self.model.counterpart}."
            )
            if self.cov_type == "model" and (
                lacking := [
                    " ".join(self.labels[i]) for i in np.flatnonzero(np.isnan(self.standard_errors))
                ]
            ):
                cautions[NO_ERRORS] = (
                    f"There is no standard error for {', '.join(lacking)}: with rho outside "
                    "[-1, 1], Heckman's formula gives some rows a negative variance. "
                    "cov='robust' does not rest on that formula."
                )
        return cautions

    @property
    def failure(self) -> list[str]:
        """Why the fit is singular, if it is."""
        return [
            "The two-step fit is singular, and has no standard errors. Either the covariates give "
            "the outcome exactly, or the selection index barely varies and needs another covariate."
        ] * (not self.converged)

    def summary(self) -> Summary:
        record = self.record
        facts = contents.facts(record) | {"status": str(self.status)}
        facts |= contents.covariance_facts(record)
        derived = pd.DataFrame({"estimate": unpaired({"sigma": self.sigma, "rho": self.theta})})
        tables = contents.effect_table(record) | contents.equation_tables(record, self._table(0.95))
        notes = [*self.cautions.values(), *self.failure, *self._restriction_notes]
        notes += filter(None, [record.spec.mixed_scales])
        title = f"{type(self.model).__name__}: Heckman's estimator"
        return Summary(title, facts, notes, tables | {"scale and dependence": derived})

    def check(self) -> Summary:
        """The exclusion restriction and its strength."""
        strength = restriction(self.record, np.ones(len(self.labels)))
        facts = {"status": str(self.status), "exclusion restriction": strength}
        return Summary("Checks", facts, [*self.failure, *self._restriction_notes], {})

    def parts(self, data: bool) -> Parts:
        return super().parts(data) | {"figures": {"sigma": self.sigma, "rho": self.theta}}
