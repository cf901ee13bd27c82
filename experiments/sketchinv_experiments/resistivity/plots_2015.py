"""Pictures and summaries for the notebooks of roosta2015."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv_experiments.resistivity.examples import Setup
from sketchinv_experiments.resistivity.plots import conductivity_maps
from sketchinv_experiments.resistivity.runs import by_trial
from sketchinv_experiments.trials import typical
from sketchinv_workflow.chapter.measured import Measured, over_seeds
from sketchinv_workflow.chapter.style import COLORS, WIDTH, plain_log_ticks

CHARGES = {"at both iterates": 0.0, "at one": 0.5, "not at all": 1.0}  # the share left uncounted
HEADINGS = {
    "published": "Published solves",
    "range": "Range over seeds",
    "misfit_over_tolerance": "Misfit / ρ",
}


def recount(runs: pd.DataFrame, charge: str) -> pd.DataFrame:
    """Nominal solves by seed and method, with cross validation charged as one of `CHARGES`."""
    total, control = (by_trial(runs, name) for name in ("nominal_solves", "cross_validation"))
    return total - CHARGES[charge] * control


def doubling_rate(sample_sizes: Array) -> float:
    """How often a run's sample doubled, per iteration."""
    return float(np.log2(sample_sizes[-1]) / len(sample_sizes))


def cost_table(runs: pd.DataFrame, published: Mapping[str, float]) -> pd.DataFrame:
    """A row for each method: its published count, and our medians over the seeds."""
    columns = ["nominal_solves", "performed_solves", "iterations"]
    groups = runs.groupby("method", sort=False)
    table = groups[[*columns, "misfit_over_tolerance", "model_error"]].agg(list)
    table = table.map(lambda values: over_seeds(values, sensitive=True))
    ends = groups.nominal_solves.agg(lambda solves: f"{solves.min()} to {solves.max()}")
    table.insert(0, "published", pd.Series(published))
    table.insert(2, "range", ends)
    return table.reset_index()


def typical_recoveries(
    runs: pd.DataFrame, truth: Array, titles: Mapping[str, str], n_columns: int = 0
) -> tuple[Figure, dict[str, Measured]]:
    """The recoveries of some methods from the typical seed, and their median model errors.

    `titles` maps a method, or "truth", to its panel's title. The typical seed is the one whose mean
    model error over all the methods in `runs` is the median, or the next above it.
    """
    errors = by_trial(runs, "model_error")
    seed = typical(errors.mean(axis=1).sort_values(ascending=False).to_frame())
    logarithms = runs[runs.trial == seed].set_index("method").picture
    images = {name: 10 ** image.astype(float) for name, image in logarithms.items()}
    panels = {title: (images | {"truth": truth})[name] for name, title in titles.items()}
    numbers = {
        f"model error, median over seeds, {name}": over_seeds(errors[name], sensitive=True)
        for name in titles
        if name != "truth"
    }
    return conductivity_maps(panels, truth, n_columns), numbers


def draw_experiment(setup: Setup, experiment: int) -> Figure:
    """The body with its electrodes, the potential of one experiment, and what is recorded of it."""
    problem, n_cells = setup.problem, len(setup.truth)
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.3), width_ratios=(1, 1.1))
    image = left.imshow(setup.truth.T, origin="lower", extent=(0, 1, 0, 1), cmap="Greys", alpha=0.4)
    figure.colorbar(image, label="conductivity", shrink=0.7)

    def mark(matrix: Any, style: str, **options: Any) -> None:
        nodes = np.unique(matrix.nonzero()[0])
        left.plot(
            *np.divide(np.divmod(nodes, n_cells + 1), n_cells), style, clip_on=False, **options
        )

    source = problem.sources[:, [experiment]]
    mark(problem.receivers, ".", color=COLORS[2], label="receivers")
    mark(problem.sources, "o", color=COLORS[1], mfc="white", label="current electrodes")
    mark(source, "o", color=COLORS[1], ms=7, label="the pair in use")
    transfer = setup.transfer
    model = transfer.half_range * np.arctanh((setup.truth - transfer.low) / transfer.half_range - 1)
    potential = problem.physics(model.ravel()).solve(source.toarray()).reshape(n_cells + 1, -1)
    nodes = np.linspace(0, 1, n_cells + 1)
    lowest, highest = np.quantile(potential, [0.005, 0.995])
    levels = np.linspace(lowest, highest, 30)
    left.contour(
        nodes, nodes, potential.T, levels, colors=COLORS[0], linewidths=0.6, linestyles="-"
    )
    left.set(title="(a) One experiment, with its equipotentials", xlabel="x", ylabel="y")
    for side, data in zip(("bottom", "top"), np.split(problem.data[:, experiment], 2), strict=True):
        right.plot(nodes[1:-1], data, ".-", label=f"{side} receivers")
    right.set(title="(b) Its data", xlabel="x", ylabel="potential less its mean")
    right.legend()
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower left", ncols=3)
    return figure


def draw_path(
    misfits: Sequence[float], sample_sizes: Sequence[int], passed: Sequence[bool]
) -> Figure:
    """A run by iteration: true misfit over ρ, marked by its cross validation, and sample size."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 2.7), sharex=True)
    iterations, values, ok = np.arange(1, len(misfits) + 1), np.array(misfits), np.array(passed)
    left.semilogy(iterations, values, color="0.7")
    left.plot(iterations[ok], values[ok], "o", label="cross validation passed")
    left.plot(iterations[~ok], values[~ok], "x", color=COLORS[1], label="failed")
    left.axhline(1, color="0.3", ls=":", label="tolerance")
    left.set(title="(a) Misfit after each step", xlabel="iteration", ylabel=r"true misfit / $\rho$")
    left.legend()
    right.semilogy(iterations, sample_sizes, "o-")
    right.set(title="(b) Sample of each step", xlabel="iteration", ylabel="sample size $n_k$")
    right.xaxis.get_major_locator().set_params(integer=True)
    for ax in (left, right):
        plain_log_ticks(ax.yaxis)
    return figure
