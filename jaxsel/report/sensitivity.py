"""The figure of a sensitivity analysis."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsel.report.plots import panels


def _panel(axis: Axes, rows: pd.DataFrame, tipping: pd.Series) -> None:
    axis.fill_between(rows.index, rows["lower"], rows["upper"], alpha=0.25, lw=0)
    axis.plot(rows.index, rows["estimate"], ".-", markersize=3)
    zero, *unsure = tipping
    if not np.isnan(unsure[0]):
        axis.axhline(0, color="k", lw=0.6)
        axis.axvspan(*unsure, color="C3", alpha=0.1, lw=0, label="the interval holds zero")
    if not np.isnan(zero):
        axis.plot(zero, 0, "oC3", label="the sign changes")
        axis.annotate(f"{zero:.2g}", (zero, 0), (4, 6), textcoords="offset points", color="C3")


def plot_sensitivity(
    curves: dict[str, pd.DataFrame], tipping: pd.DataFrame, llf: pd.Series, estimated: float | None
) -> Figure:
    """All are indexed by the held dependence. `estimated` is the fit's own, if it has one."""
    figure, axes = panels(len(curves) + 1)
    for axis, (name, rows) in zip(axes, curves.items(), strict=False):
        _panel(axis, rows, tipping.loc[name])
        axis.set_title(name, fontsize="medium", parse_math=False)
    axes[-1].plot(llf.index, llf, ".-k", markersize=3, lw=1)
    axes[-1].set_title("log-likelihood", fontsize="medium")
    axes[-1].ticklabel_format(axis="y", useOffset=False)
    if llf.max() - llf.min() < 1:  # rounding error must not look like evidence
        axes[-1].set_ylim(llf.max() - 2, llf.max() + 1)
    handles: dict[str, Artist] = {}
    for axis in axes:
        axis.set_xlabel(f"held {llf.index.name}", parse_math=False)
        if estimated is not None:
            axis.axvline(estimated, color="grey", ls=":", label="the fit's estimate")
        handles |= {label: h for h, label in zip(*axis.get_legend_handles_labels(), strict=True)}
    if handles:
        figure.legend(handles=handles.values(), loc="outside upper center", ncols=3, frameon=False)
    return figure
