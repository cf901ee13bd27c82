"""Pictures of DC surveys, and of strategies side by side."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sketchinv._checks import Array
from sketchinv_experiments.resistivity.examples import Setup
from sketchinv_experiments.resistivity.plots import conductivity_maps
from sketchinv_workflow.chapter.style import COLORS, WIDTH


def survey_maps(setups: Mapping[str, Setup]) -> Figure:
    """The true conductivities of 2D set-ups by title, under their electrodes and receivers."""
    truths: dict[str, Array] = {title: setup.truth for title, setup in setups.items()}
    figure = conductivity_maps(truths, np.concatenate([t.ravel() for t in truths.values()]))
    width, height = figure.get_size_inches()
    figure.set_size_inches(width, min(height + 0.2, 3.2))
    for ax, setup in zip(figure.axes, setups.values(), strict=False):
        n_cells, survey = len(setup.truth), setup.problem.survey
        for columns, label, marker, color in (
            (survey.sources, "current electrode", "o", COLORS[1]),
            (survey.receivers, "receiver", "s", "white"),
        ):
            x, y = np.divide(np.divmod(columns.rows, n_cells + 1), n_cells)
            size = 4 if len(setups) == 1 else 2.8
            ax.plot(
                x, y, marker, color=color, ms=size, mec="k", mew=0.4, label=label, clip_on=False
            )
        ax.set(xlim=(0, 1), ylim=(0, 1))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def recovery_strip(panels: Mapping[str, Array]) -> Figure:
    """2D conductivities by title, on the scale of the first, in type that is legible when small."""
    truth = next(iter(panels.values()))
    scale = LogNorm(truth.min(), truth.max())
    size = (WIDTH, 0.6 + 0.85 * WIDTH / len(panels))
    figure, axes = plt.subplots(1, len(panels), figsize=size, layout="compressed")
    for ax, (title, conductivity) in zip(axes, panels.items(), strict=True):
        image = ax.imshow(conductivity.T.astype(float), "YlGnBu_r", scale, origin="lower")
        ax.set_title(title, size=11)
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set(visible=True, color="0.6")
    bar = figure.colorbar(image, ax=axes, aspect=14, pad=0.02)
    bar.set_label("conductivity", size=10)
    bar.ax.tick_params(labelsize=10)
    ticks = LogLocator(subs=(1, 2, 5))
    bar.ax.yaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter="")
    return figure
