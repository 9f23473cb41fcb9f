"""A model as the design layer reads it."""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from jaxsel.errors import JaxselError
from jaxsel.formula.parse import Formula
from jaxsel.formula.syntax import transformation
from jaxsel.likelihoods.base import Likelihood, Quantity, Regime, Response
from jaxsel.numerics.parameter import Parameter

Regimes = tuple[int, ...]
"""Some of a likelihood's regimes, by their positions."""


def _distinct(names: Iterable[str | None]) -> list[str]:
    return list(dict.fromkeys(filter(None, names)))


def scale_of(formula: Formula) -> set[str]:
    """How the response transforms its columns, whatever they are called."""
    return {transformation(part.tree, formula.context) for part in formula.responses}


class Needs(NamedTuple):
    """The formulas whose left or right sides some rows must have, and other columns."""

    responses: tuple[Formula, ...]
    terms: tuple[Formula, ...]
    others: tuple[str, ...]

    @property
    def required(self) -> "Needs":
        """Without the ends of intervals, which are open where they are missing."""
        return self._replace(responses=tuple(f for f in self.responses if f.upper is None))

    @property
    def columns(self) -> list[str]:
        left = (name for formula in self.responses for name in formula.response_variables)
        right = (name for formula in self.terms for name in formula.variables)
        return _distinct([*left, *right, *self.others])


def _check_response(likelihood: Likelihood, response: Response, formula: Formula) -> None:
    """Refuse a left-hand side that the likelihood would misread."""
    text, margin, names = formula.response_text, response.margin, likelihood.predictors
    if formula.upper is not None and not likelihood.takes_intervals:
        raise JaxselError(
            f"This model needs the outcome's value, so it cannot fit {text}. Use CopulaSelection, "
            "CopulaSwitching or CopulaTreatment."
        )
    if formula.upper is not None and margin.discrete:
        raise JaxselError(
            f"{text} needs a continuous margin, such as 'normal' or 'lognormal', and "
            f"{margin.name!r} is discrete."
        )
    if (
        formula.factor_response
        and not formula.levels
        and margin.domain not in ("binary", "ordered")
    ):
        raise JaxselError(
            f"{formula.text!r} makes its response a factor, which needs the margin 'bernoulli' or "
            f"'ordered' of a likelihood model. To fit its values, write {text} alone."
        )
    if formula.levels and not response.cuts:
        raise JaxselError(f"{text} is for CopulaSelection and its kin, with margin='ordered'.")
    if any(bool(other.cuts) != bool(response.cuts) for other in likelihood.responses):
        raise JaxselError("An outcome is ordered in every regime or in none. Use one margin.")
    if response.cuts and names[: names.index(response.equation)][-2:] != response.cuts:
        raise JaxselError(
            f"An ordered margin needs the predictors {response.cuts} before {response.equation!r}."
        )


@dataclass(frozen=True)
class Specification:
    likelihood: Likelihood
    formulas: dict[str, Formula]  # by predictor; one that is absent is a constant
    trials: str | None = None
    selected: object = None  # the value of the choice variable that stands for level 1
    gamma: float = 1.0

    def __post_init__(self) -> None:
        for response in self.likelihood.responses:
            formula = self.formulas[response.equation]
            _check_response(self.likelihood, response, formula)
            if response.cuts:  # the cuts stand in for an intercept, whatever the formula says
                self.formulas[response.equation] = replace(formula, intercept=True)

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, which holds functions that `pickle` cannot name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def predictors(self) -> tuple[str, ...]:
        return self.likelihood.predictors

    @functools.cached_property
    def regimes(self) -> tuple[Regime, ...]:
        return self.likelihood.regimes

    @functools.cached_property
    def responses(self) -> tuple[Response, ...]:
        return self.likelihood.responses

    @functools.cached_property
    def units(self) -> dict[str, float]:
        """By predictor, its natural size if the outcome's spread is 2. That is 1 if it has none."""
        return {name: self.likelihood.unit(name, 2.0) for name in self.predictors}

    def unit(self, name: str, spread: Any) -> Any:
        """`likelihood.unit`, which is slow to ask, and nearly always 1 or the spread itself."""
        known = self.units[name]
        return 1.0 if known == 1 else spread if known == 2 else self.likelihood.unit(name, spread)

    @functools.cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self.likelihood.quantities

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        return self.likelihood.parameters

    @functools.cached_property
    def counterfactuals(self) -> dict[str, tuple[str, int]]:
        return self.likelihood.counterfactuals

    def equation_of(self, name: str) -> str:
        """The predictor itself, or the one that a counterfactual stands for."""
        return self.counterfactuals[name][0] if name in self.counterfactuals else name

    @functools.cached_property
    def strengths(self) -> list[str]:
        """The predictors that set the strength of dependence, and not only its form."""
        names = self.likelihood.dependence_names
        return [name for name in names if name.partition(":")[0] not in set(names) - {name}]

    @property
    def choice(self) -> Formula:
        """The formula whose response sorts the rows into regimes."""
        return self.formulas[self.predictors[0]]

    @functools.cached_property
    def observing(self) -> Regimes:
        """The regimes that have a response."""
        return tuple(i for i, regime in enumerate(self.regimes) if regime.response)

    @functools.cached_property
    def outcomes(self) -> list[str]:
        """The predictors whose formulas name those responses."""
        return _distinct(regime.response and regime.response.equation for regime in self.regimes)

    @functools.cached_property
    def cuts(self) -> dict[str, int]:
        """The predictors of ordered outcomes' cuts, each with 0 for the even and 1 for the odd."""
        return {name: i for r in self.likelihood.responses for i, name in enumerate(r.cuts)}

    def reads_cuts(self, predictors: Iterable[str]) -> bool:
        """Whether a quantity of these predictors differs between an ordered outcome's levels."""
        return any(self.equation_of(name) in self.cuts for name in predictors)

    @functools.cached_property
    def bracketed(self) -> list[Response]:
        """The responses that are intervals."""
        return [r for r in self.likelihood.responses if self.formulas[r.equation].upper]

    @functools.cached_property
    def readers(self) -> dict[str, Regimes]:
        """For each predictor, the regimes whose rows need its value."""
        return {
            name: tuple(i for i, regime in enumerate(self.regimes) if name in regime.predictors)
            for name in self.predictors
        }

    @functools.cached_property
    def builders(self) -> dict[str, Regimes]:
        """For each predictor, the regimes on whose rows its terms are set up and centred.

        All rows inform the choice. Any other equation rests on the rows that show a response.
        """
        choice, *others = self.predictors
        informed = {
            name: tuple(i for i in self.readers[name] if i in self.observing) or self.readers[name]
            for name in others
        }
        return {choice: self.readers[choice], **informed}

    @functools.cached_property
    def counting(self) -> Regimes:
        """The regimes whose rows need the trials."""
        responses = (regime.response for regime in self.regimes if regime.response)
        counted = [response.equation for response in responses if response.margin.needs_trials]
        return tuple(sorted({i for name in counted for i in self.readers[name]}))

    @functools.cached_property
    def constants(self) -> frozenset[str]:
        """The predictors that need no design: one coefficient, in no units."""
        named = {self.predictors[0], *self.outcomes}
        return frozenset(
            name
            for name in self.predictors
            if (name not in self.formulas and name not in self.cuts)
            or (
                name in self.formulas
                and self.formulas[name].is_constant
                and name not in named
                and self.units[name] == 1
            )
        )

    def varies(self, predictor: str) -> bool:
        """Whether the predictor can differ between rows."""
        return predictor in self.formulas and not self.formulas[predictor].is_constant

    def among(self, regimes: Regimes) -> str:
        """A phrase for messages, which is empty if these are all the rows."""
        names = " and ".join(self.regimes[i].name for i in regimes)
        return f", among the {names} rows" * (len(regimes) < len(self.regimes))

    def formulas_of(self, predictors: Iterable[str]) -> list[Formula]:
        return [self.formulas[n] for n in map(self.equation_of, predictors) if n in self.formulas]

    def variables_of(self, predictors: Iterable[str]) -> list[str]:
        """The columns that these predictors read. A counterfactual brings its own choice."""
        return _distinct(
            variable
            for name in predictors
            for formula in self.formulas_of([name])
            for variable in formula.variables
            if name not in self.counterfactuals or variable not in self.choice.response_variables
        )

    def _needs(self, responses: Iterable[str], predictors: Iterable[str], trials: bool) -> Needs:
        return Needs(
            tuple(self.formulas[name] for name in responses),
            tuple(self.formulas[name] for name in predictors if name in self.formulas),
            (self.trials,) if self.trials and trials else (),
        )

    @functools.cached_property
    def _shared(self) -> list[str]:
        return [name for name in self.predictors if len(self.readers[name]) == len(self.regimes)]

    @functools.cached_property
    def always_needed(self) -> Needs:
        """What must be present on every row."""
        everyone = len(self.counting) == len(self.regimes)
        return self._needs(self.predictors[:1], self._shared, everyone)

    @functools.cached_property
    def also_needed(self) -> list[Needs]:
        """For each regime, what else its rows must have."""
        return [
            self._needs(
                [regime.response.equation] if regime.response else [],
                [name for name in regime.predictors if name not in self._shared],
                position in self.counting and len(self.counting) < len(self.regimes),
            )
            for position, regime in enumerate(self.regimes)
        ]

    @functools.cached_property
    def own_columns(self) -> list[list[str]]:
        """For each regime, the columns that it needs and that not every row must have."""
        always = self.always_needed.columns
        return [[n for n in needs.columns if n not in always] for needs in self.also_needed]

    @functools.cached_property
    def covariates(self) -> list[str]:
        return _distinct([*self.variables_of(self.formulas), self.trials])

    @functools.cached_property
    def columns(self) -> list[str]:
        return _distinct(self.always_needed.columns + [n for own in self.own_columns for n in own])

    @functools.cached_property
    def label_columns(self) -> list[str]:
        """The columns that may hold numbers as text."""
        choice = self.choice.response
        names = [choice.text] if choice is not None and choice.is_column else []
        return names + [name for f in self.formulas.values() for name in f.label_columns]

    @functools.cached_property
    def mixed_scales(self) -> str | None:
        """Why two regimes' outcomes cannot be subtracted, if one column has two scales in them."""
        for a, b in itertools.combinations(self.formulas_of(self.outcomes), 2):
            if a.response_variables == b.response_variables and scale_of(a) != scale_of(b):
                return (
                    f"The regimes have different responses, {a.outcome} and {b.outcome}, so their "
                    "difference is no treatment effect. Give both one response: for a logarithm in "
                    "one regime only, use margin='lognormal' there."
                )
        return None

    def require_one_scale(self) -> None:
        """For anything that mixes the outcomes of two regimes."""
        if self.mixed_scales:
            raise JaxselError(self.mixed_scales)

    @functools.cached_property
    def excluded(self) -> list[str]:
        """The covariates of the choice that no outcome's formula names."""
        others = self.variables_of(self.outcomes)
        return [name for name in self.choice.variables if name not in others]

    @functools.cached_property
    def notes(self) -> list[str]:
        """What the user should hear about the formulas."""
        responses = (self.formulas[name].response_variables for name in self.outcomes)
        return _distinct(
            f"The outcome {', '.join(names)} is a covariate of the {self.predictors[0]} equation. "
            "The model already lets the choice depend on the outcome, through the errors, and its "
            "estimates are biased if a covariate does so too. Drop it there, or use "
            "ModulatedSelection."
            for names in responses
            if names and set(names) <= set(self.choice.variables)
        )
