"""Fits side by side, in Markdown, LaTeX or HTML."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxsel.errors import JaxselError, check_choice

_LATEX = {c: rf"\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}",
}  # fmt: skip


def named(fits: object) -> dict[str, Any]:
    if isinstance(fits, Mapping):
        fits = {str(name): fit for name, fit in fits.items()}
    else:
        listed = fits if isinstance(fits, Sequence) else [fits]
        fits = {f"({i + 1})": fit for i, fit in enumerate(listed)}
    if not fits or not all(hasattr(fit, "tidy") for fit in fits.values()):
        raise JaxselError("Pass a fit, a list of fits, or a mapping from names to fits.")
    return fits


def unpaired(figures: Mapping[str, Any]) -> dict[str, float]:
    """With `sigma0` and `sigma1` in the place of a pair `sigma`."""
    flat: dict[str, float] = {}
    for name, value in figures.items():
        paired = isinstance(value, tuple)
        flat |= {f"{name}{i}": own for i, own in enumerate(value)} if paired else {name: value}
    return flat


def table(fits: object, *, format: str = "markdown", digits: int = 3) -> str:
    """Coefficients with standard errors in brackets, one column for each fit.

    `fits` is a fit, a list, or a mapping from column names to fits. `format` is "markdown",
    "latex" or "html".
    """
    check_choice("format", format, ("markdown", "latex", "html"))
    fits = named(fits)

    def show(value: float) -> str:
        small = 0 < abs(value) < 10.0 ** (1 - digits) / 2
        return (
            str(value) if isinstance(value, int) else f"{value:.{digits - small}{'fe'[int(small)]}}"
        )

    cells: dict[str, dict[str, dict[str, str]]] = {}
    for name, fit in fits.items():
        for row in fit.tidy().itertuples():
            error = f" ({show(row.std_error)})" if row.std_error == row.std_error else ""
            own = cells.setdefault(row.equation, {}).setdefault(row.term, {})
            own[name] = show(row.estimate) + error
    foot = cells["fit"] = {}
    for name, fit in fits.items():
        for statistic, value in fit.statistics().items():
            foot.setdefault(statistic, {})[name] = show(value)
        foot.setdefault("status", {})[name] = str(fit.status)

    rows = [["equation", "term", *fits]]
    for equation, terms in cells.items():
        for i, (term, own) in enumerate(terms.items()):
            rows.append([equation * (i == 0), term, *(own.get(name, "") for name in fits)])
    if format == "html":
        return pd.DataFrame(rows[1:], columns=rows[0]).to_html(index=False)
    return _markdown(rows) if format == "markdown" else _latex(rows)


def _markdown(rows: list[list[str]]) -> str:
    def line(row: list[str]) -> str:
        cells = (re.sub(r"([\\`*_|\[\]<>$~&])", r"\\\1", " ".join(c.split())) for c in row)
        return f"| {' | '.join(cells)} |"

    rule = "|:--|:--|" + "--:|" * (len(rows[0]) - 2)
    return "\n".join([line(rows[0]), rule, *map(line, rows[1:])]) + "\n"


def _latex(rows: list[list[str]]) -> str:
    lines = [rf"\begin{{tabular}}{{ll{'r' * (len(rows[0]) - 2)}}}"]
    for index, row in enumerate(rows):
        cells = ["".join(_LATEX.get(c, c) for c in cell) for cell in row]
        if index:
            cells[2:] = [re.sub("^-", "$-$", cell) for cell in cells[2:]]
        lines += [r"\hline"] * bool(row[0]) + [" & ".join(cells) + r" \\"]
    return "\n".join([*lines, r"\hline", r"\end{tabular}"]) + "\n"
