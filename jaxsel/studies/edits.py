"""Notice that the user's code has been edited since a folder's replicates were computed.

A digest of the code says whether anything changed. If so, the stored replicates are computed again
to see whether the change matters: one replicate cannot tell, as for the level of a test.
"""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxsel.compiling.definitions import Definition, definition_of
from jaxsel.engine import status
from jaxsel.models.formulas import FormulaEstimator
from jaxsel.studies.columns import CAUTION, Columns
from jaxsel.studies.estimators import Estimator
from jaxsel.studies.former import FORMER
from jaxsel.studies.worker import Chunk, Recipe

# Relative. The solver's last digits depend on how a chunk is run.
_SOLVER_TOLERANCE, _ROUNDING = 1e-4, 1e-8


def _definition(estimator: Estimator) -> Definition:
    model = estimator.model
    if isinstance(model, FormulaEstimator) and (context := getattr(model, "context", None)):
        named = {name for formula in model.spec.formulas.values() for name in formula.named}
        model = copy.copy(model)
        object.__setattr__(model, "context", {n: context[n] for n in context if n in named})
    return definition_of(model, dict(estimator.statistics))


def code_of(recipe: Recipe) -> dict[str, Any]:
    """The digests that a folder keeps."""
    estimators = {name: _definition(each).digest for name, each in recipe.estimators.items()}
    return {"design": definition_of(recipe.design).digest, "estimators": estimators}


def is_unchanged(recipe: Recipe, held: dict[str, Any]) -> bool:
    """Whether the digests are the folder's, and cover all that the code can read."""
    definitions = [definition_of(recipe.design), *map(_definition, recipe.estimators.values())]
    return all(own.complete for own in definitions) and held["code"] == code_of(recipe)


def in_doubt(recipe: Recipe, held: dict[str, Any], code: dict[str, Any]) -> list[str]:
    """The estimators whose stored results may be stale. `held` is the folder's manifest."""
    if held["code"] is not None:
        edited = held["code"]["design"] != code["design"]
        known = held["code"]["estimators"]
        return [name for name, own in code["estimators"].items() if edited or known[name] != own]
    if not held["checks"]:  # from 0.1, which had neither statistics nor estimators of the user's
        return []
    return [name for name, each in recipe.estimators.items() if _definition(each).has_own_code]


def first_difference(
    recipe: Recipe, stored: list[Columns], computed: Iterable[tuple[Chunk, Columns]]
) -> str | None:
    """Words for the first result that is no longer what is `stored`, by setting."""
    for (setting, numbers), columns in computed:
        lacking = np.full(len(numbers), np.nan)
        old = {key: x[numbers] for key, x in stored[setting].items() if key[0] in recipe.estimators}
        for estimator, measure in dict.fromkeys([*columns, *old]):
            if measure.startswith(CAUTION) or FORMER in measure:
                continue
            was, now = (own.get((estimator, measure), lacking) for own in (old, columns))
            solved = isinstance(recipe.estimators[estimator].model, FormulaEstimator)
            tolerance = _SOLVER_TOLERANCE if solved else _ROUNDING
            spread = np.ptp(finite) if len(finite := was[np.isfinite(was)]) else 0.0
            same = np.isclose(now, was, tolerance, tolerance * min(spread, 1), equal_nan=True)
            if measure != "status":  # where a fit failed, its numbers mean nothing
                same |= columns[estimator, "status"] > status.BOUNDARY
            parameter, _, part = measure.rpartition(": ")
            if (estimator, parameter + FORMER + part) in old:  # which may not have been renewed
                same |= np.isnan(was) & np.isfinite(old[estimator, parameter + FORMER + part])
            if not same.all():
                row = int(same.argmin())
                where = f" of the setting {recipe.grid[setting]}" if recipe.grid[setting] else ""
                return (
                    f"in replicate {numbers[row]}{where}, {estimator!r} gave {measure} = "
                    f"{was[row]:.8g}, and now gives {now[row]:.8g}"
                )
    return None
