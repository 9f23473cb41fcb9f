"""The mean on one side of the choice, where the two equations have bivariate normal errors."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxsel.margins.base import Margin, Position, given
from jaxsel.margins.lognormal import Lognormal
from jaxsel.margins.normal import Normal
from jaxsel.numerics import normal

MARGINS = (Normal, Lognormal)


def mean_given(margin: Margin, at: Position, score: Array, rho: Array) -> Array:
    """E[Y | z + ε > 0] at the score z, where ε has the correlation ρ with the outcome's error.

    It is μ + ρσ φ(z)/Φ(z) for a normal outcome, and E[Y] Φ(z + ρσ)/Φ(z) for a lognormal one.
    """
    shift, mean = rho * given(at.scale), margin.mean(at)
    if isinstance(margin, Lognormal):
        ratio = jnp.exp(normal.log_cdf(score + shift) - normal.log_cdf(score))
        return jnp.where(jnp.isfinite(mean), mean * ratio, jnp.nan)
    return mean + shift * normal.inverse_mills(score)
