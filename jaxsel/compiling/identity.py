"""When two calls may share compiled code: their functions and families compute the same now."""

import contextlib
import contextvars
import dataclasses
import functools
import weakref
from collections.abc import Hashable, Iterator
from types import FunctionType, MethodType
from typing import Any

import equinox as eqx

from jaxsel.compiling.definitions import PLAIN, Definition, definition_of, home_of, is_library
from jaxsel.compiling.recent import Key
from jaxsel.notices import warn

_OF_FAMILIES = ("jaxsel.likelihoods.", "jaxsel.numerics.")  # whose dataclasses hold or serve them

_known: contextvars.ContextVar[dict[int, tuple[object, Definition]] | None] = (
    contextvars.ContextVar("definitions", default=None)
)
_last_used: dict[int, str] = {}  # the digest of each of the user's living families, by its id


class Family(eqx.Module):
    """A copula, margin, link or likelihood: a static argument of compiled code."""

    def __hash__(self) -> int:
        try:
            return super().__hash__()
        except TypeError:  # it holds an array or a list
            return hash(type(self))


def call_key(*parts: Any) -> Key:
    """For a function and its static arguments. It changes with whatever the user's code reads."""
    return Key(*parts, identity=_identity(parts))


@contextlib.contextmanager
def unchanging() -> Iterator[None]:
    """Within one piece of work, each of the user's functions and families is looked into once."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def _fields(value: Any) -> list[Any]:
    return [getattr(value, field.name) for field in dataclasses.fields(value)]


def _is_users(value: object) -> bool:
    return not is_library(home_of(value))


def _identity(value: Any) -> Hashable:
    kind = type(value)
    if kind in PLAIN or kind is Key:
        return value
    if isinstance(value, tuple):
        return kind, *map(_identity, value)
    if kind is MethodType:
        return _identity((value.__func__, value.__self__))
    if kind is functools.partial:
        return _identity((value.func, value.args, *value.keywords.items()))
    if isinstance(value, Family):
        parts = _fields(value)
        plain = (type(part) in (*PLAIN, tuple) or dataclasses.is_dataclass(part) for part in parts)
        if _is_users(value) or not all(plain) or any(map(_is_users_function, parts)):
            return _of_family(value)
        return kind, *map(_identity, parts)
    if isinstance(value, eqx.Module) or (
        kind.__module__.startswith(_OF_FAMILIES) and dataclasses.is_dataclass(value)
    ):
        return kind, *map(_identity, _fields(value))
    try:
        hash(value)
    except TypeError:
        return _definition(value).digest
    wrapped = callable(value) and not str(home_of(value)).startswith("jaxsel.")
    return (value, _definition(value).digest) if wrapped or _is_users(value) else value


def _is_users_function(value: object) -> bool:
    return callable(value) and (isinstance(value, FunctionType) or _is_users(value))


def _definition(value: object) -> Definition:
    known = _known.get()
    if known is None:
        return definition_of(value)
    if id(value) not in known:
        known[id(value)] = value, definition_of(value)  # the value is held, to keep its id
    return known[id(value)][1]


def _of_family(family: Family) -> Hashable:
    """One that reads files shares no code with another, since they may have changed in between."""
    digest, _, complete = _definition(family)
    before, _last_used[id(family)] = _last_used.get(id(family)), digest
    if before is None:
        weakref.finalize(family, _last_used.pop, id(family), None)
    elif before != digest:
        name = getattr(family, "name", type(family).__name__)
        warn(
            f"Something that the family {name!r} reads has changed since it was last used: a "
            "global, an attribute or a helper. It now computes with the new values, which do not "
            "belong to any earlier fit. Make it anew, and fit again."
        )
    return type(family), digest, None if complete else id(family)
