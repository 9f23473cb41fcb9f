"""A digest of the user's code and of all that it reads, which changes when its results could.

It follows functions into their globals, closures and helpers, and objects into their attributes
and classes. Installed libraries count by name. Comments and line numbers do not count.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_CORE = {"jaxsel", "jax", "jaxlib", "equinox", "numpy", "scipy", "pandas"}
_STANDARD_LIBRARY = os.path.dirname(os.__file__)
_READERS = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "environ", "getenv"}


class Definition(NamedTuple):
    digest: str
    has_own_code: bool  # whether any function or class in it is the user's
    complete: bool  # false if it reads files or the environment, or could not be followed


def is_library(module: str | None) -> bool:
    """Whether a module is installed, and so not edited while a program runs."""
    top = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    if top in sys.stdlib_module_names and (not file or file.startswith(_STANDARD_LIBRARY)):
        return True
    installed = "site-packages" in file or "dist-packages" in file
    return top in _CORE or (installed and module != "__main__")


def home_of(value: object) -> str | None:
    """The module in which a function was written, or else the value's class."""
    if isinstance(value, FunctionType):  # a decorator copies `__module__` from what it wraps
        return value.__globals__.get("__name__")
    kind = value if isinstance(value, type) else type(value)
    if kind.__module__ in ("builtins", "abc", "types") and not hasattr(
        sys.modules[kind.__module__], kind.__name__
    ):  # Python's own, or one that was made by `exec` or `type`
        methods = (getattr(own, "__func__", own) for own in vars(kind).values())
        homes = (home_of(own) for own in methods if isinstance(own, FunctionType))
        return next((home for home in homes if not is_library(home)), kind.__module__)
    return kind.__module__


@functools.cache
def _release(module: str) -> str:
    """For another library than jaxsel's own dependencies, which may be the user's: its source."""
    if module.partition(".")[0] not in (*_CORE, *sys.stdlib_module_names):
        with contextlib.suppress(OSError), open(sys.modules[module].__file__ or "", "rb") as file:
            return hashlib.sha256(file.read()).hexdigest()
    return ""


class _Code(NamedTuple):
    """What a function's bytecode says, with that of the functions inside it."""

    text: str
    read: tuple[str, ...]  # the globals and enclosing variables, but for its counters and logs
    words: frozenset[str]  # every name and string, any of which may name an attribute or a file
    imports: tuple[str, ...]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _constant(value: object) -> str:
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    return "code" if isinstance(value, CodeType) else repr(value)


@functools.lru_cache(maxsize=1024)
def _read_code(outer: CodeType, doc: str | None) -> _Code:
    text, read, words, imports = [], list[str](), set[str](), []
    for code in _nested(outer):
        constants = [
            "None" if isinstance(c, str) and c == doc else _constant(c) for c in code.co_consts
        ]
        text.append(repr((code.co_code, constants, code.co_names)))
        words |= {*code.co_names, *(c for c in code.co_consts if isinstance(c, str))}
        steps = [(step.opname, step.argval) for step in dis.get_instructions(code)]
        for index, (operation, name) in enumerate(steps):
            enclosing = operation == "LOAD_DEREF" and name in outer.co_freevars
            if enclosing or operation in ("LOAD_GLOBAL", "LOAD_NAME"):
                read += [] if _only_records(name, steps[index + 1 : index + 4]) else [name]
            elif operation == "IMPORT_NAME":
                imports.append(name)
    read += sorted(words) if "globals" in words else []
    return _Code("".join(text), tuple(dict.fromkeys(read)), frozenset(words), tuple(imports))


def _only_records(name: str, following: list[tuple[str, Any]]) -> bool:
    """Whether the code goes on as in `log.append(...)`, `calls += 1` or `calls[key] += 1`."""
    operations = [operation for operation, _ in following]
    if operations[:1] in (["LOAD_ATTR"], ["LOAD_METHOD"]):
        return following[0][1] == "append"
    counts = following[2:] in ([("STORE_GLOBAL", name)], [("STORE_DEREF", name)])
    return counts or operations[1:] == ["COPY", "COPY"]


class _Walk:
    def __init__(self) -> None:
        self.hash, self.own_code, self.complete = hashlib.sha256(), False, True
        self.words: set[str] = set()  # in the user's code
        self.texts: set[str] = set()  # among the values
        self.modules: dict[ModuleType, set[str]] = {}  # the user's, with the attributes followed
        self._seen: dict[int, tuple[int, object]] = {}  # the object is held, to keep its id

    def write(self, *parts: object) -> None:
        self.hash.update(repr(parts).encode())

    def add(self, *values: Any) -> None:
        for value in values:
            if type(value) in PLAIN:
                self.write(value)
                self.texts.update([value] if isinstance(value, str) else [])
            elif type(value) is tuple:
                self.write("tuple", len(value))
                self.add(*value)
            elif id(value) in self._seen:
                self.write("again", self._seen[id(value)][0])
            else:
                self._seen[id(value)] = len(self._seen), value
                self._add_object(value)

    def _add_object(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            self.write("module", value.__name__)
            if not is_library(value.__name__):
                self.modules.setdefault(value, set())
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        else:
            self.add(type(value))
            self._add_contents(value)

    def _add_function(self, function: FunctionType) -> None:
        cells: dict[str, Any] = {}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # the variable has no value yet
                cells[name] = cell.cell_contents
        if is_library(home := home_of(function)):  # it may wrap one of the user's
            self.write(home, function.__code__.co_qualname, _release(str(home)))
            self.add(*(v for v in cells.values() if callable(v) or type(v) in PLAIN))
            return
        code = _read_code(function.__code__, function.__doc__)
        self.own_code, self.words = True, self.words | code.words
        self.write(code.text)
        self.add(function.__defaults__, function.__kwdefaults__, dict(vars(function)))
        for name in code.read:
            self.add(name, cells[name] if name in cells else function.__globals__.get(name))
        for name in code.imports:
            with contextlib.suppress(ImportError, ValueError):
                self.add(importlib.import_module(name))

    def _add_class(self, kind: type) -> None:
        if is_library(home_of(kind)):
            self.write(kind.__module__, kind.__qualname__, _release(kind.__module__))
            return
        self.own_code = True
        self.add(*kind.__bases__)
        for name, value in vars(kind).items():
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")):
                self.add(name, value)

    def _add_contents(self, value: Any) -> None:
        if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
            is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            value = np.asarray(jax.random.key_data(value) if is_key else value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            self.write(str(value.dtype), value.shape)
            self.hash.update(value.tobytes())
        elif isinstance(value, set | frozenset):
            self.write(sorted(definition_of(member).digest for member in value))
        elif type(value) in (list, dict):
            self.add(tuple(value.items() if isinstance(value, Mapping) else value))
        elif isinstance(value, MethodType):
            self.add(value.__func__, value.__self__)
        elif isinstance(value, property | functools.cached_property):
            self.add(value.fget if isinstance(value, property) else value.func)
        elif dataclasses.is_dataclass(value):
            self.add(*(getattr(value, field.name, None) for field in dataclasses.fields(value)))
        elif callable(value) and is_library(home_of(value)) and "__wrapped__" in dir(value):
            self.add(value.__wrapped__, getattr(value, "jvp", None))  # as by `jax.jit`
        elif isinstance(value, classmethod):
            self.add(value.__func__)
        else:
            self._add_state(value)

    def _add_state(self, value: Any) -> None:
        """What `pickle` would keep of it, but for the properties that it has cached."""
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # a lock or an open file, say
            recipe = (getattr(value, "__dict__", None),)
        for part in [recipe] if isinstance(recipe, str) else recipe:
            if isinstance(part, dict):
                kind, cached = type(value), functools.cached_property
                part = {
                    n: v for n, v in part.items() if type(getattr(kind, str(n), 0)) is not cached
                }
            self.add(tuple(part) if isinstance(part, Iterator) else part)

    def add_module_attributes(self) -> None:
        """Those that any of the code names, as `settings.SIGN` does."""
        while due := [
            (module, name)
            for module, done in self.modules.items()
            for name in sorted((self.words & set(vars(module))) - done)
        ]:
            for module, name in due:
                self.modules[module].add(name)
                self.add(name, vars(module)[name])

    def add_surroundings(self) -> None:
        """If the code reads any: the files and environment variables that its strings name."""
        if not any(word in _READERS or word.startswith("read_") for word in self.words):
            return
        self.complete = False
        for text in sorted(self.words | self.texts):
            with contextlib.suppress(OSError, ValueError):
                self.write(os.environ.get(text))
                if os.path.isfile(text):
                    self.write(os.path.getsize(text), os.path.getmtime(text))


def definition_of(*values: object) -> Definition:
    walk = _Walk()
    try:
        walk.add(*values)
        walk.add_module_attributes()
    except RecursionError:
        walk.complete = False
    walk.add_surroundings()
    return Definition(walk.hash.hexdigest(), walk.own_code, walk.complete)
