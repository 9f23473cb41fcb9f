"""Notice that the code supplied to `load` is not the code that made the fit.

A file holds no code. In its place it holds what the code computed at some points.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsel.compiling.kernels import kernel
from jaxsel.errors import JaxselError
from jaxsel.inference import covariance
from jaxsel.inference.quantities import Target, evaluate_constant
from jaxsel.inference.record import MaximumRecord, Record, no_rows
from jaxsel.io.frames import Content
from jaxsel.likelihoods.base import Likelihood, Predictors, Row
from jaxsel.models.fingerprints import moments

_POINTS = 48
_OUTCOMES = np.array([0.0, 1.0, 2.0, 4.0, 0.2, 0.7, 1.6, -0.4, -1.3])  # a margin takes its own
_TRIALS = 5.0
_MEANS = ("mean", "mean0", "mean1")
_TAIL = -20.0  # log-densities below this are left out, as rounding decides them for a plain CDF
_TOLERANCE = 1e-5
# Files without probes are judged by these. Format 1 had less exact likelihoods.
_LLF_TOLERANCE, _FORMAT_1_LLF_TOLERANCE, _TAU_TOLERANCE = 1e-3, 0.5, 2e-3


def _points(record: Record) -> Content:
    """Made-up rows. The constants are at the estimates on a third, and near them on another."""
    spec, rng, thirds = record.spec, np.random.default_rng(0), np.arange(_POINTS) * 3 // _POINTS
    eta = {name: rng.uniform(-1.2, 1.2, _POINTS) for name in spec.predictors}
    for name in spec.constants & set(spec.parameters):
        own = np.nan_to_num(record.coefficients[record.design.blocks[name].start])
        eta[name] = eta[name] * (thirds > 0) + own * (thirds < 2)
        eta[name] = eta[name].clip(*spec.parameters[name].predictor_limits())
    outcomes = []
    for regime in spec.regimes:
        possible = _OUTCOMES
        if regime.response:
            possible = _OUTCOMES[regime.response.margin.contains(_OUTCOMES, _TRIALS + 0 * possible)]
        outcomes.append(rng.choice(possible if len(possible) else _OUTCOMES, _POINTS))
    return {"predictors": eta, "outcomes": outcomes}


def _evaluate(
    likelihood: Likelihood, kinds: tuple[str, ...], eta: Predictors, rows: list[Row]
) -> dict[str, Array]:
    found = {}
    for regime, row in zip(likelihood.regimes, rows, strict=True):
        own = regime.log_density({name: eta[name] for name in regime.predictors}, row)
        found[f"regime {regime.level}"] = jnp.maximum(own, _TAIL)
    eta = eta | {name: eta[of] for name, (of, _) in likelihood.counterfactuals.items()}
    for kind in kinds:
        quantity = likelihood.quantities[kind]
        needed = {name: eta[name] for name in quantity.predictors}
        found[kind] = quantity.value(needed, rows[0].trials, jnp.asarray(0.5))
    return found


def _values(record: Record, points: Content, kinds: list[str]) -> dict[str, np.ndarray]:
    spec = record.spec
    trials = np.full(_POINTS, _TRIALS) if spec.counting else None
    rows = [Row(y, trials, y + 0.2 if spec.bracketed else None) for y in points["outcomes"]]
    known = tuple(kind for kind in kinds if kind in spec.quantities)
    return kernel(_evaluate, spec.likelihood, known)(points["predictors"], rows)


def _function_values(record: Record) -> dict[str, list[float]]:
    """Moments of what each function from the context gave on the fitted data."""
    calls = record.sample.table.computed.items()
    return {
        text: moments(getattr(own.value, "codes", own.value)) for text, own in calls if own.by_row
    }


def store(record: Record, custom: list[str], rows: bool) -> Content:
    """`custom` has the roles, such as "copula", in which the model has a family of the user's."""
    probes: Content = {"functions": _function_values(record)} if rows else {}
    if custom:
        points = _points(record)
        kinds = list(record.spec.quantities if "likelihood" in custom else _MEANS)
        probes |= points | {"values": _values(record, points, kinds)}
    return probes


def _agree(stored: Any, found: Any, tolerance: float = _TOLERANCE) -> bool:
    same_shape = np.shape(stored) == np.shape(found)
    return same_shape and np.allclose(found, stored, tolerance, tolerance, equal_nan=True)


def _agrees_without_probes(record: Record, version: int) -> bool:
    """For an old file: by its log-likelihood or, without the rows, by Kendall's τ."""
    if not (isinstance(record, MaximumRecord) and record.converged):
        return True
    if record.source is not no_rows:
        llf = covariance.logliks(record) @ record.sample.all_weights
        return abs(llf - record.llf) < (_LLF_TOLERANCE if version > 1 else _FORMAT_1_LLF_TOLERANCE)
    for kind, stored in record.kept.get("averages", {}).items():
        if kind.startswith("tau") and kind in record.spec.quantities:
            target = Target.of(record.spec, kind)
            if record.spec.constants.issuperset(target.needs):
                tau = evaluate_constant(record.design, target, record.coefficients)[0]
                if not _agree(stored, tau, _TAU_TOLERANCE):
                    return False
    return True


def verify(record: Record, probes: Content, custom: list[str], version: int) -> None:
    """Raise if a function or a family that the caller supplied computes something else now."""
    if stored := probes.get("functions"):
        found = _function_values(record)
        for text in (text for text in stored if not _agree(stored[text], found.get(text))):
            raise JaxselError(
                f"{text} does not give what it gave when the fit was saved, so the stored "
                "estimates do not belong to it. Pass the original function in context=, or fit "
                "the model again."
            )
    if not custom:
        return
    if "values" in probes:
        values = _values(record, probes, list(probes["values"]))
        same = all(_agree(own, values.get(name, own)) for name, own in probes["values"].items())
    else:
        same = _agrees_without_probes(record, version)
    if not same:
        raise JaxselError(
            f"The {' or '.join(custom)} that was passed has the stored name, but computes "
            "something else than it did when the fit was saved, so the stored estimates do not "
            "belong to it. Pass the original, or fit the model again."
        )
