"""A margin from a TensorFlow Probability distribution on the JAX substrate."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsel.compiling.settings import own_settings
from jaxsel.errors import JaxselError, check_choice
from jaxsel.margins.base import SCALE, Margin, Position, count_cdf, log_mean_ratio
from jaxsel.numerics import logspace
from jaxsel.numerics.parameter import Parameter
from jaxsel.numerics.probability import Probability


class _Wrapped(Margin):
    build: Callable[..., Any] = eqx.field(static=True)
    name: str = eqx.field(static=True)
    domain: str = eqx.field(static=True)
    scale: Parameter | None = eqx.field(static=True)
    shape: Parameter | None = eqx.field(static=True)

    def _at(self, at: Position) -> Any:
        return self.build(*jnp.broadcast_arrays(*(x for x in at[:3] if x is not None)))

    def log_density(self, y: Array, at: Position) -> Array:
        return self._at(at).log_prob(y)

    def cdf(self, y: Array, at: Position) -> Probability:
        inside = jnp.maximum(y, 0) if self.discrete else y
        law = self._at(at)
        level = logspace.from_sides(law.log_cdf(inside), law.log_survival_function(inside))
        return count_cdf(level, y) if self.discrete else level

    def mean(self, at: Position) -> Array:
        return self._at(at).mean()

    def variance(self, at: Position) -> Array:
        return self._at(at).variance()

    def centre_and_spread(self, at: Position) -> tuple[Array, Array]:
        if self.domain == "real":
            return at.index, jnp.ones_like(at.index) if at.scale is None else at.scale
        return jnp.exp(at.index), jnp.exp(at.index)

    def sample(self, key: PRNGKeyArray, at: Position) -> Array:
        return self._at(at).sample(seed=key)

    def start(self, y: Array, at: Position, spread: Array, weights: Array) -> Position:
        real = self.domain == "real"
        scale, shape = (
            None if p is None else p.from_predictor(0 * spread) for p in (self.scale, self.shape)
        )
        if real and self.scale == SCALE:
            scale = spread
        return Position(0 * spread if real else log_mean_ratio(y, at, weights), scale, shape)


def from_tfp(
    build: Callable[..., Any],
    *,
    domain: str = "real",
    scale: Parameter | bool = True,
    shape: Parameter | bool = False,
    name: str | None = None,
) -> Margin:
    """Wrap `build(index, scale, shape)`, which returns a distribution, as a margin.

    `build` gets the outcome's linear predictor, then the scale and the shape if the margin has
    them. True means a positive parameter; give a `Parameter` for another range. `domain` is "real",
    "positive" or "count". Start values assume that the index is a location on the real line, and
    otherwise the log of a typical outcome.

    Raises a `JaxselError` if the CDF is missing, or lacks a first or second derivative.
    """
    check_choice("domain", domain, ("real", "positive", "count"))
    if not callable(build):
        raise JaxselError("from_tfp needs a function that builds the distribution from an index.")
    defaults = (SCALE, Parameter("shape", 0.0, np.inf, limits=(1e-6, 1e6)))
    parameters = [
        given if isinstance(given, Parameter) else default if given else None
        for given, default in zip((scale, shape), defaults, strict=True)
    ]
    margin = _Wrapped(build, name or getattr(build, "__name__", "tfp"), domain, *parameters)
    with own_settings():
        _check_derivatives(margin)
    return margin


def _check_derivatives(margin: _Wrapped) -> None:
    """TFP silently returns zero for some derivatives, so compare with finite differences."""
    bounded = (margin.scale, margin.shape)

    def log_odds(x: Array) -> Array:
        scale, shape = (
            None if p is None else p.from_predictor(v) for p, v in zip(bounded, x[1:], strict=True)
        )
        return logspace.logit(margin.cdf(jnp.asarray(1.0), Position(x[0], scale, shape)))

    point, step = np.array([0.3, 0.2, 0.4]), 1e-5
    failure = f"The CDF of the {margin.name} margin"
    try:
        slope = jax.jit(jax.value_and_grad(log_odds))
        first, second = slope(point)[1], jax.jit(jax.jacfwd(jax.grad(log_odds)))(point)
    except (NotImplementedError, TypeError, ValueError, AttributeError) as error:
        raise JaxselError(
            f"{failure} cannot be evaluated and differentiated twice: {error}. Use a built-in "
            "margin, or subclass jaxsel.margins.Margin."
        ) from error
    for axis, name in enumerate(("index", "scale", "shape")):
        above, below = (slope(point + sign * step * np.eye(3)[axis]) for sign in (1, -1))
        for order, exact in enumerate((first[axis], second[axis])):
            if not np.allclose(exact, (above[order] - below[order]) / (2 * step), 1e-3, 1e-5):
                raise JaxselError(
                    f"{failure} lacks a correct {('first', 'second')[order]} derivative in its "
                    f"{name}. Use a built-in margin, or subclass jaxsel.margins.Margin."
                )
