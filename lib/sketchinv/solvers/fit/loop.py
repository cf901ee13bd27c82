"""The loop of `fit`: linearise, let a rule choose α, step. Algorithms 2–4 are settings of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.fit.alpha_rules import Choice
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.whitened_problem import EvaluatedModel, WhitenedProblem

METHODS = ("line-search", "gauss-newton", "levenberg-marquardt")
_MAX_RETREATS = 20
_DAMPING_FACTOR = 10
_ROUND_OFF = 1e-13  # in a model
_FUNCTIONAL_ROUND_OFF = 1e-10  # larger, since a residual is a small difference of large data
_LAG = 1e-3  # the relative distance from the rule's α at which the steadied one has caught up


@dataclass(frozen=True)
class Stepping:
    """How to step and when to stop; see `fit`. `occam` selects Algorithm 2's stopping test."""

    method: str
    damping: float
    tolerance: float
    max_iterations: int
    occam: bool = False
    step_tolerance: float = 0.0


@dataclass(frozen=True)
class FinalState:
    """Where the loop ended, with the undamped linear problem and the choice of its last step."""

    point: EvaluatedModel
    linear: Linearized
    choice: Choice
    history: list[dict[str, Any]]
    converged: bool
    reason: str


def iterate(
    problem: WhitenedProblem, start: Array, rule: Callable[[Linearized], Choice], stepping: Stepping
) -> FinalState:
    """Minimise (1.3) from `start`, choosing α afresh at every linearisation."""
    point = problem.begin(start)
    history: list[dict[str, Any]] = []
    damped = stepping.method == "levenberg-marquardt"
    damping = stepping.damping if damped else 0.0
    steady = _Steadier() if stepping.method == "line-search" and not stepping.occam else None
    converged, reason = False, f"no convergence in {stepping.max_iterations} iterations"
    for iteration in range(1, stepping.max_iterations + 1):
        jacobian = problem.jacobian(point)
        if iteration == 1 and not abs(jacobian).max():
            raise ValueError("the Jacobian is zero at the starting model; pass another start")
        for retreat in range(_MAX_RETREATS + 1):
            linear = problem.linearize(point, jacobian, damping)
            choice = steady(rule(linear)) if steady else rule(linear)
            alpha, before = choice.alpha, point.functional(choice.alpha)
            step, promise, vanishing = _propose(problem, point, jacobian, linear, alpha)
            trial = problem.at(point.model + step)
            gain, slack = before - trial.functional(alpha), _FUNCTIONAL_ROUND_OFF * before
            if not damped or gain >= -slack or vanishing or retreat == _MAX_RETREATS:
                break
            # Skip the dampings that are too small to alter the step.
            felt = np.sqrt(promise) / np.linalg.norm(step) / _DAMPING_FACTOR
            damping = max(damping * _DAMPING_FACTOR, float(felt))
        if damped:  # damping alone can make a step small, however far off the minimum is
            _, promise, vanishing = _propose(problem, point, jacobian, linear.undamped(), alpha)
        negligible = stepping.tolerance**2 * before
        settled = promise < negligible or (vanishing and stepping.tolerance > 0)
        if stepping.method == "line-search" and not settled:
            trial = _search(problem, point, trial, linear, alpha, promise, negligible)
        finite = trial.misfit < np.inf
        gain = before - trial.functional(alpha)
        stuck = not finite or (stepping.method != "gauss-newton" and gain < -slack)

        record = {"iteration": iteration, "alpha": alpha / choice.noise_scale}
        record["functional"] = float(linear.functional(alpha)) / choice.noise_scale**2
        if damped:
            term = problem.penalty.damping_term(point.model - problem.prior, alpha, damping)
            record |= {"damping": damping, "damping_term": term}
        previous, point = point, point if stuck else trial
        history.append(record | {"misfit": point.misfit, "model": point.model})

        change = np.inf if stuck else np.linalg.norm(point.model - previous.model)
        settled |= bool(change < stepping.step_tolerance)
        if stepping.occam and point.misfit <= 1.01 * problem.data.size:
            settled |= bool(change <= stepping.tolerance * np.linalg.norm(point.model))
        if steady and steady.lag > _LAG and finite and (settled or not stuck):
            continue
        if settled and not (damped and retreat):
            converged, reason = True, "the step fell below the tolerance"
            break
        if stuck or (stepping.method == "line-search" and gain < negligible):
            # The functional has a standard deviation of its own; a smaller gain means nothing.
            converged = finite and promise < before * min(0.1, np.sqrt(2 / problem.data.size))
            reason = "no step lowers the functional any further"
            if not finite:
                reason = "the output of forward is not finite after the next step"
            elif not converged:
                reason += ", though the Jacobian says one should: is it right, and forward smooth?"
            break
        damping /= _DAMPING_FACTOR
    if not problem.resolves(point, jacobian):
        converged = False
        reason = "the model is lost in the round-off of the prior; try another start or prior"
    return FinalState(point, linear.undamped(), choice, history, bool(converged), reason)


def _propose(
    problem: WhitenedProblem, point: EvaluatedModel, jacobian: Any, linear: Linearized, alpha: float
) -> tuple[Array, float, bool]:
    """The step to the minimiser of `linear`, the fall it promises, and whether it is round-off."""
    step = problem.prior + linear.solve(alpha) - point.model
    promise = float(((jacobian @ step) ** 2).sum()) + alpha**2 * problem.penalty(step)
    size = np.abs(point.model) + np.abs(problem.prior)
    return step, promise, bool((np.abs(step) <= _ROUND_OFF * size).all())


def _search(
    problem: WhitenedProblem,
    point: EvaluatedModel,
    trial: EvaluatedModel,
    linear: Linearized,
    alpha: float,
    promise: float,
    negligible: float,
) -> EvaluatedModel:
    """Retreat from `trial` until the functional falls by a fair part of the `promise`.

    Each retreat tries the step halved, which suits a curved valley, and the step damped, which
    suits one that is wild in directions the data hardly see.
    """
    step, before = trial.model - point.model, point.functional(alpha)
    for share in 0.5 ** np.arange(1, _MAX_RETREATS + 1):
        if before - trial.functional(alpha) >= 0.5 * share * promise:
            break
        steps = share * step, linear.bend(step, alpha, share**2)
        last = [problem.at(point.model + shorter) for shorter in steps]
        best = min(last, key=lambda candidate: candidate.functional(alpha))
        if trial.functional(alpha) < min(before, best.functional(alpha)):
            break
        trial = best
        if share * promise < negligible:
            break
    return trial


class _Steadier:
    """Follows a rule's α more slowly each time that it swings back without settling."""

    def __init__(self) -> None:
        self.alpha, self.swing, self.pace, self.lag = 0.0, 0.0, 1.0, 0.0

    def __call__(self, choice: Choice) -> Choice:
        alpha = choice.alpha
        if self.alpha and alpha:
            swing = np.log(alpha / self.alpha)
            if swing * self.swing < 0 and abs(swing) > 0.7 * abs(self.swing):
                self.pace /= 2
            elif swing * self.swing > 0:
                self.pace = min(1.0, 1.3 * self.pace)
            self.swing, alpha = swing, alpha * np.exp((self.pace - 1) * swing)
        self.alpha, self.lag = alpha, abs(alpha / choice.alpha - 1) if alpha else 0.0
        if choice.noise_scale != 1:
            choice = replace(choice, noise_scale=choice.noise_scale * (alpha / choice.alpha))
        return choice if alpha == choice.alpha else replace(choice, alpha=alpha)
