"""The executables that were used last. The others are freed."""

import functools
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

_ALWAYS_KEPT = 16  # enough for one fit, even if something else has taken the memory maps
_SHARE_OF_MAPS = 0.5  # of the system's limit. The rest is for the next program, and for the user


class Key:
    """A tuple that is hashed only once. If it has an `identity`, that is what it is compared by."""

    __slots__ = ("digest", "identity", "parts")

    def __init__(self, *parts: Any, identity: Hashable = None) -> None:
        self.parts, self.identity = parts, parts if identity is None else identity
        self.digest = hash(self.identity)

    def __hash__(self) -> int:
        return self.digest

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return functools.partial(
            Key, identity=self.identity
        ), self.parts  # another process has other hashes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and self.identity == other.identity


class Recent(Generic[Value]):
    """A thread-safe cache that drops the least recently used value, and builds none twice."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._values: dict[Key, Value] = {}  # the oldest first
        self._building: dict[Key, threading.RLock] = {}
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._values)

    def find(self, key: Key) -> Value | None:
        with self._lock:
            value = self._values.pop(key, None)
            if value is not None:
                self._values[key] = value
            return value

    def get(self, key: Key, build: Callable[[], Value]) -> Value:
        """The value, after building it or waiting for the thread that does."""
        with self._lock:
            if (value := self.find(key)) is not None:
                return value
            turn = self._building.setdefault(key, threading.RLock())
        with turn:
            try:
                if (value := self.find(key)) is None:
                    value = build()
                    self._add(key, value)
                return value
            finally:
                with self._lock:
                    self._building.pop(key, None)

    def _add(self, key: Key, value: Value) -> None:
        with self._lock:
            self._values[key] = value
            while len(self) > self.capacity or (len(self) > _ALWAYS_KEPT and _short_of_maps()):
                del self._values[next(iter(self._values))]


def _short_of_maps() -> bool:
    """Linux allows a process only so many memory maps, and XLA crashes when they run out.

    One executable takes from three to several thousand, so their number is no guide.
    """
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _SHARE_OF_MAPS * limit
    except (OSError, ValueError):
        return False
