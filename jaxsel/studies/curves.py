"""The estimated effect of one variable alone, and how it compares with the true curve."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxsel.data.table import Table
from jaxsel.design.assembly import Design
from jaxsel.engine import status
from jaxsel.engine.arrays import Array, namespace, put
from jaxsel.formula.syntax import Expression
from jaxsel.inference.intervals import credible
from jaxsel.inference.smooth_terms import band_of, needs_level
from jaxsel.models.base import Estimates
from jaxsel.models.measures import LEVEL
from jaxsel.studies.targets import Points


class CurveWeights(NamedTuple):
    """On the solver's coefficients."""

    curve: Array  # (points, coefficients)
    level: Array | None  # for the equation's mean, if the corrected band needs it


def has_curve(design: Design, name: str) -> bool:
    """Whether the equation reads the variable, for a name such as "outcome x"."""
    equation, _, variable = name.partition(" ")
    return variable in design.spec.variables_of([equation])


def curves_of(
    design: Design, points: Points, level: Callable[[str], Array]
) -> dict[str, CurveWeights]:
    """Those that the design has. `level` gives the `level_weights` of an equation."""
    curves = {}
    for name, at in points:
        equation, _, variable = name.partition(" ")
        if has_curve(design, name):
            weights, needs = _weights(design, equation, variable, np.array(at))
            curves[name] = CurveWeights(weights, level(equation) if needs else None)
    return curves


def judged(
    curves: Mapping[str, CurveWeights],
    truths: Mapping[str, Array],
    found: Estimates,
    covariance: Array,
    df: float = np.inf,
) -> dict[str, Array]:
    """Each curve's error, and the share of its points that the two bands of a fit cover."""
    figures, on_boundary = {}, found.status == status.BOUNDARY
    for name, (weights, level) in curves.items():
        truth = truths[name] - truths[name].mean()
        if found.draws is not None:
            centred = corrected = credible(found.draws @ weights.T, LEVEL)
        else:
            fitted = weights, found.coefficients, covariance, LEVEL, df
            centred, corrected = band_of(*fitted), band_of(*fitted, level, on_boundary)
        figures[f"{name}: rmse"] = ((centred[0] - truth) ** 2).mean() ** 0.5
        for kind, (_, _, lower, upper) in (("coverage", corrected), ("centred_coverage", centred)):
            figures[f"{name}: {kind}"] = (1.0 * ((lower <= truth) & (truth <= upper))).mean()
    return figures


def _weights(design: Design, name: str, variable: str, at: np.ndarray) -> tuple[Array, bool]:
    """The terms of that variable alone, centred on `at`, and whether a band needs the level."""
    (outline, learnt), start = design.equations[name], design.blocks[name].start
    xp, formula = namespace(learnt.transform), outline.formula

    def alone(*parts: Expression) -> bool:
        return {v for part in parts for v in part.variables(formula.context)} == {variable}

    terms = tuple(term for term in formula.terms if alone(*(factor.value for factor in term)))
    smooths = [
        (term, block, state)
        for term, block, state in zip(outline.smooths, outline.blocks, learnt.smooths, strict=True)
        if alone(*term.smooth.covariates) and term.smooth.by is None
    ]
    linear = dataclasses.replace(
        outline.parametric, formula=dataclasses.replace(formula, terms=terms)
    )
    plain = np.zeros((design.blueprint.width, len(at)))
    with jax.ensure_compile_time_eval():
        reader = outline.reader(Table.of({variable: at}), slice(None))
        for label, column in zip(
            linear.names, (c for b in linear.columns(reader) for c in b), strict=True
        ):
            if label in outline.names:
                plain[start + outline.names.index(label)] = column
        covariates = [term.covariates(reader) for term, _, _ in smooths]
    columns = xp.asarray(plain)
    for (term, block, state), x in zip(smooths, covariates, strict=True):
        place = slice(start + block.start, start + block.stop)
        columns = put(columns, place, term.at(state, xp.asarray(x)))
    centred = (columns - columns.mean(axis=1, keepdims=True)).T
    return centred @ design.transform, any(needs_level(term) for term, _, _ in smooths)
