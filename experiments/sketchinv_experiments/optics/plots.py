"""Pictures of absorption, of level-set functions, and of the runs that recover them."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv_experiments.optics.examples import INSIDE, OUTSIDE, SIZE, Setup
from sketchinv_experiments.optics.scores import NAMES, Trials
from sketchinv_workflow.chapter.style import COLORS, WIDTH, plain_log_ticks
from sketchinv_workflow.chapter.volumes import draw_isosurface

LABEL = r"absorption $\mu$ (cm$^{-1}$)"
METHOD_COLORS = {"SAA": COLORS[1], "fresh": COLORS[4], "all": "black"} | {
    f"q = {q}": COLORS[index] for q, index in ((1, 3), (2, 2), (3, 0), (4, 5))
}


def draw_map(
    axes: Any, values: Array, outline: Array | None = None, *, inside: float = INSIDE, **style: Any
) -> Any:
    """Draw values indexed [x, z] with depth downward, and the boundary of the anomaly `outline`."""
    style = style or {"vmin": min(inside, OUTSIDE), "vmax": max(inside, OUTSIDE)}
    image = axes.imshow(values.T, extent=(0, SIZE, SIZE, 0), **style)
    if outline is not None:
        x, z = ((np.arange(n) + 0.5) * SIZE / n for n in outline.shape)
        axes.contour(x, z, outline.T, [(inside + OUTSIDE) / 2], colors=COLORS[1], linewidths=0.9)
    axes.set(xlabel="x (cm)", ylabel="depth (cm)", xticks=range(6), yticks=range(6))
    return image


def draw_level_set(axes: Any, function: Array, cutoff: float) -> Any:
    """Draw φ in 2D on a scale centred at zero, with its contour at `cutoff`."""
    image = draw_map(axes, function, cmap="RdBu_r", norm=CenteredNorm())
    if function.max() > cutoff:
        x, z = ((np.arange(n) + 0.5) * SIZE / n for n in function.shape)
        axes.contour(x, z, function.T, [cutoff], colors="black", linewidths=0.9)
    return image


def draw_volume(
    axes: Any, absorption: Array, color: str = COLORS[0], *, inside: float = INSIDE
) -> None:
    """Draw a 3D anomaly with depth downward, and the axes in cm."""
    draw_isosurface(axes, (absorption[:, :, ::-1] - OUTSIDE) / (inside - OUTSIDE), 0.5, color)
    ends = ["0", f"{SIZE:g}"]
    axes.set(xticklabels=ends, yticklabels=ends, zticklabels=ends[::-1])
    axes.set(xlabel="x (cm)", ylabel="y (cm)", zlabel="depth (cm)")


def absorption_panels(
    panels: Mapping[str, Array], truth: Array, n_columns: int = 3, *, inside: float = INSIDE
) -> Figure:
    """Absorptions by title: maps with the true outline in 2D, isosurfaces in 3D."""
    n_rows, flat = -(-len(panels) // n_columns), truth.ndim == 2
    size = (WIDTH * (n_columns + 0.6) / 3.6, 2.3 * n_rows + 0.2)
    figure = plt.figure(figsize=size, layout="compressed" if flat else "constrained")
    for index, (title, absorption) in enumerate(panels.items()):
        axes = figure.add_subplot(n_rows, n_columns, index + 1, projection=None if flat else "3d")
        axes.set_title(title)
        if not flat:
            draw_volume(axes, absorption, COLORS[1 if absorption is truth else 0], inside=inside)
            continue
        image = draw_map(axes, absorption, None if absorption is truth else truth, inside=inside)
        if index % n_columns:
            axes.set_ylabel("")
        if index + n_columns < len(panels):
            axes.set_xlabel("")
    if flat:
        figure.colorbar(image, ax=figure.axes, label=LABEL, aspect=15 * n_rows)
    return figure


def recoveries(
    setup: Setup, given: Mapping[str, Array], runs: Mapping[str, Any], n_columns: int = 3
) -> Figure:
    """Lettered panels of the `given` absorptions, then of `runs` with their misfit and overlap."""
    panels = {f"{title}\n": absorption for title, absorption in given.items()}
    panels |= {caption_of(title, run): setup.absorption(run.model) for title, run in runs.items()}
    lettered = {f"({chr(97 + i)}) {title}": panels[title] for i, title in enumerate(panels)}
    return absorption_panels(lettered, setup.truth, n_columns, inside=setup.scanner.tissue.inside)


def draw_experiment(axes: Any, setup: Setup, location: str = "right") -> None:
    """Draw the true 2D medium between its sources and detectors, with a color bar."""
    image = draw_map(axes, setup.truth, inside=setup.scanner.tissue.inside)
    axes.figure.colorbar(image, ax=axes, label=LABEL, location=location)
    x = SIZE * setup.scanner.tissue.slab.coordinates()[0].ravel()
    sides = {"sources": (setup.scanner.sources, -1), "detectors": (setup.scanner.detectors, 1)}
    for (name, (optodes, side)), marker, color in zip(
        sides.items(), "vs", COLORS[1:], strict=False
    ):
        places, depth = x @ optodes, SIZE / 2 + side * (SIZE / 2 + 0.1)
        axes.plot(places, np.full(len(places), depth), marker, color=color, markersize=2.2)
        axes.text(SIZE / 2, depth + side * 0.3, name, color=color, ha="center", va="center")
    axes.set_ylim(SIZE + 0.7, -0.7)


def draw_cube(axes: Any, setup: Setup) -> None:
    """Draw the true 3D anomaly between its sources and detectors."""
    scanner = setup.scanner
    draw_volume(axes, setup.truth, inside=scanner.tissue.inside)
    x, y, z = (axis.ravel() for axis in scanner.tissue.slab.coordinates())
    for optodes, marker, color in zip(
        (scanner.sources, scanner.detectors), "vs", COLORS[1:], strict=False
    ):
        axes.plot(x @ optodes, y @ optodes, 1 - z @ optodes, marker, color=color, markersize=2)


def level_set_panels(setup: Setup, model: Array) -> Figure:
    """φ as a surface and as a map, and the absorption that it defines."""
    tissue = setup.scanner.tissue
    phi, cutoff = tissue.level_set.function(model), tissue.level_set.cutoff
    figure: Any = plt.figure(figsize=(WIDTH, 3.2))
    left, right = figure.subfigures(1, 2, width_ratios=[1, 1.7])
    surface, limit = left.add_subplot(projection="3d"), abs(phi).max()
    x, z = (SIZE * axis for axis in tissue.slab.coordinates())
    surface.plot_surface(x, z, phi, cmap="RdBu_r", vmin=-limit, vmax=limit, rcount=100, ccount=100)
    surface.set(
        xlabel="x (cm)", ylabel="depth (cm)", ylim=(SIZE, 0), xticks=[0, 2, 4], yticks=[0, 2, 4]
    )
    surface.set_box_aspect(None, zoom=0.88)
    surface.locator_params(axis="z", nbins=4)
    surface.tick_params(pad=-2, labelsize=7)
    surface.tick_params(axis="z", pad=1)
    surface.xaxis.labelpad = surface.yaxis.labelpad = -6
    left.suptitle(r"(a) The level-set function $\phi$", size=9, y=0.96)
    contours, absorption = right.subplots(1, 2)
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.9}
    right.colorbar(draw_level_set(contours, phi, cutoff), label=r"$\phi$", **bar)
    image = draw_map(absorption, setup.absorption(model), inside=tissue.inside)
    right.colorbar(image, label=LABEL, ticks=np.linspace(OUTSIDE, tissue.inside, 3), **bar)
    contours.set_title(rf"(b) Its contour at $\phi$ = {cutoff}")
    absorption.set(title="(c) The absorption", ylabel="")
    return figure


def success_and_bias(trials: Trials, methods: Sequence[str], biases: Mapping[str, Any]) -> Figure:
    """The share of runs that converge within a budget, and a strip of dots for each of `biases`."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.1), width_ratios=[1, 1.15])
    for method in [*methods, "all"]:
        runs, color = trials.runs(method), METHOD_COLORS.get(method)
        costs = np.sort(runs.nominal_solves[runs.reached])
        shares = np.r_[0 : len(costs) + 1, len(costs)] / len(runs)
        budgets = [0, *costs, trials.stops.nominal_solves.max()]
        left.step(budgets, shares, where="post", color=color, label=NAMES.get(method, method))
    left.set(xlabel="solves", ylabel="share of runs converged", title="(a) Success")
    figure.legend(loc="outside lower left", ncols=5, columnspacing=1)
    for place, (stage, ratios) in enumerate(biases.items()):
        color = METHOD_COLORS.get(stage.partition(" at ")[0])
        right.plot(place + np.linspace(-0.25, 0.25, len(ratios)), ratios, ".", color=color)
    right.set_xticks(range(len(biases)), [stage.replace(" at", "\nat") for stage in biases])
    right.set(
        ylabel="true ÷ estimated misfit", title="(b) The estimate in each trial", yscale="log"
    )
    plain_log_ticks(right.yaxis)
    right.axhline(1, color="0.6", linewidth=0.6, zorder=0)
    return figure


def against_noise(table: Any) -> Figure:
    """Rows of `Trials.line`, each with its "noise": success, cost and overlap, with their spreads."""
    figure, axes = plt.subplots(1, 3, figsize=(WIDTH, 2.7))
    labels = {"share_reached": "share converged", "nominal_solves": "mean solves"}
    labels["dice"] = "median Dice overlap"
    levels, methods = list(table.noise.unique()), list(table.method.unique())
    colors = {NAMES.get(method, method): color for method, color in METHOD_COLORS.items()}
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        for place, (method, marker) in enumerate(zip(methods, cycle("os^vDP"))):
            values, color = list(table[column][table.method == method]), colors.get(method, "gray")
            x = np.arange(len(levels)) + 0.7 * ((place + 0.5) / len(methods) - 0.5)
            ax.vlines(x, *np.transpose([value.ends for value in values]), color, linewidth=0.7)
            ax.plot(x, [value.value for value in values], marker, color=color, label=method)
        ax.set(xlabel=r"noise ($\delta$)", ylabel=label)
        ax.set_xticks(range(len(levels)), levels)
        for border in np.arange(1, len(levels)) - 0.5:
            ax.axvline(border, color="0.85", linewidth=0.6)
    axes[1].set_ylim(bottom=0)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=len(methods))
    return figure


def draw_misfits(axes: Any, trace: Any, method: str) -> None:
    """Draw the true misfit and its estimate, in δ², along one method's part of a trace."""
    rows = trace[trace.method == method]
    color = METHOD_COLORS.get("SAA" if method == "intermediate" else method, COLORS[0])
    name = "_" if method == "intermediate" else NAMES.get(method, method)
    axes.semilogy(rows.iterations, rows.true, color=color, label=name)
    axes.semilogy(rows.iterations, rows.estimate, "--", color=color, linewidth=1)
    axes.axhline(1, color="0.6", linewidth=0.6, zorder=0)
    axes.set(xlabel="iteration", ylabel=r"misfit ($\delta^2$)")
    axes.xaxis.get_major_locator().set_params(integer=True)


def caption_of(name: str, run: Any) -> str:
    """A panel's title for one row of `runs.outcomes`."""
    misfit = f"{run.true:.2f}" if run.true < 10 else f"{run.true:,.0f}"
    return f"{name}\nmisfit {misfit} $\\delta^2$, Dice {run.dice:.2f}"
