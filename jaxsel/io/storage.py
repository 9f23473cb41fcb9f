"""Save and load fits. docs/files.md describes the format."""

import os
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxsel.errors import JaxselError
from jaxsel.formula.syntax import Context
from jaxsel.inference.record import no_rows
from jaxsel.io import archive, format1, format2, probes
from jaxsel.io.frames import Content
from jaxsel.io.models import custom_roles, restore_model, store_model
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
    parts, table = fit.parts(data), None
    record, rows = parts.get("record"), parts.get("sample") is not None
    if record is not None and record.source is not no_rows:
        table = record.sample.table
    model = store_model(fit.model, table, rows)
    header = {"version": VERSION, "writer": __version__, "model": model}
    if record is not None:
        header["probes"] = probes.store(record, custom_roles(model), rows)
    archive.write(path, header | format2.store(parts, fit.model.columns))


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
    link: Any = None,
    outcome_link: Any = None,
) -> Any:
    """Read a fit that `fit.save` wrote. Nothing in the file is run as code.

    A file cannot hold your own functions or families. If the model used any, pass the functions
    again in `context`, and the families under their options' names. One that computes something
    else than it did is refused.
    """
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(os.path.expanduser(path)):
        raise JaxselError(f"There is no file {path}.")
    try:
        content = archive.read(path)
        version, content = content["version"], _current(content, path)
        families = {"copula": copula, "margin": margin, "likelihood": likelihood}
        families |= {"link": link, "outcome_link": outcome_link}
        model = restore_model(content["model"], context, families)
        result = model.restore(parts := format2.restore(content, model))
        pd.DataFrame({"estimate": result.params, "status": result.status})  # the parts fit together
        if "record" in parts:
            custom = custom_roles(content["model"])
            probes.verify(parts["record"], content.get("probes", {}), custom, version)
    except JaxselError:
        raise
    except _DAMAGE as error:
        raise JaxselError(f"{path} is truncated, damaged or not a jaxsel fit ({error}).") from error
    return result
