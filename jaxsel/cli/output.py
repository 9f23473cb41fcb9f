"""Print results as a table, CSV or strict JSON."""

import json
import math
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.io.export import write_csv
from jaxsel.report.summary import number


def _strict(value: object) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (
        None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
    )


def print_json(value: object) -> None:
    print(json.dumps(_strict(value), indent=2, allow_nan=False))


def print_notes(fit: Any, more: Iterable[str] = (), about: str = "") -> None:
    """The notes of a fit's summary, on standard error, where the output has no room for them."""
    for note in dict.fromkeys([*fit.notes, *more]):
        print(f"note{about and f' on {about}'}: {note}", file=sys.stderr)


def print_frame(frame: pd.DataFrame, format: str) -> None:
    if format == "json":
        print_json(frame)
    elif format == "csv":
        write_csv(frame, sys.stdout)
    else:
        print(frame.to_string(index=False, float_format=number, na_rep="."))
