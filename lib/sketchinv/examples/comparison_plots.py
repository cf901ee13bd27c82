"""Pictures of DC surveys, and of strategies side by side."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv.compendium.style import COLORS
from sketchinv.examples.resistivity import Setup
from sketchinv.examples.resistivity_plots import conductivity_maps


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
