"""Our default method, which mead2013 does not have: shortened steps, and an α that cannot cycle."""

from dataclasses import replace

import numpy as np

from sketchinv.solvers.fit.alpha_rules import Choice, Rule
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.loop import MAX_RETREATS, Step

_ALPHA_TOLERANCE = 1e-3  # how near the relaxed α must come to the rule's before a run may stop


def shorten(step: Step, tolerance: float) -> None:
    """Move `step.trial` back until the functional falls by a fair part of the promise.

    Each retreat tries the step halved, which suits a curved valley, and the step damped, which
    suits one that is far too long in directions that the data hardly see.
    """
    model, alpha, negligible = step.start.model, step.choice.alpha, tolerance**2 * step.before
    whole, share = step.trial.model - model, 1.0
    for _ in range(0 if step.promises_little(tolerance) else MAX_RETREATS):
        share /= 2
        if step.gain >= 0.5 * share * step.promise:
            break
        changes = share * whole, step.linear.bend(whole, alpha, share**2)
        trials = [step.problem.at(model + change) for change in changes]
        best = min(trials, key=lambda trial: trial.functional(alpha))
        if step.trial.functional(alpha) < min(step.before, best.functional(alpha)):
            break
        step.blocked, step.trial = step.trial.misfit == np.inf, best
        if share * step.promise < negligible:
            break
    step.rejected, step.futile = step.goes_uphill(), step.gain < negligible


class RelaxedRule:
    """Under-relaxation of a rule, against an α that oscillates from one step to the next.

    Log α moves by a share of the way to the rule's value. The share is halved whenever α turns
    back by nearly as much as it last moved, and recovers while α keeps its direction.
    """

    def __init__(self, rule: Rule) -> None:
        self._rule, self._alpha, self._move, self._share = rule, 0.0, 0.0, 1.0

    def __call__(self, linear: Linearized) -> Choice:
        choice = self._rule(linear)
        alpha = choice.alpha
        if self._alpha and alpha:
            move = np.log(alpha / self._alpha)
            if move * self._move < 0 and abs(move) > 0.7 * abs(self._move):
                self._share /= 2
            elif move * self._move > 0:
                self._share = min(1.0, 1.3 * self._share)
            self._move, alpha = move, alpha * np.exp((self._share - 1) * move)
        self._alpha = alpha
        if alpha == choice.alpha:
            return choice
        ratio = alpha / choice.alpha
        scale = 1.0 if choice.noise_scale == 1 else choice.noise_scale * ratio
        lags = abs(ratio - 1) > _ALPHA_TOLERANCE
        return replace(choice, alpha=alpha, noise_scale=scale, provisional=lags)
