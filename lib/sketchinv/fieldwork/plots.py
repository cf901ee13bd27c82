"""The picture of an inversion: the model, and how well it explains the data."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sketchinv._checks import Array
from sketchinv.fieldwork.options import unmet_noise
from sketchinv.fieldwork.travel_times import TravelTimes

BLUE, VERMILION = "#0072B2", "#D55E00"
MAX_RAYS_DRAWN = 400
OUTLYING = 3  # standard deviations


def crosshole_figure(
    survey: TravelTimes,
    x: Array,
    z: Array,
    velocity: Array,
    rays: Array,
    predicted: pd.DataFrame,
    summary: dict[str, Any],
) -> Figure:
    """`x`, `z` and `velocity` have the grid's shape, and `rays` holds points as x + iz."""
    figure = _figure(summary, (10, 5))
    panels = figure.subplot_mosaic("MRF;MRS", width_ratios=[1, 1, 1.1])
    section, paths = panels["M"], panels["R"]
    length, time = survey.length_unit, survey.time_unit
    speed = f"{length}/{time}" if length and time else ""

    # Round-off in a uniform model must not fill the colour scale.
    middle = np.median(velocity)
    low, high = min(velocity.min(), 0.99 * middle), max(velocity.max(), 1.01 * middle)
    image = section.pcolormesh(x, z, velocity, shading="gouraud", vmin=low, vmax=high)
    figure.colorbar(image, ax=section, label=_label("Velocity", speed), shrink=0.8)
    drawn = np.random.default_rng(0).permutation(rays)[:MAX_RAYS_DRAWN]
    lines = np.stack([drawn.real, drawn.imag], axis=-1)
    paths.add_collection(LineCollection(list(lines), colors="0.2", linewidths=0.3, alpha=0.5))
    for ends, marker, colour, name in (
        (survey.sources, "*", VERMILION, "sources"),
        (survey.receivers, ".", BLUE, "receivers"),
    ):
        paths.plot(*np.unique(ends, axis=0).T, marker, color=colour, clip_on=False, label=name)
    figure.legend(
        *paths.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    for axes, title in (section, "Model"), (paths, f"{len(drawn)} of {len(rays)} rays"):
        axes.set(title=title, xlim=(x.min(), x.max()), ylim=(z.min(), z.max()))
        axes.set(xlabel=_label("x", length), ylabel=_label("z", length))
        axes.set_box_aspect(np.clip(np.ptp(z) / np.ptp(x), 0.3, 4))
        if not survey.z_up:
            axes.invert_yaxis()
    _fit_panels(panels["F"], panels["S"], predicted, "Travel times", time)
    return figure


def soundings_figure(
    tops: Array,
    conductivity: Array,
    stations: pd.DataFrame,
    predicted: pd.DataFrame,
    summary: dict[str, Any],
) -> Figure:
    """`conductivity` is (n_stations, n_layers). Stations are drawn in the order of the file."""
    figure = _figure(summary, (10, 6.5))
    panels = figure.subplot_mosaic("MMM;PFS", height_ratios=[1, 1.1])
    section, profiles = panels["M"], panels["P"]
    depths = np.append(tops, 1.2 * tops[-1])
    met = stations["noise_met"].to_numpy()

    # A few stations that cannot be fitted should not set the scale for all the others.
    trusted = conductivity[met] if met.mean() > 0.5 else conductivity
    scale = LogNorm(trusted.min() / 1.05, trusted.max() * 1.05)
    edges = np.arange(len(met) + 1) - 0.5
    image = section.pcolorfast(edges, depths, conductivity.T, norm=scale)
    beyond = "neither" if len(trusted) == len(met) else "both"
    bar = figure.colorbar(image, ax=section, label="Conductivity (mS/m)", extend=beyond, pad=0.01)
    _plain_log_ticks(bar.ax.yaxis)
    if not met.all():
        unmet = np.flatnonzero(~met)
        section.plot(unmet, 0 * unmet, "v", color=VERMILION, clip_on=False, label="noise not met")
        section.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0.1)
    section.set(title="Model", xlabel="Station", ylabel="Depth (m)", ylim=(depths[-1], 0))
    numbers = MaxNLocator(10, integer=True).tick_values(0, len(met))
    ticks = [int(number) - 1 for number in sorted({1, *numbers}) if 1 <= number <= len(met)]
    names = [_drawable(stations["station"][tick], tick) for tick in ticks]
    section.set_xticks(ticks, names, parse_math=False)

    low, median, high = np.percentile(conductivity, [10, 50, 90], axis=0)
    style: dict[str, Any] = {"orientation": "horizontal", "color": BLUE}
    profiles.stairs(high, depths, baseline=low, fill=True, alpha=0.25, label="10–90%", **style)
    profiles.stairs(median, depths, baseline=None, linewidth=1.5, label="median", **style)
    profiles.set(title="All stations", xlabel="Conductivity (mS/m)", ylabel="Depth (m)")
    profiles.set(ylim=(depths[-1], 0), xlim=(0, 1.1 * high.max()))
    profiles.legend(frameon=False)
    _fit_panels(panels["F"], panels["S"], predicted, "Readings", "mS/m")
    return figure


def _figure(summary: dict[str, Any], size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    verdict = "" if summary["noise_met"] else f": {unmet_noise(summary['rule'])}"
    alpha = "median α" if summary["kind"] == "soundings" else "α"
    figure.suptitle(
        f"Rule {summary['rule']}, {alpha} = {summary['alpha']:.3g}, "
        f"reduced χ² = {summary['reduced_chi_squared']:.3g}{verdict}"
    )
    return figure


def _fit_panels(scatter: Axes, histogram: Axes, table: pd.DataFrame, title: str, unit: str) -> None:
    observed, predicted = table["observed"].to_numpy(), table["predicted"].to_numpy()
    residuals = (observed - predicted) / table["std"].to_numpy()
    far = abs(residuals) > OUTLYING
    scatter.plot(observed[~far], predicted[~far], ".", color=BLUE, markersize=3)
    if far.any():
        label = f"over {OUTLYING} std off"
        scatter.plot(observed[far], predicted[far], "x", color=VERMILION, markersize=4, label=label)
        scatter.legend(loc="upper left", handletextpad=0, edgecolor="none")
    low, high = np.min([observed, predicted]), np.max([observed, predicted])
    scatter.plot([low, high], [low, high], color="0.4", linewidth=0.8)
    if high > 10 * low > 0:  # one spike would push all other readings into a corner
        scatter.set(xscale="log", yscale="log")
        _plain_log_ticks(scatter.xaxis)
        _plain_log_ticks(scatter.yaxis)
    scatter.set(title=title, xlabel=_label("Observed", unit), ylabel=_label("Predicted", unit))

    reach = max(4.0, 1.2 * np.percentile(abs(residuals), 98))
    edges = np.linspace(-reach, reach, 33)
    histogram.hist(residuals.clip(-reach, reach), list(edges), color=BLUE)
    normal = np.linspace(-4, 4, 101)
    counts = residuals.size * (edges[1] - edges[0]) * np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
    histogram.plot(normal, counts, color="0.2", linewidth=1, label="stated noise")
    histogram.set(title="Residuals", xlabel="(Observed − predicted) / std", ylabel="Count")
    histogram.set_ylim(top=1.2 * histogram.get_ylim()[1])
    histogram.legend(frameon=False, loc="upper right", handlelength=1)


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(MaxNLocator(5) if high < 6 * low else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _drawable(name: str, index: int) -> str:
    """A station's name if it is short and the font has its letters, else its place in the file."""
    return name if len(name) <= 10 and max(name) < "\u0460" else f"no. {index + 1}"


def _label(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit or 'file units'})"
