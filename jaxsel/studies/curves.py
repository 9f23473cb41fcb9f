"""The estimated effect of one variable alone, as weights on a fit's coefficients."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxsel.data.table import Table
from jaxsel.design.assembly import Design
from jaxsel.engine import status
from jaxsel.engine.arrays import Array, namespace, put
from jaxsel.engine.problem import Problem
from jaxsel.formula.syntax import Expression
from jaxsel.inference.smooth_terms import corrected_variance, level_weights, needs_level


class CurveWeights(NamedTuple):
    columns: Array  # on the user's coefficients: (values, coefficients)
    level: Array | None = None  # on the solver's, for the equation's mean if a band needs it

    def corrected(self, transform: Array, covariance: Array | None, code: Array) -> Array | None:
        """The variance of the corrected band for this status, unless it is the centred one."""
        if self.level is None or covariance is None:
            return None
        weights, on_boundary = self.columns @ transform, code == status.BOUNDARY
        return corrected_variance(weights, self.level, covariance, on_boundary)


def curve_weights(
    design: Design, problem: Problem, name: str, variable: str, at: np.ndarray
) -> CurveWeights:
    """The terms of that variable alone at some of its values, centred on those."""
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
    if any(needs_level(term) for term, _, _ in smooths):
        return CurveWeights(centred, level_weights(design.spec, problem, name))
    return CurveWeights(centred)
