"""The copula selection model (Wojtyś, Marra and Radice, 2016, section 2).

With u = P(not selected) and v = F(y), a row with outcome y is selected with probability 1 − ∂C/∂v.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsel.copulas import registry
from jaxsel.copulas.base import Copula
from jaxsel.copulas.gaussian import Gaussian
from jaxsel.copulas.independence import Independence
from jaxsel.likelihoods import binormal
from jaxsel.likelihoods.base import Predictors, Quantity, Row
from jaxsel.likelihoods.coarse import if_in_order, level_span, log_between, log_interval
from jaxsel.likelihoods.rectangle import log_discrete, log_half_open
from jaxsel.likelihoods.selection import DependenceStart, SelectionLikelihood
from jaxsel.margins.base import Margin, given
from jaxsel.margins.links import Link, probit
from jaxsel.margins.normal import Normal
from jaxsel.numerics import logspace
from jaxsel.numerics.parameter import Parameter
from jaxsel.numerics.probability import Probability
from jaxsel.numerics.span import Span


class CopulaLikelihood(SelectionLikelihood):
    """A link for selection and a margin for the outcome, joined by a copula."""

    link: Link = eqx.field(static=True)
    margin: Margin = eqx.field(static=True)
    copula: Copula

    @property
    def dependence_parameters(self) -> tuple[Parameter, ...]:
        return self.copula.parameters

    @property
    def unselected_predictors(self) -> tuple[str, ...]:
        return ("selection",)

    @property
    def tau_range(self) -> tuple[float, float]:
        return self.copula.tau_range

    @property
    def independence(self) -> float | None:
        return self.copula.independence

    @property
    def quantities(self) -> dict[str, Quantity]:
        def tau(eta: Predictors, trials: Array | None, q: Array) -> Array:
            return self.copula.tau(self.theta(eta))

        def rho_sigma(eta: Predictors, trials: Array | None, q: Array) -> Array:
            return self.natural(eta, "dependence") * self.natural(eta, "scale")

        own = {
            "tau": Quantity(self.dependence_names, tau, *self.tau_range),
            "lambda": Quantity(("scale", "dependence"), rho_sigma),
        }
        return super().quantities | {kind: own[kind] for kind in self.derived}

    def other_sign(self, predictor: str) -> str:
        return other_sign(self.copula)

    @property
    def derived(self) -> tuple[str, ...]:
        if isinstance(self.copula, Gaussian) and isinstance(self.margin, Normal):
            return "tau", "lambda"  # ρσ, the coefficient of the inverse Mills ratio
        return ("tau",) if self.dependence_names else ()

    @property
    def description(self) -> str:
        return f"{self.copula.name} copula, {self.margin.description}, {self.link.name} selection"

    def unselected(self, eta: Predictors, row: Row) -> Array:
        return self.link.probability(eta["selection"]).log_q

    @property
    def takes_intervals(self) -> bool:
        return True

    def log_joint(self, eta: Predictors, row: Row, selected: bool) -> Array:
        margin, plain = self.margin, functools.partial(super().log_joint, eta, selected=selected)
        log_strip = functools.partial(self._log_strip, eta, selected)
        at = self.position(eta, row.trials)
        if self.cuts:
            cuts = (eta[name] for name in self.cuts)
            return if_in_order(log_strip(level_span(margin, at)), row.y, *cuts)
        if row.upper is not None and not margin.discrete:
            return log_interval(margin, row, at, plain, log_strip)
        if not (margin.discrete and self.copula.parameters):
            return plain(row)
        u = self.link.probability(eta["selection"]).complement()
        return log_discrete(self.copula, u, margin, row.y, at, self.theta(eta), selected)

    def _log_strip(self, eta: Predictors, selected: bool, span: Span) -> Array:
        u = self.link.probability(eta["selection"]).complement()
        return log_between(self.copula, u, span, self.theta(eta), selected)

    @property
    def has_closed_means(self) -> bool:
        """The types must be exact, as a subclass may have another distribution."""
        is_binormal = type(self.copula) is Gaussian and type(self.margin) in binormal.MARGINS
        return type(self) is CopulaLikelihood and (is_binormal or type(self.copula) is Independence)

    def conditional_mean(self, eta: Predictors, trials: Array | None, selected: bool) -> Array:
        at, chance = self.position(eta, trials), self.selection_probability(eta, trials)
        side = chance if selected else chance.complement()
        if self.cuts:
            return jnp.exp(self._log_strip(eta, selected, level_span(self.margin, at)) - side.log_p)
        if not self.has_closed_means:
            if not (self.margin.has_units and type(self) is CopulaLikelihood):
                return super().conditional_mean(eta, trials, selected)
            # The mean is μ + σ E[(Y − μ)/σ | choice]. So written, its slopes in μ and σ are exact.
            fixed = {
                "outcome": jnp.zeros_like(at.index),
                "scale": jax.lax.stop_gradient(eta["scale"]),
            }
            error = super().conditional_mean(eta | fixed, trials, selected)
            return at.index + given(at.scale) * (error / self.natural(fixed, "scale"))
        if not self.copula.parameters:
            mean = self.margin.mean(at) + jnp.zeros_like(side.log_p)
            return jnp.where(jnp.isfinite(mean), mean, jnp.nan)
        (rho,) = self.theta(eta)
        return binormal.mean_given(self.margin, at, side.score(), rho if selected else -rho)

    def log_chance(self, eta: Predictors, row: Row, selected: bool) -> Array:
        u = self.link.probability(eta["selection"]).complement()
        if not self.copula.parameters:
            return (u.log_q if selected else u.log_p) + jnp.zeros_like(row.y)
        at = self.position(eta, row.trials)
        if self.margin.discrete:
            return self.log_joint(eta, row, selected) - self.margin.log_density(row.y, at)
        return self.log_chance_at(self.margin.cdf(row.y, at), eta, row.trials, selected)

    def log_chance_at(
        self, rank: Probability, eta: Predictors, trials: Array | None, selected: bool
    ) -> Array:
        u = self.link.probability(eta["selection"]).complement()
        unselected = self.copula.conditional(u, rank, self.theta(eta))
        return unselected.log_q if selected else unselected.log_p

    def dependence_start(self, tau: Array, mean: Array, spread: Array) -> DependenceStart:
        theta = zip(self.copula.parameters, self.copula.from_tau(tau), strict=True)
        return DependenceStart(tuple(parameter.to_predictor(t) for parameter, t in theta))

    def selection_probability(self, eta: Predictors, trials: Array | None) -> Probability:
        return self.link.probability(eta["selection"])

    def cdf_given(self, eta: Predictors, row: Row, selected: bool) -> Probability:
        u = self.link.probability(eta["selection"]).complement()
        v, theta = self.margin.cdf(row.y, self.position(eta, row.trials)), self.theta(eta)
        rank = max(map(jnp.ndim, (u.log_p, v.log_p, *theta)))
        sides = np.array([False, True]).reshape((2,) + (1,) * rank)
        lower, upper = log_half_open(self.copula, u, v, jnp.asarray(sides), theta, selected)
        return logspace.from_logit(lower - upper)

    def simulate(
        self, key: PRNGKeyArray, eta: Predictors, trials: Array | None
    ) -> tuple[Array, Array]:
        selected, v = self.draw_rank(key, eta)
        return selected, self.outcome_at(v, eta, trials)

    def draw_rank(self, key: PRNGKeyArray, eta: Predictors) -> tuple[Array, Probability]:
        """Whether each row is selected, and the rank V of its outcome."""
        u = self.link.probability(eta["selection"]).complement()
        draws = jax.random.logistic(key, (2, *u.log_p.shape))
        v = logspace.from_logit(draws[0])
        unselected = self.copula.conditional(u, v, self.theta(eta))
        return draws[1] > logspace.logit(unselected), v


def other_sign(copula: Copula) -> str:
    """Advice for a one-sided copula that ended at independence."""
    family = copula.name.rstrip("0123456789")
    signs = ("positive", "negative") if copula.tau_range[1] > 0 else ("negative", "positive")
    turns = ("90", "270") if copula.tau_range[1] > 0 else ("", "180")
    named = family + turns[0] in registry.names()
    rotations = " or ".join(repr(family + t) if named else f"rotate({t or 0})" for t in turns)
    return (
        f"The {copula.name} copula has only {signs[0]} dependence. For {signs[1]} dependence, try "
        f"the rotation {rotations}."
    )


HECKMAN = CopulaLikelihood(probit, Normal(), Gaussian())
