"""Choose among copulas and margins."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxsel.data.table import Table
from jaxsel.errors import JaxselError
from jaxsel.execution import threads
from jaxsel.inference import ranking, treatment
from jaxsel.models.likelihood import LikelihoodModel
from jaxsel.notices import warn, withheld
from jaxsel.report import tables
from jaxsel.report.notes import disagreement
from jaxsel.results.fit import Fit

_USUAL_COPULAS = (
    "gaussian",
    "frank",
    "clayton",
    "clayton90",
    "gumbel",
    "gumbel270",
    "independence",
)


class Comparison(pd.DataFrame):
    """A frame with a row for each model, best AIC first, that also holds the fits."""

    _metadata = ["fits"]  # noqa: RUF012
    fits: dict[str, Fit]
    """The fits by the names of the rows."""

    @property
    def best(self) -> Fit:
        """The fit with the lowest AIC."""
        return next(iter(self.fits.values()))


def compare(
    models: Any,
    data: object = None,
    *,
    copulas: Sequence[Any] | None = None,
    margins: Sequence[Any] | None = None,
    **options: Any,
) -> Comparison:
    """Rank fits of the same rows and response by AIC and BIC.

    Pass a list of fits or a mapping from names to fits. Or pass one model and `data`, to fit it
    with each of `copulas` and `margins` and the `options` of `fit`. With neither list, seven
    copulas are tried. For a switching model an entry may be a pair (untreated, treated).

    `vuong` and `clarke` are z statistics that test each model against the first, and are positive
    where they favour the first. They assume that neither model is a special case of the other.
    """
    if isinstance(models, LikelihoodModel):
        if data is None:
            raise JaxselError("To compare variants of a model, pass the data too.")
        fits = _fit_variants(_variants(models, copulas, margins), data, options)
    elif data is not None or copulas or margins or options:
        raise JaxselError("Pass either a list of fits, or one model with data and options.")
    else:
        fits = _named_fits(models)
        warn(*(f"With {n}: {note}" for n, fit in fits.items() for note in disagreement(fit.record)))
    table = ranking.rank({name: fit.record for name, fit in fits.items()})
    result = Comparison(table)
    result.fits = {name: fits[name] for name in table.index}
    figures = pd.DataFrame(map(_figures, result.fits.values()), table.index)
    for offset, (figure, values) in enumerate(figures.items()):
        result.insert(table.columns.get_loc("bic_rank") + 1 + offset, figure, values)
    return result


def _figures(fit: Fit) -> dict[str, float]:
    """The dependence, regime by regime where it is a pair, and any average treatment effect."""
    figures = tables.unpaired({"theta": fit.theta, "tau": fit.tau})
    effect = treatment.average_effect(fit.record)
    return figures if effect is None else figures | {"ate": effect["estimate"].iloc[0]}


def _named_fits(given: object) -> dict[str, Fit]:
    fits = tables.named(given)
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise JaxselError(
                f"{name} is a {type(fit).__name__}, which has no likelihood to compare."
            )
    if isinstance(given, Mapping):
        return fits
    return {f"{name} {fit.record.spec.likelihood.description}": fit for name, fit in fits.items()}


def _name(family: object) -> str:
    if isinstance(family, tuple | list):
        return " / ".join(map(_name, family))
    return getattr(family, "name", str(family))


def _without_dependence(formulas: Any, copulas: list[str]) -> Any:
    """The baseline has nothing to vary."""
    if len(copulas) == 1:
        return "~ 1"
    pairs = zip([formulas] * 2 if isinstance(formulas, str) else formulas, copulas, strict=False)
    return tuple("~ 1" if copula == "independence" else formula for formula, copula in pairs)


def _variants(model: Any, copulas: Any, margins: Any) -> dict[str, LikelihoodModel]:
    lists = {"copula": copulas or (None if margins else _USUAL_COPULAS), "margin": margins}
    lists = {key: [each] if isinstance(each, str) else each for key, each in lists.items() if each}
    fields = {field.name for field in dataclasses.fields(model)}
    for key in set(lists) - fields:
        way_out = "Pass margins= to compare." if "margin" in fields else "Pass a list of fits."
        raise JaxselError(f"A {type(model).__name__} has no {key}. {way_out}")
    variants: dict[str, LikelihoodModel] = {}
    for choice in itertools.product(*lists.values()):
        name = ", ".join(map(_name, choice))
        name += "'" * sum(known.rstrip("'") == name for known in variants)
        changes = dict(zip(lists, choice, strict=True))
        if "independence" in (parts := _name(changes.get("copula")).split(" / ")):
            changes["dependence"] = _without_dependence(model.dependence, parts)
        variants[name] = dataclasses.replace(model, **changes)
    return variants


def _fit_variants(
    variants: dict[str, LikelihoodModel], data: object, options: dict[str, Any]
) -> dict[str, Fit]:
    """Each warning is given once, with the names of its models unless it holds for all."""
    table, fits, concerned = Table.of(data), {}, dict[str, list[str]]()

    def fit(variant: LikelihoodModel) -> tuple[Fit, list[str]]:
        with withheld() as heard:
            own = variant.fit(table, **options)
        return own, heard + disagreement(own.record)

    # One thread traces its family's kernel while XLA compiles the other's.
    found = threads.in_threads(fit, list(variants.values()), min(threads.cores(), 2))
    for name, (own, heard) in zip(variants, found, strict=True):
        fits[name] = own
        for message in heard:
            concerned.setdefault(message, []).append(name)
    for message, names in concerned.items():
        warn(message if len(names) == len(fits) else f"With {' and '.join(names)}: {message}")
    return fits
