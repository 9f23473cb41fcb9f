"""All that is taken from formulaic, with the workarounds that it needs.

Its parser and its model matrices are not used: they take tens of milliseconds for a small formula,
and minutes for a deep interaction. It is slow to import too, so each function imports it.
"""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np


def _transforms() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS


def transform(
    name: str, x: np.ndarray, options: list[Any], keywords: dict[str, Any], state: dict[str, Any]
) -> np.ndarray:
    """A stateful transform, such as `bs`. It fills an empty `state`, and follows a full one."""
    result = _transforms()[name](x, *options, _state=state, **keywords)
    result = getattr(result, "__wrapped__", result)  # a proxy, around an array or around columns
    if isinstance(result, dict):
        return np.column_stack(list(result.values()))
    return np.asarray(result)


def contrast_names(kind: str, name: str, levels: tuple[Hashable, ...], reduced: bool) -> list[str]:
    contrast = getattr(_transforms()["contr"], kind)()
    pattern = contrast.get_factor_format(list(levels), reduced)
    fields = contrast.get_coding_column_names(list(levels), reduced)
    return [pattern.format(name=name, field=field) for field in fields]


@functools.lru_cache(maxsize=16)
def contrast_matrix(kind: str, count: int, reduced: bool) -> np.ndarray:
    """The value of each column at each of `count` levels: (columns, levels)."""
    contrast = getattr(_transforms()["contr"], kind)()
    return np.asarray(contrast.get_coding_matrix(list(range(count)), reduced), dtype=float).T
