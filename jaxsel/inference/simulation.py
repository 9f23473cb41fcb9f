"""Draws from a fit, and residuals against it."""

import functools
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy import special

from jaxsel.arguments import whole_number
from jaxsel.compiling.kernels import kernel, rowwise
from jaxsel.data.table import Table
from jaxsel.design.choices import with_choices
from jaxsel.design.specification import Specification
from jaxsel.errors import JaxselError, check_choice
from jaxsel.inference import levels, refitting, reporting
from jaxsel.inference.prediction import new_table
from jaxsel.inference.quantities import Inputs
from jaxsel.inference.record import Record
from jaxsel.likelihoods.arms import Arm
from jaxsel.likelihoods.base import Predictors, Row
from jaxsel.likelihoods.coarse import LEVEL
from jaxsel.likelihoods.copula import CopulaLikelihood
from jaxsel.likelihoods.selection import SelectionLikelihood
from jaxsel.likelihoods.switching import Switching, arms_of

# The rows that share one random key. These sizes are part of what a seed means.
_BLOCK, _LONG_BLOCK, _LONG = 256, 4096, 16384


Generative = SelectionLikelihood | Switching[CopulaLikelihood]


def generative(spec: Specification) -> Generative:
    if not isinstance(arms_of(spec.likelihood)[0].likelihood, SelectionLikelihood):
        raise JaxselError("This likelihood says nothing of how its data are drawn.")
    return cast(Generative, spec.likelihood)


def _draw(
    likelihood: Generative, seeds: Array, eta: Predictors, trials: Array | None
) -> tuple[Array, Array]:
    return likelihood.simulate(jax.random.key(seeds[0]), eta, trials)


def _tails(arm: Arm[SelectionLikelihood], eta: Predictors, row: Row) -> tuple[Array, Array]:
    return arm.likelihood.cdf_given(arm.own(eta), row, arm.level == 1)[:2]


def _mean(arm: Arm[SelectionLikelihood], eta: Predictors, trials: Array | None) -> Array:
    mean = arm.likelihood.quantities["mean_selected" if arm.level else "mean_unselected"]
    return mean.value(arm.own(eta), trials, jnp.asarray(0.5))


def _drawn_from(spec: Specification) -> tuple[str, ...]:
    return (spec.predictors[0], *(spec.counterfactuals or spec.predictors[1:]))


def complete_inputs(record: Record, table: Table, rows: np.ndarray) -> Inputs:
    design = record.design.at_level(0)
    return Inputs.complete(design, table, _drawn_from(record.spec), rows, "Simulation")


def observed(level: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where `draw` gives both potential outcomes, the one that each row's choice brings about."""
    return y if y.ndim == 1 else np.where(level, y[1], y[0])


def draw(
    inputs: Inputs, coefficients: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's level of the choice, and its outcome or, stacked, its potential outcomes."""
    function, count = kernel(_draw, generative(inputs.design.spec)), len(inputs.rows)
    seeds, size = rng.integers(2**63, size=count), _BLOCK if count <= _LONG else _LONG_BLOCK

    def drawn(own: Inputs) -> list[np.ndarray]:
        arrays, parts = (seeds, own.eta(coefficients), own.trials), []
        for start in range(0, count, size):
            cut = functools.partial(np.take, indices=np.arange(start, start + size), mode="clip")
            parts.append(function(*jax.tree.map(cut, arrays)))
        return [np.concatenate(blocks, -1)[..., :count] for blocks in zip(*parts, strict=True)]

    level, y = zip(*map(drawn, levels.summands(inputs)), strict=True)
    return level[0].astype(int), np.sum(y, axis=0)


def simulate(record: Record, new: object, seed: int, latent: bool) -> pd.DataFrame:
    spec, choices = record.spec, record.design.blueprint.choices
    table = record.sample.table if new is None else new_table(record, new, _drawn_from(spec))
    rows = np.sort(record.sample.rows) if new is None else np.arange(len(table))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    level, y = draw(complete_inputs(record, table, rows), record.coefficients, rng)
    table = with_choices(table, choices, rows, level)
    names = dict.fromkeys([*spec.covariates, *(choices[0] if choices else ())])
    frame = pd.DataFrame({name: table.column(name)[rows] for name in names}, table.index[rows])
    if spec.choice.response is not None and not choices:
        labels = refitting.choice_labels(record)
        frame[spec.choice.response.text] = pd.Series(labels).to_numpy()[level] if labels else level
    for regime in filter(lambda regime: regime.response, spec.regimes):
        assert regime.response is not None
        own = y if y.ndim == 1 else y[regime.level]
        columns = functools.partial(reporting.as_columns, record, regime.response.equation, own)
        seen = (level == regime.level) | (latent and y.ndim == 1)
        for name, values in columns(exact=latent and y.ndim == 1).items():
            frame[name] = pd.Series(values, frame.index).where(seen, frame.get(name, np.nan))
        for name, values in columns(exact=True).items() if latent and y.ndim > 1 else ():
            frame[f"{name}[{regime.level}]"] = values
    return refitting.with_sources(record, frame, level, latent)


def residuals(record: Record, kind: str, seed: int) -> pd.Series:
    check_choice("kind of residual", kind, ("quantile", "response"))
    spec, sample, values = record.spec, record.sample, np.full(len(record.sample.table), np.nan)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    arms = cast(tuple[Arm[SelectionLikelihood], ...], arms_of(spec.likelihood))
    if kind == "quantile" or "mean_selected" not in arms[0].likelihood.quantities:
        generative(spec)
    for position, arm in zip(spec.observing, arms, strict=True):
        rows, needs = sample.rows_in((position,)), spec.regimes[position].predictors
        row, design = sample.response_in(spec, (position,)), record.design
        if kind == "response" and (spec.cuts or (spec.bracketed and (row.y < row.upper).any())):
            raise JaxselError("A level or an interval is no single value. Use kind='quantile'.")
        if spec.cuts:
            design, row = design.at_level(row.y), Row(np.full(len(rows), LEVEL))
        inputs = Inputs.complete(design, sample.table, needs, rows, "A residual")
        eta, row = inputs.eta(record.coefficients), row._replace(trials=inputs.trials)
        if kind == "response":
            values[rows] = row.y - rowwise(_mean, arm)(eta, inputs.trials)
        else:
            values[rows] = _normal_scores(arm, eta, row, rng)
    return pd.Series(values, sample.table.index, name="residual")


def _normal_scores(
    arm: Arm[SelectionLikelihood], eta: dict[str, np.ndarray], row: Row, rng: np.random.Generator
) -> np.ndarray:
    """For a step or an interval, the score is of a uniform draw between the ranks of its ends."""
    margin, cdf = arm.likelihood.margin, functools.partial(rowwise(_tails, arm), eta)
    if margin.discrete:
        before, at = (cdf(Row(y, row.trials)) for y in (row.y - 1, row.y))
    elif row.upper is None:
        before = at = cdf(row)
    else:
        (least, most), certain = margin.range, np.array([[0.0], [-np.inf]])
        open_low, open_high = row.y <= least, row.upper >= most
        before = np.where(open_low, certain[::-1], cdf(Row(np.where(open_low, row.upper, row.y))))
        at = np.where(open_high, certain, cdf(Row(np.where(open_high, row.y, row.upper))))
    lower, upper = at
    if before is not at:
        share = rng.uniform(1e-12, 1, len(row.y))
        lower, upper = np.logaddexp(np.log(share) + at, np.log1p(-share) + before)
    return np.where(lower < upper, 1, -1) * special.ndtri_exp(np.minimum(lower, upper))
