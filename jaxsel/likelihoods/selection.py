"""What the likelihoods share in which only the selected rows show their outcome."""

import abc
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxsel.likelihoods import one_sided
from jaxsel.likelihoods.base import (
    Choice,
    Likelihood,
    Predictors,
    Quantity,
    Regime,
    Response,
    Row,
    Seen,
    Start,
)
from jaxsel.likelihoods.coarse import LEVEL, cuts_around
from jaxsel.likelihoods.expectation import weighted_outcomes
from jaxsel.margins.base import Margin, Position
from jaxsel.margins.links import Link
from jaxsel.numerics.parameter import Parameter
from jaxsel.numerics.probability import Probability


class DependenceStart(NamedTuple):
    """Start values for one strength of dependence."""

    predictors: tuple[Array, ...]
    stretch: Array | float = 1.0  # the selection index becomes stretch · index + shift
    shift: Array | float = 0.0


class SelectionLikelihood(Likelihood):
    """An outcome with a margin, seen with a probability that depends on its value."""

    if TYPE_CHECKING:  # which would take abstract variables for arguments of the constructor

        @property
        def link(self) -> Link: ...
        @property
        def margin(self) -> Margin: ...

    else:
        link: eqx.AbstractVar[Link]
        margin: eqx.AbstractVar[Margin]

    @property
    @abc.abstractmethod
    def dependence_parameters(self) -> tuple[Parameter, ...]: ...

    @property
    @abc.abstractmethod
    def tau_range(self) -> tuple[float, float]:
        """The strengths of dependence that the model covers, on the scale of Kendall's τ."""

    @property
    @abc.abstractmethod
    def independence(self) -> float | None:
        """The first dependence parameter at which selection ignores the outcome."""

    @abc.abstractmethod
    def dependence_start(self, tau: Array, mean: Array, spread: Array) -> DependenceStart:
        """Start values near τ, given the mean and standard deviation of the seen outcomes."""

    @abc.abstractmethod
    def log_chance(self, eta: Predictors, row: Row, selected: bool) -> Array:
        """log P(selected | y), or log P(not selected | y)."""

    @abc.abstractmethod
    def selection_probability(self, eta: Predictors, trials: Array | None) -> Probability: ...

    @abc.abstractmethod
    def cdf_given(self, eta: Predictors, row: Row, selected: bool) -> Probability:
        """P(Y ≤ y) on one side of the choice."""

    @abc.abstractmethod
    def simulate(
        self, key: PRNGKeyArray, eta: Predictors, trials: Array | None
    ) -> tuple[Array, Array]:
        """Whether each row is selected, and its outcome, seen or not."""

    @property
    def dependence_names(self) -> tuple[str, ...]:
        """The predictors of the dependence parameters. Only the first takes a formula."""
        names = [f"dependence:{parameter.name}" for parameter in self.dependence_parameters]
        return ("dependence", *names[1:]) if names else ()

    @property
    def parameters(self) -> dict[str, Parameter]:
        own = {"scale": self.margin.scale, "shape": self.margin.shape}
        dependence = dict(zip(self.dependence_names, self.dependence_parameters, strict=True))
        return {name: value for name, value in own.items() if value is not None} | dependence

    @property
    def cuts(self) -> tuple[str, ...]:
        """The predictors around one level of an ordered outcome, whose mean is then its chance."""
        return Response("outcome", self.margin).cuts

    @property
    def predictors(self) -> tuple[str, ...]:
        return ("selection", *self.cuts, "outcome", *self.parameters)

    @property
    def regimes(self) -> tuple[Regime, ...]:
        seen, unseen = super().regimes
        if self.follows_link:
            unseen = unseen._replace(log_density=Choice(self.link, False))
        return seen._replace(response=Response("outcome", self.margin)), unseen

    @property
    def follows_link(self) -> bool:
        """Whether P(selected) is the link of the selection index, whatever the outcome does."""
        return self.unselected_predictors == ("selection",)

    @property
    def has_closed_means(self) -> bool:
        """Whether `conditional_mean` is a formula, and no sum or integral over the outcome."""
        return False

    @property
    def choice_link(self) -> Link:
        return self.link

    @property
    def tau_ranges(self) -> dict[str, tuple[float, float]]:
        return {"dependence": self.tau_range} if self.dependence_names else {}

    def start(self, seen: dict[str, Seen], taus: dict[str, Array]) -> Start:
        start = super().start(seen, {})
        if taus:
            y, share = seen["outcome"].row.y, seen["outcome"].weights
            mean = share @ y / share.sum()
            deviation = jnp.sqrt(share @ (y - mean) ** 2 / share.sum())
            own = self.dependence_start(taus["dependence"], mean, deviation)
            if not isinstance(own.stretch * own.shift, float) or own[1:] != (1.0, 0.0):
                start["selection"] = own.stretch, own.shift  # left out, it costs nothing
            for name, value in zip(self.dependence_names, own.predictors, strict=True):
                start[name] = 1.0, value
        return start

    def independence_of(self, predictor: str) -> float | None:
        return self.independence

    @property
    def parameter_labels(self) -> dict[str, str]:
        labels = super().parameter_labels.items()
        return {name: label.replace("dependence:", "copula ") for name, label in labels}

    @property
    def quantities(self) -> dict[str, Quantity]:
        margin, everything = self.margin, self.predictors
        own = tuple(n for n in (*self.cuts, "outcome", "scale", "shape") if n in everything)
        low, high = (0.0, 1.0) if self.cuts else margin.range

        def mean(eta: Predictors, trials: Array | None, q: Array) -> Array:
            at = self.position(eta, trials)
            return jnp.exp(margin.log_density(LEVEL, at)) if self.cuts else margin.mean(at)

        def quantile(eta: Predictors, trials: Array | None, q: Array) -> Array:
            return self.outcome_at(Probability.of(q), eta, trials)

        def chance(eta: Predictors, trials: Array | None, q: Array) -> Array:
            return self.selection_probability(eta, trials).p

        def mean_given(selected: bool) -> Quantity:
            def value(eta: Predictors, trials: Array | None, q: Array) -> Array:
                return self.conditional_mean(eta, trials, selected)

            return Quantity(everything, value, low, high, costly=not self.has_closed_means)

        def bounded(name: str) -> Quantity:
            ends = self.parameters[name].low, self.parameters[name].high
            return Quantity((name,), lambda eta, n, q: self.natural(eta, name), *ends)

        searched = type(margin).quantile is Margin.quantile
        labels = {"sigma": "scale", "theta": "dependence"}
        kinds = {
            "mean": Quantity(own, mean, low, high),
            "mean_selected": mean_given(True),
            "mean_unselected": mean_given(False),
            "selection_probability": Quantity(
                self.unselected_predictors,
                chance,
                0.0,
                1.0,
                costly=not (self.follows_link or self.has_closed_means),
            ),
            **super().quantities,
            "quantile": Quantity(
                own, quantile, low, high, smooth=not margin.discrete, costly=searched
            ),
            **{kind: bounded(name) for kind, name in labels.items() if name in everything},
        }
        if self.follows_link:
            kinds["inverse_mills"] = one_sided.inverse_mills(self.link)
        return kinds if self.cuts else kinds | {"yexpected": one_sided.yexpected(kinds)}

    def position(self, eta: Predictors, trials: Array | None) -> Position:
        scale, shape = (self.natural(eta, n) if n in eta else None for n in ("scale", "shape"))
        cuts = cuts_around(*(eta[name] for name in self.cuts)) if self.cuts else ()
        return Position(eta["outcome"], scale, shape, trials, cuts)

    def outcome_at(self, rank: Probability, eta: Predictors, trials: Array | None) -> Array:
        """The quantile. For an ordered outcome it is 1 where that is above the level, else 0."""
        y = self.margin.quantile(rank, self.position(eta, trials))
        return jnp.maximum(y - LEVEL, 0) if self.cuts else y

    def log_chance_at(
        self, rank: Probability, eta: Predictors, trials: Array | None, selected: bool
    ) -> Array:
        """The log probability of one side of the choice, given the rank V of the outcome."""
        return self.log_chance(eta, Row(self.outcome_at(rank, eta, trials), trials), selected)

    def theta(self, eta: Predictors) -> tuple[Array, ...]:
        return tuple(self.natural(eta, name) for name in self.dependence_names)

    def selected(self, eta: Predictors, row: Row) -> Array:
        return self.log_joint(eta, row, selected=True)

    def log_joint(self, eta: Predictors, row: Row, selected: bool) -> Array:
        density = self.margin.log_density(row.y, self.position(eta, row.trials))
        return density + self.log_chance(eta, row, selected)

    def cdf_selected(self, eta: Predictors, row: Row) -> Probability:
        """P(Y ≤ y | selected)."""
        return self.cdf_given(eta, row, selected=True)

    def conditional_mean(self, eta: Predictors, trials: Array | None, selected: bool) -> Array:
        """The mean outcome of the selected rows, or of the others."""
        y, log_mass = weighted_outcomes(
            self.margin,
            self.position(eta, trials),
            lambda y: self.log_chance(eta, Row(y, trials), selected),
            for_mean=True,
        )
        mass = jnp.exp(log_mass - jax.lax.stop_gradient(log_mass).max(axis=0))
        mean = (mass * y).sum(axis=0) / mass.sum(axis=0)
        return jnp.where(jnp.isfinite(self.margin.mean(self.position(eta, trials))), mean, jnp.nan)
