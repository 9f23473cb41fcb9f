"""A model's options as plain values, and back. Code is never stored: the caller supplies it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsel import copulas, margins
from jaxsel.errors import JaxselError
from jaxsel.formula.parse import Formula
from jaxsel.formula.syntax import Context
from jaxsel.formula.values import plain
from jaxsel.io import archive
from jaxsel.io.frames import Content
from jaxsel.models import registry

_FAMILIES = {"copula": copulas, "margin": margins}


def _name(family: object) -> str | None:
    return getattr(family, "name", None) or getattr(family, "description", None)


def _store_family(role: str, family: object) -> Any:
    if isinstance(family, tuple | list):  # one for each regime
        return tuple(_store_family(role, each) for each in family)
    if isinstance(family, str):
        return family
    if isinstance(family, copulas.Student):
        return {"student_df": family.df}
    known, name = _FAMILIES.get(role), _name(family)
    return (
        name if known and name in known.names() and known.get(name) == family else {"custom": name}
    )


def _restore_family(role: str, stored: object, given: object) -> Any:
    if isinstance(stored, tuple):
        return tuple(_restore_family(role, each, given) for each in stored)
    if not isinstance(stored, dict):
        return stored
    if "student_df" in stored:
        return copulas.Student(stored["student_df"])
    for family in given if isinstance(given, tuple | list) else [given]:
        if _name(family) == stored["custom"]:
            return family
    raise JaxselError(
        f"The fit uses the custom {role} {stored['custom']!r}, which a file cannot hold. Build it "
        f"again under that name, and load the fit with {role}=."
    )


def _store_context(context: Context, formulas: list[Formula]) -> tuple[Content, list[str]]:
    """The values that a file can hold, and the names of the others that the formulas use."""
    stored = dict(context)
    for name in {name for formula in formulas for name in formula.arrays}:
        values = np.asarray(stored[name])
        stored[name] = values if values.dtype.kind in "biuf" else list(map(plain, values))
    supplied = [name for name, value in stored.items() if not archive.can_store(value)]
    needs = [name for name in supplied if any(name in formula.text for formula in formulas)]
    return {name: value for name, value in stored.items() if name not in supplied}, needs


def store_model(model: object) -> Content:
    kind = type(model).__name__
    if registry.by_class_name(kind) is not type(model) or not dataclasses.is_dataclass(model):
        raise JaxselError(
            f"To save its fits, make {kind} a dataclass and register it with "
            "jaxsel.models.register."
        )
    options = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    for name, value in options.items():
        if name in (*_FAMILIES, "likelihood"):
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
        maps = (smooth for formula in formulas for smooth in formula.smooths if smooth.graph)
        options["neighbors"] = {s.covariates[0].text: s.graph.as_mapping() for s in maps}
    if options.get("context"):
        options["context"], needs = _store_context(options["context"], formulas)
    return {"class": kind, "options": options, "needs": needs}


def restore_model(stored: Content, context: Context | None, families: Mapping[str, Any]) -> Any:
    estimator, options = registry.by_class_name(stored["class"]), dict(stored["options"])
    if estimator is None:
        raise ValueError(f"no estimator {stored['class']} is registered")
    if lacking := [name for name in stored["needs"] if name not in (context or {})]:
        raise JaxselError(
            f"The fit's formulas use {lacking[0]!r}, which a file cannot hold. "
            f"Load it with context={{{lacking[0]!r}: ...}}."
        )
    if context and "context" in options:
        supplied = {name: context[name] for name in stored["needs"]}
        options["context"] = supplied | (options["context"] or {})
    for role in set(families) & set(options):
        options[role] = _restore_family(role, options[role], families[role])
    return estimator(**options)
