"""Repeated inversions of the two problems of Mead and Hammerquist (2013), and their statistics."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sketchinv._checks import Array
from sketchinv.solvers.fit import FitResult


def relative_error(model: Array, truth: Array) -> Array:
    """‖model − truth‖ / ‖truth‖ along the last axis: the measure of mead2013 Tables 1 and 2."""
    return np.linalg.norm(model - truth, axis=-1) / np.linalg.norm(truth)


def scores(result: FitResult, truth: Array, **labels: Any) -> dict[str, Any]:
    """What the tables need from one inversion, after the `labels` that name it."""
    return {
        **labels,
        "error": float(relative_error(result.model, truth)),
        "alpha": result.alpha,
        "misfit": result.misfit,
        "outcome": result.outcome,
        "converged": result.converged,
        "evaluations": result.cost.function_evaluations,
    }


def outline(result: FitResult, truth: Array, **labels: Any) -> dict[str, Any]:
    """The `scores` of one inversion, with its model and its iterates."""
    iterates = np.array([step["model"] for step in result.history])
    return scores(result, truth, **labels) | {"model": result.model, "iterates": iterates}


def search_scores(runs: Sequence[FitResult], chosen: int, truth: Array) -> dict[str, Any]:
    """The `scores` of the `chosen` inversion of a search for α, charged for all its `runs`."""
    evaluations = sum(run.cost.function_evaluations for run in runs)
    return scores(runs[chosen], truth) | {"evaluations": evaluations}


def error_statistics(runs: pd.DataFrame, **more: tuple[str, Any]) -> pd.DataFrame:
    """The errors by method and roughness, with `more` columns as in ``DataFrame.agg``."""
    statistics = {name: ("error", name) for name in ("mean", "std", "median")}
    return runs.groupby(["method", "roughness"], sort=False).agg(**statistics, **more)


def confidence_interval(values: Array) -> Array:
    """The mean, less and plus two standard errors."""
    return np.mean(values) + np.array([-2, 2]) * np.std(values, ddof=1) / np.sqrt(len(values))


def prior_error(roughness: Array | None, size: int, rng: np.random.Generator) -> Array:
    """A random f, (size,), of least norm for which Lf is white; None stands for L = I.

    Where the rows of L are dependent, Lf is white within the range of L.
    """
    if roughness is None:
        return rng.standard_normal(size)
    return np.linalg.lstsq(roughness, rng.standard_normal(len(roughness)), rcond=1e-10)[0]


def deviation(values: Array) -> float:
    """The sample standard deviation."""
    return float(np.std(values, ddof=1))


def ratio_of_means(first: Array, second: Array) -> float:
    return float(np.mean(first) / np.mean(second))


def secant_search(
    invert: Callable[[float], FitResult], weights: Array, target: float, max_steps: int = 7
) -> list[FitResult]:
    """The inversions of a secant iteration for misfit = `target`, as in Hammerquist's thesis.

    It works on the logarithms of both α and the misfit, starts from the two largest `weights`,
    stays within their range, and stops within 1% of `target`. The thesis gives none of these.
    """
    runs = [invert(weights[-1]), invert(weights[-2])]
    while len(runs) < max_steps and abs(runs[-1].misfit / target - 1) > 0.01:
        (a, f), (b, g) = np.log([(run.alpha, run.misfit / target) for run in runs[-2:]])
        if f == g:
            break
        guess = np.clip(b - g * (b - a) / (g - f), *np.log(weights[[0, -1]]))
        runs.append(invert(float(np.exp(guess))))
    return runs
