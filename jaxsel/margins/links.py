"""Links between a linear predictor and the probability of an event."""

import abc

import jax.numpy as jnp
from jaxtyping import Array

from jaxsel.compiling.identity import Family
from jaxsel.errors import check_choice
from jaxsel.numerics.probability import Probability


class Link(Family):
    """An increasing map from the real line to probabilities."""

    @property
    @abc.abstractmethod
    def name(self) -> str: ...

    @abc.abstractmethod
    def probability(self, index: Array) -> Probability:
        """P(event), with both logs accurate and twice differentiable."""

    @abc.abstractmethod
    def index(self, p: Probability) -> Array:
        """The inverse of `probability`."""


class Probit(Link):
    """p = Φ(index)."""

    name = "probit"

    def probability(self, index: Array) -> Probability:
        return Probability.from_score(index)

    def index(self, p: Probability) -> Array:
        return p.score()


class Logit(Link):
    """p = 1 / (1 + exp(−index))."""

    name = "logit"

    def probability(self, index: Array) -> Probability:
        negative = index < 0
        log_larger = -jnp.log1p(jnp.exp(jnp.where(negative, index, -index)))
        return Probability(
            log_larger + jnp.where(negative, index, 0), log_larger - jnp.where(negative, 0, index)
        )

    def index(self, p: Probability) -> Array:
        return p.log_p - p.log_q


class Cloglog(Link):
    """p = 1 − exp(−exp(index))."""

    name = "cloglog"

    def probability(self, index: Array) -> Probability:
        hazard = jnp.exp(index)
        small = hazard < 0.1
        # log p = log t − t/2 + log(sinh(t/2) / (t/2)) for the hazard t. Its series keeps the
        # second derivative, and holds where t underflows.
        t = jnp.where(small, hazard, 0)
        s = t * t
        series = index - t / 2 + s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s / 9676800)))
        direct = jnp.log1p(-jnp.exp(-jnp.where(small, 1, hazard)))
        return Probability(jnp.where(small, series, direct), -hazard)

    def index(self, p: Probability) -> Array:
        tiny = p.log_p < -40  # −log q equals p to rounding, and may have underflowed
        return jnp.where(tiny, p.log_p, jnp.log(jnp.where(tiny, 1, -p.log_q)))


probit = Probit()
logit = Logit()
cloglog = Cloglog()

_BY_NAME = {link.name: link for link in (probit, logit, cloglog)}


def names() -> tuple[str, ...]:
    """The names of the built-in links."""
    return tuple(_BY_NAME)


def get(link: str | Link) -> Link:
    """The link of this name. A link is returned as it is."""
    if isinstance(link, Link):
        return link
    check_choice("link", link, _BY_NAME)
    return _BY_NAME[link]
