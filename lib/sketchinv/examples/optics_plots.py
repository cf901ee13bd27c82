"""Pictures of absorption and of level-set functions."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv.compendium.style import COLORS, WIDTH
from sketchinv.compendium.volumes import draw_isosurface
from sketchinv.examples.optics import INSIDE, OUTSIDE, SIZE

LABEL = r"absorption $\mu$ (cm$^{-1}$)"
LEVEL = (INSIDE + OUTSIDE) / 2


def draw_map(axes: Any, values: Array, outline: Array | None = None, **style: Any) -> Any:
    """Draw values indexed [x, z] with depth downward, and the boundary of the anomaly `outline`."""
    style = style or {"vmin": OUTSIDE, "vmax": INSIDE}
    image = axes.imshow(values.T, extent=(0, SIZE, SIZE, 0), **style)
    if outline is not None:
        x, z = ((np.arange(n) + 0.5) * SIZE / n for n in outline.shape)
        axes.contour(x, z, outline.T, [LEVEL], colors=COLORS[1], linewidths=0.9)
    axes.set(xlabel="x (cm)", ylabel="depth (cm)", xticks=range(6), yticks=range(6))
    return image


def draw_level_set(axes: Any, function: Array, cutoff: float) -> Any:
    """Draw φ in 2D on a scale centred at zero, with its contour at `cutoff`."""
    image = draw_map(axes, function, cmap="RdBu_r", norm=CenteredNorm())
    if function.max() > cutoff:
        x, z = ((np.arange(n) + 0.5) * SIZE / n for n in function.shape)
        axes.contour(x, z, function.T, [cutoff], colors="black", linewidths=0.9)
    return image


def draw_volume(axes: Any, absorption: Array, color: str = COLORS[0]) -> None:
    """Draw a 3D anomaly with depth downward, and the axes in cm."""
    draw_isosurface(axes, absorption[:, :, ::-1], LEVEL, color)
    ends = ["0", f"{SIZE:g}"]
    axes.set(xticklabels=ends, yticklabels=ends, zticklabels=ends[::-1])
    axes.set(xlabel="x (cm)", ylabel="y (cm)", zlabel="depth (cm)")


def absorption_panels(panels: Mapping[str, Array], truth: Array, n_columns: int = 3) -> Figure:
    """Absorptions by title: maps with the true outline in 2D, isosurfaces in 3D."""
    n_rows, flat = -(-len(panels) // n_columns), truth.ndim == 2
    size = (WIDTH * (n_columns + 0.6) / 3.6, 2.3 * n_rows + 0.2)
    figure = plt.figure(figsize=size, layout="compressed" if flat else "constrained")
    for index, (title, absorption) in enumerate(panels.items()):
        axes = figure.add_subplot(n_rows, n_columns, index + 1, projection=None if flat else "3d")
        axes.set_title(title)
        if not flat:
            draw_volume(axes, absorption, COLORS[1 if absorption is truth else 0])
            continue
        image = draw_map(axes, absorption, None if absorption is truth else truth)
        if index % n_columns:
            axes.set_ylabel("")
        if index + n_columns < len(panels):
            axes.set_xlabel("")
    if flat:
        figure.colorbar(image, ax=figure.axes, label=LABEL, aspect=15 * n_rows)
    return figure


def caption_of(name: str, run: Any) -> str:
    """A panel's title for one row of `optics_runs.outcomes`."""
    return f"{name}\nmisfit {float(f'{run.true:.3g}'):g} $\\delta^2$, Dice {run.dice:.2f}"
