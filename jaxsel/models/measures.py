"""What a study records of a likelihood's maximum, as a pure function of arrays."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsel.compiling.kernels import kernel
from jaxsel.design.specification import Specification
from jaxsel.engine import status
from jaxsel.engine.arrays import namespace
from jaxsel.engine.climb import Settings
from jaxsel.engine.derivatives import row_logliks
from jaxsel.engine.independence import is_independence, likelihood_ratio, on_boundary
from jaxsel.engine.problem import Problem
from jaxsel.engine.smoothing import added_covariance
from jaxsel.engine.solve import Maximum
from jaxsel.execution.lanes import Stage
from jaxsel.inference.hypothesis import testable
from jaxsel.likelihoods.base import Likelihood
from jaxsel.models.base import TEST_DF, TEST_ON_BOUNDARY, Estimates, Measures
from jaxsel.models.fingerprints import moments
from jaxsel.report.notes import STRONG_BOUNDARY


class _Plan(NamedTuple):
    likelihood: Likelihood
    settings: Settings
    gamma: float
    constants: tuple[str, ...]  # the bounded parameters that are the same on every row
    strengths: tuple[str, ...]  # those among them that set the strength of dependence
    tested: tuple[str, ...]  # for independence


def measurer(spec: Specification, settings: Settings, test: bool) -> Stage:
    tested = testable(spec, None) if test else ()
    constants = tuple(name for name in spec.parameters if not spec.varies(name))
    strengths = tuple(name for name in spec.strengths if name in spec.constants)
    plan = _Plan(spec.likelihood, settings, spec.gamma, constants, strengths, tested)
    return Stage(_measure, (plan,))


def _natural(plan: _Plan, intervals: dict[str, Array]) -> dict[str, Array]:
    """Each constant's interval, and each τ's, through the monotone map from its predictor."""
    likelihood = plan.likelihood
    eta = {name: interval[0] for name, interval in intervals.items()}

    def mapped(function: Callable[[Array], Array], interval: Array) -> Array:
        points = interval[np.array([0, 2, 3])]
        points = jnp.where(jnp.isnan(points), points[0], points)
        values, slopes = jax.jvp(function, (points,), (jnp.ones(3),))
        ends = jnp.sort(values[1:]) + 0 * interval[1]
        return jnp.stack([values[0], jnp.abs(slopes[0]) * interval[1], *ends])

    def derived(kind: str, name: str, x: Array) -> Array:
        return likelihood.quantities[kind].value(eta | {name: x}, None, jnp.asarray(0.5))

    found = {
        likelihood.parameter_labels[name]: mapped(
            likelihood.parameters[name].from_predictor, interval
        )
        for name, interval in intervals.items()
    }
    for kind in likelihood.derived:
        first, *_ = needs = likelihood.quantities[kind].predictors
        if set(needs) <= set(eta) & set(likelihood.dependence_names):
            found[kind] = mapped(functools.partial(derived, kind, first), intervals[first])
    return found


def _strong_boundary(plan: _Plan, best: Maximum, places: dict[str, int]) -> Array:
    strong = np.False_
    for name in plan.strengths:
        weak = is_independence(plan.likelihood, name, best.coefficients[places[name]])
        strong = strong | (~best.estimated[places[name]] & ~weak)
    return strong & (best.status == status.BOUNDARY)


def _measure(plan: _Plan, arrays: tuple[Problem, ...], found: Estimates, table: Array) -> Measures:
    likelihood, problem, (runs, _, tune) = plan.likelihood, arrays[0], found.details
    best, xp = runs.run(0), namespace(table)
    places = {n: b.start for n, b in zip(likelihood.predictors, problem.blocks, strict=True)}
    constants = {name: table[:, places[name]] for name in plan.constants}
    edf = best.edf.sum()
    figures = {"llf": best.llf, "edf": edf, "aic": 2 * (edf - best.llf)}
    figures["bic"] = xp.log(problem.weights.sum()) * edf - 2 * best.llf
    if plan.tested:
        fitted = best.coefficients, best.log_lambda, tune, plan.gamma
        figures["statistic"], figures[TEST_DF] = likelihood_ratio(
            likelihood, plan.settings, plan.tested, problem, *fitted
        )
        figures[TEST_ON_BOUNDARY] = xp.asarray(on_boundary(likelihood, plan.tested))
    band = None
    if len(tune):
        band = found.covariance + added_covariance(best, problem.penalties, tune, plan.gamma)
    intervals = kernel(_natural, plan)(constants) if constants else {}
    flags = {STRONG_BOUNDARY: _strong_boundary(plan, best, places)}
    return Measures(intervals, figures, flags, band)


def probe(likelihood: Likelihood, problem: Problem) -> list[float]:
    """Values of a likelihood that has code of the user's in it, which change if that is edited."""
    if _is_built_in(likelihood):
        return []
    coefficients = np.zeros(len(problem.free))
    for name, block in zip(likelihood.predictors, problem.blocks, strict=True):
        coefficients[block.start] = 0.3 * (name in likelihood.parameters)
    return moments(np.asarray(row_logliks(likelihood, problem, coefficients))[problem.weights > 0])


def _is_built_in(part: object) -> bool:
    """Whether neither its class nor anything that it holds was written by the user."""
    home = getattr(part, "__module__", None) or type(part).__module__
    if isinstance(part, tuple | list):
        return all(map(_is_built_in, part))
    own = home.partition(".")[0] in ("jaxsel", "builtins", "numpy")
    return own and all(map(_is_built_in, getattr(part, "__dict__", {}).values()))
