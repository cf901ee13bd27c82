"""The kinds of picture that the notebooks on Mead and Hammerquist (2013) share."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc
from scipy import stats

from sketchinv._checks import Array
from sketchinv_experiments.crosswell import examples as tomography
from sketchinv_experiments.soil import examples as soil
from sketchinv_workflow.chapter.style import COLORS, WIDTH

_VIEW = -40, 1640  # m, across and down
_EDGES = np.append(soil.METER.tops, 2.4)  # m; the half-space is drawn 0.4 m thick


def velocity_maps(
    slownesses: Mapping[str, Array], width: float = WIDTH, span: bool = False
) -> Figure:
    """Cross-well models by title, in rows of three, bilinear between nodes as the rays see them.

    They share one scale: a fixed one, or if `span` one that spans every velocity in view.
    """
    n_rows = -(-len(slownesses) // 3)
    shape = n_rows, len(slownesses) // n_rows
    size = width, 3.2 if shape[1] < 3 else 0.5 + 1.95 * n_rows
    figure, axes = plt.subplots(*shape, figsize=size, squeeze=False, layout="compressed")
    least, most = _extremes(slownesses) if span else (2450, 3250)
    half = tomography.GRID.spacing[0] / 2
    low, high = tomography.NODES[0] - half, tomography.NODES[-1] + half
    for ax, (title, slowness) in zip(axes.flat, slownesses.items(), strict=True):
        image = ax.imshow(
            1 / slowness.reshape(tomography.GRID.shape),
            extent=(low, high, high, low),
            interpolation="bilinear",
            interpolation_stage="data",
            vmin=least,
            vmax=most,
        )
        ax.set(title=title, xlabel="distance (m)", xlim=_VIEW, ylim=_VIEW[::-1])
        ax.set(xticks=np.arange(0, 1601, 400), yticks=np.arange(0, 1601, 400))
        ax.set_ylabel("depth (m)")
        ax.label_outer()
    figure.colorbar(image, ax=axes, label="velocity (m/s)", extend="neither" if span else "both")
    return figure


def _extremes(slownesses: Mapping[str, Array]) -> tuple[float, float]:
    """A bilinear velocity has its extremes at the nodes, or where the view's edge cuts the grid."""
    places = np.clip(tomography.NODES, *_VIEW)
    spread = np.array([np.interp(places, tomography.NODES, unit) for unit in np.eye(places.size)])
    seen = [spread.T @ (1 / s).reshape(tomography.GRID.shape) @ spread for s in slownesses.values()]
    return float(np.min(seen)), float(np.max(seen))


def crosswell_survey(slowness: Array, rays: Array) -> Figure:
    """A model with the two wells and the `rays`, whose points are x + iz."""
    figure = velocity_maps({"": slowness}, width=0.62 * WIDTH, span=True)
    ax = figure.axes[0]
    ax.plot(rays.real.T, rays.imag.T, color="black", linewidth=0.35)
    look: dict[str, Any] = {"color": "white", "mec": "black", "mew": 0.6}
    ax.plot(*tomography.SOURCES[:8].T, "*", ms=9, label="sources", **look)
    ax.plot(*tomography.RECEIVERS[::8].T, "<", ms=6, label="receivers", **look)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
    return figure


def soil_survey(conductivity: Array) -> Figure:
    """The meter above the layers, to scale, and its readings at every height."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.2), width_ratios=[1.35, 1])
    layers = left.pcolormesh([-1, 2], _EDGES, conductivity[:, None], cmap="cividis")
    left.hlines(soil.METER.tops, -1, 2, color="white", linewidth=0.4)
    height, angle = 0.5, np.linspace(0, 2 * np.pi, 400)
    for reach in 0.5, 1.0, 1.8, 3.2:  # a dipole's field lines: r = reach · sin²θ
        radius = reach * np.sin(angle) ** 2
        left.plot(radius * np.sin(angle), radius * np.cos(angle) - height, color=COLORS[5], lw=0.7)
    left.plot([0, 1], [-height, -height], color="black", linewidth=3, solid_capstyle="butt")
    box = {"fc": "white", "lw": 0, "pad": 1}
    for x, label in (0, "transmitter"), (1, "receiver"):
        left.add_patch(Arc((x, -height), 0.36, 0.12, color=COLORS[1], linewidth=2, zorder=3))
        left.text(x, -height - 0.2, label, ha="center", bbox=box)
    left.text(0.5, 2.25, "half-space", ha="center", bbox=box)
    left.set(xlabel="distance (m)", ylabel="depth (m)", xlim=(-1, 2), ylim=(2.4, -1.2))
    figure.colorbar(layers, ax=left, label="conductivity (mS/m)")
    vertical, horizontal = soil.METER.readings(conductivity).reshape(2, -1)
    right.plot(soil.HEIGHTS, vertical, "o-", label="vertical dipoles")
    right.plot(soil.HEIGHTS, horizontal, "s-", label="horizontal dipoles")
    right.set(xlabel="height of the meter (m)", ylabel="reading (mS/m)", ylim=(0, None))
    right.legend()
    return figure


def staircase(
    ax: Axes, conductivity: Array, std: Array | None = None, truth: Array = soil.TRUTH
) -> None:
    """A layered model beside the truth, in a band of two standard deviations if given."""
    if std is not None:
        low, high = conductivity - 2 * std, conductivity + 2 * std
        ax.stairs(high, _EDGES, baseline=low, fill=True, color=COLORS[0], alpha=0.2)
    ax.stairs(truth, _EDGES, baseline=None, color="black", linestyle="--", label="truth")
    ax.stairs(conductivity, _EDGES, baseline=None, color=COLORS[0], linewidth=1.6, label="estimate")
    ax.set(xlabel="depth (m)", ylabel="conductivity (mS/m)", xlim=_EDGES[[0, -1]])


def profiles(
    conductivities: Mapping[str, Array],
    same_scale: bool = True,
    truth: Array = soil.TRUTH,
    published: Sequence[Array] = (),
) -> Figure:
    """Layered models by title, each with the `published` one if those are given."""
    figure, axes = plt.subplots(1, len(conductivities), figsize=(WIDTH, 2.8), sharey=same_scale)
    for ax, (title, model) in zip(axes, conductivities.items(), strict=True):
        staircase(ax, model, truth=truth)
        ax.set_title(title)
        if same_scale:
            ax.label_outer()
    for ax, model in zip(axes, published, strict=False):
        ax.stairs(model, _EDGES, baseline=None, color=COLORS[1], linewidth=1, label="published")
    axes[-1].legend(loc="upper left")
    return figure


def histograms(functionals: Array, freedom: int, published: pd.DataFrame | None = None) -> Figure:
    """A panel for each column of `functionals`, (n_trials, 6), under the χ² density.

    `published` holds bars to draw over them, with the columns iteration, low, high and count.
    """
    figure, axes = plt.subplots(2, 3, figsize=(WIDTH, 4.3), sharex=True, sharey=True, layout="none")
    figure.subplots_adjust(0.08, 0.16, 0.99, 0.945, 0.06, 0.2)  # fixed margins halve the drawing
    law = stats.chi2(freedom)
    edges = np.linspace(law.ppf(1e-5), 1.15 * law.isf(1e-5), 37)
    smooth = np.linspace(edges[0], edges[-1], 300)
    for step, (ax, values) in enumerate(zip(axes.flat, functionals.T, strict=True), start=1):
        density = np.histogram(values, edges)[0] / (values.size * np.diff(edges))
        ax.stairs(density, edges, fill=True, color=COLORS[5], label="our trials")
        if published is not None and len(bars := published[published.iteration == step]):
            theirs = np.append(bars.low, bars.high.iloc[-1])
            density = bars["count"] / (bars["count"].sum() * np.diff(theirs))
            ax.stairs(density, theirs, color=COLORS[1], linewidth=1, label="published")
        ax.plot(smooth, law.pdf(smooth), color="black", label=rf"$\chi^2_{{{freedom}}}$ density")
        ax.axvline(values.mean(), color=COLORS[0], linestyle=":", label="our mean")
        _annotate(ax, values, stats.kstest(values, law.cdf).statistic, edges[-1])
        ax.set(title=f"iteration {step}", xlabel="linearized functional", ylabel="density")
        ax.label_outer()
    ax.set_xlim(edges[0], edges[-1])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="lower center", ncols=4)
    return figure


def _annotate(ax: Axes, values: Array, distance: float, limit: float) -> None:
    lines = [f"mean {values.mean():.1f}", f"KS distance {distance:.3f}"]
    if beyond := np.sum(values > limit):
        lines.append(f"{beyond} off the scale")
    ax.text(1, 0.97, "\n".join(lines), transform=ax.transAxes, ha="right", va="top", size=7.5)
