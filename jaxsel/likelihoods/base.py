"""What the engine, the design and the results need to know about a model's likelihood."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsel.compiling.identity import Family
from jaxsel.margins.base import Margin, Position
from jaxsel.margins.links import Link
from jaxsel.numerics.parameter import Parameter

Predictors = dict[str, Array]
"""The linear predictors by name: one value for each row, or a scalar if it is constant."""


class Row(NamedTuple):
    """The arrays of a response on some rows. With `upper`, the outcome lies in (y, upper]."""

    y: Any
    trials: Any = None
    upper: Any = None

    def typical(self) -> "Row":
        """One finite value for each row, for start values and units. On NumPy or JAX arrays.

        It is the middle of an interval, once that is cut to the range that the data surely cover.
        """
        if self.upper is None:
            return self
        covered = self.upper.min(), self.y.max()
        return Row((self.y.clip(*covered) + self.upper.clip(*covered)) / 2, self.trials)


class Response(NamedTuple):
    """What the rows of a regime observe.

    Attributes:
        equation: The predictor whose formula names the response on its left-hand side.
        margin: Says which values are possible, and whether they need trials.
        scale: The predictor of the margin's scale, if the likelihood has one of this name.
        shape: The predictor of its shape, likewise.
        dependence: The predictor that ties this response to the choice, likewise.
    """

    equation: str
    margin: Margin
    scale: str = "scale"
    shape: str = "shape"
    dependence: str = "dependence"

    @property
    def cuts(self) -> tuple[str, ...]:
        """For an ordered margin, the predictors of the even and the odd cut around a row's level.

        A likelihood lists them just before `equation`. The design fills them from the response.
        """
        name = "cut" + self.equation.removeprefix("outcome")
        return (f"{name}:even", f"{name}:odd") if self.margin.domain == "ordered" else ()

    def working(self, row: Row) -> Array:
        """The response on the scale of its predictor, for a first fit by least squares."""
        return self.margin.working_response(row.y, row.trials)


class Seen(NamedTuple):
    """A response and that first fit. Rows of weight 0 hold valid values and do not count."""

    row: Row
    weights: Array
    fitted: Array
    spread: Array  # the residuals' standard deviation


Start = dict[str, tuple[Array | float, Array | float]]
"""By predictor, (a, b) such that it starts at a · (its first fit, or else zero) + b."""


@dataclasses.dataclass(frozen=True)
class Choice:
    """The log-density of rows that show only which way the choice in `selection` went.

    It is a plain value, so all likelihoods with this link share one compiled kernel for it.
    """

    link: Link
    event: bool | None  # None takes it from y, and so serves both ways

    def __call__(self, eta: Predictors, row: Row) -> Array:
        chance = self.link.probability(eta["selection"])
        if self.event is None:
            return jnp.where(row.y > 0, chance.log_p, chance.log_q)
        return chance.log_p if self.event else chance.log_q


class Regime(NamedTuple):
    """A group of rows that share one log-density and one set of predictors.

    Attributes:
        name: For messages, as in "the selected rows".
        level: The value of the choice variable that puts a row here: 0, 1, 2 and so on.
        predictors: Those that `log_density` reads.
        log_density: Of being in this regime with this response, row by row.
        response: None if the rows observe nothing but their regime.
    """

    name: str
    level: int
    predictors: tuple[str, ...]
    log_density: Callable[[Predictors, Row], Array]
    response: Response | None = None


class Quantity(NamedTuple):
    """Something that can be predicted for a row.

    Attributes:
        predictors: Those that it depends on.
        value: A function of them, of the trials, and of the level of a quantile.
        low: The lower end of its range.
        high: The upper end.
        smooth: False if it moves in steps, and so has no standard error.
        costly: True if each row takes an integral or a search. Averages then interpolate it.
    """

    predictors: tuple[str, ...]
    value: Callable[[Predictors, Array | None, Array], Array]
    low: float = -math.inf
    high: float = math.inf
    smooth: bool = True
    costly: bool = False


class Likelihood(Family):
    """A row's log-likelihood as a function of a few linear predictors, row by row.

    A subclass gives `predictors` and `regimes`. One with just a selected and an unselected regime
    may give the methods `selected` and `unselected` instead. Instances are static arguments of
    compiled code, so any array that one holds is a constant.
    """

    @property
    @abc.abstractmethod
    def predictors(self) -> tuple[str, ...]:
        """The names of the linear predictors, in the order of their coefficients.

        The first is the equation of the choice, whose response sorts the rows into regimes.
        """

    @property
    def regimes(self) -> tuple[Regime, ...]:
        """The groups of rows, in the order in which a problem holds them."""
        return (
            Regime("selected", 1, self.predictors, self.selected),
            Regime("unselected", 0, self.unselected_predictors, self.unselected),
        )

    @property
    def unselected_predictors(self) -> tuple[str, ...]:
        """Those that `unselected` reads."""
        return self.predictors

    def selected(self, eta: Predictors, row: Row) -> Array:
        """The log density of being selected with this outcome."""
        raise NotImplementedError(f"{type(self).__name__} needs `regimes`, or `selected`.")

    def unselected(self, eta: Predictors, row: Row) -> Array:
        """The log probability of not being selected."""
        raise NotImplementedError(f"{type(self).__name__} needs `regimes`, or `unselected`.")

    def log_joint(self, eta: Predictors, row: Row, selected: bool) -> Array:
        """The log density of one side of the choice with this outcome, if both sides showed it."""
        raise NotImplementedError(f"{type(self).__name__} cannot be an arm of a switching model.")

    @property
    def counterfactuals(self) -> dict[str, tuple[str, int]]:
        """More names for `quantities` to read: each a predictor, with the choice set to a level."""
        return {}

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The bounded parameter that a predictor stands for, where it does."""
        return {}

    @property
    def parameter_labels(self) -> dict[str, str]:
        """What tables call each of `parameters`. No two are the same."""
        labels: dict[str, str] = {}
        for name, parameter in self.parameters.items():
            taken = parameter.name in (*labels.values(), *self.derived)
            labels[name] = name if taken else parameter.name
        return labels

    @property
    def dependence_names(self) -> tuple[str, ...]:
        """The predictors that tie the choice to the outcome."""
        return ()

    def independence_of(self, predictor: str) -> float | None:
        """The value of a dependence parameter at which there is none, if it has such a value."""
        return None

    def other_sign(self, predictor: str) -> str:
        """What to try when a dependence that has one sign ends at independence."""
        return "The data may hold dependence of the other sign."

    @property
    def responses(self) -> tuple[Response, ...]:
        """What the regimes observe. Those that share an equation count once."""
        named = {r.response.equation: r.response for r in self.regimes if r.response}
        return tuple(named.values())

    @property
    def takes_intervals(self) -> bool:
        """Whether its log-densities read `Row.upper`, so that an outcome may be an interval.

        Rows whose ends are equal may then come without it.
        """
        return False

    @property
    def choice_link(self) -> Link | None:
        """The link from the first predictor to P(level 1), if the choice is binary and has one.

        With it the solver starts from Heckman's two steps.
        """
        return None

    @property
    def tau_ranges(self) -> dict[str, tuple[float, float]]:
        """The dependences that the search for maxima varies, with their ranges of Kendall's τ."""
        return dict.fromkeys(self.dependence_names, (-1.0, 1.0))

    def start(self, seen: dict[str, Seen], taus: dict[str, Array]) -> Start:
        """Start values, given each response by its equation and a τ for each of `tau_ranges`.

        A predictor that is left out starts at its first fit, or else at zero.
        """
        start: Start = {name: (1.0, jnp.arctanh(tau)) for name, tau in taus.items()}
        for response in self.responses:
            row, weights, fitted, spread = seen[response.equation]
            at = response.margin.start(row.y, Position(fitted, trials=row.trials), spread, weights)
            start[response.equation] = 1.0, at.index
            for name, value in ((response.scale, at.scale), (response.shape, at.shape)):
                if name in self.parameters and value is not None:
                    start[name] = 1.0, self.parameters[name].to_predictor(value)
        return start

    @property
    def quantities(self) -> dict[str, Quantity]:
        """What `predict` offers, by its `kind`."""
        return {
            f"{name}_index": Quantity((name,), functools.partial(_predictor, name))
            for name in self.predictors
            if name not in self.parameters and not any(name in r.cuts for r in self.responses)
        }

    @property
    def derived(self) -> tuple[str, ...]:
        """The `quantities` whose averages a summary lists after the parameters."""
        return ()

    @property
    def description(self) -> str:
        """For the title of a summary."""
        return type(self).__name__

    def unit(self, predictor: str, spread: Any) -> Any:
        """The natural size of a predictor, given the standard deviation of the seen outcomes."""
        has_units = any(r.equation == predictor and r.margin.has_units for r in self.responses)
        return spread if has_units else 1.0

    def natural(self, eta: Predictors, name: str) -> Array:
        """A bounded parameter. The solver keeps a constant within its limits, and this a vector."""
        parameter, predictor = self.parameters[name], eta[name]
        if jnp.ndim(predictor):
            predictor = jnp.clip(predictor, *parameter.row_limits)
        return parameter.from_predictor(predictor)


def _predictor(name: str, eta: Predictors, trials: Array | None, q: Array) -> Array:
    return eta[name]
