"""The loop of roosta2014 Algorithms 1 and 2 and of roosta2015 Algorithm 1."""

from typing import Any

import numpy as np

from sketchinv.solvers.many_sources.gauss_newton import (
    PCG_ITERATIONS,
    STALL,
    GaussNewton,
    Iteration,
)
from sketchinv.solvers.many_sources.joint import Joint, JointIterate, Problems, Sample
from sketchinv.solvers.many_sources.log import Log
from sketchinv.solvers.many_sources.roosta_variants import Check, Strategy
from sketchinv.solvers.results import Inversion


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
    preconditioned_norm: bool = False,
    refuse_hopeless: bool = True,
) -> Inversion:
    """Fit a sample, check the result on fresh ones, and double the sample when a check fails.

    Without `shortcuts` every nominal solve is performed, which serves to test them. roosta2014 and
    roosta2015 neither `reorthogonalize` nor `truncate` their inner iterations, and their counts point
    to the `preconditioned_norm`; see `GaussNewton`. A strict check that asks for a misfit below the
    noise raises ValueError, unless `refuse_hopeless` is False.

    Notes
    -----
    The listings loop until the stopping test passes, which may be never. These rules are ours:

    - If the line search finds no step, the sample doubles, whatever the checks say.
    - A run has stalled, and ends unconverged, once a step on as many samples as there are
      experiments lowers its own objective by less than the fraction `STALL`.
    - A run also ends unconverged after `max_iterations`, or when its `log` says so.
    - Once cross validation asks for a misfit below the noise, the other two checks run even
      though it fails; see `Strategy.breaks_deadlock`.
    """
    problem = Joint.of(problem)
    _refuse_unsuitable(problem, strategy, refuse_hopeless)
    log = log or Log(problem)
    gauss_newton = GaussNewton(
        pcg_iterations,
        reorthogonalize=reorthogonalize,
        truncate=truncate,
        preconditioned_norm=preconditioned_norm,
    )
    current = JointIterate.at_start(problem, log.cost, shortcuts)
    n_samples = problem.n_experiments if strategy.weights == "all" else 1
    converged = stalled = False

    for k in range(max_iterations):
        sample = problem.draw(strategy.weights, n_samples, rng, shortcuts)
        fitting = gauss_newton.iterate(current, sample)
        previous, current = current, fitting.end

        checks = _Checks(strategy, fitting, n_samples, rng)
        too_small = not checks.cross_validation(k)
        if not too_small or (checks.deadlocked and strategy.breaks_deadlock):
            if checks.uncertainty_check():
                converged = checks.stopping_test()
            elif strategy.cross_validation is None:  # roosta2014 Algorithm 1
                too_small = True
        elif strategy.repeats_failed_steps:
            current = previous

        checks.record(log, current)
        stalled = fitting.decrease < STALL and n_samples == problem.n_experiments
        if converged or stalled or log.ended:
            break
        if too_small or current is previous:
            n_samples = _doubled(n_samples, problem, strategy.weights)
    return log.result(strategy.guarantee if converged else None, stalled)


class _Checks:
    """The checks that follow one `fitting`. Each draws fresh weights, and passes if it is absent."""

    def __init__(
        self, strategy: Strategy, fitting: Iteration, n_samples: int, rng: np.random.Generator
    ) -> None:
        self._strategy, self._fitting, self._n_samples = strategy, fitting, n_samples
        self._problem, self._rng = fitting.start.problem, rng
        self._misfit, self._exact = fitting.misfit, strategy.weights == "all"
        self._ratios: dict[str, Any] = {}
        self.deadlocked = False

    def cross_validation(self, k: int) -> bool:
        """Whether iteration `k` also lowered the misfit of a sample that it has not seen."""
        if (check := self._strategy.cross_validation_at(k)) is None:
            return True
        control = self._draw(check)
        before = self._fitting.start.misfit(control, "cross_validation")
        after = self._fitting.end.misfit(control, "cross_validation")
        self._ratios["cross_validation"] = after / before if before else np.nan  # no data drawn
        self.deadlocked = check.factor < 1 and check.factor * after < self._problem.n_data
        return not after > check.factor * before

    def uncertainty_check(self) -> bool:
        """Whether a cheap estimate of the misfit is within the tolerance."""
        check = self._strategy.uncertainty
        return check is None or self._within_tolerance(check, "uncertainty_check")

    def stopping_test(self) -> bool:
        """Whether an accurate estimate of the misfit, or the misfit itself, is within the tolerance."""
        if self._strategy.weights == "all":  # the line search has just computed the exact misfit
            return self._fitting.misfit / self._problem.tolerance <= 1
        return self._within_tolerance(self._strategy.stopping, "stopping_test")

    def record(self, log: Log, kept: JointIterate) -> None:
        """Add the iteration to the history, with the best figure for its misfit."""
        fitting, on_all_data = self._fitting, self._strategy.weights == "all"
        if on_all_data:
            log.revise(fitting.misfit_before, exact=True)
        log.add(
            kept.model,
            self._misfit,
            self._exact,
            pcg_iterations=fitting.step.pcg_iterations,
            step_length=fitting.length,
            sampled_misfit=fitting.misfit / self._problem.tolerance,
            decrease=fitting.decrease,
            n_samples=self._n_samples,
            **self._ratios,
        )
        if on_all_data:
            log.observe(fitting)

    def _within_tolerance(self, check: Check, stage: str) -> bool:
        self._misfit = self._fitting.end.misfit(self._draw(check), stage)
        self._exact = check.weights == "all"
        self._ratios[stage] = self._misfit / self._problem.tolerance
        return self._ratios[stage] <= check.factor

    def _draw(self, check: Check) -> Sample:
        shortcuts = self._fitting.start.shortcuts
        size, fixed = check.n_samples or self._n_samples, bool(check.n_samples)
        return self._problem.draw(check.weights, size, self._rng, shortcuts, fixed_size=fixed)


def _doubled(n_samples: int, problem: Joint, weights: str) -> int:
    """Twice the sample size, up to the number of experiments."""
    most = problem.n_experiments
    if weights == "tsvd":  # the singular vectors run out early, and need not span the residual
        most = max(min(survey.data.shape) for survey in problem.surveys)
    return min(2 * n_samples, most) if n_samples < most else problem.n_experiments


def _refuse_unsuitable(problem: Joint, strategy: Strategy, refuse_hopeless: bool) -> None:
    uneven = any(survey.weights is not None for survey in problem.surveys)
    if uneven and strategy.weights not in ("subset", "all"):
        raise ValueError(
            f"{strategy.weights} weights add experiments together, which needs the same receivers "
            "in all of them, with their noise in the same proportions; use two-sided, vanilla or a "
            "subset strategy"
        )
    strictest = min(check.factor for check in (strategy.uncertainty, strategy.stopping) if check)
    if refuse_hopeless and strictest < 1 and strictest * problem.tolerance <= problem.n_data:
        raise ValueError(
            f"a strict check asks for {strictest:g} times the tolerance, which is below the noise; "
            f"raise safety_factor above {1 / strictest:.3g}, or use a variant with lenient checks"
        )
