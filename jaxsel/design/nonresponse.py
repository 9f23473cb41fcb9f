"""Warn of a survey's codes for non-response, such as 98 or −9, that would be fitted as answers."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.design.levels import Levels
from jaxsel.design.specification import Specification
from jaxsel.errors import attempt

_CODE = re.compile(r"-\d+|[789]|([6-9])\1+|9+[0-9]")
_WORDS = re.compile(
    r"refus|declined|(don.?t|do not|doesn.?t|does not) know|can.?t choose|no (answer|response)"
    r"|not (answered|applicable|ascertained|asked|stated|in universe)|inapplicable|^missing"
    r"|prefer not to|^(dk|iap|niu)$",
    re.IGNORECASE,
)


def outlying_codes(codes: Iterable[int]) -> list[int]:
    """Those that look like a survey's special codes, and stand apart from its scale.

    The scale −2 to 2 has none, nor has 1 to 9. In 1, 2, 3, 8, 9 the last two are such codes.
    """
    codes = set(codes)
    scale = {code for code in codes if not _CODE.fullmatch(str(code))}
    while joined := {code for code in codes - scale if {code - 1, code + 1} & scale}:
        scale |= joined
    top = max(scale, default=0)

    def stands_apart(code: int) -> bool:
        if code < 0:
            return codes != {-other for other in codes}
        return code > (top if code < 10 else 2 * top)

    consecutive = any(code + 1 in scale for code in scale)
    return sorted(filter(stands_apart, codes - scale)) if consecutive else []


def suspect_levels(levels: Levels, labels: Sequence[tuple[Any, str]] = ()) -> list[str]:
    """The levels of an ordered outcome that may stand for non-response, as a message names them.

    `labels` are the pairs of a code and its label that the data's file had.
    """
    code_of: dict[Any, int] = {level: level for level in levels if isinstance(level, int)}
    code_of |= {label: code for code, label in labels if isinstance(code, int)}
    label_of, outlying = dict(labels), outlying_codes(code_of.values())
    found = []
    for level in levels:
        code = code_of.get(level)
        label = level if isinstance(level, str) else label_of.get(code)
        if code in outlying or _WORDS.search(label or ""):
            found.append(_shown(code, label))
    return found


def _shown(code: object, label: str | None) -> str:
    return f"{code} ({label!r})" if code is not None and label else repr(label or code)


def notes(
    spec: Specification, table: Table, groups: list[np.ndarray], levels: Levels
) -> Iterator[str]:
    """`groups` has the rows of each regime, and `levels` those of any ordered outcome."""
    value_labels = json.loads(table.value_labels) if table.value_labels else {}
    ordered = spec.formulas[spec.outcomes[0]] if levels else None
    if ordered is not None and not ordered.levels:
        labels = value_labels.get(ordered.outcome, ())
        if suspects := suspect_levels(levels, labels):
            yield (
                f"The ordered outcome {ordered.outcome} has the levels {', '.join(suspects)}, "
                "which look like codes for non-response but rank with the answers. Make them "
                "missing, as with read_table(missing=[...]), and count those rows as unselected. "
                f"If they are answers, list all levels as C({ordered.outcome}, levels=[...])."
            )
    for name in (name for name in spec.columns if name in value_labels):
        column = attempt(table.column, name)
        skipped = name in spec.label_columns or (ordered and name in ordered.response_variables)
        if skipped or isinstance(column, Exception | pd.Categorical):
            continue
        own = zip(groups, spec.own_columns, strict=True)
        rows = [r for r, names in own if name in names or name in spec.always_needed.columns]
        values = column[np.concatenate(rows)]
        pairs = (pair for pair in value_labels[name] if _WORDS.search(pair[1]))
        if found := [_shown(code, label) for code, label in pairs if (values == code).any()]:
            yield (
                f"{name} has the values {', '.join(found)}, which are codes for non-response but "
                "are fitted as numbers. Make them missing, as with read_table(missing=[...])."
            )
