"""The picture of a cross-hole inversion."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.stats import binned_statistic, binned_statistic_2d

from sketchinv._checks import Array
from sketchinv_field.crosshole.travel_times import TravelTimes
from sketchinv_field.plots import (
    BLUE,
    OUTLYING,
    VERMILION,
    histogram_panel,
    scatter_panel,
    titled_figure,
    with_unit,
)

MAX_RAYS_DRAWN = 400
CONSTRAINED = 0.5  # nodes with a smaller `constraint` are shaded
MAX_BINS = 60  # of sources or of receivers, beyond which neighbors share a row of the misfit's map


def crosshole_figure(
    survey: TravelTimes,
    model: pd.DataFrame,
    rays: Array,
    predicted: pd.DataFrame,
    summary: dict[str, Any],
) -> Figure:
    """`rays` holds points as x + iz."""
    figure = titled_figure(summary, (13, 6))
    panels = figure.subplot_mosaic("MRFP;MRSA", width_ratios=[1, 1, 0.95, 1.05])
    section, paths = panels["M"], panels["R"]
    shape = summary["n_nodes_z"], summary["n_nodes_x"]
    x, z, velocity, constraint = (
        model[name].to_numpy().reshape(shape) for name in ("x", "z", "velocity", "constraint")
    )
    length, time = survey.length_unit, survey.time_unit
    speed = f"{length}/{time}" if length and time else ""

    # Round-off in a uniform model must not fill the colour scale.
    middle = np.median(velocity)
    low, high = min(velocity.min(), 0.99 * middle), max(velocity.max(), 1.01 * middle)
    image = section.pcolormesh(x, z, velocity, shading="gouraud", vmin=low, vmax=high)
    figure.colorbar(image, ax=section, label=with_unit("Velocity", speed), shrink=0.7)
    veil = (1, 1, 1, 0.5)
    section.contourf(x, z, constraint, [-1, CONSTRAINED], colors=[veil], hatches=["///"])
    shaded = Patch(facecolor=veil, edgecolor="black", hatch="///", label="poorly constrained")
    handles: list[Patch | Line2D] = [shaded]

    drawn = np.random.default_rng(0).permutation(rays)[:MAX_RAYS_DRAWN]
    lines = np.stack([drawn.real, drawn.imag], axis=-1)
    paths.add_collection(LineCollection(list(lines), colors="0.2", linewidths=0.3, alpha=0.5))
    for ends, marker, colour, name in (
        (survey.sources, "*", VERMILION, "sources"),
        (survey.receivers, ".", BLUE, "receivers"),
    ):
        places = np.unique(ends, axis=0).T
        handles += paths.plot(*places, marker, color=colour, clip_on=False, label=name)
    figure.legend(handles=handles, loc="outside lower left", ncols=3, frameon=False)
    along = with_unit("x along the plane" if survey.plane else "x", length)
    for axes, title in (section, "Model"), (paths, f"{len(drawn)} of {len(rays)} rays"):
        axes.set(title=title, xlim=(x.min(), x.max()), ylim=(z.min(), z.max()))
        axes.set(xlabel=along, ylabel=with_unit("z", length))
        axes.set_box_aspect(np.clip(np.ptp(z) / np.ptp(x), 0.3, 4))
        if not survey.z_up:
            axes.invert_yaxis()

    scatter_panel(panels["F"], predicted, "Travel times", time)
    histogram_panel(panels["S"], predicted, "stated noise")
    residuals = ((predicted["observed"] - predicted["predicted"]) / predicted["std"]).to_numpy()
    outlier = predicted["outlier"].to_numpy()
    _by_pair(panels["P"], survey, residuals, outlier)
    _by_angle(panels["A"], survey, residuals, outlier)
    return figure


def _by_pair(axes: Axes, survey: TravelTimes, residuals: Array, outlier: Array) -> None:
    """A mistimed shot or a misplaced receiver shows as a stripe."""
    across, across_edges, across_label = _axis_of(survey.receivers, "Receiver", survey.length_unit)
    down, down_edges, down_label = _axis_of(survey.sources, "Source", survey.length_unit)
    means = binned_statistic_2d(down, across, residuals, bins=[down_edges, across_edges]).statistic
    reach = max(OUTLYING, np.percentile(abs(residuals[~outlier]), 98))
    image = axes.pcolormesh(across_edges, down_edges, means, cmap="RdBu_r", vmin=-reach, vmax=reach)
    axes.figure.colorbar(image, ax=axes, label="Residual / std", extend="both")
    axes.plot(across[outlier], down[outlier], "o", color="white", mec="black", markersize=4)
    axes.set(title="By source and receiver", xlabel=across_label, ylabel=down_label)
    axes.set_facecolor("0.75")
    if not survey.z_up:
        axes.invert_yaxis()


def _axis_of(ends: Array, name: str, unit: str) -> tuple[Array, Array, str]:
    """A place on an axis for each end of a ray, the edges of that axis's bins, and its label."""
    sensors, number = np.unique(ends, axis=0, return_inverse=True)
    place, label = number.ravel() + 1.0, f"{name}, numbered by x and z"
    for column, coordinate in enumerate("xz"):
        alone = np.unique(sensors[:, column]).size == len(sensors)
        if alone and np.ptp(sensors[:, column]) >= np.ptp(sensors[:, 1 - column]):
            place, label = ends[:, column], with_unit(f"{name} {coordinate}", unit)
    centres = np.unique(place)
    half = np.median(np.diff(centres)) / 2 if centres.size > 1 else 0.5
    between = (centres[1:] + centres[:-1]) / 2
    stride = -(-centres.size // MAX_BINS)
    return place, np.r_[centres[0] - half, between[stride - 1 :: stride], centres[-1] + half], label


def _by_angle(axes: Axes, survey: TravelTimes, residuals: Array, outlier: Array) -> None:
    """Anisotropy, or a wrong time zero, shows as a curve."""
    across, down = (survey.receivers - survey.sources)[~outlier].T
    angles = np.degrees(np.arctan2(-down if survey.z_up else down, abs(across)))
    residuals = residuals[~outlier]
    axes.plot(angles, residuals, ".", color=BLUE, markersize=2, alpha=0.6)
    n_bins = int(np.clip(angles.size // 20, 1, 12))
    centres, means = binned_statistic(angles, [angles, residuals], bins=n_bins).statistic
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.plot(centres, means, "o-", color=VERMILION, markersize=3, label="mean")
    axes.legend(loc="upper right", frameon=False, handlelength=1)
    axes.margins(y=0.2)
    axes.set_xlim(angles.min() - 5, angles.max() + 5)
    axes.set(title="By angle", xlabel="Dip from source to receiver (°)", ylabel="Residual / std")
