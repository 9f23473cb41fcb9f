"""Figures of fits. Each function returns a Matplotlib figure and shows nothing by itself."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy import special

from jaxsel.compiling.kernels import rowwise
from jaxsel.copulas.base import Copula, Theta
from jaxsel.design.terms import SmoothTerm
from jaxsel.errors import JaxselError
from jaxsel.inference.auxiliary import average
from jaxsel.inference.profile import ProfileCurve
from jaxsel.inference.record import Record
from jaxsel.likelihoods.copula import CopulaLikelihood
from jaxsel.likelihoods.switching import arms_of
from jaxsel.numerics.probability import Probability

Curves = Callable[[str, str], pd.DataFrame]
"""From an equation and a smooth's label to its estimate and band."""
Polygons = Mapping[Any, Any]

MARKS = 2000  # the most rows that a rug shows


def panels(count: int, across: int = 3) -> tuple[Figure, list[Any]]:
    across = min(count, 2 if count == 4 and across == 3 else across)
    down = -(-count // across)
    size = (4.0 * across + (count == 1), 3.0 * down + (count == 1))
    figure, axes = plt.subplots(down, across, figsize=size, layout="constrained", squeeze=False)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, list(axes.ravel()[:count])


def legend(owner: Any, handles: Mapping[Any, Any], **options: Any) -> None:
    """Its names stay text: a dollar starts no mathematics, and an underscore hides no entry."""
    box = owner.legend(handles.values(), [" "] * len(handles), frameon=False, **options)
    for text, name in zip(box.get_texts(), handles, strict=True):
        text.set(text=str(name), parse_math=False)


def usual_kind(record: Record, polygons: Polygons | None, otherwise: str) -> str:
    return "regions" if polygons is not None else "smooths" if record.design.smooths else otherwise


def plot_smooths(record: Record, curves: Curves) -> Figure:
    smooths = [entry for entry in record.design.smooths if len(entry.state.ranges) <= 2]
    if not smooths:
        raise JaxselError("The model has no smooth of one or two covariates to plot.")
    figure, axes = panels(len(smooths))
    for axis, (name, term, *_) in zip(axes, smooths, strict=True):
        frame = curves(name, term.label)
        axis.set_title(f"{name}: {term.label}", fontsize="medium", parse_math=False)
        if term.levels is not None:
            _levels_panel(axis, frame)
            continue
        x = _marks(record, name, term)
        axis.set_xlabel(frame.columns[0], parse_math=False)
        if x.shape[1] == 1:
            axis.fill_between(frame.iloc[:, 0], frame["lower"], frame["upper"], alpha=0.25, lw=0)
            axis.plot(frame.iloc[:, 0], frame["estimate"])
            axis.plot(
                x, np.full(len(x), 0.015), "|k", alpha=0.3, transform=axis.get_xaxis_transform()
            )
        else:
            side = round(len(frame) ** 0.5)
            mesh = [frame.iloc[:, i].to_numpy().reshape(side, side) for i in range(3)]
            figure.colorbar(axis.contourf(*mesh, levels=12))
            axis.plot(*x.T, ".k", markersize=1, alpha=0.4)
            axis.set_ylabel(frame.columns[1], parse_math=False)
    return figure


def _marks(record: Record, name: str, term: SmoothTerm) -> np.ndarray:
    rows = record.sample.rows_in(record.spec.builders[name])
    outline = record.design.equations[name].outline
    return term.covariates(outline.reader(record.sample.table, rows[:: -(-len(rows) // MARKS)])).T


def _levels_panel(axis: Axes, frame: pd.DataFrame) -> None:
    """Effects of levels in order of size, coloured where the interval excludes zero."""
    frame = frame.sort_values("estimate")
    colours = np.select([frame["lower"] > 0, frame["upper"] < 0], ["C3", "C0"], "grey")
    axis.vlines(range(len(frame)), frame["lower"], frame["upper"], colors=colours.tolist(), lw=1)
    axis.scatter(range(len(frame)), frame["estimate"], c=colours, s=8)
    axis.axhline(0, color="k", lw=0.5)
    shown = range(0, len(frame), -(-len(frame) // 20))
    labels = [str(frame.iloc[i, 0]) for i in shown]
    axis.set_xticks(shown, labels, rotation=90, fontsize="small", parse_math=False)
    axis.set_xlabel(frame.columns[0], parse_math=False)


def plot_residuals(residuals: pd.Series) -> Figure:
    values = np.sort(residuals.dropna().to_numpy())
    ranks = np.arange(1, len(values) + 1)
    expected = special.ndtri((ranks - 0.5) / len(values))
    band = (special.ndtri(special.betaincinv(ranks, ranks[::-1], p)) for p in (0.025, 0.975))
    figure, (axis,) = panels(1)
    axis.fill_between(expected, *band, color="grey", alpha=0.3, lw=0)
    axis.plot(expected, expected, "k", lw=0.8)
    axis.plot(expected, values, ".", markersize=3)
    axis.set(
        xlabel="normal quantile", ylabel="quantile residual", title="Residuals given selection"
    )
    return figure


def _density(copula: Copula, x: Array, y: Array, theta: Theta) -> Array:
    """Of the first normal score x, given the second."""

    def conditional(x: Array) -> Array:
        return copula.conditional(Probability.from_score(x), Probability.from_score(y), theta).p

    return jax.jvp(conditional, (x,), (jnp.ones_like(x),))[1]


def plot_copula(record: Record) -> Figure:
    """The joint density of the two errors, each transformed to a standard normal."""
    arms = {arm.suffix: arm for arm in reversed(arms_of(record.spec.likelihood))}
    sides = {arm: arm.likelihood for arm in arms.values()}
    copulas = {arm: own.copula for arm, own in sides.items() if isinstance(own, CopulaLikelihood)}
    if not copulas:
        raise JaxselError("This model has no copula to plot.")
    x, y = np.meshgrid(*2 * [np.linspace(-3, 3, 120)])
    figure, axes = panels(len(copulas))
    for axis, (arm, copula) in zip(axes, copulas.items(), strict=True):
        names = map(arm.named, arm.likelihood.dependence_names)
        theta = tuple(np.float64(average(record, name)) for name in names)
        given = rowwise(_density, copula)(x.ravel(), y.ravel(), theta).reshape(x.shape)
        heights = [0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3]
        lines = axis.contour(x, y, given * np.exp(-(y**2) / 2) / np.sqrt(2 * np.pi), heights)
        axis.clabel(lines, fontsize="x-small")
        tau = np.nan_to_num(average(record, arm.named("tau")))
        axis.set_xlabel("selection error (normal score)")
        axis.set_ylabel(f"{arm.named('outcome')} error (normal score)")
        axis.set_title(f"{copula.name} copula, τ = {tau:.2f}", parse_math=False)
    return figure


def plot_profile(*profiles: ProfileCurve) -> Figure:
    figure, axes = panels(len(profiles))
    for axis, profile in zip(axes, profiles, strict=True):
        _profile_panel(axis, profile)
    return figure


def _profile_panel(axis: Axes, profile: ProfileCurve) -> None:
    table = profile.table.dropna()
    top = (table["llf"] + table["deviance"] / 2).max()
    axis.plot(table.index, table["llf"], ".-", markersize=3)
    axis.axhline(
        top - profile.threshold / 2, color="k", ls="--", lw=0.8, label=f"{profile.level:.0%} limit"
    )
    heights = table["llf"].to_numpy()
    peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    axis.plot(table.index[peaks], heights[peaks], "oC3", label="local maximum")
    floor = top - 1.3 * (top - heights[peaks].min(initial=top)) - 5 * profile.threshold
    floor = max(floor, heights.min())
    shown = np.flatnonzero(heights >= floor)
    left, right = table.index[np.clip([shown[0] - 1, shown[-1] + 1], 0, len(table) - 1)]
    axis.set_xlim(left - 0.04 * (right - left), right + 0.04 * (right - left) + 1e-12)
    axis.set_ylim(floor, top + 0.06 * (top - floor) + 1e-9)
    axis.set_xlabel(profile.name, parse_math=False)
    axis.set_ylabel("profile log-likelihood")
    axis.ticklabel_format(axis="y", useOffset=False)
    axis.legend(frameon=False)


def plot_traces(series: dict[str, np.ndarray]) -> Figure:
    """The last two series, which are σ and ρ, and then the first ten."""
    shown = [*series.items()][-2:] + [*series.items()][:-2][:10]
    figure, axes = panels(len(shown))
    for axis, (name, draws) in zip(axes, shown, strict=True):
        axis.plot(draws.T, lw=0.4, alpha=0.7)
        axis.set_title(name, fontsize="medium", parse_math=False)
        axis.set_xlabel("draw")
    return figure


def _outlines(shape: object) -> list[np.ndarray]:
    if hasattr(shape, "geoms"):
        return [ring for part in shape.geoms for ring in _outlines(part)]
    return [
        np.asarray(shape.exterior.coords if hasattr(shape, "exterior") else shape, float)[:, :2]
    ]


def plot_regions(record: Record, curves: Curves, polygons: Polygons | None) -> Figure:
    """Each regional effect, and beside it on a map whether its 95% interval excludes zero."""
    terms = [(name, term) for name, term, *_ in record.design.smooths if term.levels is not None]
    if not terms:
        raise JaxselError("The model has no term with bs='mrf' or bs='re' to plot.")
    if polygons is not None:
        terms = [entry for entry in terms if entry[1].smooth.graph] or terms
    figure, axes = panels(len(terms) * (1 if polygons is None else 2), across=2)
    for index, (name, term) in enumerate(terms):
        frame, title = curves(name, term.label), f"{name}: {term.label}"
        if polygons is None:
            _levels_panel(axes[index], frame)
            axes[index].set_title(title, fontsize="medium", parse_math=False)
            continue
        if lacking := [region for region in frame.iloc[:, 0] if region not in polygons]:
            raise JaxselError(f"polygons has no outline for region {lacking[0]!r}.")
        outlines = [_outlines(polygons[region]) for region in frame.iloc[:, 0]]
        sign = 1.0 * (frame["lower"] > 0) - (frame["upper"] < 0)
        views = ((frame["estimate"], title), (sign, "95% interval above (red) or below (blue) 0"))
        for axis, (values, heading) in zip(axes[2 * index :], views, strict=False):
            reach = 1.4 if values is sign else np.abs(values).max()
            regions = PolyCollection(
                [ring for rings in outlines for ring in rings],
                cmap="RdBu_r",
                edgecolors="grey",
                array=np.repeat(values, list(map(len, outlines))),
                clim=(-reach, reach),
                lw=0.3,
            )
            axis.add_collection(regions)
            axis.autoscale_view()
            axis.set_aspect("equal")
            axis.set_axis_off()
            axis.set_title(heading, fontsize="medium", parse_math=False)
            if values is not sign:
                figure.colorbar(regions)
    return figure
