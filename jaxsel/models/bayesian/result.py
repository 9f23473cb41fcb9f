"""The posterior of a Bayesian selection model."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsel.design.assembly import FittedSmooth
from jaxsel.engine.arrays import Array, namespace
from jaxsel.errors import check_choice
from jaxsel.inference.intervals import credible
from jaxsel.inference.prediction import Predicted, delta_method
from jaxsel.inference.quantities import Inputs, Target, evaluate_each
from jaxsel.inference.record import Record
from jaxsel.inference.smooth_terms import Band
from jaxsel.models.bayesian import chains, export
from jaxsel.models.bayesian.criteria import information_criteria
from jaxsel.report import contents
from jaxsel.report.exclusion import restriction, restriction_notes
from jaxsel.report.summary import Summary
from jaxsel.results.base import Parts
from jaxsel.results.predictive import PredictiveFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROW_DRAWS = 400  # the most draws that a computation over all rows uses
_CELLS = 1 << 19  # rows times draws in one call
_PROFILE = "profile() of the same model as a CopulaSelection"


def _describe(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    names = "estimate", "std_error", "lower", "upper"
    return dict(zip(names, credible(draws, level), strict=True))


def natural_draws(positions: Array) -> dict[str, Array]:
    xp = namespace(positions)
    sigma, theta = xp.exp(positions[:, -2]), xp.tanh(positions[:, -1])
    return {"sigma": sigma, "theta": theta, "tau": 2 / np.pi * xp.arcsin(theta)}


def natural_intervals(positions: Array, level: float) -> dict[str, Array]:
    """What `credible` gives for σ, ρ, τ and σ²."""
    natural = natural_draws(positions)
    natural["variance"] = natural["sigma"] ** 2
    return {name: credible(draws, level) for name, draws in natural.items()}


class BayesianFit(PredictiveFit):
    """The result of `BayesianSelection.fit`.

    `params` and `bse` are posterior means and standard deviations, and intervals are equal-tailed
    credible intervals. A p-value is twice the posterior probability of the less likely sign.
    `marginal_effects` and `population_mean` linearise about the posterior mean.
    """

    def __init__(
        self,
        model: Any,
        record: Record,
        positions: np.ndarray,
        log_lambda: np.ndarray,
        maxima: int,
        moves: dict[str, np.ndarray] | None = None,
    ) -> None:
        """`positions` is (chains, draws, coefficients), and `maxima` counts the likelihood's.

        A file of format 1 has no `moves`.
        """
        super().__init__(model, record)
        self._chains, self._log_lambda, self._maxima = positions, log_lambda, maxima
        self._positions, self._moves = positions.reshape(-1, positions.shape[-1]), moves

    def parts(self, data: bool) -> Parts:
        figures = {"positions": self._chains, "log_lambda": self._log_lambda}
        others = {"maxima": self._maxima, "moves": self._moves}
        return super().parts(data) | {"figures": figures | others}

    @property
    def _draws(self) -> np.ndarray:
        return self._positions @ self.record.design.transform.T

    @property
    def _natural(self) -> dict[str, np.ndarray]:
        return natural_draws(self._positions)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws of `params`, by chain and draw."""
        index = pd.MultiIndex.from_product(
            map(range, self._chains.shape[:2]), names=["chain", "draw"]
        )
        return pd.DataFrame(self._draws, index, self._index)

    @property
    def sigma(self) -> float:
        """The posterior mean of the outcome's standard deviation."""
        return float(self._natural["sigma"].mean())

    @property
    def theta(self) -> float:
        """The posterior mean of the correlation ρ."""
        return float(self._natural["theta"].mean())

    @property
    def tau(self) -> float:
        """The posterior mean of Kendall's τ."""
        return float(self._natural["tau"].mean())

    def auxiliary(self, level: float = 0.95) -> pd.DataFrame:
        """σ, ρ (as `theta`) and τ with their credible intervals."""
        draws = np.stack(list(self._natural.values()), axis=1)
        return pd.DataFrame(_describe(draws, level), list(self._natural))

    def _inference(self, level: float) -> dict[str, np.ndarray]:
        draws = self._draws
        rarer = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        columns = list(_describe(draws, level).items())
        columns.insert(2, ("p_value", np.minimum(2 * (rarer + 1) / (len(draws) + 1), 1)))
        return dict(columns)

    def _parameter_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self._positions, count, replace=count > len(self._positions))

    def _band(self, smooth: FittedSmooth, x: np.ndarray, level: float, corrected: bool) -> Band:
        return _describe(self._draws[:, smooth.block] @ x, level)

    @property
    def _thinned(self) -> np.ndarray:
        return self._positions[:: -(-len(self._positions) // _ROW_DRAWS)]

    @staticmethod
    def _spread(
        fits: Sequence[Any], inputs: list[Inputs], target: Target, level: float | None
    ) -> list[Predicted]:
        return [fit._posterior(own, target, level) for fit, own in zip(fits, inputs, strict=True)]

    def _posterior(self, inputs: Inputs, target: Target, level: float | None) -> Predicted:
        linear = target.is_index or target.kind == "mean"
        if not len(inputs.rows) or (linear and level is None):
            return delta_method([self.record], [inputs], target, level)[0]
        parts, draws = [], self._thinned
        for part in inputs.split(_CELLS // _ROW_DRAWS):
            found = evaluate_each([part] * len(draws), target, list(draws), False)
            parts.append(_describe(np.array([values for values, _ in found]), level or 0.95))
            if linear:
                parts[-1]["estimate"] = part.evaluate(target, self.record.coefficients, False)[0]
        names = ["estimate"] if level is None else list(parts[0])
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def _monitored(self) -> dict[str, np.ndarray]:
        """The draws (chains, draws) of each coefficient in a table, and of σ and ρ."""
        shown = np.flatnonzero(self._reported[:-2])
        labels, draws = self.labels, self._draws
        series = {" ".join(labels[i]): draws[:, i] for i in shown}
        series |= {name: self._natural[name] for name in ("sigma", "theta")}
        return {name: each.reshape(len(self._chains), -1) for name, each in series.items()}

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        series = self._monitored()
        values = [(chains.r_hat(d), chains.effective_size(d)) for d in series.values()]
        return pd.DataFrame(values, list(series), ["r_hat", "ess"])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """`r_hat` and the bulk effective sample size `ess` of the parametric terms, σ and ρ."""
        return self._diagnostics.copy()

    @property
    def smooths(self) -> pd.DataFrame:
        """The posterior of each smoothing variance, which is 1/λ."""
        draws = np.exp(-self._log_lambda).reshape(len(self._positions), -1)
        index = pd.MultiIndex.from_tuples(
            self.record.design.blueprint.penalty_labels, names=["equation", "term"]
        )
        return pd.DataFrame(_describe(draws, 0.95), index)

    @property
    def _criteria(self) -> dict[str, float]:
        if "criteria" not in self.record.kept:
            self.record.kept["criteria"] = information_criteria(self.record, self._thinned)
        return self.record.kept["criteria"]

    @property
    def llf(self) -> float:
        """The log-likelihood at the posterior mean."""
        return self._criteria["llf"]

    @property
    def edf(self) -> float:
        """The effective number of parameters in `dic`."""
        return self._criteria["edf"]

    @property
    def dic(self) -> float:
        """The deviance information criterion, with the utilities integrated out."""
        return self._criteria["dic"]

    @property
    def waic(self) -> float:
        """Watanabe's criterion, on the scale of a deviance."""
        return self._criteria["waic"]

    @property
    def cautions(self) -> dict[str, str]:
        if not self.converged:
            lost = "The sampler left the range of floating point, so the draws mean nothing."
            return super().cautions | {"have draws that are not finite": lost}
        return super().cautions | chains.cautions(self._diagnostics, self._moves)

    def details(self) -> dict[str, object]:
        auxiliary = self.auxiliary().reset_index(names="parameter")
        return {"auxiliary": auxiliary, "smooths": self.smooths.reset_index()}

    @property
    def _sampling(self) -> dict[str, str]:
        count, draws = self._chains.shape[:2]
        shown = {"draws": f"{count} chains of {draws:,}, with 95% credible intervals"}
        return shown | chains.facts(self._diagnostics, self._moves)

    @property
    def _coefficient_edf(self) -> np.ndarray:
        penalty = np.exp(self._log_lambda.mean(axis=(0, 1))) @ self.record.design.penalties
        return np.clip(1 - np.diag(self.record.covariance) * penalty, 0, 1)

    @property
    def _notes(self) -> list[str]:
        several = (
            f"The likelihood has {self._maxima} local maxima. The chains start at the "
            "best and may never visit the others. CopulaSelection lists them."
        )
        notes = list(self.cautions.values())
        notes += restriction_notes(self.record, self._coefficient_edf, _PROFILE)
        return notes + [several] * (self._maxima > 1)

    def check(self) -> Summary:
        """Each chain's acceptance rate and divergences, the mixing and the exclusion's strength."""
        strength = restriction(self.record, self._coefficient_edf)
        facts, notes = self._sampling | {"exclusion restriction": strength}, self._notes
        tables = {} if self._moves is None else {"chains": chains.by_chain(self._moves)}
        return Summary("Checks", facts, notes, tables | {"mixing": self.diagnostics})

    def summary(self) -> Summary:
        criteria = {"fit": f"DIC {self.dic:.2f}, WAIC {self.waic:.2f}, edf {self.edf:.2f}"}
        facts = contents.facts(self.record) | self._sampling | criteria
        tables = contents.equation_tables(self.record, self._table(0.95))
        tables["scale and dependence"] = self.auxiliary()
        if len(smooths := self.smooths):
            tables["smoothing variances"] = contents.flat_index(smooths)
        return Summary("BayesianSelection: Gaussian errors", facts, self._notes, tables)

    def to_arviz(self) -> Any:
        """The posterior for ArviZ (the `bayes` extra), with a variable for each equation.

        Its `sample_stats` are `acceptance_rate`, `step_size`, `divergences` and `diverging`, over
        the sweeps that led to each draw.
        """
        parts = self._draws, self._natural, self._log_lambda, self._moves
        return export.to_arviz(self.record.design, *parts)

    def plot(
        self, kind: str | None = None, *, polygons: Mapping[Any, Any] | None = None
    ) -> "Figure":
        """A figure of the "traces", the "smooths", or the effects of "regions".

        `polygons` maps each region to its outline, an (n, 2) array or a Shapely geometry, and turns
        the last into maps.
        """
        from jaxsel.report import plots

        kinds = {
            "traces": lambda: plots.plot_traces(self._monitored()),
            "smooths": lambda: plots.plot_smooths(self.record, self.smooth),
            "regions": lambda: plots.plot_regions(self.record, self.smooth, polygons),
        }
        kind = kind or plots.usual_kind(self.record, polygons, "traces")
        check_choice("kind of plot", kind, kinds)
        return kinds[kind]()
