"""The loop of roosta2014 Algorithms 1 and 2 and of roosta2015 Algorithm 1."""

from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.estimators.weights import hutchinson_weights, subset_weights
from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.many_sources.gauss_newton import GaussNewton, line_search, penalty_at
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.roosta_variants import Check, Strategy
from sketchinv.solvers.many_sources.survey import Batch
from sketchinv.solvers.results import Inversion, Solves

STALL = 1e-4  # a relative decrease this small, with the largest sample, ends the run


def invert_by_sampling(
    problem: ManySourceProblem,
    strategy: Strategy,
    rng: np.random.Generator,
    *,
    pcg_iterations: int = 20,
    max_iterations: int = 100,
    shortcuts: bool = True,
    reorthogonalize: bool = True,
    truncate: bool = True,
    refuse_hopeless: bool = True,
) -> Inversion:
    """Fit a sample, check the result on fresh ones, and double the sample when a check fails.

    Without `shortcuts` every nominal solve is performed, which serves to test them. The papers
    neither `reorthogonalize` nor `truncate` their inner iterations; see `GaussNewton`. A strict check
    that asks for a misfit below the noise raises ValueError, unless `refuse_hopeless` is False.

    Notes
    -----
    The listings loop until the stopping test passes, which may be never. These rules are ours:

    - If the line search finds no step, the sample doubles, whatever the checks say.
    - A run has stalled, and ends unconverged, once a step on as many samples as there are
      experiments lowers its own objective by less than the fraction `STALL`.
    - A run also ends unconverged after `max_iterations`.
    - Once cross validation asks for a misfit below the noise, the other two checks run even
      though it fails; see `Strategy.breaks_deadlock`.
    """
    survey, tolerance, cost = problem.survey, problem.tolerance, Solves()
    if survey.observed is not None and strategy.weights not in ("subset", "all"):
        raise ValueError(
            f"{strategy.weights} weights add experiments together, which needs the same receivers "
            "in all of them; with missing data use a subset strategy or vanilla"
        )
    strictest = min(check.factor for check in (strategy.uncertainty, strategy.stopping) if check)
    if refuse_hopeless and strictest < 1 and strictest * problem.safety_factor <= 1:
        raise ValueError(
            f"a strict check asks for {strictest:g} times the tolerance, which is below the noise; "
            f"raise safety_factor above {1 / strictest:.3g}, or use a variant with lenient checks"
        )
    gauss_newton = GaussNewton(pcg_iterations, reorthogonalize=reorthogonalize, truncate=truncate)
    largest = survey.n_experiments
    # The data's singular vectors run out early, and need not span the residual: then use all.
    n_available = min(survey.data.shape) if strategy.weights == "tsvd" else largest
    n_samples = largest if strategy.weights == "all" else 1

    def draw(weights: str, size: int | None) -> Batch:
        if weights == "all" or (weights == "tsvd" and n_samples > n_available):
            return survey.compressed if shortcuts else survey.whole
        if weights == "tsvd":
            return survey.combine(survey.singular_directions[:, :n_samples])
        if weights == "gaussian":
            return survey.combine_gaussian(size or n_samples, rng)
        if weights == "subset with replacement":
            chosen = subset_weights(survey.n_experiments, size or n_samples, rng, replace=True)
            return survey.combine(chosen)
        # With missing data the checks cannot add experiments together either.
        adds_up = weights == "hutchinson" and survey.observed is None
        sample = hutchinson_weights if adds_up else subset_weights
        return survey.combine(sample(survey.n_experiments, size or n_samples, rng))

    def within_tolerance(check: Check, stage: str) -> bool:
        record[stage] = current.misfit(draw(check.weights, check.n_samples), stage) / tolerance
        return record[stage] <= check.factor

    current = Iterate(problem.physics, survey, problem.start, cost, shortcuts)
    history: list[dict[str, Any]] = []
    converged = stalled = False
    for iteration in range(max_iterations):
        previous = current
        current, record = _fit(problem, previous, draw(strategy.weights, None), gauss_newton)
        record |= {"n_samples": n_samples}
        if strategy.weights == "all":  # the line search has just computed the exact misfit
            grow, converged = False, record["sampled_misfit"] <= 1
        else:
            grow = deadlocked = False
            if (check := strategy.cross_validation_at(iteration)) is not None:
                control = draw(check.weights, check.n_samples)
                before, after = (x.misfit(control, "cross_validation") for x in (previous, current))
                record["cross_validation"] = after / before if before else np.nan  # no data drawn
                grow = after > check.factor * before
                noise_level = tolerance / problem.safety_factor
                deadlocked = check.factor < 1 and check.factor * after < noise_level
            if not grow or (deadlocked and strategy.breaks_deadlock):
                check = strategy.uncertainty
                plausible = check is None or within_tolerance(check, "uncertainty_check")
                converged = plausible and within_tolerance(strategy.stopping, "stopping_test")
                grow = grow or (not plausible and strategy.cross_validation is None)
            elif strategy.repeats_failed_steps:
                current = previous
        record |= {"nominal_solves": cost.nominal_solves, "performed_solves": cost.performed_solves}
        history.append(record | {"model": current.model})
        stalled = record["decrease"] < STALL and n_samples == largest
        if converged or stalled:
            break
        # A sample that allows no step at all is too small, whatever a relaxed check makes of it.
        if grow or current is previous:
            n_samples = min(2 * n_samples, n_available) if n_samples < n_available else largest
    guarantee = strategy.guarantee if converged else None
    return Inversion.of(current.model, history, cost, guarantee, stalled)


def _fit(
    problem: ManySourceProblem, start: Iterate, batch: Batch, gauss_newton: GaussNewton
) -> tuple[Iterate, dict[str, Any]]:
    """One stabilized Gauss–Newton iteration on a batch, and its record."""
    if start.shortcuts:
        batch = batch.compressed(start.survey.sources.basis)
    linear = start.linearize(batch, most_products=2 * gauss_newton.pcg_iterations + 1)
    step = gauss_newton.step(problem, start.model, linear, max_step=problem.max_step)
    misfit = float(np.vdot(linear.residual, linear.residual)) + batch.offset
    objective = misfit + penalty_at(problem, start.model)

    def evaluate(change: Array) -> tuple[float, tuple[Iterate, float, float]]:
        trial = start.moved(change)
        misfit = trial.misfit(batch, "line_search")
        value = misfit + penalty_at(problem, trial.model)
        return value, (trial, misfit, value)

    found, length = line_search(evaluate, objective, step)
    end, misfit, value = found or (start, misfit, objective)
    return end, {
        "pcg_iterations": step.pcg_iterations,
        "step_length": length,
        "sampled_misfit": misfit / problem.tolerance,
        "decrease": 1 - value / objective if objective else 0.0,
    }
