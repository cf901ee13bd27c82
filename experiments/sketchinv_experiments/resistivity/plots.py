"""Pictures of conductivity in two and three dimensions, and of how its misfit falls."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv_experiments.resistivity.examples import BOUND_MARGINS, survey
from sketchinv_experiments.resistivity.forward import Grid
from sketchinv_workflow.chapter.style import COLORS, WIDTH, plain_log_ticks
from sketchinv_workflow.chapter.volumes import draw_isosurface

LABEL = r"$\log_{10}$ conductivity"
Curve = tuple[Array, Array, Array]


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


def conductivity_volumes(
    panels: Mapping[str, Array], truth: Array, letters: Sequence[str] = ()
) -> Figure:
    """3D conductivities by title: horizontal slices with their depths, beside an isosurface.

    The surface lies at the geometric mean of the extremes of `truth`. `letters` name the slices and
    the surface of each conductivity in turn.
    """
    n_columns = min(len(panels), 2)
    n_rows = -(-len(panels) // n_columns)
    figure = plt.figure(figsize=(WIDTH, 3.9 if n_columns == 1 else 2.2 * n_rows + 0.7))
    level = np.log10([truth.min(), truth.max()]).mean()
    for index, (title, conductivity) in enumerate(panels.items()):
        logarithm = np.log10(conductivity)
        slices = figure.add_subplot(n_rows, 2 * n_columns, 2 * index + 1)
        image = _draw_slices(slices, logarithm, _scale(truth), 8 if n_columns == 1 else 6)
        first, second = (f"({letters[2 * index + k]}) " if letters else "" for k in (0, 1))
        slices.set_title(f"{first}{title}")
        view: Any = figure.add_subplot(n_rows, 2 * n_columns, 2 * index + 2, projection="3d")
        draw_isosurface(view, logarithm, level)
        view.set_title(rf"{second}isosurface, $\sigma$ = {10**level:.2f}")
    figure.colorbar(image, ax=figure.axes, label=LABEL, location="bottom", shrink=0.4, aspect=30)
    return figure


def experiment(conductivity: Array, potential: Array, sources: Any, receivers: Any) -> Figure:
    """A potential at the nodes of the square, over the conductivity, and what the receivers record."""
    grid = Grid(len(conductivity), 2)
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.2), width_ratios=(1.15, 1))
    logarithm = np.log10(conductivity).T
    image = left.imshow(logarithm, origin="lower", extent=(0, 1, 0, 1), norm=_scale(conductivity))
    low, high = np.quantile(potential, [0.02, 0.98])
    levels = np.linspace(low, high, 25)
    nodes = np.linspace(0, 1, grid.n_cells + 1)
    left.contour(nodes, nodes, potential.T, levels, colors="0.75", linewidths=0.6, linestyles="-")
    _draw_electrodes(left, grid, sources, receivers)
    left.set(xlabel="x", ylabel="y", xticks=[0, 1], yticks=[0, 1])
    left.tick_params(pad=5)
    figure.colorbar(image, ax=left, label=LABEL)
    recorded = potential[1:-1, [-1, 0]]
    for side, values, color in zip(("top", "bottom"), recorded.T, COLORS[::2], strict=False):
        right.plot(nodes[1:-1], values - recorded.mean(), "v-", color=color, label=side)
    right.set(xlabel="x of the receiver", ylabel="potential less its mean")
    right.legend()
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower left", ncols=2)
    return figure


def surveys(n_cells_2d: int, n_electrodes_2d: int, n_cells_3d: int, n_electrodes_3d: int) -> Figure:
    """The electrodes of the published surveys of the square and the cube, and one dipole in each."""
    figure = plt.figure(figsize=(0.85 * WIDTH, 3.0))
    square: Any = figure.add_subplot(1, 2, 1, aspect="equal", xlim=(0, 1), ylim=(0, 1))
    cube: Any = figure.add_subplot(1, 2, 2, projection="3d")
    draw_isosurface(cube, np.zeros((1, 1, 1)), 1)
    square.set(xlabel="x", ylabel="y", xticks=[0, 1], yticks=[0, 1])
    for axes, grid, n_electrodes in (
        (square, Grid(n_cells_2d, 2), n_electrodes_2d),
        (cube, Grid(n_cells_3d, 3), n_electrodes_3d),
    ):
        sources, receivers = survey(grid, grid.n_cells, n_electrodes)
        _draw_electrodes(axes, grid, sources, receivers, size=6 - grid.ndim * 1.25)
        dipole = sources[:, [n_electrodes * (n_electrodes // 4 + 1) - n_electrodes // 4 - 1]]
        axes.plot(*_positions(grid, dipole), "--", color="0.3")
    figure.legend(*square.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def misfit_curves(panels: Mapping[str, Mapping[str, Curve]], goal: float) -> Figure:
    """Misfit against solves, with a panel for each title and a curve for each label.

    A curve is one run's solves and misfits, then the total solves of every run, which are drawn in
    a strip below. `goal` is the misfit at which a run stops.
    """
    figure, axes = plt.subplots(
        2, len(panels), figsize=(WIDTH, 3.7), sharex=True, sharey="row", height_ratios=(4, 1)
    )
    for (title, curves), above, below in zip(panels.items(), *axes, strict=True):
        looks = zip(curves.items(), "os^vD", [*COLORS[:4], "0.4"], strict=False)
        for row, ((label, (solves, misfits, totals)), marker, color) in enumerate(looks):
            above.plot(solves, misfits, marker=marker, ms=3, color=color, label=label)
            below.plot(np.sort(totals), [row] * len(totals), "|-", color=color, lw=0.8, ms=5)
        above.axhline(goal, color="0.3", ls=":", label="tolerance")
        above.set(title=title, yscale="log")
        plain_log_ticks(above.yaxis)
        below.set_xscale("symlog", linthresh=10, linscale=0.5)  # the start has cost nothing
        below.set(xlabel="nominal PDE solves", yticks=[], ylim=(len(curves) - 0.3, -0.7))
        below.xaxis.set_major_formatter("{x:,g}")
    below.set_xlim(-2, 1.6 * max(ax.dataLim.x1 for ax in axes[1]))
    axes[0, 0].set_ylabel(r"misfit $\|F(m) - D\|_F$")
    axes[1, 0].set_ylabel("total of\nevery seed", size=7.5)
    figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _draw_electrodes(axes: Any, grid: Grid, sources: Any, receivers: Any, size: float = 4) -> None:
    """Mark the nodes that a survey's two matrices use."""
    marks = ("current electrodes", sources, "o", 1), ("receivers", receivers, "v", 5)
    for label, matrix, marker, color in marks:
        style = {"color": COLORS[color], "ms": size, "clip_on": False, "zorder": 3, "label": label}
        axes.plot(*_positions(grid, matrix), marker, in_layout=False, **style)


def _positions(grid: Grid, matrix: Any) -> Array:
    nodes = np.unique(matrix.nonzero()[0])
    return np.array(np.unravel_index(nodes, grid.node_shape)) / grid.n_cells


def _scale(truth: Array) -> Normalize:
    return Normalize(*np.log10(np.multiply(BOUND_MARGINS, [truth.min(), truth.max()])))


def _draw_slices(axes: Any, volume: Array, norm: Normalize, font_size: float) -> Any:
    """The layers from the top down in reading order, with x to the right, y up and depth above."""
    layers = np.transpose(volume)[::-1]
    n_columns = int(np.ceil(np.sqrt(len(layers))))
    for index, layer in enumerate(layers):
        x, y = 1.06 * (index % n_columns), -1.3 * (index // n_columns)
        image = axes.imshow(
            layer, origin="lower", extent=(x, x + 1, y, y + 1), norm=norm, interpolation="nearest"
        )
        depth = (index + 0.5) / len(layers)
        axes.text(x + 0.5, y + 1.05, f"{depth:.2f}", ha="center", size=font_size)
    axes.set(xlim=(0, 1.06 * n_columns - 0.06), ylim=(y, 1.25))
    axes.set_axis_off()
    return image
