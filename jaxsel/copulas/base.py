"""What a copula must say about itself, and what follows from that, such as its rotations."""

import abc
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxsel.compiling.identity import Family
from jaxsel.copulas import integrals, tau_table
from jaxsel.errors import JaxselError
from jaxsel.numerics import adaptive, logspace, roots
from jaxsel.numerics.parameter import Parameter
from jaxsel.numerics.probability import Probability
from jaxsel.numerics.span import Span

Theta = tuple[Array, ...]
"""One array for each of a copula's parameters, in their natural ranges."""

_ASINH_LOGIT_RANGE = (-16.0, 16.0)  # normal scores out to ±2,900


class Copula(Family):
    """A bivariate copula C(u, v; θ). Every method works element by element and broadcasts.

    In a selection model u is the probability of not being selected and v = F(y). The first
    parameter governs the strength of dependence, and τ is monotone in it.

    A subclass gives `name`, `parameters` and `conditional`. The rest is derived numerically, and
    is worth overriding where a closed form exists. Instances are static arguments of compiled
    code, so any array that one holds is a constant. The methods need θ within the parameters'
    limits, and float64.
    """

    if TYPE_CHECKING:  # which would take abstract variables for arguments of the constructor

        @property
        def name(self) -> str: ...
        @property
        def parameters(self) -> tuple[Parameter, ...]: ...

    else:
        name: eqx.AbstractVar[str]
        parameters: eqx.AbstractVar[tuple[Parameter, ...]]

    @abc.abstractmethod
    def conditional(self, u: Probability, v: Probability, theta: Theta) -> Probability:
        """∂C/∂v = P(U ≤ u | V = v), with both logs accurate and twice differentiable."""

    @property
    def tau_range(self) -> tuple[float, float]:
        """The ends of the interval of τ that the first parameter covers."""
        taus = tau_table.tabulate(self).taus
        return float(taus[0]), float(taus[-1])

    @property
    def independence(self) -> float | None:
        """The first parameter where C = uv, perhaps an end of its range. None if there is none."""
        return tau_table.tabulate(self).independence

    def inverse_conditional(self, w: Probability, v: Probability, theta: Theta) -> Probability:
        """The u at which `conditional` equals w."""

        def log_odds(x: Array, given: tuple[Probability, Theta]) -> Array:
            return logspace.logit(self.conditional(logspace.from_logit(jnp.sinh(x)), *given))

        x = roots.invert(log_odds, _ASINH_LOGIT_RANGE, logspace.logit(w), (v, theta))
        return logspace.from_logit(jnp.sinh(x))

    def log_strip(self, u: Probability, span: Span, theta: Theta, u_above: bool) -> Array:
        """log P(U ≤ u, V in the span), or with `u_above` log P(U > u, V in the span).

        The default integrates `conditional`. A closed form may lose the digits that the span's ends
        share, so likelihoods go through `log_rectangle`.
        """

        def log_chance(v: Probability, given: tuple[Probability, Theta]) -> Array:
            below = self.conditional(given[0], v, given[1])
            return below.log_q if u_above else below.log_p

        return adaptive.log_integral(log_chance, (u, theta), span, u)

    def log_quadrant(
        self, u: Probability, v: Probability, theta: Theta, u_above: bool, v_above: Array
    ) -> Array:
        """log P(U ≤ u, V ≤ v), with > for ≤ where `u_above` and `v_above` say so."""
        shape = jnp.broadcast_shapes(*map(jnp.shape, (u.log_p, v.log_p, v_above, *theta)))
        return self.log_strip(u, Span.beyond(v, jnp.broadcast_to(v_above, shape)), theta, u_above)

    def cdf(self, u: Array, v: Array, theta: Theta) -> Array:
        """C(u, v), for plots and checks. No likelihood calls it."""
        inner = (Probability.of(jnp.where((p == 0) | (p == 1), 0.5, p)) for p in (u, v))
        log_c = self.log_quadrant(next(inner), next(inner), theta, False, jnp.asarray(False))
        return on_square(jnp.exp(log_c), u, v)

    def tau(self, theta: Theta) -> Array:
        """Kendall's τ, differentiable in θ."""

        def at(*theta: Array) -> Array:
            return integrals.tau_from_conditional(functools.partial(self.conditional, theta=theta))

        return each(at, *theta)

    def from_tau(self, tau: Array) -> Theta:
        """Parameters with this τ, or with the nearest one that the limits allow.

        The default interpolates in a table, which is good to about 1e-3 in τ.
        """
        return tau_table.start(tau_table.tabulate(self), tau)

    def sample(
        self, key: PRNGKeyArray, theta: Theta, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """Draws of (U, V)."""
        w, v = (logspace.from_logit(x) for x in jax.random.logistic(key, (2, *shape)))
        return self.inverse_conditional(w, v, theta).p, v.p

    def rotate(self, degrees: int) -> "Copula":
        """This copula turned by 0, 90, 180 or 270 degrees. At 90 and 270, τ changes sign."""
        return self if degrees == 0 else Rotated(self, degrees)

    def _within_limits(self, value: Array) -> Theta:
        """The only parameter, clamped."""
        return (jnp.clip(value, *self.parameters[0].limits),)

    def _solve_tau(self, tau: Array) -> Theta:
        """`from_tau` to full precision, for one parameter and a τ that is cheap and increasing."""
        limits = self.parameters[0].limits
        return (roots.invert(lambda t, _: self.tau((t,)), limits, jnp.asarray(tau, float), ()),)


class Rotated(Copula):
    """The copula of (1 − U, V) at 90 degrees, (1 − U, 1 − V) at 180 and (U, 1 − V) at 270.

    θ stays in the range of the base family, and τ carries the sign.
    """

    base: Copula
    degrees: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        if self.degrees not in (90, 180, 270):
            raise JaxselError(f"A rotation is by 90, 180 or 270 degrees, not {self.degrees!r}.")

    @property
    def name(self) -> str:
        return f"{self.base.name}{self.degrees}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.base.parameters

    @property
    def tau_range(self) -> tuple[float, float]:
        low, high = self.base.tau_range
        return (low, high) if self.degrees == 180 else (0.0 - high, 0.0 - low)

    @property
    def independence(self) -> float | None:
        return self.base.independence

    def conditional(self, u: Probability, v: Probability, theta: Theta) -> Probability:
        return self._turn_u(self.base.conditional(self._turn_u(u), self._turn_v(v), theta))

    def inverse_conditional(self, w: Probability, v: Probability, theta: Theta) -> Probability:
        return self._turn_u(self.base.inverse_conditional(self._turn_u(w), self._turn_v(v), theta))

    def log_strip(self, u: Probability, span: Span, theta: Theta, u_above: bool) -> Array:
        turned = span if self.degrees == 90 else span.reflected()
        return self.base.log_strip(self._turn_u(u), turned, theta, self._turn_side(u_above))

    def log_quadrant(
        self, u: Probability, v: Probability, theta: Theta, u_above: bool, v_above: Array
    ) -> Array:
        v_above = v_above if self.degrees == 90 else ~v_above
        u, v = self._turn_u(u), self._turn_v(v)
        return self.base.log_quadrant(u, v, theta, self._turn_side(u_above), v_above)

    def tau(self, theta: Theta) -> Array:
        tau = self.base.tau(theta)
        return tau if self.degrees == 180 else -tau

    def from_tau(self, tau: Array) -> Theta:
        return self.base.from_tau(tau if self.degrees == 180 else -tau)

    def rotate(self, degrees: int) -> Copula:
        # The rotations are reflections of the margins, so they do not compose by adding angles.
        if degrees == 0:
            return self
        raise JaxselError(f"The {self.name} copula is already rotated. Rotate {self.base.name}.")

    def _turn_u(self, u: Probability) -> Probability:
        return u if self.degrees == 270 else u.complement()

    def _turn_side(self, u_above: bool) -> bool:
        return u_above == (self.degrees == 270)

    def _turn_v(self, v: Probability) -> Probability:
        return v if self.degrees == 90 else v.complement()


def on_square(interior: Array, u: Array, v: Array) -> Array:
    """C from a formula that may be undefined on the edges of the square, where C = uv."""
    return jnp.where((u == 0) | (u == 1) | (v == 0) | (v == 1), u * v, interior)


def each(function: Callable[..., Array], *arrays: Array, batch: int | None = None) -> Array:
    """Broadcast a function of scalars, a few elements at a time: a quadrature takes memory."""
    arrays = tuple(jnp.broadcast_arrays(*(jnp.asarray(array, float) for array in arrays)))
    if arrays[0].ndim == 0:
        return function(*arrays)
    flat = [array.ravel() for array in arrays]
    return jax.lax.map(lambda x: function(*x), flat, batch_size=batch).reshape(arrays[0].shape)
