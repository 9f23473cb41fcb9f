"""A model's options as plain values, and back. Code is never stored: the caller supplies it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsel import copulas, margins
from jaxsel.data.table import Table
from jaxsel.data.text import column_name
from jaxsel.errors import JaxselError
from jaxsel.formula.parse import Formula
from jaxsel.formula.syntax import Context
from jaxsel.formula.values import plain
from jaxsel.io import archive
from jaxsel.io.frames import Content
from jaxsel.margins import links
from jaxsel.models import registry

_REGISTRIES = {"copula": copulas, "margin": margins, "link": links, "outcome_link": links}
_ROLES = (*_REGISTRIES, "likelihood")


def _name(family: object) -> str | None:
    return getattr(family, "name", None) or getattr(family, "description", None)


def _store_family(role: str, family: object) -> Any:
    if isinstance(family, tuple | list):  # one for each regime
        return tuple(_store_family(role, each) for each in family)
    if isinstance(family, str | None):
        return family
    if type(family) is copulas.Student:
        return {"student_df": family.df}
    known, name = _REGISTRIES.get(role), _name(family)
    return (
        name if known and name in known.names() and known.get(name) == family else {"custom": name}
    )


def _restore_family(role: str, stored: object, given: object) -> Any:
    candidates = list(given) if isinstance(given, tuple | list) else [given]
    if isinstance(stored, tuple):  # of two with one name, each regime takes its own
        return tuple(
            _restore_family(role, each, candidates[place:] + candidates)
            for place, each in enumerate(stored)
        )
    if not isinstance(stored, dict):
        return stored
    if "student_df" in stored:
        return copulas.Student(stored["student_df"])
    for family in candidates:
        if _name(family) == stored["custom"]:
            return family
    raise JaxselError(
        f"The fit uses the custom {role} {stored['custom']!r}, which a file cannot hold. Build it "
        f"again under that name, and load the fit with {role}=."
    )


def custom_roles(stored: Content) -> list[str]:
    """The options, such as "copula", for which `load` needs a family from its caller."""

    def is_custom(family: object) -> bool:
        if isinstance(family, tuple):
            return any(map(is_custom, family))
        return isinstance(family, dict) and "custom" in family

    return [role for role in _ROLES if is_custom(stored["options"].get(role))]


def _store_context(
    context: Context, formulas: list[Formula], table: Table | None, rows: bool
) -> tuple[Content, list[str]]:
    """What the formulas read: the values that a file can hold, and the names of the others.

    An array with a value for each row is in the fitted `table`'s order. Without the `rows` it is
    empty, which still tells a formula that new data must bring that column.
    """
    stored = {column_name(name): value for name, value in context.items()}
    if formulas:
        stored = {name: stored[name] for name in stored if any(name in f.named for f in formulas)}
    by_row = {name for formula in formulas for name in formula.arrays}
    for name in (by_row | set(() if table is None else table.attached)) & set(stored):
        if not rows:
            stored[name] = np.zeros(0)
            continue
        labelled = table is not None and isinstance(stored[name], pd.Series | pd.DataFrame)
        values = np.asarray(table.aligned(stored[name], name) if labelled else stored[name])  # type: ignore[union-attr]
        stored[name] = values if values.dtype.kind in "biuf" else list(map(plain, values))
    if "neighbors" in stored and not archive.can_store(stored["neighbors"]):
        stored["neighbors"] = _maps(formulas) or stored["neighbors"]
    supplied = [name for name, value in stored.items() if not archive.can_store(value)]
    needs = supplied if formulas else []
    return {name: value for name, value in stored.items() if name not in supplied}, needs


def _maps(formulas: list[Formula]) -> Content:
    smooths = (smooth for formula in formulas for smooth in formula.smooths)
    return {s.covariates[0].text: s.graph.as_mapping() for s in smooths if s.graph}


def store_model(model: object, table: Table | None, rows: bool) -> Content:
    """`table` has the fitted data, if they are at hand, and `rows` says whether they are stored."""
    kind = type(model).__name__
    if registry.by_class_name(kind) is not type(model) or not dataclasses.is_dataclass(model):
        raise JaxselError(
            f"To save its fits, make {kind} a dataclass and register it with "
            "jaxsel.models.register."
        )
    options = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    for name, value in options.items():
        if name in _ROLES:
            options[name] = _store_family(name, value)
        elif hasattr(value, "_asdict"):
            options[name] = value._asdict()
        elif isinstance(value, pd.Series | Mapping):
            options[name] = dict(value.items())
    formulas, needs = (
        list(model.spec.formulas.values()) if hasattr(model, "spec") else [],
        list[str](),
    )
    if options.get("neighbors") is not None:
        options["neighbors"] = _maps(formulas)
    if options.get("context"):
        options["context"], needs = _store_context(options["context"], formulas, table, rows)
    return {"class": kind, "options": options, "needs": needs}


def restore_model(stored: Content, context: Context | None, families: Mapping[str, Any]) -> Any:
    estimator, options = registry.by_class_name(stored["class"]), dict(stored["options"])
    if estimator is None:
        raise ValueError(f"no estimator {stored['class']} is registered")
    given = {column_name(name): value for name, value in (context or {}).items()}
    if lacking := [name for name in stored["needs"] if column_name(name) not in given]:
        raise JaxselError(
            f"The fit's formulas use {lacking[0]!r}, which a file cannot hold. "
            f"Load it with context={{{lacking[0]!r}: ...}}."
        )
    if given and "context" in options:
        supplied = {name: given[column_name(name)] for name in stored["needs"]}
        options["context"] = supplied | (options["context"] or {})
    for role in set(families) & set(options):
        options[role] = _restore_family(role, options[role], families[role])
    return estimator(**options)
