"""What the distribution of an outcome must say about itself."""

import abc
import math
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsel.compiling.identity import Family
from jaxsel.errors import JaxselError
from jaxsel.numerics import logspace, roots
from jaxsel.numerics.parameter import Parameter
from jaxsel.numerics.probability import Probability

SCALE = Parameter("sigma", 0.0, math.inf, limits=(1e-100, 1e100))
"""A positive parameter whose limits bind in no units that an outcome is measured in."""

RELATIVE_SCALE = Parameter("sigma", 0.0, math.inf, limits=(1e-6, 1e3))
"""A positive parameter without units."""

_SUPPORTS = {
    "real": "a finite number",
    "positive": "positive",
    "unit": "strictly between 0 and 1",
    "count": "a whole number of at least 0",
    "binary": "0 or 1",
    "ordered": "a whole number or an ordered categorical",
}
_TINY = 1e-100  # the least that a count leaves to the others, so that derivatives stay finite
LARGEST_LOGIT = 36.0
"""The log odds of about the last float below one."""

_ASINH_RANGE = (-8.0, 8.0)


class Position(NamedTuple):
    """Where a margin is evaluated: the outcome's linear predictor and natural parameters."""

    index: Array  # type: ignore[assignment]
    scale: Array | None = None
    shape: Array | None = None
    trials: Array | None = None
    cuts: tuple[Array, ...] = ()  # between the levels of an ordered outcome, from the lowest

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The array shape that the fields broadcast to."""
        return jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))


class Margin(Family):
    """The distribution of the outcome. Every method works element by element and broadcasts."""

    if TYPE_CHECKING:  # which would take abstract variables for arguments of the constructor

        @property
        def name(self) -> str: ...
        @property
        def domain(self) -> str: ...
        @property
        def scale(self) -> Parameter | None: ...
        @property
        def shape(self) -> Parameter | None: ...

    else:
        name: eqx.AbstractVar[str]
        domain: eqx.AbstractVar[str]  # "real", "positive", "unit", "count", "binary" or "ordered"
        scale: eqx.AbstractVar[Parameter | None]
        shape: eqx.AbstractVar[Parameter | None]

    has_units: ClassVar[bool] = False
    """Whether (y − index) / scale has a distribution free of both, so both are in y's units."""

    needs_trials: ClassVar[bool] = False

    power_tail: ClassVar[bool] = False
    """Whether a positive outcome's upper tail falls as a power, so that its mean lies far out."""

    @property
    def discrete(self) -> bool:
        return self.domain in ("count", "binary", "ordered")

    @property
    def range(self) -> tuple[float, float]:
        """The limits of the outcome."""
        high = 1.0 if self.domain in ("binary", "unit") else math.inf
        return -math.inf if self.domain == "real" else 0.0, high

    @property
    def description(self) -> str:
        """For the title of a summary."""
        link = getattr(self, "link", None)
        return f"{self.name} margin" + (f" ({link.name})" if link else "")

    @property
    def support(self) -> str:
        """The possible outcomes in words, to follow "must be"."""
        return _SUPPORTS[self.domain] + (" and at most the trials" if self.needs_trials else "")

    def contains(self, y: np.ndarray, trials: np.ndarray | None = None) -> np.ndarray:
        """Which outcomes are possible. Works on NumPy and JAX arrays."""
        possible = abs(y) < np.inf
        if self.discrete:
            most = 1 if self.domain == "binary" else np.inf if trials is None else trials
            return possible & (y >= 0) & (y == y.round()) & (y <= most)
        if self.domain == "unit":
            return (y > 0) & (y < 1)
        return possible & (y > 0) if self.domain == "positive" else possible

    def with_link(self, link: str) -> "Margin":
        """The same margin with another link between its index and its mean."""
        raise JaxselError(
            f"The {self.name} margin takes no outcome_link, but got {link!r}. "
            "Only bernoulli, binomial, ordered and beta have a choice of link."
        )

    @abc.abstractmethod
    def log_density(self, y: Array, at: Position) -> Array:
        """log f(y), or log P(Y = y), with all constants."""

    @abc.abstractmethod
    def cdf(self, y: Array, at: Position) -> Probability:
        """P(Y ≤ y), with both logs accurate and twice differentiable in every parameter."""

    @abc.abstractmethod
    def mean(self, at: Position) -> Array: ...

    @abc.abstractmethod
    def variance(self, at: Position) -> Array: ...

    def centre_and_spread(self, at: Position) -> tuple[Array, Array]:
        """Roughly where the distribution lies, also if it has no moments."""
        if self.has_units:
            return at.index, given(at.scale)
        return self.mean(at), jnp.sqrt(self.variance(at))

    def log_below_and_above(self, y: Array, at: Position) -> tuple[Array, Array]:
        """log P(Y < y) and log P(Y > y), for a discrete outcome."""
        both = self.cdf(jnp.stack([y - 1, y]) + jnp.zeros(at.batch_shape), at)
        return both.log_p[0], both.log_q[1]

    def log_parts(self, y: Array, at: Position) -> tuple[Array, Array, Array]:
        """log P(Y < y), log P(Y = y) and log P(Y > y), where computing them together is cheaper."""
        below, above = self.log_below_and_above(y, at)
        return below, self.log_density(y, at), above

    def split(self, at: Position) -> Probability:
        """P(Y ≤ 0), which is all there is to a binary outcome."""
        return self.cdf(jnp.zeros(at.batch_shape), at)

    def log_laplace(self, rate: Array, at: Position) -> Array:
        """log E exp(−rate · Y)."""
        raise JaxselError(f"The {self.name} margin does not suit the exponential mechanism.")

    def quantile(self, level: Probability, at: Position) -> Array:
        """The smallest y whose CDF reaches the level."""
        target = logspace.logit(level) + jnp.zeros(at.batch_shape)
        if self.discrete:
            return self._count_quantile(*jax.lax.stop_gradient((target, at)))

        def outcome(t: Array, at: Position) -> Array:
            centre, spread = self.centre_and_spread(at)
            if self.domain == "real":
                return centre + spread * jnp.sinh(8 * t)
            if self.domain == "unit":
                log_odds = logspace.logit(Probability.of(centre)) + jnp.sinh(t) * 0.4
                return logspace.sigmoid(jnp.minimum(log_odds, LARGEST_LOGIT))
            return centre * jnp.exp(jnp.minimum(jnp.sinh(t) * 0.4, 25.0))

        def log_odds(t: Array, at: Position) -> Array:
            return jnp.arcsinh(logspace.logit(self.cdf(outcome(t, at), at)))

        return outcome(roots.invert(log_odds, _ASINH_RANGE, jnp.arcsinh(target), at), at)

    def _count_quantile(self, target: Array, at: Position) -> Array:
        def narrow(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket  # the CDF falls short at `low` and reaches the level at `high`
            middle = jnp.clip(jnp.floor(jnp.sqrt((low + 2) * (high + 2)) - 2), low + 1, high)
            reached = ~(logspace.logit(self.cdf(middle, at)) < target)
            return jnp.where(reached, low, middle), jnp.where(reached, middle, high)

        ends = (jnp.full_like(target, -1), jnp.full_like(target, 2.0**50))
        _, high = jax.lax.while_loop(lambda b: (b[1] - b[0] > 1).any(), narrow, ends)
        return jnp.where(jnp.isnan(target + at.index), jnp.nan, high)

    def sample(self, key: PRNGKeyArray, at: Position) -> Array:
        """One draw for each element of `at`."""
        return self.quantile(logspace.from_logit(jax.random.logistic(key, at.batch_shape)), at)

    def working_response(self, y: Array, trials: Array | None) -> Array:
        """The outcome on the scale of the index. Its least-squares fit starts the index."""
        return y if self.domain == "real" else jnp.log(y + 0.5 * self.discrete)

    @abc.abstractmethod
    def start(self, y: Array, at: Position, spread: Array, weights: Array) -> Position:
        """Scalar start values, given the least-squares fit `at.index` of the working response.

        `spread` is that fit's residual standard deviation, and rows of weight 0 are padding that
        holds valid values. The result's `index` is a constant to add to the fit.
        """


def given(field: Array | None) -> Array:
    """A field of a position that the margin cannot do without."""
    if field is None:
        raise TypeError("The position lacks a scale, shape or trials that this margin needs.")
    return field


def log_mean_ratio(y: Array, at: Position, weights: Array) -> Array:
    """The constant to add to a log-linear index so that it gets the total outcome right."""
    return jnp.log((weights @ y) / (weights @ jnp.exp(at.index)))


def count_cdf(inside: Probability, y: Array, most: Array | float = math.inf) -> Probability:
    """A CDF that is given for 0 ≤ y < most, extended to all y."""
    log_p = jnp.where(y < 0, logspace.LOG_ZERO, jnp.where(y >= most, 0.0, inside.log_p))
    log_q = jnp.where(y < 0, 0.0, jnp.where(y >= most, logspace.LOG_ZERO, inside.log_q))
    return Probability(log_p, log_q)


def log_rest(log_p: Array) -> Array:
    """log(1 − p) for the probability of some counts, which may have rounded to one."""
    return logspace.log1mexp(jnp.where(log_p > -_TINY, -_TINY, log_p))


def parts_from_tail(
    mass: Array, ratio: Array, upper: Array, empty: Array
) -> tuple[Array, Array, Array]:
    """`log_parts` from the log `ratio` of one tail to the mass: the upper tail where `upper` holds.

    That must be the tail away from the mean. The other is then too large to cancel in what is left.
    """
    ratio = jnp.where(empty, logspace.LOG_ZERO, ratio)
    tail, rest = mass + ratio, log_rest(mass + logspace.softplus(ratio))
    return jnp.where(upper, rest, tail), mass, jnp.where(upper, tail, rest)
