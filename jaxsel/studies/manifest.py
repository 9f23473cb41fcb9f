"""What a study's folder records of the study, so that it notices any change."""

from typing import Any

import numpy as np

from jaxsel.models.fingerprints import moments
from jaxsel.models.likelihood import LikelihoodModel
from jaxsel.studies.edits import code_of
from jaxsel.studies.source import fingerprint
from jaxsel.studies.targets import Targets
from jaxsel.studies.worker import Recipe, Setting, Worker

Manifest = dict[str, Any]

_OPTIONS = ("starts", "test", "ranked", "draws", "warmup", "thin")
_FURTHER_DATA = range(1, 5)  # replicates, as a change of design need not show in the first
_DIGITS = 4  # of a statistic, which is only as exact as the solver


def _checks(setting: Setting) -> dict[str, Any]:
    """What the names and the first data set do not show, by what differs if it does."""
    tables = map(setting.source.table, (0, *_FURTHER_DATA))
    plans = setting.plans.items()
    return {
        "data": [fingerprint(table, with_labels=True) for table in tables],
        "neighbors, context or families": {
            name: plan.estimator.model.fingerprint(plan.example) for name, plan in plans
        },
        "statistics": {
            name: {
                key: float(f"{np.nan_to_num(value):.{_DIGITS}g}") for key, value in named.items()
            }
            for name, named in setting.statistics.items()
        },
    }


def outline_of(name: str, recipe: Recipe, targets: list[Targets]) -> Manifest:
    """All that is known without any data."""
    estimators = recipe.estimators.items()
    return {
        "name": name,
        "seed": recipe.seed,
        "settings": recipe.grid,
        "estimators": {
            name: {"model": repr(each.model)}
            | {n: getattr(each, n) for n in _OPTIONS}
            | {n: repr(value) for n, value in each.fit_options.items()}
            for name, each in estimators
        },
        "ranked": [n for n, e in estimators if e.ranked and isinstance(e.model, LikelihoodModel)],
        "truth": [own.values for own in targets],
        "curves": [
            {n: [float(np.sum(x**2)) for x in c] for n, c in own.curves.items()} for own in targets
        ],
        "directions": [own.directions for own in targets],
        "checks": {
            "curves": [{n: list(map(moments, c)) for n, c in own.curves.items()} for own in targets]
        },
    }


def manifest_of(name: str, worker: Worker, stored: bool) -> Manifest:
    """Only a study that is `stored` needs its fingerprints."""
    recipe = worker.recipe
    settings = [worker.setting(index) for index in range(len(recipe.grid))]
    outline = outline_of(name, recipe, [setting.targets for setting in settings])
    if not stored:
        return outline
    checks = [_checks(setting) for setting in settings]
    return outline | {
        "data": [fingerprint(s.source.table(0)) for s in settings],
        "checks": {what: [own[what] for own in checks] for what in checks[0]} | outline["checks"],
        "code": code_of(recipe),
    }
