"""Branches and loops on stacked arrays. Each runs on just the lanes that take it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsel.stacked.array import Stacked, values_of
from jaxsel.stacked.lanes import Lanes, active, working_on

Tree = TypeVar("Tree")
Function = TypeVar("Function", bound=Callable[..., Any])

Part = tuple[Lanes, list[Any]]  # some lanes, and the leaves of a tree there

_takers: set[Callable[..., Any]] = set()


def takes_stacks(function: Function) -> Function:
    """Declare that a function's arguments may be stacked."""
    _takers.add(function)
    return function


def can_stack(function: Callable[..., Any]) -> bool:
    return function in _takers


def together(
    function: Callable[..., PyTree], trees: Sequence[PyTree], climbs: float
) -> list[PyTree]:
    """`[function(*tree) for tree in trees]`, in one call."""

    def stack(first: Any, *others: Any) -> Stacked:
        if all(other is first for other in others):
            return Stacked(np.broadcast_to(first, (len(trees), *np.shape(first))))
        return Stacked(np.array([first, *others]))

    with working_on(Lanes(np.arange(len(trees)), climbs)), np.errstate(all="ignore"):
        leaves, structure = jax.tree.flatten(function(*jax.tree.map(stack, *trees)))
        columns = [x.values if type(x) is Stacked else [np.asarray(x)] * len(trees) for x in leaves]
    return [jax.tree.unflatten(structure, [x[i] for x in columns]) for i in range(len(trees))]


def _merged(parts: Sequence[Part], structure: Any) -> PyTree:
    """The tree on the active lanes, which the parts divide among them."""
    lanes = active()
    columns = list(zip(*(leaves for _, leaves in parts), strict=True))
    changed = [i for i, own in enumerate(columns) if any(x is not own[0] for x in own)]
    pieces = []
    for some, leaves in parts:
        with working_on(some):
            pieces.append([_plain(leaves[i]) for i in changed])
    merged = [own[0] for own in columns]
    for i, values in zip(changed, zip(*pieces, strict=True), strict=True):
        whole = np.empty((lanes.count, *np.shape(merged[i])), np.result_type(*values))
        for (some, _), own in zip(parts, values, strict=True):
            whole[some.within(lanes)] = own
        merged[i] = Stacked(whole)
    return jax.tree.unflatten(structure, merged)


def _plain(leaf: Any) -> Any:
    return leaf.values if type(leaf) is Stacked else leaf


def _in_parts(functions: Sequence[tuple[Lanes, Callable[[], Tree]]]) -> Tree:
    parts = []
    for some, function in functions:
        with working_on(some):
            leaves, structure = jax.tree.flatten(function())
        parts.append((some, leaves))
    return _merged(parts, structure)


def branch(condition: Stacked, yes: Callable[[], Tree], no: Callable[[], Tree]) -> Tree:
    holds, lanes = condition.values, active()
    if (count := np.count_nonzero(holds)) in (0, lanes.count):
        return yes() if count else no()
    return _in_parts([(lanes.some(holds), yes), (lanes.some(~holds), no)])


def select(condition: Stacked, yes: Tree, no: Tree) -> Tree:
    if (count := np.count_nonzero(condition.values)) in (0, active().count):
        return yes if count else no
    return jax.tree.map(lambda a, b: a if a is b else np.where(condition, a, b), yes, no)


def loop(unfinished: Callable[[Tree], Any], step: Callable[[Tree], Tree], carry: Tree) -> Tree:
    """A while loop, which a lane leaves as soon as it has finished."""
    lanes, parts, carry = active(), list[Part](), jax.tree.map(_own, carry)
    while True:
        with working_on(lanes):
            going = np.broadcast_to(_plain(unfinished(carry)), lanes.count)
        if not going.all():
            if not (parts or going.any()):
                return carry
            leaves, structure = jax.tree.flatten(carry)
            with working_on(ended := lanes.some(~going)):  # which lets the other lanes' values go
                parts.append((ended, [_own(leaf) for leaf in leaves]))
            if not going.any():
                return _merged(parts, structure)
            lanes = lanes.some(going)
        with working_on(lanes):
            carry = step(carry)


def _own(leaf: Any) -> Stacked:
    """For the active lanes alone. Unlike a plain array, it can take a stacked index."""
    return Stacked(values_of(leaf))


def in_groups(function: Callable[[], Tree], size: int) -> Tree:
    """The function's result, from so many lanes at a time."""
    if (lanes := active()).count <= size:
        return function()
    starts = range(0, lanes.count, size)
    return _in_parts([(lanes.some(slice(i, i + size)), function) for i in starts])
