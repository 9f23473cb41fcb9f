"""Fits side by side, in Markdown, LaTeX or HTML."""

import html
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxsel.errors import JaxselError, check_choice

_LATEX = {c: rf"\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "χ": r"$\chi$", "²": "$^2$", "…": r"\dots{}",
}  # fmt: skip
_NOTE_WIDTH = 70  # characters in a line of a LaTeX table's notes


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


def _footnotes(fits: Mapping[str, Any]) -> list[str]:
    """Each note once, with the columns that it is about unless it holds for all."""
    concerned: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for note in getattr(fit, "notes", ()):
            concerned.setdefault(note, []).append(name)
    return [
        f"Note: {note}" if len(names) == len(fits) else f"Note on {', '.join(names)}: {note}"
        for note, names in concerned.items()
    ]


def table(fits: object, *, format: str = "markdown", digits: int = 3, notes: bool = True) -> str:
    """Coefficients with standard errors in brackets, one column for each fit.

    `fits` is a fit, a list, or a mapping from column names to fits. `format` is "markdown",
    "latex" or "html". The notes of the fits' summaries stand at the foot, unless `notes` is false.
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
    write = {"markdown": _markdown, "latex": _latex, "html": _html}[format]
    return write(rows, _footnotes(fits) if notes else [])


def _html(rows: list[list[str]], notes: list[str]) -> str:
    body = pd.DataFrame(rows[1:], columns=rows[0]).to_html(index=False)
    return "\n".join([body, *(f"<p>{html.escape(note)}</p>" for note in notes)])


def _markdown(rows: list[list[str]], notes: list[str]) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_|\[\]<>$~&])", r"\\\1", " ".join(text.split()))

    def line(row: list[str]) -> str:
        return f"| {' | '.join(map(escaped, row))} |"

    rule = "|:--|:--|" + "--:|" * (len(rows[0]) - 2)
    below = (f"\n{escaped(note)}" for note in notes)
    return "\n".join([line(rows[0]), rule, *map(line, rows[1:]), *below]) + "\n"


def _latex(rows: list[list[str]], notes: list[str]) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(c, c) for c in text)

    lines = [rf"\begin{{tabular}}{{ll{'r' * (len(rows[0]) - 2)}}}"]
    for index, row in enumerate(rows):
        cells = list(map(escaped, row))
        if index:
            cells[2:] = [re.sub("^-", "$-$", cell) for cell in cells[2:]]
        lines += [r"\hline"] * bool(row[0]) + [" & ".join(cells) + r" \\"]
    below = [
        rf"\multicolumn{{{len(rows[0])}}}{{l}}{{\footnotesize {escaped(part)}}} \\"
        for note in notes
        for part in textwrap.wrap(note, _NOTE_WIDTH)
    ]
    return "\n".join([*lines, r"\hline", *below, r"\end{tabular}"]) + "\n"
