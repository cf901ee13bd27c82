"""The picture of an inversion of soundings: a section or maps, and how well each coil is fitted."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from sketchinv._checks import Array
from sketchinv_field.plots import (
    BLUE,
    VERMILION,
    outlying,
    plain_log_ticks,
    scatter_panel,
    standardized,
    titled_figure,
)
from sketchinv_field.soundings.joining import typical_gap
from sketchinv_field.soundings.positions import DEGREES, along_line, plan
from sketchinv_field.soundings.remarks import misfit_is_local

MAPPED_LAYERS = (2, 6, 9)
_SECTION_PIXELS, _MAP_PIXELS = 1500, 300
_MAX_MARKED = 300  # stations; more get no dots, and more marks shrink, or they would hide a map
_STRIP = 0.2  # maps narrower than this share of their length are stacked, and not to scale
_VEIL = 0.5  # the opacity of the white over what is not constrained
_MARKS: dict[str, dict[str, Any]] = {
    "noise not met": {"marker": "v", "color": VERMILION},
    "reading left out": {"marker": "o", "color": VERMILION, "fillstyle": "none"},
}


def soundings_figure(
    model: pd.DataFrame,
    stations: pd.DataFrame,
    predicted: pd.DataFrame,
    summary: dict[str, Any],
    unit: str,
) -> Figure:
    """Draw the tables of an inversion. A station that lacks the others' position is not shown."""
    conductivity, constrained = (
        model[name].to_numpy().reshape(len(stations), -1)
        for name in ("conductivity", "constrained")
    )
    tops = model["top"].to_numpy()[: conductivity.shape[1]]
    depths = np.append(tops, 1.2 * tops[-1])
    met = stations["noise_met"].to_numpy()
    marked = dict(zip(_MARKS, (~met, (stations["outlying_coils"] != "").to_numpy()), strict=True))
    points, names = plan(stations.reindex(columns=["x", "y", *DEGREES]), unit)
    line = along_line(points, names)
    mapped = line is None and np.isfinite(typical_gap(points))

    worst = int(stations["reduced_chi_squared"].argmax())
    more = f" and {(~met).sum() - 1} more" if (~met).sum() > 1 else ""
    cause = f"all meet the noise but station {_drawable(stations['station'][worst], worst)}{more}"
    figure = titled_figure(summary, (11, 7.5), cause if misfit_is_local(stations) else "")
    halves = figure.add_gridspec(2, 1, height_ratios=[1.3, 1])
    above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    # A few stations that cannot be fitted should not set the scale for all the others.
    trusted = conductivity[met] if met.mean() > 0.5 else conductivity
    low, high = np.percentile(trusted[:, MAPPED_LAYERS] if mapped else trusted, [0.5, 99.5])
    scale = LogNorm(low / 1.2, high * 1.2)
    if mapped:
        nearest, extent = _map_pixels(points)
        aspect = np.ptp(extent[2:]) / np.ptp(extent[:2])
        shape = (len(MAPPED_LAYERS), 1) if aspect < _STRIP else (1, len(MAPPED_LAYERS))
        panels = list(above.subplots(*shape, sharex=True, sharey=True))
        for axes, layer in zip(panels, MAPPED_LAYERS, strict=True):
            values, known = conductivity[nearest, layer], constrained[nearest, layer]
            image = _veiled_image(axes, values, known, nearest >= 0, extent, scale)
            if len(points) <= _MAX_MARKED:
                axes.plot(*points.T, ".", color="black", markersize=1.5)
            _mark(axes, points, marked, 4)
            axes.xaxis.set_major_locator(MaxNLocator(4))
            title = f"{depths[layer]:.2g} to {depths[layer + 1]:.2g} m deep"
            axes.set(title=title, xlabel=names[0], ylabel=names[1])
            axes.set_box_aspect(None if aspect < _STRIP else min(aspect, 2))
            axes.label_outer()
    else:
        panels = [above.subplots()]
        distance = np.arange(len(stations), dtype=float) if line is None else line[0]
        image = _section(panels[0], distance, depths, conductivity, constrained, scale)
        _mark(panels[0], np.column_stack([distance, np.zeros(distance.size)]), marked, 5)
        if line is None:
            _name_stations(panels[0], stations["station"])
        else:
            panels[0].set_xlabel(line[1])
    bar = above.colorbar(image, ax=panels, label="Conductivity (mS/m)", extend="both", pad=0.01)
    plain_log_ticks(bar.ax.yaxis)
    keys: list[Any] = [Patch(fill=False, hatch="///", label="not constrained by the data", lw=0.5)]
    keys += [Line2D([], [], ls="none", label=k, **_MARKS[k]) for k in marked if marked[k].any()]
    above.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False)

    profiles, scatter, coils = below.subplots(1, 3)
    _profiles(profiles, depths, conductivity, constrained)
    scatter_panel(scatter, predicted, "Readings", "mS/m")
    if (legend := scatter.get_legend()) and len(stations) <= _MAX_MARKED:
        legend.set_loc("best")
    _misfit_by_coil(coils, predicted)
    return figure


def _section(
    axes: Axes, distance: Array, depths: Array, values: Array, constrained: Array, scale: LogNorm
) -> AxesImage:
    """Each column of pixels shows the nearest station, unless it lies in a gap of the line."""
    points = np.column_stack([distance, np.zeros(distance.size)])
    first, last = np.nanmin(distance), np.nanmax(distance)
    gap = typical_gap(points) if last > first else 1.0
    left, right = first - gap / 2, last + gap / 2
    pixels = np.column_stack([_centers(left, right, _SECTION_PIXELS), np.zeros(_SECTION_PIXELS)])
    reach = 1.5 * max(gap, (last - first) / np.unique(distance).size)
    nearest = _nearest(points, pixels, reach)
    layers = np.searchsorted(depths, _centers(0, depths[-1], _MAP_PIXELS))[:, None] - 1
    extent = left, right, 0, depths[-1]
    image = _veiled_image(
        axes, values[nearest, layers], constrained[nearest, layers], nearest >= 0, extent, scale
    )
    axes.set(ylabel="Depth (m)", ylim=(depths[-1], 0))
    return image


def _map_pixels(points: Array) -> tuple[Array, tuple[float, ...]]:
    """For each pixel of a map, its nearest station, or -1 if that is far; and the map's extent."""
    placed = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    # Stations are often far closer along a track than the tracks are to each other.
    reach = max(typical_gap(placed), 1.2 * np.sqrt(np.prod(np.ptp(placed, axis=0)) / len(placed)))
    (left, bottom), (right, top) = placed.min(axis=0) - reach / 2, placed.max(axis=0) + reach / 2
    grid = np.meshgrid(_centers(left, right, _MAP_PIXELS), _centers(bottom, top, _MAP_PIXELS))
    reach = max(reach, max(right - left, top - bottom) / _MAP_PIXELS)
    return _nearest(points, np.stack(grid, axis=-1), reach), (left, right, bottom, top)


def _centers(first: float, last: float, size: int) -> Array:
    return first + (last - first) * (np.arange(size) + 0.5) / size


def _nearest(points: Array, pixels: Array, reach: float) -> Array:
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    found = KDTree(points[placed]).query(pixels, distance_upper_bound=reach)[1]
    return np.append(placed, -1)[found]


def _veiled_image(
    axes: Axes, values: Array, constrained: Array, shown: Array, extent: Any, scale: LogNorm
) -> AxesImage:
    style: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": "auto"}
    style["interpolation"] = "nearest"
    image = axes.imshow(np.where(shown, values, np.nan), norm=scale, **style)
    veil = np.where(shown & ~constrained, 1, np.nan)
    axes.imshow(veil, cmap=ListedColormap(["white"]), alpha=_VEIL, **style)
    if (hatched := shown & ~constrained).any():
        place = {"extent": extent, "origin": "lower", "colors": "none"}
        axes.contourf(hatched, [0.5, 1.5], hatches=["///"], **place).set(
            edgecolor="0.35", linewidth=0
        )
    axes.ticklabel_format(style="plain", useOffset=False)
    return image


def _mark(axes: Axes, points: Array, marked: dict[str, Array], largest: float) -> None:
    for label, rows in marked.items():
        size = np.clip(largest * np.sqrt(_MAX_MARKED / max(rows.sum(), 1)), 1, largest)
        style = _MARKS[label] | {"ls": "none", "clip_on": False, "in_layout": False}
        axes.plot(*points[rows].T, markersize=size, **style)


def _name_stations(axes: Axes, names: pd.Series) -> None:
    numbers = MaxNLocator(10, integer=True).tick_values(0, len(names))
    ticks = [int(number) - 1 for number in sorted({1, *numbers}) if 1 <= number <= len(names)]
    axes.set_xticks(ticks, [_drawable(names[tick], tick) for tick in ticks], parse_math=False)
    axes.set_xlabel("Station")


def _drawable(name: str, index: int) -> str:
    """A station's name if it is short and the font has its letters, else its place in the file."""
    return name if len(name) <= 10 and max(name) < "\u0460" else f"no. {index + 1}"


def _profiles(axes: Axes, depths: Array, conductivity: Array, constrained: Array) -> None:
    """Gray marks the layers that are not constrained at most stations."""
    low, median, high = np.percentile(conductivity, [10, 50, 90], axis=0)
    for layer in np.flatnonzero(constrained.mean(axis=0) < 0.5):
        axes.axhspan(*depths[layer : layer + 2], color="0.92", linewidth=0, zorder=0)
    style: dict[str, Any] = {"orientation": "horizontal", "color": BLUE}
    axes.stairs(high, depths, baseline=low, fill=True, alpha=0.25, label="10–90%", **style)
    axes.stairs(median, depths, baseline=None, linewidth=1.5, label="median", **style)
    axes.set(title="All stations", xlabel="Conductivity (mS/m)", ylabel="Depth (m)")
    axes.set(ylim=(depths[-1], 0), xlim=(0, 1.1 * high.max()))
    axes.legend(edgecolor="none")


def _misfit_by_coil(axes: Axes, predicted: pd.DataFrame) -> None:
    """The median, the middle half and the middle 90% of each coil's residuals, outliers included."""
    table = predicted.assign(residual=standardized(predicted), left_out=outlying(predicted))
    coils = table.groupby("coil")
    spread = coils["residual"].quantile(np.array([0.05, 0.25, 0.5, 0.75, 0.95])).unstack()
    rows, (least, lower, median, upper, most) = np.arange(len(spread)), spread.to_numpy().T
    axes.axvspan(-1, 1, color="0.92", linewidth=0)
    axes.hlines(rows, least, most, color=BLUE, linewidth=1)
    axes.hlines(rows, lower, upper, color=BLUE, linewidth=5)
    axes.plot(median, rows, "o", color=BLUE, markerfacecolor="white", markersize=5)
    short = spread.index.str.replace(r"f.*", "", regex=True)
    labels = [
        f"{name}\n{n} left out" if n else name
        for name, n in zip(
            short if short.is_unique else spread.index, coils["left_out"].sum(), strict=True
        )
    ]
    every = 1 + len(rows) // 13
    axes.set_yticks(
        rows[::every], labels[::every], fontsize="small" if len(rows) < 8 else "x-small"
    )
    reach = max(3.0, 1.1 * np.abs([least, most]).max())
    if reach > 10:
        axes.set_xscale("symlog", linthresh=1)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(title="Misfit by coil", xlabel="(Observed − predicted) / std")
    axes.set(xlim=(-reach, reach), ylim=(len(rows) - 0.5, -0.5))
