"""Work through chunks on this machine's cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxsel.compiling.settings import chosen_device
from jaxsel.execution.session import computing, one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int, scout: bool = False
) -> Iterator[Result]:
    """Results in order, computed in float64 on the caller's default device.

    With `scout` the first item runs alone, to find out how many lanes the device can hold.
    """

    device = chosen_device()

    def call(item: Item) -> Result:
        with computing(), jax.default_device(device):
            return function(item)

    if scout:
        yield from map(call, items[:1])
        items = items[1:]
    if workers == 1 or len(items) <= 1:
        yield from map(call, items)
        return
    with one_blas_thread():
        pool, interrupted = ThreadPoolExecutor(workers), False
        try:
            yield from pool.map(call, items)
        except KeyboardInterrupt:
            interrupted = True  # the keyboard does not wait for a compilation to end
            raise
        finally:
            pool.shutdown(wait=not interrupted, cancel_futures=True)
