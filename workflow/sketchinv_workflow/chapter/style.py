"""One look for every figure."""

import os
from io import BytesIO

import matplotlib as mpl
import matplotlib.pyplot as plt
import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib import ticker
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sketchinv_workflow.surroundings import DRAFT

# Okabe and Ito's palette, which readers with a colour vision deficiency can tell apart.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]
WIDTH = 7.2  # inches: the full width of a journal page
DRAFT_DPI = 30  # FreeType refuses the smallest labels at much less


def use_style() -> None:
    """Our look, and nothing of the user's matplotlibrc but its backend."""
    matplotlib.style.use("default")
    mpl.rcParams.update(
        {
            "figure.figsize": (WIDTH, 3.0),
            "figure.constrained_layout.use": True,
            "font.size": 8.5,
            "axes.titlesize": 9,
            "axes.prop_cycle": cycler(color=COLORS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "legend.fontsize": 8,
            "lines.linewidth": 1.3,
            "lines.markersize": 4,
            "image.cmap": "viridis",
            "savefig.facecolor": "white",
        }
    )


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis, once its data are drawn, with plain numbers such as 0.5 and 2,000."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if decades > 0.4 else ticker.AutoLocator())
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_locator(ticker.NullLocator())


def render(figure: Figure, dpi: int) -> bytes:
    """Close the figure and return it as a PNG.

    A draft is drawn small and without arranging its panels, which takes most of the time.
    """
    buffer = BytesIO()
    if DRAFT in os.environ:
        figure.set(layout_engine="none", dpi=DRAFT_DPI)
        FigureCanvasAgg(figure).print_png(buffer)
    else:
        figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    plt.close(figure)
    return buffer.getvalue()
