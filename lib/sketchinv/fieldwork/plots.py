"""What the pictures of all inversions share: the title, and how well the data are explained."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sketchinv.fieldwork.options import unmet_noise

BLUE, VERMILION = "#0072B2", "#D55E00"
OUTLYING = 3  # standard deviations


def titled_figure(summary: dict[str, Any], size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    verdict = "" if summary["noise_met"] else f": {unmet_noise(summary['rule'])}"
    alpha = "median α" if summary["kind"] == "soundings" else "α"
    figure.suptitle(
        f"Rule {summary['rule']}, {alpha} = {summary['alpha']:.3g}, "
        f"reduced χ² = {summary['reduced_chi_squared']:.3g}{verdict}"
    )
    return figure


def fit_panels(scatter: Axes, histogram: Axes, table: pd.DataFrame, title: str, unit: str) -> None:
    observed, predicted = table["observed"].to_numpy(), table["predicted"].to_numpy()
    residuals = (observed - predicted) / table["std"].to_numpy()
    far = abs(residuals) > OUTLYING
    scatter.plot(observed[~far], predicted[~far], ".", color=BLUE, markersize=3)
    if far.any():
        label = f"over {OUTLYING} std off"
        scatter.plot(observed[far], predicted[far], "x", color=VERMILION, markersize=4, label=label)
        scatter.legend(loc="upper left", handletextpad=0, edgecolor="none")
    low, high = np.min([observed, predicted]), np.max([observed, predicted])
    scatter.plot([low, high], [low, high], color="0.4", linewidth=0.8)
    if high > 10 * low > 0:  # one spike would push all other readings into a corner
        scatter.set(xscale="log", yscale="log")
        plain_log_ticks(scatter.xaxis)
        plain_log_ticks(scatter.yaxis)
    scatter.set(
        title=title, xlabel=with_unit("Observed", unit), ylabel=with_unit("Predicted", unit)
    )

    reach = max(4.0, 1.2 * np.percentile(abs(residuals), 98))
    edges = np.linspace(-reach, reach, 33)
    histogram.hist(residuals.clip(-reach, reach), list(edges), color=BLUE)
    normal = np.linspace(-4, 4, 101)
    counts = residuals.size * (edges[1] - edges[0]) * np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
    histogram.plot(normal, counts, color="0.2", linewidth=1, label="stated noise")
    histogram.set(title="Residuals", xlabel="(Observed − predicted) / std", ylabel="Count")
    histogram.set_ylim(top=1.2 * histogram.get_ylim()[1])
    histogram.legend(frameon=False, loc="upper right", handlelength=1)


def plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(MaxNLocator(5) if high < 6 * low else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit or 'file units'})"
