"""The picture of a cross-hole inversion."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv.fieldwork.plots import (
    BLUE,
    VERMILION,
    fit_panels,
    titled_figure,
    with_unit,
)
from sketchinv.fieldwork.travel_times import TravelTimes

MAX_RAYS_DRAWN = 400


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
    figure = titled_figure(summary, (10, 5))
    panels = figure.subplot_mosaic("MRF;MRS", width_ratios=[1, 1, 1.1])
    section, paths = panels["M"], panels["R"]
    length, time = survey.length_unit, survey.time_unit
    speed = f"{length}/{time}" if length and time else ""

    # Round-off in a uniform model must not fill the colour scale.
    middle = np.median(velocity)
    low, high = min(velocity.min(), 0.99 * middle), max(velocity.max(), 1.01 * middle)
    image = section.pcolormesh(x, z, velocity, shading="gouraud", vmin=low, vmax=high)
    figure.colorbar(image, ax=section, label=with_unit("Velocity", speed), shrink=0.8)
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
        axes.set(xlabel=with_unit("x", length), ylabel=with_unit("z", length))
        axes.set_box_aspect(np.clip(np.ptp(z) / np.ptp(x), 0.3, 4))
        if not survey.z_up:
            axes.invert_yaxis()
    fit_panels(panels["F"], panels["S"], predicted, "Travel times", time)
    return figure
