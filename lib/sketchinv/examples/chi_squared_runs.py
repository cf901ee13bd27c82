"""Repeated inversions of the two problems of Mead and Hammerquist (2013), and their statistics."""

from typing import Any

import numpy as np
import pandas as pd

from sketchinv._checks import Array
from sketchinv.solvers.fit import FitResult


def relative_error(model: Array, truth: Array) -> Array:
    """‖model − truth‖ / ‖truth‖ along the last axis: the measure of Tables 1 and 2."""
    return np.linalg.norm(model - truth, axis=-1) / np.linalg.norm(truth)


def outline(result: FitResult, truth: Array, **labels: Any) -> dict[str, Any]:
    """What the tables and figures need from one inversion, after the `labels` that name it."""
    return {
        **labels,
        "error": float(relative_error(result.model, truth)),
        "alpha": result.alpha,
        "misfit": result.misfit,
        "outcome": result.outcome,
        "converged": result.converged,
        "evaluations": result.cost.function_evaluations,
        "model": result.model,
        "iterates": np.array([step["model"] for step in result.history]),
    }


def tabulate(trials: list[list[dict[str, Any]]]) -> pd.DataFrame:
    """One row for each outline of each trial."""
    return pd.DataFrame([{"trial": i, **run} for i, runs in enumerate(trials) for run in runs])


def error_statistics(runs: pd.DataFrame, **more: tuple[str, Any]) -> pd.DataFrame:
    """The errors by method and roughness, with `more` columns as in ``DataFrame.agg``."""
    statistics = {name: ("error", name) for name in ("mean", "std", "median")}
    return runs.groupby(["method", "roughness"], sort=False).agg(**statistics, **more)


def confidence_interval(values: Array) -> Array:
    """The mean, less and plus two standard errors."""
    return np.mean(values) + np.array([-2, 2]) * np.std(values, ddof=1) / np.sqrt(len(values))
