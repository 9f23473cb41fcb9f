"""Fit format 2: from the parts of a fit to plain values, and back. docs/files.md describes it.

Every key of the file is spelt out here, so that renaming a field elsewhere cannot change it.
"""

from typing import Any

import pandas as pd

from jaxsel.data.table import Table
from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.choices import Choices
from jaxsel.design.equation import Equation, Learnt, Outline
from jaxsel.design.levels import Levels
from jaxsel.design.replicates import Replicates
from jaxsel.design.sample import Resample, Sample
from jaxsel.design.specification import Specification
from jaxsel.design.strata import Strata
from jaxsel.design.terms import SmoothState, SmoothTerm
from jaxsel.design.weighting import UNRECORDED
from jaxsel.engine.climb import Settings
from jaxsel.engine.solve import Maximum
from jaxsel.engine.status import STATUSES
from jaxsel.formula.binding import bind
from jaxsel.formula.parametric import Parametric
from jaxsel.formula.parse import Formula
from jaxsel.inference.record import DEVIATIONS, Estimation, MaximumRecord, Record, no_rows
from jaxsel.io import frames
from jaxsel.io.frames import Content
from jaxsel.likelihoods.base import Row
from jaxsel.results.base import Parts
from jaxsel.results.plain import Coefficients

Keys = dict[str, str]  # from a key of the file to the field that it fills


def _same(*names: str) -> Keys:
    return {name: name for name in names}


_TERM = _same("levels", "by_levels", "by_level")
_STATE = {"state": "basis", **_same("penalties", "ranges", "centre", "by_size")}
_SAMPLE = _same(
    "rows", "sizes", "weights", "weight_type", "clusters", "missing", "dropped", "notes"
)
_STRATA = _same("of_row", "sizes", "fractions", "lonely")
_REPLICATES = _same("weights", "scales", "method", "mse", "df")
_RESAMPLE = _same("copies", "of_clusters")
_RESPONSE = _same("y", "trials", "upper")
_SETTINGS = _same("smoothing", "solver", "max_iterations")
_ESTIMATION = _same("held", "tune", "searched", "two_step_start")
_RUNS = _same("coefficients", "covariance", "estimated", "edf", "log_lambda", "llf", "criterion")
_RUNS |= _same("gradient", "start", "evaluations", "status")
_COEFFICIENTS = _same("labels", "values", "covariance", "status")


def _stored(source: object, keys: Keys) -> Content:
    return {key: getattr(source, field) for key, field in keys.items()}


def _fields(stored: Content, keys: Keys) -> dict[str, Any]:
    return {field: stored[key] for key, field in keys.items()}


def _store_equation(equation: Equation) -> Content:
    outline, learnt = equation
    smooths = [
        {"smooth": outline.formula.smooths.index(term.smooth)}
        | _stored(term, _TERM)
        | _stored(state, _STATE)
        for term, state in zip(outline.smooths, learnt.smooths, strict=True)
    ]
    return {
        "names": outline.names,
        "levels": outline.parametric.levels,
        "widths": outline.parametric.widths,
        "state": outline.state,
        "transform": learnt.transform,
        "free": learnt.free,
        "smooths": smooths,
    }


def _restore_equation(stored: Content, formula: Formula) -> Equation:
    smooths = stored["smooths"]
    outline = Outline(
        Parametric(formula, stored["levels"], stored["widths"]),
        tuple(SmoothTerm(formula.smooths[s["smooth"]], **_fields(s, _TERM)) for s in smooths),
        stored["state"],
    )
    if outline.width != len(stored["free"]) or outline.names != stored["names"]:
        raise ValueError("its formulas do not match its coefficients")
    states = tuple(SmoothState(**_fields(smooth, _STATE)) for smooth in smooths)
    return Equation(outline, Learnt(stored["transform"], stored["free"], states))


def _restore_design(
    stored: Content, spec: Specification, choices: Choices, levels: Levels
) -> Design:
    if set(stored) != set(spec.predictors):
        raise ValueError("its parameters are not those of its families")
    names = [name for name in spec.predictors if stored[name]]
    equations = {name: _restore_equation(stored[name], spec.formulas[name]) for name in names}
    outlines = dict.fromkeys(spec.predictors) | {n: e.outline for n, e in equations.items()}
    learnt = {name: equation.learnt for name, equation in equations.items()}
    return Design(Blueprint(spec, outlines, choices, levels), learnt)


def _store_kept(kept: dict[str, Any], rows: bool) -> Content:
    """A design's deviations tell of single clusters, so they go only where the rows do."""
    return {
        name: {"frame": frames.store_frame(value)} if isinstance(value, pd.DataFrame) else value
        for name, value in kept.items()
        if rows or name != DEVIATIONS
    }


def _restore_kept(stored: Content) -> dict[str, Any]:
    return {
        name: frames.restore_frame(value["frame"]) if _is_frame(value) else value
        for name, value in stored.items()
    }


def _is_frame(value: object) -> bool:
    return isinstance(value, dict) and isinstance(value.get("frame"), dict)


def _store_record(record: Record, rows: bool) -> Content:
    equations = record.design.equations
    stored = {
        "design": dict.fromkeys(record.spec.predictors)
        | {name: _store_equation(equation) for name, equation in equations.items()},
        "choices": record.design.blueprint.choices,
        "levels": record.design.blueprint.levels,
        "coefficients": record.coefficients,
        "status": STATUSES.index(record.status),
        "cov_type": record.cov_type,
        "df": record.df,
        "kept": _store_kept(record.kept, rows),
    }
    if isinstance(record, MaximumRecord):
        settings = _stored(record.estimation.settings, _SETTINGS)
        stored["maxima"] = {
            "estimation": _stored(record.estimation, _ESTIMATION) | {"settings": settings},
            "runs": _stored(record.runs, _RUNS),
            "rank": record.rank,
            "kept": {m.rank: _store_kept(m.kept, rows) for m in record.modes if m is not record},
        }
    return stored


def _restore_record(stored: Content, model: Any, sample: Sample | None) -> Record:
    choices, levels = (stored.get(key, ()) for key in ("choices", "levels"))
    design = _restore_design(stored["design"], model.spec, choices, levels)
    kept = _restore_kept(stored["kept"])
    status, maxima = STATUSES[stored["status"]], stored.get("maxima")
    common = design, sample or no_rows, stored["coefficients"], status, stored["cov_type"]
    if maxima is None:
        return Record(*common, kept["covariance"], df=stored["df"], kept=kept)
    settings = Settings(**_fields(maxima["estimation"]["settings"], _SETTINGS))
    record = MaximumRecord(
        *common,
        model.covariance_of,
        Estimation(settings, **_fields(maxima["estimation"], _ESTIMATION)),
        Maximum(**_fields(maxima["runs"], _RUNS)),
        maxima["rank"],
        df=stored["df"],
        kept=kept,
    )
    for mode in record.modes:
        mode.kept.update(_restore_kept(maxima["kept"].get(mode.rank, {})))
    return record


def _store_sample(sample: Sample) -> Content:
    design = {
        "strata": sample.strata and _stored(sample.strata, _STRATA),
        "replicates": sample.replicates and _stored(sample.replicates, _REPLICATES),
        "subpopulation": sample.subpopulation,
        "levels": sample.levels,
        "columns": sample.columns,
        "resample": sample.resample and _stored(sample.resample, _RESAMPLE),
    }
    return _stored(sample, _SAMPLE) | _stored(sample.response, _RESPONSE) | design


def _unnamed_columns(stored: Content) -> dict[str, str]:
    """For a file that does not say which columns its weights and subpopulation came from."""
    roles = [role for role in ("weights", "subpopulation") if stored.get(role) is not None]
    return {} if "columns" in stored else dict.fromkeys(roles, UNRECORDED)


def _restore_sample(stored: Content, spec: Specification, table: Table) -> Sample:
    table, _ = bind(spec.formulas.values(), table)
    strata, replicates, resample = map(stored.get, ("strata", "replicates", "resample"))
    return Sample(
        table,
        response=Row(**_fields(stored, _RESPONSE)),
        strata=Strata(**_fields(strata, _STRATA)) if strata else None,
        replicates=Replicates(**_fields(replicates, _REPLICATES)) if replicates else None,
        subpopulation=stored.get("subpopulation"),
        levels=stored.get("levels", ()),
        columns=stored.get("columns") or _unnamed_columns(stored),
        resample=Resample(**_fields(resample, _RESAMPLE)) if resample else None,
        **_fields(stored, _SAMPLE),
    )


def store(parts: Parts, columns: list[str] | None) -> Content:
    """`columns` are those of the fitted table that the model reads."""
    sample, table = parts.get("sample"), parts.get("table")
    content: Content = {"sample": None, "table": None, "figures": parts.get("figures")}
    if "coefficients" in parts:
        content["coefficients"] = _stored(parts["coefficients"], _COEFFICIENTS)
    if "record" in parts:
        content["record"] = _store_record(parts["record"], sample is not None)
    if sample is not None:
        content["sample"] = _store_sample(sample)
        table = sample.table
    if table is not None:
        content["table"] = frames.store_table(table, columns or table.names)
    return content


def restore(content: Content, model: Any) -> Parts:
    table = content["table"] and frames.restore_table(content["table"])
    parts: Parts = {"table": table, "figures": content.get("figures")}
    if "coefficients" in content:
        parts["coefficients"] = Coefficients(**_fields(content["coefficients"], _COEFFICIENTS))
    if "record" in content:
        sample = content["sample"] and _restore_sample(content["sample"], model.spec, table)
        parts["record"] = _restore_record(content["record"], model, sample)
    return parts
