"""The inverse of an increasing function, element by element."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxsel.numerics.fusion import once

_TOLERANCE = 2e-15
_MAX_STEPS = 200


class _Search(NamedTuple):
    """The root lies between the newest point and `other`. Each point is (x, residual)."""

    newest: tuple[Array, Array]
    other: tuple[Array, Array]
    fraction: Array  # where to look next, on the way from `newest` to `other`
    done: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def invert(
    function: Callable[[Array, PyTree], Array],
    bracket: tuple[float, float],
    target: Array,
    args: PyTree,
) -> Array:
    """The x at which `function(x, args)` equals `target`, or the nearer end of `bracket`.

    The function increases in x and takes every traced array through `args`. The result is NaN
    where the search met one. The method is that of Chandrupatla (1997): inverse quadratic
    interpolation where it is safe, and bisection elsewhere.
    """
    shape = jnp.broadcast_shapes(*(jnp.shape(leaf) for leaf in jax.tree.leaves((target, args))))
    ones = jnp.ones(shape)

    def step(state: tuple[int, _Search]) -> tuple[int, _Search]:
        count, search = state
        (a, fa), (b, fb) = search.newest, search.other
        x = a + search.fraction * (b - a)
        # Quickly compiled code loses some roots if each use below computes these afresh.
        x, fx = once((x, function(x, args) - target))
        same_side = (fx < 0) == (fa < 0)
        c, fc = jnp.where(same_side, a, b), jnp.where(same_side, fa, fb)
        b, fb = jnp.where(same_side, b, a), jnp.where(same_side, fb, fa)

        position, rise = (x - b) / (c - b), (fx - fb) / (fc - fb)
        safe = (rise**2 < position) & ((1 - rise) ** 2 < 1 - position)
        quadratic = fx / (fb - fc) * (fc / (fb - fx) - (c - x) / (b - x) * fb / (fc - fx))
        least = _TOLERANCE * (1 + jnp.abs(x)) / jnp.abs(b - x)
        fraction = jnp.clip(jnp.where(safe, quadratic, 0.5), least, 1 - least)
        moved = _Search((x, fx), (b, fb), fraction, (least > 0.5) | ~(jnp.abs(fx) > 0))
        return count + 1, jax.tree.map(functools.partial(jnp.where, search.done), search, moved)

    # Infinite residuals stand in for those at the ends, so the function is compiled only once.
    low, high = (bracket[0] * ones, -jnp.inf * ones), (bracket[1] * ones, jnp.inf * ones)
    _, search = jax.lax.while_loop(
        lambda state: (state[0] < _MAX_STEPS) & ~jnp.all(state[1].done),
        step,
        (0, _Search(low, high, 0.5 * ones, jnp.zeros(shape, bool))),
    )
    (a, fa), (b, fb) = search.newest, search.other
    root = jnp.where(jnp.isinf(fb) & (fa != 0), b, a)
    return jnp.where(search.done & ~jnp.isnan(fa), root, jnp.nan)


@invert.defjvp
def _invert_jvp(
    function: Callable[[Array, PyTree], Array],
    bracket: tuple[float, float],
    primals: tuple[Array, PyTree],
    tangents: tuple[Array, PyTree],
) -> tuple[Array, Array]:
    target, args = primals
    x = invert(function, bracket, target, args)
    _, slope = jax.jvp(lambda x: function(x, args), (x,), (jnp.ones_like(x),))
    _, shift = jax.jvp(lambda args: function(x, args), (args,), (tangents[1],))
    clamped = (x == bracket[0]) | (x == bracket[1])
    return x, (tangents[0] - shift) / jnp.where(clamped, jnp.inf, slope)
