"""Labels: one Unicode form for all text, and warnings about levels that may be one and the same."""

import unicodedata

import numpy as np
import pandas as pd

from jaxsel import limits

MISSING_WORDS = frozenset(("", ".", "NA", "N/A", "n/a", "NaN", "nan", "#N/A"))
"""What a text file or a spreadsheet writes for a missing value."""

_SHOWN = 3  # groups of similar levels in one warning


def composed(text: str) -> str:
    """The form NFC, in which "ü" is one character however it was typed."""
    return unicodedata.normalize("NFC", text)


def column_name(name: object) -> str:
    """A column's name as a formula spells it. A header such as 2020 may arrive as a number."""
    return name if type(name) is str and name.isascii() else composed(str(name))


def relabelled(codes: np.ndarray, labels: list[object], ordered: bool = False) -> pd.Categorical:
    """The factor whose code i means labels[i]. Equal labels merge, and None is missing."""
    levels = [label for label in dict.fromkeys(labels) if label is not None]
    position = {level: i for i, level in enumerate(levels)}
    recoded = np.array([*(position.get(label, -1) for label in labels), -1])[codes]
    return pd.Categorical.from_codes(recoded, levels, ordered=ordered)


def occurring(factor: pd.Categorical) -> list[object]:
    """The levels that some row has, in the factor's own order."""
    counts = np.bincount(factor.codes.astype(np.intp) + 1, minlength=len(factor.categories) + 1)
    return [level for level, n in zip(factor.categories.tolist(), counts[1:], strict=True) if n]


def label_notes(name: str, factor: pd.Categorical) -> list[str]:
    """Warnings about labels that may be wrongly apart, or wrongly merged."""
    levels = occurring(factor)
    if any(isinstance(level, float) and abs(level) > limits.EXACT_INTEGER for level in levels):
        return [
            f"{name} holds floating-point numbers above 2**53, where neighbouring identifiers "
            "merge. Read it as integers or as text."
        ]
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            folded = unicodedata.normalize("NFKC", level).casefold()
            alike.setdefault(" ".join(folded.split()).rstrip(".。 "), []).append(level)
    groups = [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]
    if not groups:
        return []
    listed = "; ".join(groups[:_SHOWN]) + "; …" * (len(groups) > _SHOWN)
    return [
        f"{name} has levels that differ only in case, width, spacing or a trailing stop: {listed}. "
        "They count as different levels. If they mean the same, recode them."
    ]
