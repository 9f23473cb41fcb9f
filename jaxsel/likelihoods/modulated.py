"""Selection as a modulation of the outcome's distribution (Azzalini, Kim and Kim, section 2).

A row with outcome y is selected with probability G(y), a function of the selection index τ and of
α z, where z is y, or y/μ if standardised. A normal outcome is standardised as (y − μ)/σ.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxsel.likelihoods import binormal
from jaxsel.likelihoods.base import Predictors, Quantity, Row
from jaxsel.likelihoods.expectation import weighted_outcomes
from jaxsel.likelihoods.selection import DependenceStart, SelectionLikelihood
from jaxsel.margins import links
from jaxsel.margins.base import Margin, Position, given
from jaxsel.margins.normal import Normal
from jaxsel.numerics import logspace
from jaxsel.numerics.parameter import Parameter
from jaxsel.numerics.probability import Probability

MECHANISMS = ("probit", "logit", "cloglog", "exponential")


class ModulatedLikelihood(SelectionLikelihood):
    """G = G₀(τ + αz) for a link G₀ (equations 18, 19), or 1 − exp(−exp(τ) − αz) (equation 21)."""

    margin: Margin = eqx.field(static=True)
    mechanism: str = eqx.field(static=True)
    standardize: bool = eqx.field(static=True, default=True)

    @property
    def link(self) -> links.Link:
        """G at α = 0."""
        return links.get("cloglog" if self.mechanism == "exponential" else self.mechanism)

    @property
    def dependence_parameters(self) -> tuple[Parameter, ...]:
        if self.mechanism == "exponential":
            least = 1e-9 if self.standardize else 1e-20
            return (Parameter("alpha", 0.0, math.inf, limits=(least, 1 / least)),)
        most = 130.0 if self.standardize else 1e100
        return (Parameter("alpha", -math.inf, math.inf, limits=(-most, most)),)

    @property
    def tau_range(self) -> tuple[float, float]:
        return (0.0 if self.mechanism == "exponential" else -0.85, 0.85)

    @property
    def independence(self) -> float:
        return 0.0

    @property
    def quantities(self) -> dict[str, Quantity]:
        odds = Quantity(self.predictors, lambda eta, trials, q: self.log_odds_ratio(eta))
        return super().quantities | dict.fromkeys(self.derived, odds)

    @property
    def derived(self) -> tuple[str, ...]:
        return ("log_odds_ratio",) if self.margin.domain == "binary" else ()

    @property
    def description(self) -> str:
        standardised = ", standardised" * self.standardize
        return f"{self.margin.description}, {self.mechanism} mechanism{standardised}"

    def unit(self, predictor: str, spread: Any) -> Any:
        if predictor == "dependence" and not self.standardize and self.mechanism != "exponential":
            return 1 / spread  # α multiplies y
        return super().unit(predictor, spread)

    @property
    def _is_heckman(self) -> bool:
        return self.margin.name == "normal" and self.mechanism == "probit"

    def _line(self, eta: Predictors, at: Position) -> tuple[Array, Array, Array | float]:
        """(τ, slope, centre), such that αz = slope · (y − centre)."""
        index, (alpha,) = eta["selection"], self.theta(eta)
        if not self.standardize:
            return index, alpha, 0.0
        if not self.margin.has_units:
            mean = self.margin.mean(at)  # an infinite one must not pass for independence
            return index, alpha / jnp.where(jnp.isinf(mean), jnp.nan, mean), 0.0
        if self._is_heckman:  # equation 8, whose τ is Heckman's selection index
            index = index * jnp.sqrt(1 + alpha**2)
        return index, alpha / given(at.scale), at.index

    def chance(self, eta: Predictors, row: Row) -> Probability:
        """G(y)."""
        index, slope, centre = self._line(eta, self.position(eta, row.trials))
        if self.mechanism == "exponential":
            return _from_hazard(jnp.exp(index) + slope * row.y)
        argument = index + slope * (row.y - centre)
        return self.link.probability(
            jnp.minimum(argument, 300.0) if self.mechanism == "cloglog" else argument
        )

    def log_chance(self, eta: Predictors, row: Row, selected: bool) -> Array:
        chance = self.chance(eta, row)
        return chance.log_p if selected else chance.log_q

    def _as_heckman(self, eta: Predictors, at: Position) -> tuple[Array, Array]:
        """The selection index and the correlation of the same model in Heckman's form."""
        index, slope, centre = self._line(eta, at)
        pull = slope * given(at.scale)
        spread = jnp.sqrt(1 + pull**2)
        return (index + slope * (at.index - centre)) / spread, pull / spread

    @property
    def has_closed_means(self) -> bool:
        """The types must be exact, as a subclass may have another distribution."""
        return (
            self._is_heckman and type(self) is ModulatedLikelihood and type(self.margin) is Normal
        )

    def conditional_mean(self, eta: Predictors, trials: Array | None, selected: bool) -> Array:
        if not self.has_closed_means:
            return super().conditional_mean(eta, trials, selected)
        at, sign = self.position(eta, trials), 1 if selected else -1
        index, rho = self._as_heckman(eta, at)
        return binormal.mean_given(self.margin, at, sign * index, sign * rho)

    def _log_share(self, eta: Predictors, trials: Array | None, selected: bool) -> Array:
        """log π (equation 10), or log(1 − π)."""
        at = self.position(eta, trials)
        if self.mechanism == "exponential":  # equation 22
            index, slope, _ = self._line(eta, at)
            share = _from_hazard(jnp.exp(index) - self.margin.log_laplace(slope, at))
        elif self._is_heckman:
            share = Probability.from_score(self._as_heckman(eta, at)[0])
        else:
            _, log_mass = weighted_outcomes(
                self.margin, at, lambda y: self.log_chance(eta, Row(y, trials), selected)
            )
            return logspace.total(log_mass)
        return share.log_p if selected else share.log_q

    def unselected(self, eta: Predictors, row: Row) -> Array:
        return self._log_share(eta, row.trials, selected=False)

    def selection_probability(self, eta: Predictors, trials: Array | None) -> Probability:
        return logspace.from_logit(
            self._log_share(eta, trials, True) - self._log_share(eta, trials, False)
        )

    def log_odds_ratio(self, eta: Predictors) -> Array:
        """The association of a binary outcome with selection (section 2.2)."""
        one = jnp.ones_like(eta["selection"])
        success, failure = self.chance(eta, Row(one)), self.chance(eta, Row(0 * one))
        return logspace.logit(success) - logspace.logit(failure)

    def dependence_start(self, tau: Array, mean: Array, spread: Array) -> DependenceStart:
        strength = jnp.tan(math.pi / 2 * tau)  # α for a z of unit variance
        if self.standardize and self.margin.has_units:
            mean, spread = jnp.zeros(()), jnp.ones(())
        elif self.standardize:
            mean, spread = jnp.ones(()), spread / mean
        if self.mechanism == "exponential":
            return DependenceStart((jnp.log(strength / mean),), shift=-strength)
        alpha = strength / spread
        stretch = 1.0 if self._is_heckman and self.standardize else jnp.sqrt(1 + strength**2)
        return DependenceStart((alpha,), stretch, -alpha * mean)

    def cdf_given(self, eta: Predictors, row: Row, selected: bool) -> Probability:
        at = self.position(eta, row.trials)

        def log_chance(y: Array) -> Array:
            return self.log_chance(eta, Row(y, row.trials), selected)

        def side(low: Array | None, high: Array | None) -> Array:
            return logspace.total(weighted_outcomes(self.margin, at, log_chance, low, high)[1])

        return logspace.from_logit(side(None, row.y) - side(row.y + self.margin.discrete, None))

    def simulate(
        self, key: PRNGKeyArray, eta: Predictors, trials: Array | None
    ) -> tuple[Array, Array]:
        outcome_key, selection_key = jax.random.split(key)
        y = self.margin.sample(outcome_key, self.position(eta, trials))
        odds = logspace.logit(self.chance(eta, Row(y, trials)))
        return jax.random.logistic(selection_key, y.shape) < odds, y


def _from_hazard(hazard: Array) -> Probability:
    return Probability(logspace.log1mexp(-hazard), -hazard)
