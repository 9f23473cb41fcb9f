"""The settings of JAX under which jaxsel computes, whatever the caller's are."""

import contextlib
import contextvars
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

import jax

from jaxsel import compiling
from jaxsel.compiling.identity import unchanging
from jaxsel.errors import JaxselError

_in_force = contextvars.ContextVar("in_force", default=False)
_process: int | None = None  # the one in which JAX is known to be running


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Float64 and JAX's defaults, on this thread.

    The strict settings are for checking the user's own code. Here broadcasting, transfers and NaN
    are all meant: a step to a NaN is simply rejected.
    """
    if _in_force.get():
        with jax.enable_x64(True):
            yield
        return
    _refuse_forked()
    token = _in_force.set(True)
    try:
        with (
            unchanging(),
            jax.enable_x64(True),
            jax.disable_jit(False),
            jax.no_tracing(False),
            jax.debug_nans(False),
            jax.debug_infs(False),
            jax.debug_key_reuse(False),
            jax.check_tracer_leaks(False),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.transfer_guard("allow"),
        ):
            yield
    finally:
        _in_force.reset(token)


def chosen_device() -> Any:
    """The one that `jax.default_device` names on this thread, or None."""
    device = getattr(jax.config, "jax_default_device", None)
    return jax.local_devices(backend=device)[0] if isinstance(device, str) else device


def on_cpu() -> bool:
    """Whether this thread's code is compiled for a processor, and not for an accelerator."""
    device = chosen_device()
    return (jax.default_backend() if device is None else device.platform) == "cpu"


def beside_numpy() -> contextlib.AbstractContextManager[object]:
    """Compute on the processor: a kernel's trip to an accelerator costs more than its work."""
    if jax.default_backend() != "cpu":
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may have left the processor out
            return jax.default_device(jax.local_devices(backend="cpu")[0])
    return contextlib.nullcontext()


def _refuse_forked() -> None:
    """A fork copies JAX's state but not its threads, so any computation would wait for ever."""
    global _process
    if _process == os.getpid():
        return
    if _process is not None or _lacks_threads():
        raise JaxselError(
            "This process was forked from one that had used JAX, and JAX cannot run after a fork. "
            "Start workers by 'spawn', as with multiprocessing.get_context('spawn'). Or use "
            "fit_many or a Study, which keep every core busy."
        )
    _process = os.getpid()


def _lacks_threads() -> bool:
    """Whether this is a child process in which JAX has no threads of its own. Linux can tell."""
    workers = sys.modules.get("multiprocessing")
    if os.getpid() == compiling.IMPORTED_IN and not (workers and workers.parent_process()):
        return False
    jax.devices()  # which starts them, unless the parent did
    with contextlib.suppress(OSError):
        return len(os.listdir("/proc/self/task")) <= threading.active_count()
    return False
