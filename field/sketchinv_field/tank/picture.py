"""The picture of a tank's inversion."""

from textwrap import TextWrapper
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from sketchinv._checks import Array
from sketchinv_experiments.tank.mesh import Tank, pixel_centers
from sketchinv_field.plots import BLUE, VERMILION, histogram_panel, plain_log_ticks, scatter_panel
from sketchinv_field.tank.scene import CONDUCTIVE, RESISTIVE

NAMES = {RESISTIVE: "resistive", CONDUCTIVE: "conductive"}
CLASS_COLORS = ListedColormap(["white", BLUE, VERMILION])
FADED = 0.35
ELECTRODE_COLORS = {True: "black", False: "0.75"}


def tank_figure(
    tank: Tank,
    used: Array,
    smooth: Array,
    segmentation: Array,
    predicted: pd.DataFrame,
    summary: dict[str, Any],
) -> Figure:
    """`used` marks the electrodes with data, and `smooth` is σ over the water's, on pixels."""
    wrap = TextWrapper(125, initial_indent="Warning: ", break_on_hyphens=False).wrap
    lines = [line for warning in summary["warnings"] for line in wrap(warning)]
    figure = Figure(figsize=(12, 4.8 + 0.2 * len(lines)), layout="constrained")
    n_objects = len(summary["objects"])
    heading = f"{summary['input']}: {n_objects or 'no'} object{'s' * (n_objects > 1)}"
    figure.suptitle("\n".join([heading, *lines]), parse_math=False)
    panels = figure.subplot_mosaic("MOF;MOH", width_ratios=[1.3, 1.3, 1])
    radius = summary["radius"]
    image = draw_smooth(panels["M"], smooth, radius)
    bar = figure.colorbar(image, ax=panels["M"], label="Conductivity / water's", shrink=0.6)
    plain_log_ticks(bar.ax.yaxis)
    draw_classes(panels["O"], segmentation, radius)
    for name, title in ("M", "Smooth inversion"), ("O", "Objects"):
        draw_wall(panels[name], tank, used, radius, numbered=True)
        panels[name].set(title=title, xlabel="x (m)", ylabel="y (m)")
    add_legend(figure, not used.all())
    changes = predicted[["observed", "predicted"]].sub(predicted["water"], axis=0)
    changes["std"] = predicted["std"]
    scatter_panel(panels["F"], changes, "Voltage minus the water's", "")
    histogram_panel(panels["H"], changes, "estimated noise")
    return figure


def draw_smooth(axes: Axes, ratios: Array, radius: float = 1.0) -> Any:
    """σ over the water's, on a logarithmic scale that is white at 1."""
    most = max(np.nanmax(ratios), 1 / np.nanmin(ratios), 1.5)
    extent = (-radius, radius, -radius, radius)
    return axes.imshow(ratios, extent=extent, cmap="RdBu_r", norm=LogNorm(1 / most, most))


def draw_classes(axes: Axes, segmentation: Array, radius: float = 1.0, alpha: float = 1.0) -> None:
    style: dict[str, Any] = {"cmap": CLASS_COLORS, "vmin": 0, "vmax": 2, "alpha": alpha}
    axes.imshow(segmentation, extent=(-radius, radius, -radius, radius), **style)


def draw_comparison(axes: Axes, tank: Tank, used: Array, truth: Array, segmentation: Array) -> None:
    """A segmentation in color, under the outlines of the true objects in their classes' colors."""
    draw_classes(axes, segmentation, alpha=FADED)
    points = pixel_centers(len(truth))
    for kind in set(NAMES) & set(np.unique(truth)):
        axes.contour(
            points.real,
            points.imag,
            truth == kind,
            [0.5],
            colors=[CLASS_COLORS(kind)],
            linewidths=0.9,
        )
    draw_wall(axes, tank, used)
    axes.set_axis_off()


def draw_wall(
    axes: Axes, tank: Tank, used: Array, radius: float = 1.0, numbered: bool = False
) -> None:
    """The wall and its electrodes, of which those not `used` are gray."""
    axes.add_patch(Circle((0, 0), radius, fill=False, color="0.4", linewidth=0.6))
    offsets = np.radians(tank.width) * np.linspace(-0.5, 0.5, 5)
    for index, angle in enumerate(tank.angles):
        arc = 1.02 * radius * np.exp(1j * (angle + offsets))
        color = ELECTRODE_COLORS[bool(used[index])]
        axes.plot(arc.real, arc.imag, color=color, linewidth=2, solid_capstyle="butt")
        if numbered and index % (tank.n_electrodes // 8) == 0:
            place = 1.1 * arc[2]
            axes.text(place.real, place.imag, str(index + 1), ha="center", va="center", size=8)
    reach = radius * (1.22 if numbered else 1.06)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")


def add_legend(figure: Figure, any_unused: bool, with_truth: bool = False) -> None:
    alpha = FADED if with_truth else 1.0
    handles: list[Any] = [
        Patch(facecolor=CLASS_COLORS(kind), alpha=alpha, label=name) for kind, name in NAMES.items()
    ]
    if with_truth:
        handles.append(Line2D([], [], color=BLUE, linewidth=0.9, label="true outline"))
    for used, label in [(True, "electrode"), (False, "electrode without data")][: 1 + any_unused]:
        handles.append(Line2D([], [], color=ELECTRODE_COLORS[used], linewidth=2, label=label))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
