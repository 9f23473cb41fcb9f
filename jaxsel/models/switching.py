"""Switching regression and the treatment model, with any copula and margin."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias, TypeVar

from jaxsel import copulas, margins
from jaxsel.errors import JaxselError
from jaxsel.formula.parse import Formula, parse_formula
from jaxsel.formula.syntax import Context
from jaxsel.likelihoods.copula import CopulaLikelihood
from jaxsel.likelihoods.switching import Switching, Treatment
from jaxsel.margins import links
from jaxsel.models.copula import OneCopula
from jaxsel.models.formulas import context_of, parse_formulas
from jaxsel.models.likelihood import LikelihoodModel, specify
from jaxsel.models.overrides import Smoothing
from jaxsel.results.treatment import SwitchingFit, TreatmentFit

Value = TypeVar("Value")
Pair: TypeAlias = Value | tuple[Value, Value] | list[Value]

_EQUATIONS = ("outcome", "scale", "shape", "dependence")


def pair_of(model: object, option: str) -> tuple[Any, Any]:
    """An option's value in regime 0 and in regime 1. A list becomes a tuple, which stays put."""
    value = getattr(model, option)
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise JaxselError(
            f"{option} takes one value for both regimes, or a pair (untreated, treated), but has "
            f"{len(value)}."
        )
    object.__setattr__(model, option, tuple(value))
    return value[0], value[1]


def _choice_of(model: object) -> Formula:
    choice = parse_formulas(model, "selection")["selection"]
    if choice.response is None:
        raise JaxselError(
            f"The formula {choice.text!r} needs a response, the variable that holds the treatment. "
            "If the outcome is missing on one side, use CopulaSelection."
        )
    return choice


def switching_formulas(model: object, *roles: str) -> dict[str, Formula]:
    """The choice's formula, and two for each role."""
    formulas = {"selection": _choice_of(model)}
    for role in roles:
        for level, text in enumerate(pair_of(model, role)):
            formulas[f"{role}{level}"] = own = parse_formula(text, role, context_of(model))
            if formulas["selection"].response in own.expressions:
                raise JaxselError(
                    f"The treatment {formulas['selection'].response_text!r} is constant within "
                    f"a regime, so it cannot be a covariate in {own.text!r}. Leave it out: each "
                    "regime has its own coefficients. Or use a treatment model."
                )
    return formulas


def treatment_formulas(model: Any, *roles: str) -> dict[str, Formula]:
    """The choice's formula, and one for each role. Each potential outcome must be defined."""
    for option in (*roles, "copula", "margin"):
        if isinstance(getattr(model, option, None), tuple | list):
            raise JaxselError(
                f"A treatment model has one {option} for both regimes. For a pair, use a "
                "switching model."
            )
    choice, formulas = _choice_of(model), parse_formulas(model, *roles)
    assert choice.response is not None
    sources, name = set(choice.response_variables), choice.response_text
    if not sources & set(formulas["outcome"].variables):
        raise JaxselError(
            f"The outcome equation of a treatment model needs the treatment {name!r} as a "
            f"covariate, as in {f'{model.outcome} + {name}'!r}. Without it there is no effect."
        )
    for formula in () if choice.response.is_column else formulas.values():
        for part in formula.expressions:
            if part != choice.response and sources & set(part.variables(formula.context)):
                raise JaxselError(
                    f"The treatment {name} does not settle {part.text}, so the outcome under the "
                    "other treatment is undefined. Make the treatment a column of the data."
                )
    return {"selection": choice} | formulas


@dataclass(frozen=True, eq=False, repr=False)
class CopulaSwitching(LikelihoodModel):
    """A binary choice, and an outcome with its own equation in each of the two regimes.

    The defaults give the endogenous switching regression, which is also called Roy's model or
    tobit-5. Options are as in `CopulaSelection`. `outcome`, `copula`, `margin`, `outcome_link`,
    `scale`, `shape` and `dependence` take one value for both regimes, or a pair (untreated,
    treated). The equations are `selection`, `outcome0`, `outcome1`, `scale0` and so on.
    """

    selection: str
    outcome: Pair[str]
    copula: Pair[str | copulas.Copula] = "gaussian"
    margin: Pair[str | margins.Margin] = "normal"
    link: str = "probit"
    outcome_link: Pair[str | None] = None
    scale: Pair[str] = "~ 1"
    shape: Pair[str] = "~ 1"
    dependence: Pair[str] = "~ 1"
    smoothing: Smoothing = "reml"
    gamma: float = 1.0
    _: KW_ONLY
    trials: str | None = None
    selected: object = None
    neighbors: object = None
    context: Context | None = None

    _result = SwitchingFit

    def __post_init__(self) -> None:
        options = (pair_of(self, name) for name in ("margin", "outcome_link", "copula"))
        sides = [
            CopulaLikelihood(links.get(self.link), margins.get(margin, link), copulas.get(copula))
            for margin, link, copula in zip(*options, strict=True)
        ]
        likelihood, formulas = Switching(*sides), switching_formulas(self, *_EQUATIONS)
        for role in _EQUATIONS:  # one formula for both serves the regime that can use it
            usable = [n for n in (f"{role}0", f"{role}1") if n in likelihood.predictors]
            if len(usable) == 1 and isinstance(getattr(self, role), str):
                del formulas[role + str(1 - int(usable[0][-1]))]
        object.__setattr__(self, "spec", specify(self, likelihood, formulas))


@dataclass(frozen=True, eq=False, repr=False)
class CopulaTreatment(OneCopula):
    """A binary treatment that is chosen, and an outcome equation that has it as a covariate.

    The defaults give the linear model with an endogenous treatment, and `margin="bernoulli"` the
    recursive bivariate probit. Options are as in `CopulaSelection`. The treatment may enter
    interactions, `by=` smooths, and the formulas of `scale`, `shape` and `dependence`.
    """

    _result = TreatmentFit

    def __post_init__(self) -> None:
        formulas = treatment_formulas(self, *_EQUATIONS)
        object.__setattr__(self, "spec", specify(self, Treatment(self._joint()), formulas))
