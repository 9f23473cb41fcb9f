"""The true values that a study's estimates are judged against."""

from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxsel.errors import JaxselError
from jaxsel.formula.spelling import known_name

Points = tuple[tuple[str, tuple[float, ...]], ...]  # each curve's name, and where it is judged


class Curve(NamedTuple):
    """The true effect of one variable, for the key `(equation, variable)`.

    The estimate is the sum of the terms in that variable alone, smooth or not. Both curves are
    centred on the points `at` before they are compared.
    """

    function: Callable[[np.ndarray], Any]
    at: Any


class Direction(NamedTuple):
    """True slopes by term, of any length and sign, for the key `(equation, "direction")`."""

    slopes: Mapping[str, float]


class Targets(NamedTuple):
    """One setting's truth. A coefficient's name is its equation and term, with a space."""

    values: dict[str, float]
    curves: dict[str, tuple[np.ndarray, np.ndarray]]  # the points, and the function there
    directions: dict[str, dict[str, float]]

    @property
    def points(self) -> Points:
        return tuple((name, tuple(at.tolist())) for name, (at, _) in self.curves.items())

    @property
    def truths(self) -> dict[str, np.ndarray]:
        return {name: values for name, (_, values) in self.curves.items()}

    def spelt_as(self, known: Collection[str]) -> "Targets":
        """With each term under the name that the results have for it."""
        values = {known_name(name, known): value for name, value in self.values.items()}
        return self._replace(values=values)

    @staticmethod
    def of(truth: object) -> "Targets":
        if not isinstance(truth, Mapping):
            raise JaxselError(
                "truth must be a mapping, or a function of the settings that gives one."
            )
        targets = Targets({}, {}, {})
        for key, value in truth.items():
            name = " ".join(key) if isinstance(key, tuple) else key
            if isinstance(value, Curve):
                at = np.asarray(value.at, dtype=float)
                targets.curves[name] = at, np.asarray(value.function(at), dtype=float)
            elif isinstance(value, Direction):
                targets.directions[name] = {k: float(v) for k, v in value.slopes.items()}
            elif isinstance(value, Real) or getattr(value, "shape", None) == ():
                targets.values[name] = float(value)
            else:
                raise JaxselError(f"The truth for {name} must be a number, a Curve or a Direction.")
        return targets
