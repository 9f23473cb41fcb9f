"""Load the code of jaxsel's own functions from disk without tracing them.

The code is stored under its lowered text, so it outlives a change elsewhere in the source. A small
entry under the fingerprint of the request points to it.
"""

import contextlib
import functools
import math
import pickle
import secrets
import zlib
from collections.abc import Callable

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jaxsel.compiling import fingerprints
from jaxsel.compiling.options import Optimisation, compile_lowered
from jaxsel.compiling.store import TRANSIENT, Store

_FASTEST_COMPRESSION = 1


def load_or_compile(
    store: Store,
    fingerprint: str,
    lower: Callable[[str], tuple[Lowered, PyTreeDef]],
    level: Optimisation,
) -> tuple[Compiled, PyTreeDef]:
    """The code and the structure of its result. `lower` takes a name for the program."""
    if found := _follow(store, fingerprint):
        return found
    # Code that was loaded loses its functions when it is serialised again. So the program gets a
    # name that JAX's own cache cannot know.
    name = TRANSIENT + secrets.token_hex(8)
    lowered, result = lower(name)
    text = lowered.as_text().replace(name, "")
    arguments = text.partition("@main(")[2].partition("\n")[0].count("%arg")
    # A callback goes into this process, and a text that lacks arguments does not say which.
    if "callback" in text or arguments != len(jax.tree.leaves(lowered.args_info)):
        return compile_lowered(lowered, level), result
    key = fingerprints.of_text(f"{level.options}{text}")
    code = _load(store, key)
    if code is None:
        with _unknown_to_jax():
            code = compile_lowered(lowered, level)
        _save(store, key, lambda: serialize_executable.serialize(code))
    if fingerprints.source_is_unchanged():
        _save(store, fingerprint, lambda: (key, result, "@lapack_" in text))
    return code, result


def _unknown_to_jax() -> contextlib.AbstractContextManager[object]:
    """On this thread, JAX does not serialise code for its cache, which the store would refuse."""
    try:
        from jax._src.config import persistent_cache_min_compile_time_secs as threshold
    except ImportError:  # The name is private. Without it, only time is lost.
        return contextlib.nullcontext()
    return threshold(math.inf)


def _follow(store: Store, fingerprint: str) -> tuple[Compiled, PyTreeDef] | None:
    pointer = _read(store, fingerprint)
    if pointer is None:
        return None
    key, result, calls_lapack = pointer
    if calls_lapack:
        _link_lapack()
    code = _load(store, key)
    return None if code is None else (code, result)


def _load(store: Store, key: str) -> Compiled | None:
    serialised = _read(store, key)
    try:
        return serialize_executable.deserialize_and_load(*serialised) if serialised else None
    except Exception:  # Whatever is wrong with the entry, compiling replaces it.
        return None


def _read(store: Store, key: str) -> tuple | None:
    content = store.get(key)
    try:
        return pickle.loads(zlib.decompress(content)) if content else None
    except Exception:
        return None


def _save(store: Store, key: str, make: Callable[[], tuple]) -> None:
    try:
        content = pickle.dumps(make())
    except Exception:  # What can be serialised varies with JAX's release. It is then not kept.
        return
    store.put(key, zlib.compress(content, _FASTEST_COMPRESSION))


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one. Before, a call crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
