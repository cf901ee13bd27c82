"""The loop of roosta2014 Algorithms 1 and 2 and of roosta2015 Algorithm 1."""

from functools import partial
from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.estimators.weights import hutchinson_weights, subset_weights
from sketchinv.solvers.many_sources.counted_solves import Iterate, stacked
from sketchinv.solvers.many_sources.gauss_newton import (
    PCG_ITERATIONS,
    GaussNewton,
    line_search,
    penalty_at,
)
from sketchinv.solvers.many_sources.joint import Joint, Problems
from sketchinv.solvers.many_sources.log import Log, Progress
from sketchinv.solvers.many_sources.noise import Residuals
from sketchinv.solvers.many_sources.roosta_variants import Check, Strategy
from sketchinv.solvers.many_sources.survey import Batch, Survey, energy
from sketchinv.solvers.results import Inversion

STALL = 1e-4  # a relative decrease this small, with the largest sample, ends the run


def invert_by_sampling(
    problem: Problems,
    strategy: Strategy,
    rng: np.random.Generator,
    log: Log | None = None,
    *,
    pcg_iterations: int = PCG_ITERATIONS,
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
    problem = Joint.of(problem)
    log, tolerance, whole = log or Log(problem), problem.tolerance, strategy.weights == "all"
    surveys = [part.survey for part in problem.parts]
    if strategy.weights not in ("subset", "all") and any(s.weights is not None for s in surveys):
        raise ValueError(
            f"{strategy.weights} weights add experiments together, which needs the same receivers "
            "in all of them, with their noise in the same proportions; use two-sided, vanilla or a "
            "subset strategy"
        )
    strictest = min(check.factor for check in (strategy.uncertainty, strategy.stopping) if check)
    if refuse_hopeless and strictest < 1 and strictest * tolerance <= problem.n_data:
        raise ValueError(
            f"a strict check asks for {strictest:g} times the tolerance, which is below the noise; "
            f"raise safety_factor above {1 / strictest:.3g}, or use a variant with lenient checks"
        )
    gauss_newton = GaussNewton(pcg_iterations, reorthogonalize=reorthogonalize, truncate=truncate)
    largest = max(survey.n_experiments for survey in surveys)
    # The data's singular vectors run out early, and need not span the residual: then use all.
    n_available = max(min(s.data.shape) for s in surveys) if strategy.weights == "tsvd" else largest
    n_samples = largest if whole else 1

    def draw(weights: str, size: int | None) -> list[Batch]:
        return [draw_from(survey, weights, size) for survey in surveys]

    def draw_from(survey: Survey, weights: str, size: int | None) -> Batch:
        size = size or min(n_samples, survey.n_experiments)
        if weights == "all" or (weights == "tsvd" and n_samples > min(survey.data.shape)):
            return survey.compressed if shortcuts else survey.whole
        if weights == "tsvd":
            return survey.combine(survey.singular_directions[:, :n_samples])
        if weights == "gaussian":
            return survey.combine_gaussian(size, rng)
        if weights == "subset with replacement":
            chosen = subset_weights(survey.n_experiments, size, rng, replace=True)
            return survey.combine(chosen)
        # If the data have weights of their own, the checks cannot add experiments together either.
        adds_up = weights == "hutchinson" and survey.weights is None
        sample = hutchinson_weights if adds_up else subset_weights
        return survey.combine(sample(survey.n_experiments, size, rng))

    def within_tolerance(check: Check, stage: str) -> bool:
        misfit = _misfit(current, draw(check.weights, check.n_samples), stage)
        record.update(
            {stage: misfit / tolerance, "misfit": misfit, "exact": check.weights == "all"}
        )
        return record[stage] <= check.factor

    current = [
        Iterate(p.physics, p.survey, problem.start, log.cost, shortcuts) for p in problem.parts
    ]
    converged = stalled = False
    for iteration in range(max_iterations):
        previous = current
        current, record = _fit(problem, previous, draw(strategy.weights, None), gauss_newton)
        record |= {"n_samples": n_samples, "exact": whole}
        first, forgone = record.pop("misfit_before"), record.pop("forgone")
        if whole:  # the line search has just computed the exact misfit
            log.revise(first, exact=True)
            record["progress"] = Progress(
                first - record["misfit"], forgone, partial(_residuals, current)
            )
            grow, converged = False, record["sampled_misfit"] <= 1
        else:
            grow = deadlocked = False
            if (check := strategy.cross_validation_at(iteration)) is not None:
                control = draw(check.weights, check.n_samples)
                before, after = (
                    _misfit(x, control, "cross_validation") for x in (previous, current)
                )
                record["cross_validation"] = after / before if before else np.nan  # no data drawn
                grow = after > check.factor * before
                deadlocked = check.factor < 1 and check.factor * after < problem.n_data
            if not grow or (deadlocked and strategy.breaks_deadlock):
                check = strategy.uncertainty
                plausible = check is None or within_tolerance(check, "uncertainty_check")
                converged = plausible and within_tolerance(strategy.stopping, "stopping_test")
                grow = grow or (not plausible and strategy.cross_validation is None)
            elif strategy.repeats_failed_steps:
                current = previous
        log.add(current[0].model, **record)
        stalled = record["decrease"] < STALL and n_samples == largest
        if converged or stalled or log.ended:
            break
        # A sample that allows no step at all is too small, whatever a relaxed check makes of it.
        if grow or current is previous:
            n_samples = min(2 * n_samples, n_available) if n_samples < n_available else largest
    return log.result(strategy.guarantee if converged else None, stalled)


def _misfit(iterates: list[Iterate], batches: list[Batch], stage: str) -> float:
    return sum(x.misfit(batch, stage) for x, batch in zip(iterates, batches, strict=True))


def _residuals(iterates: list[Iterate]) -> list[Residuals]:
    """Of all the data. With shortcuts, a step on them has left the fields, and nothing is solved."""
    return [
        Residuals(x.residual(batch), batch.offset, x.survey.data.size - batch.data.size)
        for x in iterates
        for batch in [x.survey.compressed]
    ]


def _fit(
    problem: Joint, start: list[Iterate], batches: list[Batch], gauss_newton: GaussNewton
) -> tuple[list[Iterate], dict[str, Any]]:
    """One stabilized Gauss–Newton iteration on a batch of each survey, and its record."""
    model, most_products = start[0].model, 2 * gauss_newton.pcg_iterations + 1
    batches = [
        batch.compressed(x.survey.sources.basis) if x.shortcuts else batch
        for x, batch in zip(start, batches, strict=True)
    ]
    linear = stacked([x.linearize(b, most_products) for x, b in zip(start, batches, strict=True)])
    step = gauss_newton.step(problem, model, linear, max_step=problem.max_step)
    before = energy(linear.residual) + sum(batch.offset for batch in batches)
    objective = before + penalty_at(problem, model)

    def evaluate(change: Array) -> tuple[float, tuple[list[Iterate], float, float]]:
        trial = [x.moved(change) for x in start]
        misfit = _misfit(trial, batches, "line_search")
        value = misfit + penalty_at(problem, trial[0].model)
        return value, (trial, misfit, value)

    found, length = line_search(evaluate, objective, step)
    end, misfit, value = found or (start, before, objective)
    return end, {
        "pcg_iterations": step.pcg_iterations,
        "step_length": length,
        "sampled_misfit": misfit / problem.tolerance,
        "decrease": 1 - value / objective if objective else 0.0,
        "misfit": misfit,
        "misfit_before": before,
        "forgone": step.forgone if length == 1 else 0.0,
    }
