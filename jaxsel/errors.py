"""The errors and warnings that jaxsel raises about its input."""

import contextlib
import difflib
import importlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Result = TypeVar("Result")


class JaxselError(ValueError):
    """The input cannot be used. The message names the cause."""


class JaxselWarning(UserWarning):
    """A result was produced, but needs the user's attention."""


class _OutOfMemory(JaxselError, MemoryError):
    """The work does not fit in this machine."""


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


@contextlib.contextmanager
def out_of_memory() -> Iterator[None]:
    """Put a lack of memory, in NumPy or on a device, into words."""
    try:
        yield
    except _OutOfMemory:
        raise
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        cause = str(error).partition("\n")[0]
        raise _OutOfMemory(
            f"This needs more memory than there is ({cause}). Use fewer rows, levels or terms, or "
            "a smaller chunk_size."
        ) from None


def attempt(work: Callable[..., Result], *arguments: object) -> Result | JaxselError:
    """The result, or the error about the input, without the traceback that holds the data."""
    try:
        return work(*arguments)
    except JaxselError as error:
        return JaxselError(str(error))


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence, with a leading space, that offers the nearest known word, or nothing."""
    by_lower = {str(name).strip().lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""


def known_levels(level: object, levels: Iterable[object]) -> str:
    """For a level that is not one of these: the nearest, and the first dozen, after a space."""
    known = list(levels)
    listed = ", ".join(map(repr, known[:12])) + ", …" * (len(known) > 12)
    return f"{suggest(level, known)} Known levels: {listed}."


def check_choice(what: str, word: object, known: Iterable[str]) -> None:
    """Refuse an option's value that is not one of the known words."""
    choices = list(known)
    if not isinstance(word, str) or word not in choices:
        listed = ", ".join(choices)
        raise JaxselError(f"Unknown {what} {word!r}.{suggest(word, choices)} Choices: {listed}.")


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise JaxselError(
            f"{purpose} needs the package {module}. Install it with: pip install 'jaxsel[{extra}]'"
        ) from error
