"""A summary: some facts, notes and tables, laid out as text or HTML."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

_WIDTH = 88


def number(value: object, column: str = "") -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return "."
    if column == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if column in ("statistic", "edf"):
        return f"{value:.2f}"
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.3e}"


def _cells(frame: pd.DataFrame) -> pd.DataFrame:
    columns = {name: [number(value, str(name)) for value in frame[name]] for name in frame}
    return pd.DataFrame(columns, index=frame.index)


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, or leave it as the last line of a notebook cell."""

    title: str
    facts: dict[str, str]
    notes: list[str]
    tables: dict[str, pd.DataFrame]

    def __str__(self) -> str:
        pad = max(map(len, self.facts), default=0) + 2
        lines = [self.title, "=" * _WIDTH]
        for name, fact in self.facts.items():
            lines += textwrap.wrap(
                fact, _WIDTH, initial_indent=name.ljust(pad), subsequent_indent=" " * pad
            )
        for note in self.notes:
            lines += ["", *textwrap.wrap(f"Note: {note}", _WIDTH)]
        for title, frame in self.tables.items():
            cells = _cells(frame)
            rows = [[title, *map(str, cells)]]
            rows += [[f"  {label}", *row] for label, *row in cells.itertuples()]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append("")
            for first, *rest in rows:
                padded = (
                    cell.rjust(max(w + 2, 10)) for cell, w in zip(rest, widths[1:], strict=True)
                )
                lines.append(first.ljust(max(widths[0], 22)) + "".join(padded))
        return "\n".join(lines)

    __repr__ = __str__

    def __contains__(self, text: str) -> bool:
        return text in " ".join(str(self).split())

    def _repr_html_(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>"]
        parts.append(pd.Series(self.facts, dtype=object).to_frame().to_html(header=False))
        parts += [f"<p><b>Note:</b> {html.escape(note)}</p>" for note in self.notes]
        for title, frame in self.tables.items():
            cells = _cells(frame).rename_axis(index=None)
            parts += [f"<h5>{html.escape(title)}</h5>", cells.to_html()]
        return "\n".join(parts)
