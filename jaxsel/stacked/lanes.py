"""Which data sets of a stack the running code is at work on. Each has a lane."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import TypeVar, cast

import numpy as np

Result = TypeVar("Result")


class Lanes:
    """Some lanes of a stack, by their rising numbers.

    `climbs` is the work of the whole job, by which a kernel decides how much to spend on compiling.
    """

    def __init__(self, numbers: np.ndarray, climbs: float) -> None:
        self.numbers, self.climbs, self.count = numbers, climbs, len(numbers)
        self._places: dict[Lanes, np.ndarray | slice] = {}

    def some(self, which: np.ndarray | slice) -> "Lanes":
        return Lanes(self.numbers[which], self.climbs)

    def within(self, wider: "Lanes") -> np.ndarray | slice:
        """Where these lanes lie among others that include them."""
        if (places := self._places.get(wider)) is None:
            places = wider.numbers.searchsorted(self.numbers)
            if places[-1] >= wider.count or (wider.numbers[places] != self.numbers).any():
                raise TypeError("A value from within a branch or a loop was used outside it.")
            if places[-1] - places[0] < self.count:  # a slice takes no copy
                places = slice(places[0], places[-1] + 1)
            self._places[wider] = places
        return places


_active: contextvars.ContextVar[Lanes] = contextvars.ContextVar("lanes")
active = _active.get


def in_stack() -> bool:
    return _active.get(None) is not None


def alone(function: Callable[[], Result]) -> Result:
    """The result of a function that is to see no stack, as it works on one data set."""
    context = contextvars.copy_context()
    context.run(_active.set, cast(Lanes, None))
    return context.run(function)


@contextlib.contextmanager
def working_on(lanes: Lanes) -> Iterator[None]:
    outer = _active.set(lanes)
    try:
        yield
    finally:
        _active.reset(outer)
