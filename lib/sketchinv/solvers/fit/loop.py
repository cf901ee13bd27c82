"""The loop that Algorithms 2, 3 and 4 of mead2013 share: linearize, choose α, step, test.

Algorithm 3 is this loop with the χ² rule, and Algorithm 4 adds damping. Algorithm 2 has Occam's rule
and its own test. Our additions come in as arguments: `guard` as a rule, `line_search` as `shorten`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.fit.alpha_rules import Choice, Rule
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.whitened_problem import EvaluatedModel, WhitenedProblem

METHODS = ("line-search", "gauss-newton", "levenberg-marquardt")
MAX_RETREATS = 20
_DAMPING_FACTOR = 10
_LEAST_DAMPING = 1e-100  # so that its square does not underflow
_ROUND_OFF = 1e-13  # in a model
_FUNCTIONAL_ROUND_OFF = 1e-10  # larger, since a residual is a small difference of large data
_BLOCKED = (
    "the steps run into a region where the output of forward is not finite (NaN). If that stands "
    "for a bound, fit the parameter's logarithm, or use least_squares with bounds"
)


@dataclass(frozen=True)
class Stepping:
    """How to step and when to stop; see `fit`. `occam` is mead2013 Algorithm 2's test."""

    damping: float  # the first λ, or zero for Gauss–Newton steps
    tolerance: float
    step_tolerance: float
    max_iterations: int
    occam: bool
    shorten: Callable[["Step", float], None] | None  # is given each step, and `tolerance`


@dataclass(frozen=True)
class FinalState:
    """The last step of the loop, the records of all its steps, and why it stopped."""

    step: "Step"
    history: list[dict[str, Any]]
    converged: bool
    reason: str


def iterate(problem: WhitenedProblem, start: Array, rule: Rule, stepping: Stepping) -> FinalState:
    """Minimize mead2013 equation 1.3 from `start`, choosing α afresh at every linearization."""
    point, damping, history = problem.begin(start), stepping.damping, []
    for iteration in range(1, stepping.max_iterations + 1):
        jacobian = problem.jacobian(point)
        linear = problem.linearize(point, jacobian, damping)
        step = Step(problem, point, jacobian, linear, rule(linear), damping)
        if stepping.damping:
            step = _raise_damping(step, rule, stepping.tolerance)
        elif stepping.shorten:
            stepping.shorten(step, stepping.tolerance)
        point, damping = step.end, max(step.damping / _DAMPING_FACTOR, min(damping, _LEAST_DAMPING))
        history.append({"iteration": iteration} | step.record(damped=bool(stepping.damping)))
        if ending := _test(step, stepping):
            break
    cause = f": {_BLOCKED}" if step.blocked else ""
    converged, reason = ending or (False, f"no convergence in {iteration} iterations{cause}")
    return FinalState(step, history, converged, reason)


@dataclass(eq=False)
class Step:
    """The step from `start` to `trial`, which minimizes `linear` for the α of `choice`.

    `before` is the functional at the start, and `promise` the fall that the linearization predicts.
    """

    problem: WhitenedProblem
    start: EvaluatedModel
    jacobian: Any
    linear: Linearized
    choice: Choice
    damping: float
    retried: bool = False  # whether λ had to rise, so that a short step is no sign of a minimum
    futile: bool = False  # whether a line search found no gain above the tolerance

    def __post_init__(self) -> None:
        self.before = self.start.functional(self.choice.alpha)
        self.change, self.least, self.promise, self.is_round_off = self.propose(self.linear)
        self.trial = self.problem.at(self.start.model + self.change)
        self.rejected = self.trial.misfit == np.inf
        self.blocked = self.rejected  # whether the last trial to be given up was not finite

    def propose(self, linear: Linearized) -> tuple[Array, float, float, bool]:
        """The change that minimizes `linear`, that minimum, its promise, and if it is round-off."""
        alpha, model, prior = self.choice.alpha, self.start.model, self.problem.prior
        offset, least = linear.minimum(alpha)
        change = prior + offset - model
        promise = ((self.jacobian @ change) ** 2).sum() + alpha**2 * linear.penalty(change)
        is_round_off = (abs(change) <= _ROUND_OFF * (abs(model) + abs(prior))).all()
        return change, least, float(promise), bool(is_round_off)

    @property
    def end(self) -> EvaluatedModel:
        return self.start if self.rejected else self.trial

    @property
    def gain(self) -> float:
        """The actual fall of the functional."""
        return self.before - self.trial.functional(self.choice.alpha)

    def goes_uphill(self) -> bool:
        return self.gain < -_FUNCTIONAL_ROUND_OFF * self.before

    def promises_little(self, tolerance: float) -> bool:
        return self.promise < tolerance**2 * self.before or (self.is_round_off and tolerance > 0)

    def is_lost_in_round_off(self) -> bool:
        """Whether the model that should minimize the linearized functional misses its least value."""
        alpha, (change, least, _, _) = self.choice.alpha, self.propose(self.linear.undamped())
        value = np.sum((self.start.residual - self.jacobian @ change) ** 2)
        value += alpha**2 * self.problem.penalty(self.start.model + change - self.problem.prior)
        return bool(abs(value - least) > 1 + 1e-3 * least)

    def record(self, damped: bool) -> dict[str, Any]:
        """The entry in the history."""
        alpha, scale = self.choice.alpha, self.choice.noise_scale
        record = {"alpha": alpha / scale, "functional": self.least / scale**2}
        if damped:
            # mead2013 Theorem 4's s_k is minus the least value of α²‖Lz‖² + λ²‖z − (x_k − x_p)‖².
            offset = self.start.model - self.problem.prior
            rows = self.damping * np.eye(offset.size)
            term = -Linearized(rows, rows @ offset, self.linear.penalty).minimum(alpha)[1]
            record |= {"damping": self.damping, "damping_term": term}
        return record | {"misfit": self.end.misfit, "model": self.end.model}


def _raise_damping(step: Step, rule: Rule, tolerance: float) -> Step:
    """mead2013 Algorithm 4's search for a λ at which the functional falls, each with its own α."""
    for _ in range(MAX_RETREATS):
        if not step.goes_uphill() or step.is_round_off:
            break
        # A λ far below √promise / ‖change‖ would leave the step as it is, so skip those.
        least = np.sqrt(step.promise) / np.linalg.norm(step.change) / _DAMPING_FACTOR
        damping = max(step.damping * _DAMPING_FACTOR, float(least))
        linear = step.problem.linearize(step.start, step.jacobian, damping)
        blocked = step.trial.misfit == np.inf
        step = replace(step, linear=linear, choice=rule(linear), damping=damping, retried=True)
        step.blocked = blocked
    step.rejected = step.goes_uphill()
    if tolerance or step.rejected:  # damping alone can make a step short, so test the undamped one
        _, _, step.promise, step.is_round_off = step.propose(step.linear.undamped())
    return step


def _test(step: Step, stepping: Stepping) -> tuple[bool, str] | None:
    """Whether the run has converged, and why it stops; or None if it goes on."""
    model, n_data = step.end.model, step.problem.data.size
    length = np.inf if step.rejected else np.linalg.norm(model - step.start.model)
    small = length < stepping.step_tolerance or step.promises_little(stepping.tolerance)
    if stepping.occam and step.end.misfit <= 1.01 * n_data:
        small |= length <= stepping.tolerance * np.linalg.norm(model)
    if step.choice.provisional and (small or not step.rejected):
        return None
    if small and not step.retried:
        return True, "the step fell below the tolerance"
    if not (step.rejected or step.futile):
        return None
    if step.blocked:
        return False, _BLOCKED
    reason = "no step lowers the functional any further"
    # Noise alone scatters the functional by √(2/m) of itself, so a smaller promise is no loss.
    if step.promise < step.before * min(0.1, np.sqrt(2 / n_data)):
        return True, reason
    return False, reason + ", though the Jacobian says one should: is it right, and forward smooth?"
