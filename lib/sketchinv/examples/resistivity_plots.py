"""Pictures of conductivity in two and three dimensions."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv.compendium.style import WIDTH
from sketchinv.compendium.volumes import draw_isosurface
from sketchinv.examples.resistivity import BOUND_MARGINS

LABEL = r"$\log_{10}$ conductivity"


def conductivity_maps(panels: Mapping[str, Array], truth: Array, n_columns: int = 0) -> Figure:
    """2D conductivities by title, on the colour scale that the bounds for `truth` allow."""
    n_columns = n_columns or len(panels)
    n_rows = -(-len(panels) // n_columns)
    size = (WIDTH, n_rows * (0.8 * WIDTH / n_columns + 0.2) + 0.4)
    figure, axes = plt.subplots(
        n_rows,
        n_columns,
        figsize=size,
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="compressed",
    )
    for ax, (title, conductivity) in zip(axes.flat, panels.items(), strict=True):
        logarithm = np.log10(conductivity).T
        image = ax.imshow(logarithm, origin="lower", extent=(0, 1, 0, 1), norm=_scale(truth))
        ax.set(title=title, xlabel="x", ylabel="y", xticks=[0, 1], yticks=[0, 1])
        ax.xaxis.labelpad = ax.yaxis.labelpad = -6
        ax.label_outer()
    figure.colorbar(image, ax=axes, label=LABEL, aspect=12 * n_rows)
    return figure


def conductivity_volumes(panels: Mapping[str, Array], truth: Array) -> Figure:
    """3D conductivities by title: horizontal slices from the top down, beside an isosurface.

    The surface lies at the geometric mean of the extremes of `truth`.
    """
    n_columns = min(len(panels), 2)
    n_rows = -(-len(panels) // n_columns)
    figure = plt.figure(figsize=(WIDTH, 3.2 if n_columns == 1 else 2.0 * n_rows + 0.5))
    level = np.log10([truth.min(), truth.max()]).mean()
    for index, (title, conductivity) in enumerate(panels.items()):
        logarithm = np.log10(conductivity)
        slices = figure.add_subplot(n_rows, 2 * n_columns, 2 * index + 1)
        image = slices.imshow(_montage(logarithm), norm=_scale(truth), interpolation="nearest")
        slices.set_title(f"{title}: slices")
        slices.set_axis_off()
        view: Any = figure.add_subplot(n_rows, 2 * n_columns, 2 * index + 2, projection="3d")
        draw_isosurface(view, logarithm, level)
        view.set_title(rf"isosurface, $\sigma$ = {10**level:.2f}")
    figure.colorbar(image, ax=figure.axes, label=LABEL, location="bottom", shrink=0.4, aspect=30)
    return figure


def _scale(truth: Array) -> Normalize:
    return Normalize(*np.log10(np.multiply(BOUND_MARGINS, [truth.min(), truth.max()])))


def _montage(volume: Array) -> Array:
    """The layers from the top down, in reading order, each with x to the right and y up."""
    layers = np.transpose(volume)[::-1, ::-1]
    n_columns = int(np.ceil(np.sqrt(len(layers))))
    padding = ((0, -len(layers) % n_columns), (0, 1), (0, 1))
    tiles = np.pad(layers, padding, constant_values=np.nan)
    return np.vstack([np.hstack(row) for row in tiles.reshape(-1, n_columns, *tiles.shape[1:])])
