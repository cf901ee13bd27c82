"""The pictures with which the first notebook on aslan2019 teaches its method."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv_experiments.optics.examples import Setup
from sketchinv_experiments.optics.plots import draw_experiment, draw_map
from sketchinv_workflow.chapter.style import COLORS, WIDTH


def experiment_panels(setup: Setup) -> Figure:
    """The 2D medium, the flux from one source, and the measurements over those of the background."""
    scanner, tissue = setup.scanner, setup.scanner.tissue
    figure, axes = plt.subplots(1, 3, figsize=(WIDTH, 3.3), layout="compressed")
    draw_experiment(axes[0], setup, location="bottom")
    source = scanner.sources[:, [scanner.sources.shape[1] // 3]].toarray()
    flux = tissue.slab.solve(setup.truth, source).reshape(setup.truth.shape)
    scale = LogNorm(1e-5 * flux.max(), flux.max(), clip=True)
    image = draw_map(axes[1], flux, cmap="magma", norm=scale)
    axes[1].set_ylim(axes[0].get_ylim())
    figure.colorbar(image, location="bottom", label=r"flux $\eta$ from a unit source")
    (background,) = scanner.simulate(np.full(setup.truth.shape, tissue.outside))
    n = len(background)
    shares = setup.problem.data / background
    image = axes[2].imshow(shares, cmap="cividis", extent=(0.5, n + 0.5, n + 0.5, 0.5))
    figure.colorbar(image, location="bottom", label="share of the light that is left")
    axes[2].set(xlabel="source", ylabel="detector")
    for ax, title in zip(axes, ("The tissue", "One source", "All measurements"), strict=True):
        ax.set_title(title)
    return figure


def estimate_histograms(
    ratios: Mapping[str, Array], own: Mapping[str, float] | None = None
) -> Figure:
    """A histogram of estimate over true misfit for each title, with a mark at its `own` value."""
    figure, axes = plt.subplots(1, len(ratios), figsize=(WIDTH, 2.3), squeeze=False)
    for ax, (title, values) in zip(axes[0], ratios.items(), strict=True):
        ax.hist(values, np.arange(0.025, 4, 0.05), color=COLORS[5], label="new samples")
        ax.axvline(1, color="black", linewidth=0.6)
        ax.set(title=title, xlabel="estimate ÷ true misfit", ylabel="samples", xlim=(0, 4))
        if own:
            ax.axvline(own[title], color=COLORS[1], label="SAA's own")
            ax.legend()
    return figure


def weight_panels(random: Array, optimized: Array) -> Figure:
    """The first `random` column and all `optimized` ones, against the number of the source."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 2.2), sharey=True)
    numbers = np.arange(1, len(random) + 1)
    left.bar(numbers, random[:, 0], color=COLORS[1])
    left.set(title="A random column", xlabel="source", ylabel="weight")
    for index, column in enumerate(optimized.T, start=1):
        right.plot(numbers, column * np.sign(column[0]), ".-", label=f"column {index}")
    right.set(title="The optimized columns", xlabel="source")
    figure.legend(loc="outside right center")
    return figure
