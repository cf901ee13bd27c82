"""The picture of an inversion of soundings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sketchinv._checks import Array
from sketchinv.fieldwork.plots import (
    BLUE,
    VERMILION,
    fit_panels,
    plain_log_ticks,
    titled_figure,
)


def soundings_figure(
    tops: Array,
    conductivity: Array,
    stations: pd.DataFrame,
    predicted: pd.DataFrame,
    summary: dict[str, Any],
) -> Figure:
    """`conductivity` is (n_stations, n_layers). Stations are drawn in the order of the file."""
    figure = titled_figure(summary, (10, 6.5))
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
    plain_log_ticks(bar.ax.yaxis)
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
    fit_panels(panels["F"], panels["S"], predicted, "Readings", "mS/m")
    return figure


def _drawable(name: str, index: int) -> str:
    """A station's name if it is short and the font has its letters, else its place in the file."""
    return name if len(name) <= 10 and max(name) < "\u0460" else f"no. {index + 1}"
