"""Tests and bands for smooth terms."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsel.design.assembly import Design, FittedSmooth
from jaxsel.design.specification import Specification
from jaxsel.design.terms import SmoothTerm
from jaxsel.engine.arrays import Array, namespace, put
from jaxsel.engine.problem import Problem, in_regime
from jaxsel.engine.smoothing import added_covariance
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.spelling import known_name
from jaxsel.formula.values import codes_of
from jaxsel.inference.hypothesis import wald_test
from jaxsel.inference.intervals import wald
from jaxsel.inference.record import MaximumRecord, Record, no_rows, remembered

Band = dict[str, np.ndarray]
"""The `estimate`, `std_error`, `lower` and `upper` at each point."""

BANDS = ("corrected", "centred")
_FLOOR = 0.5  # of the level's variance. With more, the band of a line covers over 98%
_SURFACE_SIDE = 40  # points along each of two covariates


@remembered
def smooths(record: MaximumRecord) -> pd.DataFrame:
    design, labels, rows = record.design, [], []
    for name, term, block, state in design.smooths:
        sample = record.sample
        part = sample.part(record.spec.builders[name])
        reader = design.equations[name].outline.reader(sample.table, sample.rows[part])
        edf = float(record.maximum.edf[block].sum())
        x = term.columns(state, term.read(reader))
        test = wald_test(record, block, x, sample.all_weights[part], edf)
        labels.append((name, term.label))
        rows.append((edf, term.basis.width, test.df, test.statistic, test.pvalue))
    index = pd.MultiIndex.from_tuples(labels, names=["equation", "term"])
    return pd.DataFrame(rows, index, ["edf", "max_edf", "df", "statistic", "p_value"])


def curve_covariance(record: Record) -> np.ndarray:
    """The covariance that allows for the choice of the smoothing parameters."""
    if not (isinstance(record, MaximumRecord) and record.converged and any(record.estimation.tune)):
        return record.covariance
    choice = record.design.penalties, record.estimation.tune, record.spec.gamma
    return record.covariance + added_covariance(record.maximum, *choice)


def needs_level(term: SmoothTerm) -> bool:
    """Whether centring pinches its band shut as it nears a line (Marra and Wood, 2012)."""
    return term.basis.centred and term.levels is None and any(term.basis.penalised)


def corrected_variance(
    weights: Array, level: Array, covariance: Array, on_boundary: Array
) -> Array:
    """For the band of the curve `weights @ β`. It is never below the centred band's.

    The variance of the level, `level @ β`, stands in for the bias of smoothing (Marra and Wood,
    2012). Selection inflates it, so that a band which added it all would cover 99%. Instead it sets
    a floor. Only the part that the curve's own error explains is added: through that the dependence
    takes up the bias, and hands it back to the curve. On a boundary the covariance takes the
    dependence as known and hides that part, so all is added.
    """
    xp, spread = namespace(covariance), weights @ covariance
    own, whole = (spread * weights).sum(axis=1), level @ covariance @ level
    explained = (spread @ level) ** 2 / xp.where(own > 0, own, 1)
    return xp.where(on_boundary, own + whole, xp.maximum(own, _FLOOR * whole) + explained)


def level_weights(spec: Specification, problem: Problem, name: str) -> Array:
    """On all coefficients, for an equation's mean over the rows that its smooths are centred on."""
    xp, place = namespace(problem.weights), spec.predictors.index(name)
    weights = problem.weights * sum(in_regime(problem, regime) for regime in spec.builders[name])
    means = xp.where(weights > 0, problem.designs[place], 0) @ weights / weights.sum()
    return put(xp.zeros(len(problem.free)), problem.blocks[place], means)


@remembered
def levels(record: MaximumRecord) -> dict[str, np.ndarray]:
    """The `level_weights` of each equation that has a smooth."""
    design = record.design
    if not (names := {smooth.equation for smooth in design.smooths}):
        return {}
    if record.source is no_rows:  # an old file, without this: an intercept's column comes first
        return {name: design.transform[:, design.blocks[name].start] for name in names}
    problem = record.problem()
    return {name: level_weights(record.spec, problem, name) for name in names}


def band_of(
    weights: Array,
    coefficients: Array,
    covariance: Array,
    level: float,
    df: float,
    mean: Array | None = None,
    on_boundary: Array = False,
) -> Array:
    """`wald` for the curve `weights @ β`. With the equation's `level_weights` it is corrected."""
    if mean is None:
        variance = ((weights @ covariance) * weights).sum(axis=1)
    else:
        variance = corrected_variance(weights, mean, covariance, on_boundary)
    return wald(weights @ coefficients, namespace(variance).sqrt(variance), level, df)


def wald_band(
    record: MaximumRecord, smooth: FittedSmooth, x: np.ndarray, level: float, corrected: bool
) -> Band:
    """At a smooth's columns x. If `corrected`, it allows for the level of the equation."""
    weights = x.T @ record.design.transform[smooth.block]
    mean = levels(record)[smooth.equation] if corrected and needs_level(smooth.term) else None
    fitted = record.coefficients, curve_covariance(record)
    band = band_of(weights, *fitted, level, record.df, mean, record.status == "boundary")
    return dict(zip(("estimate", "std_error", "lower", "upper"), band, strict=True))


def find_smooth(design: Design, equation: str, label: str) -> FittedSmooth:
    known = {f"{smooth.equation} {smooth.term.label}": smooth for smooth in design.smooths}
    if not known:
        raise JaxselError("The model has no smooth terms.")
    check_choice("smooth", name := known_name((equation, label), known), known)
    return known[name]


def grid(
    smooth: FittedSmooth, at: ArrayLike | None, points: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """The covariates as the user knows them, and the smooth's columns there."""
    _, term, _, state = smooth
    names = [part.text for part in term.smooth.covariates]
    if term.levels is not None:
        shown = np.array(term.levels if at is None else at, dtype=object)
        codes = codes_of(names[0], shown, term.levels)
        return pd.DataFrame({names[0]: shown.tolist()}), term.at(state, codes[None].astype(float))
    if at is None:
        count = points if len(names) == 1 else round(_SURFACE_SIDE ** (2 / len(names)))
        low, high = state.ranges.T
        axes = np.meshgrid(*np.linspace(low, high, count).T, indexing="ij")
        at = np.stack([axis.ravel() for axis in axes], axis=1)
    x = np.atleast_1d(np.asarray(at, dtype=float))
    x = x.reshape(len(x), -1)
    if x.shape[1] != len(names):
        raise JaxselError(f"at needs one column for each of {', '.join(names)}.")
    return pd.DataFrame(x, columns=names), term.at(state, x.T)
