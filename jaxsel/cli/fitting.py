"""`jaxsel fit` and `jaxsel compare`."""

import argparse
import os
from pathlib import Path
from typing import Any

from jaxsel.atomic import atomic_write
from jaxsel.cli import options as shared
from jaxsel.cli import output
from jaxsel.errors import JaxselError, check_choice
from jaxsel.models import compare as comparing
from jaxsel.models.likelihood import LikelihoodModel
from jaxsel.notices import withheld
from jaxsel.results.base import Result


def _check_outputs(options: argparse.Namespace) -> None:
    """Before the work, so that a slip costs neither the fit nor the data."""
    taken = {os.path.realpath(options.file)}
    for path in filter(None, (options.save, options.plot)):
        if os.path.realpath(path) in taken:
            raise JaxselError(f"{path} is the data file or another output. Choose another name.")
        if not Path(path).expanduser().resolve().parent.is_dir() or os.path.isdir(path):
            raise JaxselError(f"Cannot write {path}: name a file in a folder that exists.")
        taken.add(os.path.realpath(path))
    if options.plot:
        check_choice("image format", Path(options.plot).suffix.lower(), (".png", ".pdf", ".svg"))


def _write_outputs(options: argparse.Namespace, fit: Any) -> int:
    if options.save:
        fit.save(options.save)
    if options.plot and not hasattr(fit, "plot"):
        raise JaxselError(f"A fit of {type(fit.model).__name__} has no plot.")
    if options.plot and fit.converged:
        import matplotlib

        matplotlib.use("agg")
        with atomic_write(options.plot) as file:
            fit.plot().savefig(file, format=Path(options.plot).suffix[1:].lower(), dpi=150)
    return 0 if fit.converged else 1


def _document(fit: Result) -> dict[str, Any]:
    return {
        "llf": None,
        "status": str(fit.status),
        "converged": fit.converged,
        **fit.statistics(),
        "coefficients": fit.tidy(),
        "model": repr(fit.model),
        "notes": fit.notes,
        **fit.details(),
    }


def fit(options: argparse.Namespace) -> int:
    _check_outputs(options)
    model, arguments = shared.model_of(options)
    fitted = model.fit(shared.data_for(options, model), **arguments)
    if options.effects is not None:
        if not hasattr(fitted, "treatment_effects"):
            raise JaxselError("--effects needs a switching or a treatment model as --estimator.")
        _write_outputs(options, fitted)  # first, as the data may leave the effects undefined
        with withheld() as heard:
            effects = fitted.treatment_effects(options.effects or None)
        output.print_frame(effects.reset_index(), options.format)
        output.print_notes(fitted, heard)
        return 0 if fitted.converged else 1
    if options.format == "json":
        output.print_json(_document(fitted))
    elif options.format == "csv":
        output.print_frame(fitted.tidy(), "csv")
        output.print_notes(fitted)
    else:
        print(fitted.summary())
    return _write_outputs(options, fitted)


def compare(options: argparse.Namespace) -> int:
    _check_outputs(options)
    model, arguments = shared.model_of(options)
    if not isinstance(model, LikelihoodModel):
        raise JaxselError(f"--estimator {options.estimator} has no likelihood to compare.")
    lists = {"copulas": options.copulas, "margins": options.margins}
    families = {name: own and list(map(shared.paired, own)) for name, own in lists.items()}
    ranking = comparing.compare(model, shared.data_for(options, model), **families, **arguments)
    output.print_frame(ranking.reset_index(), options.format)
    output.print_notes(ranking.best, about=str(ranking.index[0]))
    _write_outputs(options, ranking.best)
    return 0 if all(each.converged for each in ranking.fits.values()) else 1
