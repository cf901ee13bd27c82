"""Run strategies on a DC set-up, and summarize the runs of many seeds."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from sketchinv._checks import one_of
from sketchinv.solvers.many_sources.protocol import System
from sketchinv.solvers.many_sources.roosta_loop import invert_by_sampling
from sketchinv.solvers.many_sources.roosta_variants import Strategy
from sketchinv.solvers.results import Inversion
from sketchinv_experiments.resistivity.examples import Setup
from sketchinv_experiments.resistivity.looser_tolerance import stop_sooner
from sketchinv_experiments.trials import Row

STAGES = ("fitting", "line_search", "cross_validation", "uncertainty_check", "stopping_test")
# The papers' inner solver, and the library's default, which round-off cannot disturb.
PCG = {
    "plain": {"reorthogonalize": False, "truncate": False, "preconditioned_norm": True},
    "stable": {},
}


def describe(setup: Setup, result: Inversion, keep_models: bool = False) -> Row:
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
) -> list[Row]:
    """Invert the same data with each strategy, on a random stream of its own."""
    options = {"pcg_iterations": setup.pcg_iterations} | options
    runs = []
    for (name, strategy), stream in zip(
        strategies.items(), rng.spawn(len(strategies)), strict=True
    ):
        result = invert_by_sampling(setup.problem, strategy, stream, **options)
        runs.append({"method": name, **describe(setup, result, keep_models)})
    return runs


def run_methods(
    setup: Setup,
    methods: Mapping[str, Strategy],
    rng: np.random.Generator,
    pcg: str = "plain",
    *,
    pictures: bool = False,
    paths: bool = False,
    looser: float | None = None,
    **options: Any,
) -> list[Row]:
    """`run_strategies` with a form of `PCG`, which `options` may alter, in rows small enough to store.

    A row gains `sample_sizes` by iteration, the `largest_sample`, the number of `failed_searches`,
    and `deadlocked`: whether the run stopped although its last cross validation failed. A `picture`
    is log₁₀ σ to two decimals. A `path` has a row for the start and for each iteration, with the
    nominal solves so far and ‖F(m) − D‖ over all the data, for which nothing is charged.
    `looser` adds a row of that name: `stop_sooner`'s, at that many times the tolerance.
    """
    problem, norms = setup.problem, {}

    @lru_cache(maxsize=1)  # the last model is asked for again, to describe the run
    def system_of(model: bytes) -> System:
        system = problem.physics(np.frombuffer(model))
        if paths and model not in norms:  # now, while its factorization is at hand
            survey = problem.survey
            residual = survey.sources.data(system.solve, survey.receivers) - survey.data
            norms[model] = np.linalg.norm(residual * np.asarray(problem.noise_std))
        return system

    watched = replace(setup, problem=replace(problem, physics=lambda m: system_of(m.tobytes())))
    options = PCG[one_of("form of PCG", pcg, PCG)] | options
    runs = run_strategies(watched, methods, rng, keep_models=True, refuse_hopeless=False, **options)
    for run, strategy in zip(runs, methods.values(), strict=True):
        history, conductivity = run.pop("history"), run.pop("conductivity")
        check = strategy.cross_validation_at(len(history) - 1)
        failed = check is not None and history.cross_validation.iloc[-1] > check.factor
        run["deadlocked"] = bool(failed and run["converged"])
        run["sample_sizes"] = history.n_samples.to_numpy()
        run["largest_sample"] = history.n_samples.max()
        run["failed_searches"] = (history.step_length == 0).sum()
        if looser:
            run["looser"] = stop_sooner(setup, strategy, history, looser, rng.spawn(1)[0])
        if pictures:
            run["picture"] = np.log10(conductivity).round(2).astype(np.float16)
        if paths:
            misfits = [norms[model.tobytes()] for model in (problem.start, *history.model)]
            run["path"] = pd.DataFrame({"solves": [0, *history.nominal_solves], "misfit": misfits})
    return runs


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
        error = logarithms.std(ddof=1) / np.sqrt(logarithms.size)
        low, high = logarithms.mean() + error * stdtrit(logarithms.size - 1, [0.025, 0.975])
    return {"ratio": np.exp(logarithms.mean()), "low": np.exp(low), "high": np.exp(high)}
