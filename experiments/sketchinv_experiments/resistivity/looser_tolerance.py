"""Where a run of roosta2015's Algorithm 1 would have stopped under a looser tolerance.

The tolerance decides only when such a run ends, and not which steps it takes. So one run also tells
what the listing does at any larger tolerance. That is not so for roosta2014's Algorithm 1, whose
sample grows by a test of the tolerance.
"""

import numpy as np
import pandas as pd

from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.many_sources.roosta_variants import Check, Strategy
from sketchinv.solvers.results import Solves
from sketchinv_experiments.resistivity.examples import Setup
from sketchinv_experiments.trials import Row


def stop_sooner(
    setup: Setup, strategy: Strategy, history: pd.DataFrame, factor: float, rng: np.random.Generator
) -> Row:
    """The row of a run of vanilla or of a variant, had the tolerance been `factor` times as large.

    It follows the listing, without our rule against the deadlock. The first two checks are read from
    the `history`, and the stopping test draws fresh weights from `rng`. A run that this test has not
    ended when the history does counts as unconverged.
    """
    problem, control, checked, spent = setup.problem, 0, 0, 0
    stopping, uncertainty = strategy.stopping, strategy.uncertainty
    for k, step in history.iterrows():
        # The run's own tests of the tolerance come off its count, and the looser ones go on.
        spent += _charge(uncertainty, step.get("uncertainty_check"))
        spent += _charge(stopping, step.get("stopping_test"))
        converged = False
        if strategy.weights == "all":
            converged = step.misfit <= factor * problem.tolerance
        elif (check := strategy.cross_validation_at(k)) and uncertainty and stopping.n_samples:
            control += 2 * _charge(check, step.cross_validation)
            passed = not step.cross_validation > check.factor
            checked += passed * _charge(uncertainty, step.get("uncertainty_check"))
            if passed and step.uncertainty_check <= factor * uncertainty.factor:
                batch = problem.survey.draw(stopping.weights, stopping.n_samples, rng)
                there = Iterate(problem.physics, problem.survey, step.model, Solves())
                misfit, checked = there.misfit(batch, "stopping_test"), checked + batch.size
                converged = misfit <= factor * stopping.factor * problem.tolerance
        else:
            raise ValueError("only vanilla and the variants of roosta2015 can be stopped sooner")
        if converged:
            break
    return {
        "nominal_solves": step.nominal_solves - spent + checked,
        "cross_validation": control,
        "iterations": k + 1,
        "converged": bool(converged),
        "model_error": setup.model_error(step.model),
        "sample_sizes": history.n_samples.to_numpy()[: k + 1],
    }


def _charge(check: Check | None, outcome: float | None) -> int:
    """The solves of one estimate, if the history has an `outcome` for it."""
    return (check.n_samples or 0) if check and pd.notna(outcome) else 0
