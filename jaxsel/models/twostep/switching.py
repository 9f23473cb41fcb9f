"""Two-step estimators of the switching and the treatment model."""

from dataclasses import KW_ONLY, dataclass

from jaxsel.formula.syntax import Context
from jaxsel.likelihoods.switching import Switching, Treatment
from jaxsel.models.switching import Pair, switching_formulas, treatment_formulas
from jaxsel.models.twostep.model import TwoStepModel
from jaxsel.models.twostep.moments import HeckmanMoments
from jaxsel.models.twostep.result import TwoStepFit
from jaxsel.results.treatment import Effects


class TwoStepTreatmentFit(Effects, TwoStepFit):
    """The result of `TwoStepTreatment.fit`."""


class TwoStepSwitchingFit(TwoStepTreatmentFit):
    """The result of `TwoStepSwitching.fit`. `sigma`, `theta` and `tau` are pairs."""


@dataclass(frozen=True, eq=False, repr=False)
class TwoStepSwitching(TwoStepModel):
    """A probit for the choice, then least squares in each regime with its inverse Mills ratio.

    The term `inverse_mills` estimates ρσ in both regimes. The covariance allows for the estimated
    ratios, between the regimes too. Options are as in `CopulaSwitching`.
    """

    selection: str
    outcome: Pair[str]
    _: KW_ONLY
    selected: object = None
    context: Context | None = None

    _result = TwoStepSwitchingFit
    counterpart = "CopulaSwitching"

    def __post_init__(self) -> None:
        likelihood = Switching(HeckmanMoments(), HeckmanMoments())
        self._specify(likelihood, switching_formulas(self, "outcome"))


@dataclass(frozen=True, eq=False, repr=False)
class TwoStepTreatment(TwoStepModel):
    """A probit for the treatment, then least squares on all rows with the probit's residual.

    That residual is each regime's inverse Mills ratio, and its term `inverse_mills` estimates ρσ.
    The covariance allows for its estimation. Options are as in `CopulaTreatment`.
    """

    selection: str
    outcome: str
    _: KW_ONLY
    selected: object = None
    context: Context | None = None

    _result = TwoStepTreatmentFit
    counterpart = "CopulaTreatment"

    def __post_init__(self) -> None:
        self._specify(Treatment(HeckmanMoments()), treatment_formulas(self, "outcome"))
