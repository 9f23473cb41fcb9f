"""A model for any likelihood that you write."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.parse import parse_formula
from jaxsel.formula.syntax import Context
from jaxsel.likelihoods.base import Likelihood
from jaxsel.models.formulas import context_of
from jaxsel.models.likelihood import LikelihoodModel, specify
from jaxsel.models.overrides import Smoothing


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood(LikelihoodModel):
    """Your own `Likelihood`, with a formula for each predictor that is not a constant.

    Args:
        likelihood: An instance of a subclass of `jaxsel.likelihoods.Likelihood`.
        formulas: By predictor. The first predictor's has the choice variable as its response, and
            those that a regime's `Response` names have the outcome. The others have none.

    Other options are as in `CopulaSelection`.
    """

    likelihood: Likelihood
    formulas: Mapping[str, str]
    _: KW_ONLY
    smoothing: Smoothing = "reml"
    gamma: float = 1.0
    trials: str | None = None
    selected: object = None
    neighbors: object = None
    context: Context | None = None

    def __post_init__(self) -> None:
        likelihood = self.likelihood
        if not (isinstance(likelihood, Likelihood) and isinstance(self.formulas, Mapping)):
            raise JaxselError("Pass a Likelihood, and a mapping from its predictors to formulas.")
        _check_regimes(likelihood)
        named = [likelihood.predictors[0]]
        named += [regime.response.equation for regime in likelihood.regimes if regime.response]
        for name in self.formulas:
            check_choice("predictor", name, likelihood.predictors)
        for name in set(named) - set(self.formulas):
            raise JaxselError(f"The predictor {name!r} needs a formula with a response.")
        formulas = {
            name: parse_formula(
                text, name, context_of(self), response="required" if name in named else "none"
            )
            for name, text in self.formulas.items()
        }
        object.__setattr__(self, "spec", specify(self, likelihood, formulas))


def _check_regimes(likelihood: Likelihood) -> None:
    regimes, predictors = likelihood.regimes, likelihood.predictors
    if sorted(regime.level for regime in regimes) != list(range(max(len(regimes), 2))):
        raise JaxselError("A likelihood needs two or more regimes, with the levels 0, 1 and so on.")
    for regime in regimes:
        for name in regime.predictors:
            check_choice(f"predictor of the {regime.name} regime", name, predictors)
        if predictors[0] not in regime.predictors:
            raise JaxselError(f"The {regime.name} regime must read the choice, {predictors[0]!r}.")
    for name in set(predictors) - {name for regime in regimes for name in regime.predictors}:
        raise JaxselError(f"No regime reads the predictor {name!r}.")
