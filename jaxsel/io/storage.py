"""Save and load fits. docs/files.md describes the format."""

import os
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxsel.errors import JaxselError
from jaxsel.formula.syntax import Context
from jaxsel.io import archive, format1, format2
from jaxsel.io.frames import Content
from jaxsel.io.models import restore_model, store_model
from jaxsel.results.base import Result
from jaxsel.version import __version__

VERSION = 2
_MIGRATIONS: dict[int, Callable[[Content], Content]] = {1: format1.upgrade}  # each to the next
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AssertionError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def save(fit: Result, path: str | os.PathLike[str], data: bool) -> None:
    header = {"version": VERSION, "writer": __version__, "model": store_model(fit.model)}
    archive.write(path, header | format2.store(fit.parts(data), fit.model.columns))


def _current(content: Content, path: object) -> Content:
    version = content["version"]
    if version != VERSION and version not in _MIGRATIONS:
        raise JaxselError(
            f"{path} has format version {version}, which is newer than this jaxsel reads "
            f"({VERSION}). Upgrade jaxsel."
        )
    for old in range(version, VERSION):
        content = _MIGRATIONS[old](content)
    return content


def load(
    path: str | os.PathLike[str],
    *,
    context: Context | None = None,
    copula: Any = None,
    margin: Any = None,
    likelihood: Any = None,
) -> Any:
    """Read a fit that `fit.save` wrote. Nothing in the file is run as code.

    A file cannot hold your own functions or families. If the model used any, pass the functions
    again in `context`, and the families as `copula`, `margin` or `likelihood`.
    """
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(os.path.expanduser(path)):
        raise JaxselError(f"There is no file {path}.")
    try:
        content = _current(archive.read(path), path)
        families = {"copula": copula, "margin": margin, "likelihood": likelihood}
        model = restore_model(content["model"], context, families)
        result = model.restore(format2.restore(content, model))
        pd.DataFrame({"estimate": result.params, "status": result.status})  # the parts fit together
    except JaxselError:
        raise
    except _DAMAGE as error:
        raise JaxselError(f"{path} is truncated, damaged or not a jaxsel fit ({error}).") from error
    return result
