"""The selection model of Azzalini, Kim and Kim (2019)."""

from dataclasses import KW_ONLY, dataclass

from jaxsel import margins
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.syntax import Context
from jaxsel.likelihoods.modulated import MECHANISMS, ModulatedLikelihood
from jaxsel.models.formulas import parse_formulas
from jaxsel.models.likelihood import LikelihoodModel, specify
from jaxsel.models.overrides import Smoothing


@dataclass(frozen=True, eq=False, repr=False)
class ModulatedSelection(LikelihoodModel):
    """An outcome that is seen with a probability G(y) that depends on its own value.

    With the selection index τ, G is a link applied to τ + αz, or 1 − exp(−exp(τ) − αz) with α ≥ 0.
    The outcome's covariates are needed on every row. Other options are as in `CopulaSelection`.

    Args:
        mechanism: "probit", "logit", "cloglog" or "exponential".
        standardize: Whether z is y/μ instead of y. For a normal outcome it is (y − μ)/σ, which
            with the probit mechanism is Heckman's model with α = ρ / √(1 − ρ²).
    """

    selection: str
    outcome: str
    margin: str | margins.Margin = "normal"
    outcome_link: str | None = None
    mechanism: str = "probit"
    standardize: bool = True
    _: KW_ONLY
    scale: str = "~ 1"
    shape: str = "~ 1"
    dependence: str = "~ 1"
    smoothing: Smoothing = "reml"
    gamma: float = 1.0
    trials: str | None = None
    selected: object = None
    neighbors: object = None
    context: Context | None = None

    def __post_init__(self) -> None:
        check_choice("mechanism", self.mechanism, MECHANISMS)
        if not isinstance(self.standardize, bool):
            raise JaxselError(f"standardize must be True or False, not {self.standardize!r}.")
        margin = margins.get(self.margin, self.outcome_link)
        if margin.domain == "ordered":
            raise JaxselError(
                "ModulatedSelection needs the outcome's value, which an ordered level lacks. Use "
                "CopulaSelection."
            )
        if (
            self.mechanism == "exponential"
            and type(margin).log_laplace is margins.Margin.log_laplace
        ):
            raise JaxselError(
                f"The exponential mechanism does not suit the {margin.name} margin: it needs a "
                "non-negative outcome with a known Laplace transform. Use mechanism='cloglog'."
            )
        if self.standardize and margin.domain == "real" and not margin.has_units:
            raise JaxselError(
                f"The mean of the {margin.name} margin can be 0. Set standardize=False."
            )
        likelihood = ModulatedLikelihood(margin, self.mechanism, self.standardize)
        formulas = parse_formulas(self, "selection", "outcome", "scale", "shape", "dependence")
        object.__setattr__(self, "spec", specify(self, likelihood, formulas))
