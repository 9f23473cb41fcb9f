"""The few operations that NumPy and traced JAX code must spell differently.

The engine is written once. On NumPy arrays it runs from Python, and compiles nothing but small
kernels. The arrays may be stacked, for many data sets at once. On JAX arrays it is one program,
which `jit` and `vmap` can transform.
"""

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxsel.compiling.kernels import is_traced
from jaxsel.compiling.programs import compiled
from jaxsel.stacked import control, lanes
from jaxsel.stacked.array import Stacked, lane_by_lane, with_values

Array = Any  # a NumPy array, a stack of them, a JAX array or a tracer
Namespace = Any  # `numpy` or `jax.numpy`
Tree = TypeVar("Tree")
Arguments = ParamSpec("Arguments")

_ON_HOST = (np.ndarray, np.generic, float, int, Stacked)


def namespace(array: Array) -> Namespace:
    """`numpy` or `jax.numpy`."""
    return np if isinstance(array, _ON_HOST) else jnp


def either_way(static: int) -> Callable[[Callable[Arguments, Tree]], Callable[Arguments, Tree]]:
    """Let the arrays choose how a function runs. Its first `static` arguments are not arrays.

    If all are NumPy's it runs from Python, where a NaN is a value as in JAX and no cause for a
    warning. Otherwise it sees JAX arrays only, and joins the caller's trace or is compiled whole.
    """

    def decorate(function: Callable[..., Tree]) -> Callable[..., Tree]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Tree:
            args = signature.bind(*args, **kwargs).args if kwargs else args
            fixed, arrays = args[:static], args[static:]
            if all(isinstance(leaf, _ON_HOST) for leaf in jax.tree.leaves(arrays)):
                with np.errstate(all="ignore"), jax.core.eval_context():
                    return function(*args)
            if is_traced(arrays):
                with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                    return function(*fixed, *jax.tree.map(jnp.asarray, arrays))
            return compiled(function, *fixed)(*arrays)

        return call

    return decorate


def as_program(function: Callable[..., Tree], *static: Hashable) -> Callable[..., Tree]:
    """A function that only JAX can run, for NumPy arrays too. It compiles for each shape."""

    def call(*arrays: PyTree) -> Tree:
        result = compiled(function, *static)(*arrays)
        return result if is_traced(result) else jax.tree.map(np.asarray, result)

    return lane_by_lane(call)


def as_array(value: Array, xp: Namespace, dtype: type | None = None) -> Array:
    """`xp.asarray`, which leaves a stack as one."""
    if type(value) is Stacked:
        return value if dtype is None else value.astype(dtype)
    return xp.asarray(value, dtype)


def choose(condition: Array, yes: Tree, no: Tree) -> Tree:
    """One of two values or records, by a single boolean."""
    if type(condition) is Stacked:
        return control.select(condition, yes, no)
    if isinstance(condition, _ON_HOST):
        return yes if condition else no
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)


def cond(condition: Array, yes: Callable[[], Tree], no: Callable[[], Tree]) -> Tree:
    """The result of one of two functions. Under `vmap` both run."""
    if type(condition) is Stacked:
        return control.branch(condition, yes, no)
    if isinstance(condition, _ON_HOST):
        return yes() if condition else no()
    return jax.lax.cond(condition, yes, no)


def seldom(condition: Array, change: Callable[[Tree], Tree], value: Tree) -> Tree:
    """The value, changed if the condition holds. Under `vmap` that runs only if a lane needs it."""
    if isinstance(condition, _ON_HOST):
        return cond(condition, lambda: change(value), lambda: value)
    return jax.lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.array(False), change(carry[1])),
        (condition, value),
    )[1]


def iterate(
    unfinished: Callable[[Tree], Array], step: Callable[[Tree], Tree], carry: Tree, xp: Namespace
) -> Tree:
    """A while loop."""
    if xp is not np:
        return jax.lax.while_loop(unfinished, step, carry)
    if lanes.in_stack():
        return control.loop(unfinished, step, carry)
    while unfinished(carry):
        carry = step(carry)
    return carry


def fold(count: Array, step: Callable[[Array, Tree], Tree], carry: Tree, xp: Namespace) -> Tree:
    """A loop over the indices below `count`."""
    if xp is not np:
        return jax.lax.fori_loop(jnp.zeros_like(count), count, step, carry)
    return iterate(
        lambda now: now[0] < count, lambda now: (now[0] + 1, step(*now)), (np.int32(0), carry), xp
    )[1]


def for_each(function: Callable[..., Tree], *arrays: Array) -> Tree:
    """The function's results along the first axis of the arrays, stacked."""
    if namespace(arrays[0]) is not np:
        return jax.lax.map(lambda each: function(*each), arrays)
    return jax.tree.map(lambda *each: np.stack(each), *map(function, *arrays))


def put(array: Array, index: Any, value: Array) -> Array:
    """A copy of the array with `value` at `index`."""
    if namespace(array) is not np:
        return array.at[index].set(value)
    if Stacked in (type(array), type(index), type(value)):
        return with_values(array, index, value)
    changed = array.copy()
    changed[index] = value
    return changed
