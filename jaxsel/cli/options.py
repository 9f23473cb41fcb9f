"""From the parsed options to a model, the arguments of its fit, and its data."""

import argparse
import dataclasses
import inspect
import json
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsel.cli.parser import MODEL_OPTIONS
from jaxsel.design.replicates import ReplicateWeights
from jaxsel.errors import JaxselError
from jaxsel.formula.syntax import QUOTED
from jaxsel.io.tables import read_table
from jaxsel.models import registry
from jaxsel.models.base import Estimator

_LABELS = ("cluster", "strata", "effects")  # the options that name a column of labels
_NUMBERS = ("weights", "fpc", "subpopulation")  # and of numbers
_PAIRS = ("outcome", "copula", "margin", "outcome_link", "scale", "shape", "dependence")


def _neighbors(path: Path) -> dict[Hashable, Any]:
    """JSON keys are text, so they take the type of the regions in the lists."""
    try:
        graph = json.loads(path.read_bytes())
        typed = {str(other): other for others in graph.values() for other in others}
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise JaxselError(
            f"Cannot read {path} as a JSON mapping from regions to lists: {error}"
        ) from error
    whole = all(isinstance(other, int) for other in typed.values())
    return {
        typed.get(key, int(key) if whole and key.isdecimal() else key): v
        for key, v in graph.items()
    }


def _replicates(given: dict[str, Any]) -> dict[str, Any]:
    """The options, with those of replicate weights as one."""
    rest = {name: value for name, value in given.items() if not name.startswith("replicate_")}
    own = {name.removeprefix("replicate_"): given[name] for name in given if name not in rest}
    if own and not {"weights", "method"} <= set(own):
        raise JaxselError("Replicate weights need --replicate-weights and --replicate-method.")
    return rest | {"replicates": ReplicateWeights(**own)} if own else rest


def paired(text: str) -> str | tuple[str, str]:
    """One value or, around a semicolon, one for each regime."""
    masked = QUOTED.sub(lambda match: "_" * len(match[0]), text)
    if (place := masked.find(";")) < 0:
        return text
    return text[:place].strip(), text[place + 1 :].strip()


def _options_of(estimator: Any) -> set[str]:
    fields = dataclasses.fields(estimator) if dataclasses.is_dataclass(estimator) else ()
    return {*(field.name for field in fields), *inspect.signature(estimator.options).parameters}


def model_of(options: argparse.Namespace) -> tuple[Estimator, dict[str, Any]]:
    """The model, and the options of its `fit`. One that the estimator lacks is an error."""
    estimator: Any = registry.get(options.estimator)
    given = {n: value for n in MODEL_OPTIONS if (value := getattr(options, n)) is not None}
    given = _replicates(given)
    if "neighbors" in given:
        given["neighbors"] = _neighbors(given["neighbors"])
    own = {f.name: given.pop(f.name) for f in dataclasses.fields(estimator) if f.name in given}
    for name in sorted(set(given) - _options_of(estimator)):
        flag = "replicate-weights" if name == "replicates" else name.replace("_", "-")
        able = [other for other in registry.names() if name in _options_of(registry.get(other))]
        raise JaxselError(
            f"--{flag} does not apply to --estimator {options.estimator}. It is for "
            f"{', '.join(able)}."
        )
    own["outcome"] = options.outcome
    if options.estimator.endswith("switching"):
        own = {name: paired(value) if name in _PAIRS else value for name, value in own.items()}
    return estimator.from_command(options.selection, own.pop("outcome"), **own), given


def dialect(options: argparse.Namespace) -> dict[str, Any]:
    """How to find the cells of the file."""
    delimiter = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
    return {"delimiter": delimiter, "encoding": options.encoding, "sheet": options.sheet}


def read(
    options: argparse.Namespace, columns: list[str] | None, labels: Iterable[str] = ()
) -> pd.DataFrame:
    """Only the columns that are needed, so that a flaw in another does no harm."""
    return read_table(
        options.file,
        columns=columns or None,
        decimal=options.decimal,
        missing=options.missing,
        text=[*options.text, *labels],
        **dialect(options),
    )


def data_for(options: argparse.Namespace, model: Estimator) -> pd.DataFrame:
    labels, numbers = (
        [c for n in own if isinstance(c := getattr(options, n, None), str) and c]
        for own in (_LABELS, _NUMBERS)
    )
    columns = model.columns
    only_labels = [name for name in labels if name not in (columns or ())]
    if isinstance(replicates := options.replicate_weights or [], str):
        return read(options, None, only_labels)  # a pattern may match any column
    return read(options, columns and [*columns, *labels, *numbers, *replicates], only_labels)
