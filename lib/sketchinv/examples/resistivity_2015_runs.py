"""Run roosta2015's methods, and keep of each run what its tables and pictures need."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sketchinv._checks import one_of
from sketchinv.examples.resistivity import Setup
from sketchinv.examples.resistivity_runs import Run, run_strategies
from sketchinv.solvers.many_sources.roosta_variants import Strategy

# The papers' inner solver, and the library's default, which round-off cannot disturb.
PCG = {"plain": {"reorthogonalize": False, "truncate": False}, "stable": {}}


def run_methods(
    setup: Setup,
    methods: Mapping[str, Strategy],
    rng: np.random.Generator,
    pcg: str,
    *,
    pictures: bool = False,
    **options: Any,
) -> list[Run]:
    """`run_strategies` with a form of `PCG`, in rows small enough to store.

    A row gains `sample_sizes` by iteration, and `deadlocked`: whether the run stopped although its
    last cross validation failed. With `pictures` it gains log₁₀ σ to two decimals.
    """
    options |= PCG[one_of("form of PCG", pcg, PCG)]
    runs = run_strategies(setup, methods, rng, keep_models=True, refuse_hopeless=False, **options)
    for run, strategy in zip(runs, methods.values(), strict=True):
        history, conductivity = run.pop("history"), run.pop("conductivity")
        check = strategy.cross_validation_at(len(history) - 1)
        failed = check is not None and history.cross_validation.iloc[-1] > check.factor
        run["deadlocked"] = bool(failed and run["converged"])
        run["sample_sizes"] = history.n_samples.to_numpy()
        if pictures:
            run["picture"] = np.log10(conductivity).round(2).astype(np.float16)
    return runs
