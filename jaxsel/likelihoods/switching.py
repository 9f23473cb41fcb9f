"""An outcome that is seen on both sides of a binary choice.

Each side is an arm: a selection likelihood for one potential outcome. With u = P(untreated) and
v = F(y), the treated contribute f(y)(1 − ∂C/∂v) and the untreated f(y) ∂C/∂v.
"""

import functools
from typing import Generic

from jaxtyping import Array, PRNGKeyArray

from jaxsel.likelihoods import one_sided
from jaxsel.likelihoods.arms import Arm, Side, Value, draw_potential
from jaxsel.likelihoods.base import Likelihood, Predictors, Quantity, Regime, Seen, Start
from jaxsel.likelihoods.copula import CopulaLikelihood
from jaxsel.margins.links import Link
from jaxsel.numerics.parameter import Parameter

_EFFECTS = {
    "effect": "mean",
    "effect_selected": "mean_selected",
    "effect_unselected": "mean_unselected",
    "marginal_effect": "mean_indifferent",
}


def _difference(untreated: Quantity, treated: Quantity) -> Quantity:
    return Quantity(
        tuple(dict.fromkeys(untreated.predictors + treated.predictors)),
        lambda *arguments: treated.value(*arguments) - untreated.value(*arguments),
        costly=untreated.costly or treated.costly,
    )


def _observed_mean(chance: Quantity, untreated: Quantity, treated: Quantity) -> Quantity:
    def mean(eta: Predictors, trials: Array | None, q: Array) -> Array:
        p = chance.value(eta, trials, q)
        return p * treated.value(eta, trials, q) + (1 - p) * untreated.value(eta, trials, q)

    low, high = min(untreated.low, treated.low), max(untreated.high, treated.high)
    return _difference(untreated, treated)._replace(value=mean, low=low, high=high)


class Switching(Likelihood, Generic[Side]):
    """Each potential outcome has its own likelihood, whose names end in its regime's number."""

    untreated: Side
    treated: Side

    @property
    def arms(self) -> tuple[Arm[Side], ...]:
        """Those of the regimes."""
        return self.potential

    @property
    def potential(self) -> tuple[Arm[Side], Arm[Side]]:
        """Those of the two potential outcomes."""
        return Arm(self.untreated, 0, "0"), Arm(self.treated, 1, "1")

    def _gathered(self, attribute: str) -> dict[str, Value]:
        """A mapping by predictor that each arm's likelihood has."""
        each = (arm.renamed(getattr(arm.likelihood, attribute)) for arm in self.arms)
        return functools.reduce(dict.__or__, each)

    def _owner(self, predictor: str) -> tuple[Side, str]:
        owners = ((arm.likelihood, arm.own({predictor: None})) for arm in self.arms)
        return next((likelihood, name) for likelihood, names in owners for name in names)

    @property
    def predictors(self) -> tuple[str, ...]:
        """The two outcomes come first, each after any cuts, then the two scales and so on."""
        pairs = [(arm, name) for arm in self.arms for name in arm.likelihood.predictors]
        kinds = {name: name.partition(":")[0].replace("cut", "outcome") for _, name in pairs}
        pairs.sort(key=lambda pair: list(kinds.values()).index(kinds[pair[1]]))
        return tuple(dict.fromkeys(arm.named(name) for arm, name in pairs))

    @property
    def regimes(self) -> tuple[Regime, ...]:
        return tuple(arm.regime for arm in reversed(self.arms))

    @property
    def parameters(self) -> dict[str, Parameter]:
        own: dict[str, Parameter] = self._gathered("parameters")
        return {name: own[name] for name in self.predictors if name in own}

    @property
    def parameter_labels(self) -> dict[str, str]:
        labels = {
            arm.named(name): label + arm.suffix
            for arm in self.arms
            for name, label in arm.likelihood.parameter_labels.items()
        }
        return {name: labels[name] for name in self.parameters}

    @property
    def dependence_names(self) -> tuple[str, ...]:
        names = (arm.named(n) for arm in self.arms for n in arm.likelihood.dependence_names)
        return tuple(dict.fromkeys(names))

    def independence_of(self, predictor: str) -> float | None:
        likelihood, name = self._owner(predictor)
        return likelihood.independence_of(name)

    def other_sign(self, predictor: str) -> str:
        likelihood, name = self._owner(predictor)
        return likelihood.other_sign(name)

    @property
    def takes_intervals(self) -> bool:
        return self.untreated.takes_intervals and self.treated.takes_intervals

    @property
    def choice_link(self) -> Link | None:
        return self.treated.choice_link

    @property
    def tau_ranges(self) -> dict[str, tuple[float, float]]:
        return self._gathered("tau_ranges")

    def start(self, seen: dict[str, Seen], taus: dict[str, Array]) -> Start:
        start: Start = {}
        for arm in {arm.suffix: arm for arm in self.arms}.values():
            own = arm.own(seen)["outcome"]
            own = own._replace(row=own.row._replace(trials=arm.trials(own.row.trials)))
            start |= arm.renamed(arm.likelihood.start({"outcome": own}, arm.own(taus)))
        return start

    @property
    def quantities(self) -> dict[str, Quantity]:
        zero, one = self.potential
        kinds = zero.quantities | one.quantities
        for kind, of in _EFFECTS.items():
            kinds[kind] = _difference(kinds[zero.named(of, "_")], kinds[one.named(of, "_")])
        kinds["mean_observed"] = _observed_mean(
            kinds["selection_probability"], kinds["mean0_unselected"], kinds["mean1_selected"]
        )
        return {"mean": kinds["mean_observed"]} | kinds

    @property
    def derived(self) -> tuple[str, ...]:
        kinds = (arm.named(kind, "_") for arm in self.arms for kind in arm.likelihood.derived)
        return tuple(dict.fromkeys(kinds))

    @property
    def description(self) -> str:
        parts = (side.description.split(", ") for side in (self.untreated, self.treated))
        return ", ".join(" / ".join(dict.fromkeys(pair)) for pair in zip(*parts, strict=True))

    def simulate(
        self: "Switching[CopulaLikelihood]", key: PRNGKeyArray, eta: Predictors, n: Array | None
    ) -> tuple[Array, Array]:
        """Whether each row is treated, and both its potential outcomes."""
        return draw_potential(self.potential, bool(self.counterfactuals), key, eta, n)


class Treatment(Switching[Side]):
    """Both arms share one likelihood and its predictors, among whose covariates is the choice."""

    def __init__(self, likelihood: Side) -> None:
        self.untreated = self.treated = likelihood

    @property
    def arms(self) -> tuple[Arm[Side], ...]:
        return Arm(self.treated, 0, ""), Arm(self.treated, 1, "")

    @property
    def counterfactuals(self) -> dict[str, tuple[str, int]]:
        names = self.predictors[1:]
        return {arm.named(name): (name, arm.level) for arm in self.potential for name in names}

    @property
    def quantities(self) -> dict[str, Quantity]:
        """Without a number, a kind takes the treatment as the data have it."""
        own, others = self.treated.quantities.items(), ("selected", *one_sided.KINDS)
        return super().quantities | {kind: q for kind, q in own if not kind.endswith(others)}


def arms_of(likelihood: Likelihood) -> tuple[Arm[Likelihood], ...]:
    """The sides of the choice that show an outcome, in the order of the regimes."""
    if isinstance(likelihood, Switching):
        return likelihood.arms[::-1]
    return (Arm(likelihood, 1, ""),)
