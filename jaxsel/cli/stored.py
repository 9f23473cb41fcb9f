"""`jaxsel predict` and `jaxsel impute`, which apply a stored fit to a data file."""

import argparse
import contextlib
import inspect
import sys
from typing import Any

import pandas as pd

from jaxsel.cli import options as shared
from jaxsel.cli import output
from jaxsel.errors import JaxselError
from jaxsel.inference.prediction import text_columns
from jaxsel.io.export import flat, write_with_copied
from jaxsel.io.storage import load
from jaxsel.io.tables import read_verbatim


def _read_as_fitted(options: argparse.Namespace, fit: Any, columns: list[str]) -> pd.DataFrame:
    """A column that was text in the fit is text here, even if these rows hold only `01` or `NA`."""
    known = text_columns(fit.record) if hasattr(fit, "record") else {}
    texts = {name: known[name] for name in columns if name in known}
    frame = shared.read(options, columns, texts)
    if words := {name: own for name, own in texts.items() if own}:
        cells = read_verbatim(options.file, columns=list(words), **shared.dialect(options))
        for name, own in words.items():
            level = cells[name].astype(str).str.strip()
            restored = level.isin(set(own) - set(options.missing)) & cells[name].notna()
            frame[name] = frame[name].astype(object).mask(restored, level)
    return frame


def predict(options: argparse.Namespace) -> int:
    fit = load(options.fit)
    if not hasattr(fit, "predict"):
        raise JaxselError(f"A fit of {type(fit.model).__name__} makes no predictions.")
    given = {name: getattr(options, name) for name in ("kind", "interval", "q")}
    given = {name: value for name, value in given.items() if value is not None}
    for name in sorted(set(given) - set(inspect.signature(fit.predict).parameters)):
        raise JaxselError(f"--{name} does not apply to a fit of {type(fit.model).__name__}.")
    columns = fit.predictors_for(*filter(None, [options.kind]))
    frame = pd.DataFrame(fit.predict(_read_as_fitted(options, fit, columns), **given))
    output.print_frame(
        frame.set_axis(frame.columns.to_flat_index().map(flat), axis=1), options.format
    )
    output.print_notes(fit)
    return 0 if fit.converged else 1


def _spells(cell: object, value: object) -> bool:
    """Whether a cell of the file is this value, in a form that needs no locale to read."""
    with contextlib.suppress(TypeError, ValueError):
        return cell == value if isinstance(value, str) else float(str(cell)) == value
    return False


def _completed_cells(cells: pd.Series, completed: pd.Series) -> pd.Series:
    pairs = zip(cells, completed, strict=True)
    kept = [cell if pd.notna(value) and _spells(cell, value) else value for cell, value in pairs]
    return pd.Series(kept, cells.index, object)


def _for_json(cells: pd.Series) -> pd.Series:
    """Text becomes numbers only if every cell is then still spelt as it was."""
    if pd.api.types.infer_dtype(cells) != "string":
        return cells

    def number(cell: str) -> int | float | None:
        value = float(cell) if "." in cell or "e" in cell else int(cell)
        return value if repr(value) == cell else None

    present = [cell for cell in cells.dropna() if cell]
    with contextlib.suppress(ValueError):
        if None not in (numbers := {cell: number(cell) for cell in present}).values():
            return pd.Series([numbers.get(cell) for cell in cells], cells.index, object)
    return cells


def impute(options: argparse.Namespace) -> int:
    fit = load(options.fit)
    if not hasattr(fit, "impute"):
        raise JaxselError(f"A fit of {type(fit.model).__name__} makes no imputations.")
    cells = read_verbatim(options.file, **shared.dialect(options))
    if "imputation" in cells:
        raise JaxselError(f"{options.file} already has a column 'imputation'. Rename it.")
    data, copies = _read_as_fitted(options, fit, fit.model.columns), {}
    if options.format == "json":
        cells = cells.assign(**{n: data[n] if n in data else _for_json(cells[n]) for n in cells})
    outcomes = {n for f in fit.record.spec.formulas_of(["outcome"]) for n in f.response_variables}
    for number, frame in enumerate(fit.impute(options.m, seed=options.seed, data=data), 1):
        copies[number] = copy = cells.copy()
        for name in frame:
            if name not in cells:
                copy[name] = frame[name]
            elif name in outcomes and not frame[name].equals(data[name]):
                copy[name] = _completed_cells(cells[name], frame[name])
    stacked = pd.concat(copies, names=["imputation"]).reset_index(0)
    if options.format == "csv":
        write_with_copied(stacked, sys.stdout, list(cells))
    else:
        output.print_frame(stacked, options.format)
    output.print_notes(fit)
    return 0
