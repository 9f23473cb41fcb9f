"""Checks of plain arguments."""

from numbers import Integral, Real

from jaxsel.errors import JaxselError
from jaxsel.notices import warn


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise JaxselError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(name: str, value: object, example: float = 0.95) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise JaxselError(
            f"{name} must be a number between 0 and 1, such as {example}, not {value!r}."
        )
    return float(value)


def confidence_level(value: object) -> float:
    """The level of an interval. One below a half is most likely a mix-up with alpha."""
    if (level := probability("level", value)) < 0.5:
        warn(
            f"This asks for a {100 * level:.3g}% interval. For a {100 - 100 * level:.3g}% one, "
            f"conf_int takes alpha={level:.3g}, and every other method takes {1 - level:.3g}."
        )
    return level
