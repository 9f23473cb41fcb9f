"""From a function and the shapes of its arguments to machine code, by the shortest way.

The code is looked for in memory, then on disk under the values that it was made from, and then,
after tracing, on disk under its lowered text. On disk, only the text can vouch for a user's
function.
"""

import contextlib
import functools
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxsel.compiling import cache, fingerprints, shortcuts, waiting
from jaxsel.compiling.options import Optimisation, compile_lowered
from jaxsel.compiling.recent import Key, Recent
from jaxsel.compiling.settings import chosen_device, own_settings

_CAPACITY = 192  # a comparison of all copulas still fits

Layout = tuple[tuple[int, ...], Any, jax.sharding.Sharding | None]
"""An array's shape, its type, and its devices if it is tied to any."""


class Executable(NamedTuple):
    """Code from the leaves of the arguments to the leaves of the result."""

    run: jax.stages.Compiled
    result: PyTreeDef


class Request(NamedTuple):
    """All that decides the code of `function(*static, *arguments)`."""

    call: Key  # the function, and then its static arguments
    arguments: PyTreeDef
    layouts: tuple[Layout, ...]
    level: Optimisation


_recent: Recent[Executable] = Recent(_CAPACITY)


def layout_of(leaf: object) -> Layout:
    """A Python number counts as a NumPy scalar, so that both share their code."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, None
    if isinstance(leaf, jax.ShapeDtypeStruct):
        return leaf.shape, leaf.dtype, leaf.sharding
    if isinstance(leaf, jax.Array):
        return leaf.shape, leaf.dtype, leaf.sharding if leaf.committed else None
    return layout_of(np.asarray(leaf))


def executable(request: Request) -> Executable:
    """The code for a request. No two threads make the same."""
    return _recent.get(_key(request), functools.partial(_make, request))


def start_compiling(request: Request) -> None:
    """Make the code on another thread. XLA does not hold Python's lock, so the caller goes on."""
    if _recent.find(_key(request)) is not None:
        return
    device = chosen_device()

    def make() -> None:
        # An error is raised again when the code is asked for.
        with contextlib.suppress(Exception), jax.default_device(device):
            executable(request)

    threading.Thread(target=make, name="jaxsel-compiling").start()


def _key(request: Request) -> Key:
    kinds = tuple(map(type, request.call.parts))  # as 1 == 1.0 == True
    return Key(kinds, request, chosen_device())


def _make(request: Request) -> Executable:
    subject = _subject(request.call.parts)
    with own_settings(), waiting.compiling(subject):
        store = cache.active_store()
        if store and (fingerprint := _fingerprint(request)):
            lower = functools.partial(_lower, request)
            return Executable(*shortcuts.load_or_compile(store, fingerprint, lower, request.level))
        lowered, result = _lower(request, getattr(request.call.parts[0], "__name__", "program"))
        return Executable(compile_lowered(lowered, request.level), result)


def _subject(values: Sequence[object]) -> str | None:
    """The first description among the values, or among what they bind."""
    for value in values:
        if isinstance(description := getattr(value, "description", None), str):
            return description
        if isinstance(value, functools.partial):
            parts = value.args
        else:
            parts = value if isinstance(value, tuple) else (getattr(value, "__self__", None),)
        if value is not None and (found := _subject(parts)):
            return found
    return None


def _lower(request: Request, name: str) -> tuple[jax.stages.Lowered, PyTreeDef]:
    function, *static = request.call.parts
    results = []

    # JAX's caches hold a function weakly. This one is new, so they keep nothing once it is gone.
    def on_leaves(*leaves: jax.Array) -> list[jax.Array]:
        # JAX drops dead code, which is half of a derivative, and with it unread arguments. The
        # barrier keeps those, so that the lowered text says which of them the code reads.
        arguments = jax.tree.unflatten(request.arguments, jax.lax.optimization_barrier(leaves))
        values, result = jax.tree.flatten(function(*static, *arguments))
        results.append(result)
        return values

    on_leaves.__name__ = name
    shapes = [
        jax.ShapeDtypeStruct(shape, kind, sharding=devices)
        for shape, kind, devices in request.layouts
    ]
    return jax.jit(on_leaves).lower(*shapes), results[-1]


def _fingerprint(request: Request) -> str | None:
    """None unless the code is for the only processor, and jaxsel's source alone decides it."""
    if jax.default_backend() != "cpu" or jax.device_count() > 1:
        return None
    layouts = [(shape, str(kind)) for shape, kind, _ in request.layouts]
    return fingerprints.of_values(
        request.call.parts, request.arguments, layouts, request.level.name
    )
