"""What `Study.step` gives of a likelihood's maximum: `inference`'s figures, on traced arrays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsel.design.specification import Specification
from jaxsel.engine.arrays import Array, namespace
from jaxsel.engine.climb import Settings
from jaxsel.engine.derivatives import row_logliks
from jaxsel.engine.independence import likelihood_ratio, on_boundary
from jaxsel.engine.problem import Problem
from jaxsel.engine.smoothing import added_covariance
from jaxsel.execution.lanes import Stage
from jaxsel.inference import criteria
from jaxsel.inference.auxiliary import constant_labels
from jaxsel.inference.hypothesis import testable
from jaxsel.inference.intervals import credible, critical_value, standard_error, wald, within_range
from jaxsel.inference.quantities import with_slopes
from jaxsel.likelihoods.base import Likelihood
from jaxsel.models.base import TEST_DF, TEST_ON_BOUNDARY, Estimates, Measures
from jaxsel.models.fingerprints import moments

LEVEL = 0.95  # of a study's intervals


def coefficient_intervals(found: Estimates, transform: Array | None) -> Array:
    """As (4, coefficients), for any estimator. `transform` maps them to the user's."""
    if transform is None:
        transform = namespace(found.coefficients).eye(len(found.coefficients))
    if found.draws is not None:
        return credible(found.draws @ transform.T, LEVEL)
    variance = ((transform @ found.covariance) * transform).sum(axis=1)
    return wald(transform @ found.coefficients, standard_error(variance), LEVEL)


class _Plan(NamedTuple):
    likelihood: Likelihood
    settings: Settings
    gamma: float
    constants: tuple[str, ...]  # the labels of the parameters that are the same on every row
    tested: tuple[str, ...]  # for independence


def measurer(spec: Specification, settings: Settings, test: bool) -> Stage:
    tested = testable(spec, None) if test else ()
    plan = _Plan(spec.likelihood, settings, spec.gamma, tuple(constant_labels(spec)), tested)
    return Stage(_measure, (plan,))


def _constants(
    plan: _Plan, places: dict[str, int], table: Array, covariance: Array
) -> dict[str, Array]:
    """Each one's interval by the delta method, within its range."""
    likelihood, critical, found = plan.likelihood, critical_value(LEVEL), {}
    for name, label in likelihood.parameter_labels.items():
        if label in plan.constants:
            own, (eta, error) = likelihood.parameters[name], table[:2, places[name]]
            value, change = jax.jvp(own.from_predictor, (eta,), (error,))
            found[label] = within_range(value, jnp.abs(change), critical, own.low, own.high)
    unread = jnp.asarray(1.0), jnp.asarray(0.5)  # the trials, and a quantile's level
    for kind in filter(plan.constants.__contains__, likelihood.derived):
        quantity = likelihood.quantities[kind]
        at = np.array([places[name] for name in quantity.predictors])
        predictors = dict(zip(quantity.predictors, table[0, at], strict=True))
        value, slopes = with_slopes(likelihood, kind, True, predictors, *unread)
        gradient = jnp.stack([slopes[name] for name in predictors])
        error = standard_error(gradient @ covariance[at][:, at] @ gradient)
        found[kind] = within_range(value, error, critical, quantity.low, quantity.high)
    return found


def _measure(plan: _Plan, arrays: tuple[Problem, ...], found: Estimates, table: Array) -> Measures:
    likelihood, problem, (runs, _, tune) = plan.likelihood, arrays[0], found.details
    best, xp = runs.run(0), namespace(table)
    places = {n: b.start for n, b in zip(likelihood.predictors, problem.blocks, strict=True)}
    llf, edf = best.llf, best.edf.sum()
    figures = {"llf": llf, "edf": edf, "aic": criteria.aic(llf, edf)}
    figures["bic"] = criteria.bic(llf, edf, problem.weights.sum())
    if plan.tested:
        fitted = best.coefficients, best.log_lambda, tune, plan.gamma
        figures["statistic"], figures[TEST_DF] = likelihood_ratio(
            likelihood, plan.settings, plan.tested, problem, *fitted
        )
        figures[TEST_ON_BOUNDARY] = xp.asarray(on_boundary(likelihood, plan.tested))
    band = None
    if len(tune):
        band = found.covariance + added_covariance(best, problem.penalties, tune, plan.gamma)
    return Measures(_constants(plan, places, table, found.covariance), figures, {}, band)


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
