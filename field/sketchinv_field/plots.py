"""What the pictures of all inversions share: the title, and how well the data are explained."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sketchinv._checks import Array
from sketchinv_field.options import unmet_noise

BLUE, VERMILION = "#0072B2", "#D55E00"
OUTLYING = 3  # standard deviations


def standardized(table: pd.DataFrame) -> Array:
    """The residuals of a table of predictions, in standard deviations."""
    return ((table["observed"] - table["predicted"]) / table["std"]).to_numpy()


def outlying(table: pd.DataFrame) -> Array:
    """Which rows of a table of predictions were left out of the fit."""
    return table["outlier"].to_numpy() if "outlier" in table else np.zeros(len(table), dtype=bool)


def titled_figure(summary: dict[str, Any], size: tuple[float, float], cause: str = "") -> Figure:
    """`cause` names the data to blame if the noise is not met."""
    figure = Figure(figsize=size, layout="constrained")
    verdict = "" if summary["noise_met"] else f": {cause or unmet_noise(summary['rule'])}"
    alpha = "median α" if summary["kind"] == "soundings" else "α"
    if n_outliers := summary.get("n_outliers"):
        verdict = f" without {n_outliers} outlier{'s' * (n_outliers > 1)}{verdict}"
    figure.suptitle(
        f"Rule {summary['rule']}, {alpha} = {summary['alpha']:.3g}, "
        f"reduced χ² = {summary['reduced_chi_squared']:.3g}{verdict}",
        parse_math=False,
    )
    return figure


def scatter_panel(scatter: Axes, table: pd.DataFrame, title: str, unit: str) -> None:
    observed, predicted = table["observed"].to_numpy(), table["predicted"].to_numpy()
    left_out = outlying(table)
    far = (abs(standardized(table)) > OUTLYING) & ~left_out
    near = ~far & ~left_out
    scatter.plot(observed[near], predicted[near], ".", color=BLUE, markersize=3)
    for rows, marker, label in (far, "x", f"over {OUTLYING} std off"), (left_out, "o", "left out"):
        if rows.any():
            style: dict[str, Any] = {"color": VERMILION, "markersize": 4, "fillstyle": "none"}
            scatter.plot(observed[rows], predicted[rows], marker, label=label, **style)
            scatter.legend(loc="upper left", handletextpad=0, edgecolor="none")
    low, high = np.min([observed, predicted]), np.max([observed, predicted])
    scatter.locator_params(axis="x", nbins=4)
    scatter.plot([low, high], [low, high], color="0.4", linewidth=0.8)
    if high > 10 * low > 0:  # one spike would push all other readings into a corner
        scatter.set(xscale="log", yscale="log")
        plain_log_ticks(scatter.xaxis)
        plain_log_ticks(scatter.yaxis)
    xlabel, ylabel = with_unit("Observed", unit), with_unit("Predicted", unit)
    scatter.set(title=title, xlabel=xlabel, ylabel=ylabel)


def histogram_panel(histogram: Axes, table: pd.DataFrame, noise: str) -> None:
    residuals = standardized(table)[~outlying(table)]
    reach = max(4.0, 1.2 * np.percentile(abs(residuals), 98))
    edges = np.linspace(-reach, reach, 33)
    histogram.hist(residuals.clip(-reach, reach), list(edges), color=BLUE)
    normal = np.linspace(-4, 4, 101)
    counts = residuals.size * (edges[1] - edges[0]) * np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
    histogram.plot(normal, counts, color="0.2", linewidth=1, label=noise)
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
