"""A clear error for a method that other estimators' results have."""

from typing import NoReturn

from jaxsel.errors import JaxselError

_LIKELIHOOD = "Fit the model by maximum likelihood, as with CopulaSelection."
_FORMULAS = "Use a model of formulas, such as CopulaSelection or TwoStep."
_WAYS_OUT = {
    name: way_out
    for names, way_out in {
        "profile sensitivity simulate modes aic bic evaluations smoothing_parameters": _LIKELIHOOD,
        "plot smooths edf llf": _LIKELIHOOD,
        "auxiliary": f"See summary() for its estimates. For intervals of σ and θ: {_LIKELIHOOD}",
        "predict predictors_for marginal_effects population_mean check residuals": _FORMULAS,
        "test_selection smooth impute sigma theta tau cov_type df_resid": _FORMULAS,
        "nobs nobs_selected bootstrap": _FORMULAS,
        "treatment_effects marginal_treatment_effect": (
            "That needs an outcome on both sides of the choice: use CopulaTreatment or "
            "CopulaSwitching, or their two-step versions."
        ),
        "alpha": "That is the dependence of a ModulatedSelection. A copula's is theta.",
        "draws diagnostics dic waic to_arviz": "That needs a posterior: use BayesianSelection.",
        "eigenvalues bandwidths selection_direction outcome_direction": "Use SlicedSelection.",
    }.items()
    for name in names.split()
}
_OF_EVERY_FIT = ("summary", "tidy", "pvalues", "cov_params", "save", "to_latex", "to_markdown")


class LackingError(JaxselError, AttributeError):
    """As an `AttributeError` too, it leaves `hasattr` false."""


def refuse(result: object, name: str, way_out: str | None = None) -> NoReturn:
    """For the `__getattr__` of a result. `way_out` replaces the usual advice."""
    if hasattr(type(result), name):  # a property, whose own error must not be hidden
        object.__getattribute__(result, name)
    if name not in _WAYS_OUT and name not in _OF_EVERY_FIT:
        message = f"{type(result).__name__!r} object has no attribute {name!r}"
        raise AttributeError(message, name=name, obj=result)
    raise LackingError(f"A {type(result).__name__} has no {name}. {way_out or _WAYS_OUT[name]}")
