"""A loop whose lanes need very different numbers of steps.

Under `vmap` a plain loop steps every lane until the slowest has finished. This one steps them all
until few are left, and then gathers those into a narrower loop. That takes no more steps in all,
but the step is compiled twice.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import PyTree

from jaxsel.engine.arrays import Array, Namespace, Tree, iterate

_WIDE = 32  # among fewer lanes, the slowest is seldom slow enough to earn the second compilation
_NARROWING = 8  # with a narrower second loop the first runs on, and with a wider the second idles


def stragglers_among(lanes: int) -> int:
    """How many of so many lanes finish in a loop of their own."""
    return lanes // _NARROWING if lanes >= _WIDE else 0


def iterate_unevenly(
    unfinished: Callable[[Tree], Array], step: Callable[[Tree], Tree], carry: Tree, xp: Namespace
) -> Tree:
    """A while loop. `unfinished` must read nothing but the carry."""
    if xp is np:
        return iterate(unfinished, step, carry, xp)
    carry = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), carry)
    # What the step reads differs by lane too, so it becomes an argument that can be gathered.
    given, code = eqx.partition(eqx.filter_closure_convert(jax.jit(step), carry), eqx.is_array)

    def loop(going: Callable[[Tree], Array], given: PyTree, carry: Tree) -> Tree:
        return jax.lax.while_loop(going, lambda now: eqx.combine(given, code)(now), carry)

    @custom_vmap
    def to_the_end(given: PyTree, carry: Tree) -> Tree:
        return loop(unfinished, given, carry)

    @to_the_end.def_vmap
    def in_lanes(lanes: int, varying: PyTree, given: PyTree, carry: Tree) -> tuple[Tree, PyTree]:
        few, axes = stragglers_among(lanes), jax.tree.map(lambda v: 0 if v else None, varying[0])

        def until(left: int, given: PyTree, carry: Tree) -> Tree:
            def going(now: Tree) -> Array:
                return (own := unfinished(now)) & (jax.lax.psum(1 * own, "search") > left)

            return jax.vmap(lambda *lane: loop(going, *lane), (axes, 0), axis_name="search")(
                given, carry
            )

        def in_each(varies: bool, leaf: Array) -> Array:
            return leaf if varies else jnp.broadcast_to(leaf, (lanes, *leaf.shape))

        carry = until(few, given, jax.tree.map(in_each, varying[1], carry))
        if few:
            slow = jnp.argsort(~jax.vmap(unfinished)(carry))[:few]
            theirs = jax.tree.map(lambda varies, x: x[slow] if varies else x, varying[0], given)
            ended = until(0, theirs, jax.tree.map(lambda leaf: leaf[slow], carry))
            carry = jax.tree.map(lambda every, some: every.at[slow].set(some), carry, ended)
        return carry, jax.tree.map(lambda _: True, carry)

    return to_the_end(given, carry)
