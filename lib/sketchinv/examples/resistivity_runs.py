"""Run strategies on a DC set-up, and summarize the runs of many seeds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import ttest_1samp

from sketchinv.examples.resistivity import Setup
from sketchinv.solvers.many_sources.roosta_loop import invert_by_sampling
from sketchinv.solvers.many_sources.roosta_variants import Strategy
from sketchinv.solvers.results import Inversion

STAGES = ("fitting", "line_search", "cross_validation", "uncertainty_check", "stopping_test")
Run = dict[str, Any]


def describe(setup: Setup, result: Inversion, keep_models: bool = False) -> Run:
    """A run's cost and true quality as one table row. Its history keeps the models if asked."""
    problem = setup.problem
    history = pd.DataFrame(result.history)
    return {
        "nominal_solves": result.cost.nominal_solves,
        "performed_solves": result.cost.performed_solves,
        **{stage: result.cost.by_stage.get(stage, 0) for stage in STAGES},
        "iterations": len(history),
        "converged": result.converged,
        "misfit_over_tolerance": problem.misfit(result.model) / problem.tolerance,
        "model_error": setup.model_error(result.model),
        "history": history if keep_models else history.drop(columns="model", errors="ignore"),
        "conductivity": setup.conductivity(result.model) if keep_models else None,
    }


def run_strategies(
    setup: Setup,
    strategies: Mapping[str, Strategy],
    rng: np.random.Generator,
    *,
    keep_models: bool = False,
    **options: Any,
) -> list[Run]:
    """Invert the same data with each strategy, on a random stream of its own."""
    options = {"pcg_iterations": setup.pcg_iterations} | options
    runs = []
    for (name, strategy), stream in zip(
        strategies.items(), rng.spawn(len(strategies)), strict=True
    ):
        result = invert_by_sampling(setup.problem, strategy, stream, **options)
        runs.append({"method": name, **describe(setup, result, keep_models)})
    return runs


def tabulate(trials: Iterable[Sequence[Run]]) -> pd.DataFrame:
    """One row for each run of each trial, with the trial's number."""
    return pd.DataFrame([{**run, "trial": i} for i, runs in enumerate(trials) for run in runs])


def summarize(runs: pd.DataFrame, by: str | list[str] = "method") -> pd.DataFrame:
    """Medians over the trials, with the range of the nominal solves."""
    return runs.groupby(by, sort=False).agg(
        nominal_solves=("nominal_solves", "median"),
        least=("nominal_solves", "min"),
        most=("nominal_solves", "max"),
        performed_solves=("performed_solves", "median"),
        iterations=("iterations", "median"),
        share_converged=("converged", "mean"),
        misfit_over_tolerance=("misfit_over_tolerance", "median"),
        model_error=("model_error", "median"),
    )


def by_trial(runs: pd.DataFrame, column: str, by: str | list[str] = "method") -> pd.DataFrame:
    """`column` with a row for each trial and a column for each method, in order of appearance."""
    groups = runs.groupby(by, sort=False)[column]
    return pd.DataFrame({name: values.to_numpy() for name, values in groups})


def mean_ratio(ratios: ArrayLike) -> dict[str, float]:
    """The geometric mean of ratios from independent trials, and its 95% Student interval."""
    logarithms = np.log(np.asarray(ratios, dtype=float))
    low, high = (-np.inf, np.inf) if logarithms.size == 1 else (logarithms[0], logarithms[0])
    if np.ptp(logarithms) > 0:
        low, high = ttest_1samp(logarithms, 0).confidence_interval()
    return {"ratio": np.exp(logarithms.mean()), "low": np.exp(low), "high": np.exp(high)}
