"""The conditions under which the estimators compute."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  (loads the BLAS that JAX uses, so that it can be found)
from threadpoolctl import ThreadpoolController

from jaxsel.compiling.settings import own_settings
from jaxsel.errors import out_of_memory

_limited = threading.Lock()  # held by the thread that has limited BLAS
_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are small. BLAS threads only spin on them, and starve our own threads.

    The limit is for the whole process, and only the thread that set it can lift it. So enter this
    before starting threads, and leave it after they end.
    """
    with contextlib.ExitStack() as stack:
        if _limited.acquire(blocking=False):
            stack.callback(_limited.release)
            stack.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield


@contextlib.contextmanager
def computing() -> Iterator[None]:
    """Float64 and JAX's default settings on this thread, and one BLAS thread."""
    with own_settings(), one_blas_thread(), out_of_memory():
        yield
