"""Name the covariates that predict a response perfectly (Albert and Anderson, 1984).

That can happen where an outcome is bounded on one side only: binary, ordered or censored.
"""

import numpy as np
import pandas as pd

from jaxsel.data.text import label_notes
from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.sample import Sample
from jaxsel.design.specification import Specification
from jaxsel.engine.arrays import Array
from jaxsel.errors import JaxselError, attempt
from jaxsel.formula.parse import Formula

_MOST_ROWS = 50_000  # for the linear programme
_PRECISE = 1.0  # the variance of a standardised coefficient; separation leaves 1,000 or more


def suspects(blueprint: Blueprint) -> np.ndarray:
    """The coefficients that separation could send to infinity."""
    suspect = np.zeros(blueprint.width, bool)
    for name in _exposed_equations(blueprint.spec):
        if outline := blueprint.outlines[name]:
            suspect[blueprint.blocks[name]] = ~outline.penalised
    return suspect


def may_be_separated(covariance: Array, weights: Array) -> Array:
    """Whether a maximum's covariance leaves room for separation. On NumPy or JAX arrays.

    `weights` is the sample's mean weight at the `suspects`, and zero elsewhere. Along a separating
    direction the solver stops only where the likelihood is all but flat. Strong dependence sharpens
    it there, so the fit may pass for a maximum, but never for a precise one.
    """
    return ~((covariance.diagonal() * weights).max() < _PRECISE)


def _exposed_equations(spec: Specification) -> list[str]:
    stepped = [r for r in spec.responses if r.margin.domain in ("binary", "ordered")]
    outcomes = [response.equation for response in (*stepped, *spec.bracketed)]
    return [spec.predictors[0]] * (len(spec.regimes) == 2) + outcomes


def _bounds(spec: Specification, sample: Sample, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Which rows bound the equation's latent variable from below and from above, and by which cut.

    Both have the shape (2, rows).
    """
    if name == spec.predictors[0]:
        y = sample.regime[sample.part(spec.builders[name])]
    else:
        y, _, upper = sample.response_in(spec, spec.builders[name])
    for response in spec.bracketed:
        if response.equation == name:
            least, most = response.margin.range
            return np.stack([y > least, upper < most]), np.zeros((2, len(y)))
    count = len(sample.levels) if sample.levels and name in spec.outcomes else 2
    return np.stack([y > 0, y < count - 1]), np.stack([y - 1, y])


def refuse_separation(design: Design, sample: Sample) -> None:
    """Raise if some unpenalised combination of columns never puts a row on the wrong side."""
    spec = design.spec
    for name in _exposed_equations(spec):
        equation, own = design.equations[name], sample.part(spec.builders[name])
        bounded, cut = _bounds(spec, sample, name)
        side, row = np.nonzero(bounded & (sample.all_weights[own] > 0))
        steps = 1.0 * (cut[side, row] == np.arange(1, cut.max())[:, None])
        outline = equation.outline
        plain = equation.learnt.free & ~outline.penalised
        smooths = [term.label for term in outline.smooths for _ in range(term.basis.width)]
        names = np.array([*outline.parametric.names, *smooths])[plain]
        x = equation.raw_on(sample.table, sample.rows[own])[plain][:, row]
        x, constants = np.concatenate([x[:1], steps, x[1:]]), outline.formula.intercept + len(steps)
        if culprits := [i - len(steps) for i in _separating(x, side == 0, constants)]:
            response = outline.formula.response
            raise JaxselError(
                f"Separation in the {name} equation: {', '.join(dict.fromkeys(names[culprits]))} "
                f"{'predicts' if len(culprits) == 1 else 'together predict'} "
                f"{response.text if response else 'selection'} perfectly, in all or some rows, so "
                "there is no finite estimate. Drop the term, merge levels, or drop the rows that "
                f"it decides.{_lookalikes(outline.formula, sample, names[culprits])}"
            )


def _lookalikes(formula: Formula, sample: Sample, culprits: np.ndarray) -> str:
    """A misspelt level has few rows, which is the usual way for a factor to separate."""
    named = [name for name in formula.variables if any(name in term for term in culprits)]
    factors = {name: attempt(sample.table.column, name) for name in named}
    return "".join(
        f" The cause may be that {note}"
        for name, factor in factors.items()
        if isinstance(factor, pd.Categorical)
        for note in label_notes(name, factor)
    )


def _separating(x: np.ndarray, success: np.ndarray, constants: int) -> list[int]:
    """The first columns are `constants`: an intercept, and steps from one cut to the others."""
    for index, column in enumerate(x[constants:] if constants else (), constants):
        a, b = column[success], column[~success]
        if len(a) and len(b) and np.ptp(column) and (a.min() >= b.max() or a.max() <= b.min()):
            return [index]
    if x.shape[1] > _MOST_ROWS or not len(x):
        return []
    from scipy.optimize import linprog

    if constants:
        x = np.concatenate([x[:1], x[1:] - x[1:].mean(axis=1, keepdims=True)])
    sizes = np.sqrt((x**2).mean(axis=1, keepdims=True))
    signed = (x / (sizes + (sizes == 0)) * np.where(success, 1, -1)).T
    # The direction of least absolute size with no wrong sign and a positive total margin.
    both = np.hstack([signed, -signed])
    cost = np.tile(1.0 * (np.arange(len(x)) >= constants), 2) + 1e-6
    found = linprog(cost, -np.vstack([both, both.sum(axis=0)]), [*np.zeros(len(both)), -1.0])
    if not found.success:
        return []
    direction = np.abs(found.x[: len(x)] - found.x[len(x) :])
    return [
        i for i in np.flatnonzero(direction > 1e-6 * direction.max()).tolist() if i >= constants
    ]
