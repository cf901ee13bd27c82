"""Pictures and summaries for the notebooks of roosta2015."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.roosta_variants import VARIANTS
from sketchinv_experiments.resistivity.examples import Setup
from sketchinv_experiments.resistivity.plots import conductivity_maps
from sketchinv_experiments.resistivity.runs import STAGES, by_trial
from sketchinv_experiments.resistivity.scores_2015 import doubling_rate
from sketchinv_experiments.trials import typical
from sketchinv_workflow.chapter.measured import Measured, over_seeds
from sketchinv_workflow.chapter.style import COLORS, WIDTH, plain_log_ticks

HEADINGS = {
    "published": "Published solves",
    "range": "Range over seeds",
    "halved": "With the misfit halved (no verdict)",
    "misfit_over_tolerance": "Misfit / ρ",
}


def cost_table(
    runs: pd.DataFrame, published: Mapping[str, float], halved: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for each method: its published count, and our medians over the seeds.

    `halved` holds other runs, whose nominal solves stand beside ours.
    """
    columns = ["nominal_solves", "performed_solves", "iterations"]
    groups = runs.groupby("method", sort=False)
    table = groups[[*columns, "misfit_over_tolerance", "model_error"]].agg(list)
    table = table.map(lambda values: over_seeds(values, sensitive=True))
    ends = groups.nominal_solves.agg(lambda solves: f"{solves.min()} to {solves.max()}")
    table.insert(0, "published", pd.Series(published))
    table.insert(2, "range", ends)
    if halved is not None:
        table.insert(
            3, "halved", by_trial(halved, "nominal_solves").apply(over_seeds, sensitive=True)
        )
    return table.reset_index()


def typical_recoveries(
    runs: pd.DataFrame,
    truth: Array,
    titles: Mapping[str, str],
    n_columns: int = 0,
    beside: Mapping[str, Array] | None = None,
) -> tuple[Figure, dict[str, Measured]]:
    """The recoveries of some methods from the typical seed, and their median model errors.

    `titles` maps a method, or "truth", to its panel's title. The typical seed is the one whose mean
    model error over all the methods in `runs` is the median, or the next above it. `beside` holds
    further conductivities, by title.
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
    return conductivity_maps({**panels, **(beside or {})}, truth, n_columns), numbers


def sample_growth(panels: Mapping[str, pd.DataFrame]) -> tuple[Figure, dict[str, Measured]]:
    """For each title, the sample size by iteration of the four variants of the paper's Figure 8.

    Each curve is the run with the median rate of doubling. Those rates are returned too.
    """
    figure, axes = plt.subplots(1, len(panels), figsize=(WIDTH, 3.0), sharey=True, sharex=True)
    numbers = {}
    for ax, (title, runs) in zip(axes, panels.items(), strict=True):
        sizes = by_trial(runs, "sample_sizes")
        styles = {"ii": "o-", "iv": "s-", "vi": "^--", "viii": "v--"}
        for (name, style), color, size in zip(styles.items(), COLORS, (9, 5, 7, 4), strict=False):
            rates = sizes[name].map(doubling_rate)
            n_k = sizes[name][typical(rates.to_frame())]
            label = f"({name}), {'aggressive' if name in VARIANTS[:4] else 'relaxed'}"
            iterations = np.arange(len(n_k)) + 1
            look = {"color": color, "ms": size, "mfc": "none", "label": label}
            ax.semilogy(iterations, n_k, style, base=2, **look)
            numbers[f"{title}: doublings per iteration, ({name})"] = over_seeds(
                rates, sensitive=True
            )
        ax.set(title=title, xlabel="iteration")
        ax.xaxis.get_major_locator().set_params(integer=True)
    axes[0].set_ylabel("fitting sample size $n_k$")
    axes[0].yaxis.set_major_formatter("{x:g}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure, numbers


def solves_by_stage(
    runs: Mapping[str, pd.DataFrame], published: Mapping[str, Mapping[str, float]]
) -> tuple[Figure, dict[str, Measured]]:
    """For each example, the variants' mean solves stacked by stage, and each stage's share."""
    figure, axes = plt.subplots(1, len(runs), figsize=(WIDTH, 3.0), sharey=True)
    numbers, words = {}, {stage: stage.replace("_", " ") for stage in STAGES}
    for ax, (example, table) in zip(axes, runs.items(), strict=True):
        sampled = table[table.method.isin(VARIANTS)]
        means = sampled.groupby("method", sort=False)[list(STAGES)].mean().rename(columns=words)
        means.plot.bar(stacked=True, ax=ax, rot=0, legend=False, width=0.7)
        totals = [published[example][name] for name in VARIANTS]
        ax.plot(totals, "kD", mfc="white", label="published total")
        ax.set(title=example, xlabel="variant", ylabel="nominal solves")
        ax.yaxis.set_major_formatter("{x:,.0f}")
        seeds = sampled.groupby("trial")[[*STAGES, "nominal_solves"]].sum()
        for stage, name in words.items():
            shares = seeds[stage] / seeds.nominal_solves
            numbers[f"{example}, share of {name}"] = over_seeds(shares, sensitive=True)
    handles = ax.get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=6, columnspacing=1)
    return figure, numbers


def misfit_against_solves(runs: pd.DataFrame, published: Sequence[float]) -> Figure:
    """The `path` of each run over its tolerance, with a band for the range of `published` counts."""
    figure, ax = plt.subplots(figsize=(0.8 * WIDTH, 3.1))
    for run, color in zip(runs.itertuples(), COLORS, strict=False):
        misfits = run.path.misfit**2 / run.path.misfit.iloc[-1] ** 2 * run.misfit_over_tolerance
        ax.semilogy(run.path.solves, misfits, "o-", ms=3, color=color, label=f"({run.method})")
    ax.axvspan(min(published), max(published), color="0.88", zorder=0, label="published totals")
    ax.axhline(2, color="0.3", ls="--", label="tolerance of a halved misfit")
    ax.axhline(1, color="0.3", ls=":", label="tolerance as printed")
    ax.set(xlabel="nominal solves", ylabel=r"true misfit / $\rho$")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    plain_log_ticks(ax.yaxis)
    ax.legend(ncols=2)
    return figure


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
