"""The user's start values, fixed dependence and fixed smoothing parameters, as the engine's."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.specification import Specification
from jaxsel.engine.arrays import namespace
from jaxsel.engine.starts import Starts
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.spelling import known_name
from jaxsel.numerics.parameter import Parameter

CRITERIA = ("reml", "ubre")

ByName = Mapping[Any, Any]  # numbers or pairs, each by a name or an (equation, term) pair
Smoothing: TypeAlias = str | float | Sequence[float] | ByName | pd.Series
Held = float | Sequence[float | None] | None


class Overrides(NamedTuple):
    """The start of each climb becomes `keep @ start + values`."""

    log_lambda: np.ndarray  # NaN where it is to be estimated
    held: np.ndarray
    keep: np.ndarray | None = None
    values: np.ndarray | None = None

    def apply(self, starts: Starts) -> Starts:
        xp, coefficients = namespace(starts.coefficients), starts.coefficients
        if self.keep is not None:
            coefficients = coefficients @ self.keep.T + self.values
        tune = xp.isnan(self.log_lambda)
        log_lambda = xp.where(tune, starts.log_lambda, self.log_lambda)
        return starts._replace(coefficients=coefficients, log_lambda=log_lambda, tune=tune)


def _is_number(value: object) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def predictor_of(parameter: Parameter, value: Any) -> float:
    if not (_is_number(value) and parameter.low <= value <= parameter.high):
        raise JaxselError(
            f"{parameter.name} must be a number from {parameter.low:g} to {parameter.high:g}, "
            f"not {value!r}."
        )
    return float(parameter.to_predictor(np.clip(value, *parameter.limits), np))


def check_starts(starts: Any) -> Mapping[Any, Any]:
    """The given start values, of which there may be none."""
    if isinstance(starts, pd.Series | Mapping):
        return dict(starts.items())
    if not (isinstance(starts, str | int) and starts in ("auto", 1)):
        raise JaxselError(
            f"starts must be 'auto', 1, or start values such as {{'theta': 0.5}} or another "
            f"fit's params, not {starts!r}."
        )
    return {}


def check_smoothing(smoothing: Any) -> None:
    if isinstance(smoothing, str):
        return check_choice("smoothing", smoothing, CRITERIA)
    values = list(smoothing.values()) if isinstance(smoothing, Mapping) else np.ravel(smoothing)
    if not all(_is_number(value) and value >= 0 for value in values):
        raise JaxselError(
            "smoothing must be 'reml', 'ubre', or smoothing parameters of at least 0: one for all, "
            f"a list, or a mapping by (equation, term). It is {smoothing!r}."
        )
    return None


def _fixed_log_lambda(blueprint: Blueprint, smoothing: Any) -> np.ndarray:
    labels = blueprint.penalty_labels
    values = np.full(len(labels), np.nan)
    if isinstance(smoothing, pd.Series | Mapping):
        known = [" ".join(label) for label in labels]
        for label, value in smoothing.items():
            text = known_name(label, known)
            check_choice("smooth", text, known)
            values[known.index(text)] = value
    elif not isinstance(smoothing, str):
        if np.ndim(smoothing) and len(smoothing) != len(labels):
            raise JaxselError(f"smoothing needs {len(labels)} values, for {labels}.")
        values[:] = smoothing
    position = 0
    for _, term, _ in blueprint.smooth_terms:
        count, sp = term.basis.penalty_count, term.smooth.sp
        if sp is not None:
            if np.size(sp) not in (1, count) or not all(
                _is_number(v) and v >= 0 for v in np.ravel(sp)
            ):
                raise JaxselError(f"sp in {term.label} must be {count} number(s) of at least 0.")
            values[position : position + count] = sp
        position += count
    return np.log(np.maximum(values, 1e-12))


def _one_each(given: ByName, natural: Mapping[str, str]) -> dict[Any, Any]:
    """Where there are `theta0` and `theta1`, `theta` stands for both, as one value or a pair."""
    spelt = {}
    for key, value in given.items():
        if key in natural or not {f"{key}0", f"{key}1"} & set(natural):
            spelt[key] = value
            continue
        for level, own in enumerate(_pair(key, value)):
            if own is not None and f"{key}{level}" in natural:
                spelt[f"{key}{level}"] = own
    return spelt


def _pair(name: str, value: Any) -> list[Any]:
    if np.ndim(value) and len(value) != 2:
        raise JaxselError(f"{name} must be one number or a pair of them, not {value!r}.")
    return list(value) if np.ndim(value) else [value] * 2


def held_dependences(spec: Specification, theta: Any) -> dict[str, Any]:
    """By predictor. With several, `theta` may have a value for each, or None to leave it free."""
    if theta is None:
        return {}
    given = dict.fromkeys(spec.strengths, theta)
    if np.ndim(theta) and len(theta) == len(given) > 1:
        given = dict(zip(given, theta, strict=True))
    elif np.ndim(theta) and len(spec.outcomes) == 2:  # one may have no dependence
        values = _pair("theta", theta)
        given = {n: values[r.level] for r in spec.regimes for n in given if n in r.predictors}
    given = {name: value for name, value in given.items() if value is not None}
    if not spec.strengths or any(map(spec.varies, given)):
        raise JaxselError("Only a model with a constant dependence parameter can hold it fixed.")
    return given


def _start_values(blueprint: Blueprint, given: ByName) -> np.ndarray:
    """As the user's coefficients, with NaN for those that are not given."""
    spec, labels, chosen = blueprint.spec, blueprint.labels, np.full(blueprint.width, np.nan)
    natural = {label: name for name, label in spec.likelihood.parameter_labels.items()}
    known = [" ".join(label) for label in labels]
    for key, value in _one_each(given, natural).items():
        name = natural.get(key, "")
        if name in spec.constants or (name, "Intercept") in labels:
            chosen[blueprint.blocks[name]] = 0
            chosen[blueprint.blocks[name].start] = predictor_of(spec.parameters[name], value)
            continue
        text = known_name(key, known)
        check_choice("start value", text, known + ([] if name else list(natural)))
        if not _is_number(value):
            raise JaxselError(f"The start value for {text} must be a finite number, not {value!r}.")
        chosen[known.index(text)] = value
    return chosen


def overrides(
    blueprint: Blueprint,
    design: Design | None,
    smoothing: Any,
    given: Mapping[Any, Any],
    theta: Any,
) -> Overrides:
    """Start values and a held `theta` need the design, to be put in the solver's coordinates."""
    log_lambda, held = _fixed_log_lambda(blueprint, smoothing), np.zeros(blueprint.width, bool)
    if not given and theta is None:
        return Overrides(log_lambda, held)
    assert design is not None
    chosen = _start_values(blueprint, given)
    for name, value in held_dependences(blueprint.spec, theta).items():
        place = blueprint.blocks[name].start
        chosen[place], held[place] = predictor_of(blueprint.spec.parameters[name], value), True
    transform = design.transform + np.diag(~design.free)
    back, open_ = np.linalg.inv(transform) * design.free[:, None], np.isnan(chosen)
    return Overrides(log_lambda, held, (back * open_) @ transform, back @ np.nan_to_num(chosen))
