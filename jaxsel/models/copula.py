"""The copula selection model of Marra and Radice (2013) and Wojtyś, Marra and Radice (2016)."""

from dataclasses import KW_ONLY, dataclass

from jaxsel import copulas, margins
from jaxsel.formula.syntax import Context
from jaxsel.likelihoods.copula import CopulaLikelihood
from jaxsel.margins import links
from jaxsel.models.formulas import parse_formulas
from jaxsel.models.likelihood import LikelihoodModel, specify
from jaxsel.models.overrides import Smoothing


@dataclass(frozen=True, eq=False, repr=False)
class OneCopula(LikelihoodModel):
    """The options of the models with one outcome equation and one copula."""

    selection: str
    outcome: str
    copula: str | copulas.Copula = "gaussian"
    margin: str | margins.Margin = "normal"
    link: str = "probit"
    outcome_link: str | None = None
    scale: str = "~ 1"
    shape: str = "~ 1"
    dependence: str = "~ 1"
    smoothing: Smoothing = "reml"
    gamma: float = 1.0
    _: KW_ONLY
    trials: str | None = None
    selected: object = None
    neighbors: object = None
    context: Context | None = None

    def _joint(self) -> CopulaLikelihood:
        margin = margins.get(self.margin, self.outcome_link)
        return CopulaLikelihood(links.get(self.link), margin, copulas.get(self.copula))


@dataclass(frozen=True, eq=False, repr=False)
class CopulaSelection(OneCopula):
    """A binary selection equation and an outcome equation, whose errors a copula joins.

    The defaults give Heckman's model. A model holds no data and never changes.

    Args:
        selection: A formula such as `"works ~ kids + s(age)"`. Without a response, as in
            `"~ kids + age"`, a row is selected where its outcome is not missing.
        outcome: A formula for the outcome, which is read on the selected rows only.
        copula: One of `jaxsel.copulas.names()`, or a `Copula`.
        margin: One of `jaxsel.margins.names()`, or a `Margin`.
        link: The selection link: "probit", "logit" or "cloglog".
        outcome_link: The same choice for a bernoulli or binomial outcome.
        scale: A formula such as `"~ x"` for the margin's scale.
        shape: The same for its shape.
        dependence: The same for the copula's first parameter.
        smoothing: "reml", "ubre", or fixed smoothing parameters: one for all, a list, or a mapping
            by (equation, term) that leaves the rest to REML.
        gamma: Above 1 it asks for smoother fits.
        trials: The column with the number of trials of a binomial outcome.
        selected: The value of the selection variable that means selected, if it is not 1 or yes.
        neighbors: The map for `s(region, bs='mrf')`.
        context: Functions and values that the formulas may name.
    """

    def __post_init__(self) -> None:
        likelihood = self._joint()
        formulas = parse_formulas(self, "selection", "outcome", "scale", "shape", "dependence")
        object.__setattr__(self, "spec", specify(self, likelihood, formulas))
