"""A JAX design with one setting's values, recorded as a list of array operations.

Python runs the design once for each setting, so it may branch on the values. Settings that differ
only in their numbers then have the same operations, and share one compilation.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

_KEY = jax.ShapeDtypeStruct((2,), np.uint32)
_MAKE_GRIDS = ("floor", "ceil", "round", "iota", "gather")  # where they give floats
_MOST_CONSTANTS = 64  # in an array of parameters. A larger one may be a covariate


@dataclass(frozen=True)
class Operations:
    """Equal if they compute the same from the same numbers and key."""

    signature: Hashable
    jaxpr: core.Jaxpr = field(compare=False)
    fixed: Sequence[Any] = field(compare=False)  # the constants that are compiled in
    result: PyTreeDef

    description = "design of the study"

    def __call__(self, numbers: Sequence[Array], key: Array) -> PyTree:
        columns = jax.core.eval_jaxpr(self.jaxpr, [*self.fixed, *numbers], key)
        return jax.tree.unflatten(self.result, columns)


@dataclass(frozen=True)
class Recorded:
    """`operations(numbers, key)` gives a data set. `key` is the data of a random key."""

    operations: Operations
    numbers: tuple[np.ndarray, ...]
    shapes: PyTree  # of the columns
    continuous: bool  # whether the compiler's rounding can change only their last digits

    @staticmethod
    def of(design: Callable[[Array], PyTree]) -> "Recorded":
        closed, shapes = jax.make_jaxpr(design, return_shape=True)(_KEY)
        result = jax.tree.structure(shapes)
        if not _is_continuous(closed.jaxpr):
            return Recorded(
                Operations(object(), closed.jaxpr, closed.consts, result), (), shapes, False
            )
        jaxpr, literals = _with_numbers_apart(closed.jaxpr)
        operations = Operations(_signature(jaxpr), jaxpr, (), result)
        return Recorded(operations, (*closed.consts, *literals), shapes, True)


def _with_inner(jaxpr: core.Jaxpr) -> Iterator[core.Jaxpr]:
    yield jaxpr
    for value in jax.tree.leaves([dict(operation.params) for operation in jaxpr.eqns]):
        if isinstance(inner := getattr(value, "jaxpr", value), core.Jaxpr):
            yield from _with_inner(inner)


def _is(kind: type, atom: Any) -> bool:
    return hasattr(atom.aval, "dtype") and jax.dtypes.issubdtype(atom.aval.dtype, kind)


def _is_continuous(jaxpr: core.Jaxpr) -> bool:
    """Whether all floats have 64 bits, and none comes from a grid such as whole years.

    A point of a grid can lie exactly on a step such as `age / 10 >= 3`, where the last digit
    decides. A continuous variable does so with probability zero.
    """
    for part in _with_inner(jaxpr):
        if any(getattr(own.aval, "size", 0) > _MOST_CONSTANTS for own in part.constvars):
            return False
        for operation in part.eqns:
            floats: list[Any] = [own for own in operation.outvars if _is(np.floating, own)]
            if any(own.aval.dtype != np.float64 for own in floats):
                return False
            name = operation.primitive.name
            counted = name == "convert_element_type" and _is(np.integer, operation.invars[0])
            if (counted or name in _MAKE_GRIDS) and any(own.aval.size > 1 for own in floats):
                return False
    return True


def _with_numbers_apart(jaxpr: core.Jaxpr) -> tuple[core.Jaxpr, list[np.ndarray]]:
    """With a variable in place of each float, and those floats."""
    numbers: dict[core.Var, np.ndarray] = {}

    def apart(atom: Any) -> Any:
        if not (isinstance(atom, core.Literal) and _is(np.floating, atom)):
            return atom
        numbers[variable := core.Var(atom.aval)] = np.asarray(atom.val, float)
        return variable

    operations = [own.replace(invars=list(map(apart, own.invars))) for own in jaxpr.eqns]
    changed = jaxpr.replace(eqns=operations, constvars=[*jaxpr.constvars, *numbers])
    return changed, list(numbers.values())


def _signature(jaxpr: core.Jaxpr) -> Hashable:
    """All that it computes, apart from the names of its variables.

    An inner function counts as the same only if JAX traced it once for both.
    """
    places: dict[core.Var, int] = {}

    def named(atoms: Sequence[Any]) -> Hashable:
        return tuple(
            (np.asarray(atom.val).tobytes(), atom.aval)
            if isinstance(atom, core.Literal)
            else (places.setdefault(atom, len(places)), atom.aval)
            for atom in atoms
        )

    inputs = named([*jaxpr.constvars, *jaxpr.invars])
    operations = tuple(
        (own.primitive, tuple(own.params.items()), named(own.invars), named(own.outvars))
        for own in jaxpr.eqns
    )
    try:
        hash(operations)
    except TypeError:
        return object()
    return inputs, operations, named(jaxpr.outvars)
