"""The figure of a marginal treatment effect."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from jaxsel.inference.resistance import Overlap
from jaxsel.report.plots import legend


def plot_marginal_effect(table: pd.DataFrame, overlap: Overlap) -> Figure:
    """The curve with its band, and below it the propensities that the data have."""
    figure, (curve, counts) = plt.subplots(
        2, sharex=True, height_ratios=(3, 1), figsize=(5.5, 4.5), layout="constrained"
    )
    levels = table.index.unique("level") if table.index.nlevels > 1 else [None]
    handles: dict[str, Artist] = {}
    for index, level in enumerate(levels):
        own = (table if level is None else table.xs(level, level="level")).sort_index()
        colour, name = f"C{index}", "with support" if level is None else str(level)
        curve.fill_between(own.index, own["lower"], own["upper"], color=colour, alpha=0.25, lw=0)
        (dashed,) = curve.plot(own["estimate"], "--", color=colour, lw=1)
        handles.setdefault("from the model alone", dashed)
        (handles[name],) = curve.plot(own["estimate"].where(own["supported"]), ".-", color=colour)
    curve.axhline(0, color="k", lw=0.5)
    curve.set_ylabel("marginal treatment effect")
    legend(curve, handles, fontsize="small")
    edges = np.linspace(0, 1, overlap.shares.shape[1] + 1)
    counts.stairs(overlap.shares[1], edges, fill=True, color="C1", label="treated")
    counts.stairs(-overlap.shares[0], edges, fill=True, color="C2", label="untreated")
    counts.set(xlim=(0, 1), yticks=[], ylabel="rows")
    counts.set_xlabel("resistance to treatment (above), propensity (below)")
    counts.legend(frameon=False, fontsize="x-small")
    for axis in (curve, counts):
        axis.axvspan(0, overlap.low, color="grey", alpha=0.15, lw=0)
        axis.axvspan(max(overlap.low, overlap.high), 1, color="grey", alpha=0.15, lw=0)
    return figure
