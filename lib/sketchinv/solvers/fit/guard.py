"""The marginal likelihood as a rule for α, and as a guard on the χ² rule.

When the noise happens to exceed the χ² target, the equation can still have a root: at an α so small
that the model swells to fit the excess. Such an α has a poor marginal likelihood.
"""

from dataclasses import replace

from scipy.special import chdtri

from sketchinv._checks import Array
from sketchinv.solvers.fit import alpha_rules
from sketchinv.solvers.fit.alpha_rules import GUARDED, MET, PRIOR_FITS, TOO_NOISY, Choice
from sketchinv.solvers.fit.evidence import (
    AT_LEAST_STATED,
    DOUBTFUL,
    IMPLAUSIBLE,
    STATED,
    UNKNOWN,
    Evidence,
)
from sketchinv.solvers.fit.linear_problem import Linearized

_SIGNIFICANCE = 0.05  # of the χ² test of the stated noise at the likeliest α
_SWINGS = 3  # fewer can come from the errors of the first linearizations


class NoiseAssessment:
    """The evidence about α with the noise as `stated`, and with it allowed to be `larger`."""

    def __init__(self, linear: Linearized, alphas: Array | None) -> None:
        self.linear, self._bounded = linear.undamped(), alphas is not None
        self.stated = Evidence(self.linear, alpha_rules.searched(self.linear, alphas), STATED)
        self.larger = self.stated.allowing(AT_LEAST_STATED)

    @property
    def looks_understated(self) -> bool:
        """Whether a larger noise is far likelier.

        That alone proves nothing: a model much rougher than the penalty expects looks the same.
        """
        # The gain rises with α, so its value just above the likeliest α is a quick bound.
        nearby = slice(int(self.larger.values.argmin()) + 2)
        if (self.stated.values - self.larger.values)[nearby][-1] <= IMPLAUSIBLE:
            return False
        return self.stated.least - self.larger.least > IMPLAUSIBLE

    def fails_test(self, alpha: float) -> bool:
        """Whether the functional at `alpha` is too large for the stated noise."""
        return bool(self.linear.functional(alpha) > chdtri(self.linear.freedom, _SIGNIFICANCE))

    def likeliest(self, evidence: Evidence) -> Choice:
        """Between a caller's bounds α keeps its meaning, so the noise is not rescaled there."""
        choice = alpha_rules.least(evidence.deviance, evidence.grid)
        scale = 1.0 if self._bounded else float(evidence.noise_scale(choice.alpha))
        return replace(choice, noise_scale=scale)


def marginal_likelihood(linear: Linearized, alphas: Array | None, guard: bool) -> Choice:
    """Minimize the deviance. With `guard`, a noise that is clearly understated is estimated too."""
    noise = NoiseAssessment(linear, alphas)
    choice = noise.likeliest(noise.stated)
    if (
        guard
        and noise.looks_understated
        and (noise.fails_test(choice.alpha) or noise.larger.swollen(choice.alpha))
    ):
        return replace(noise.likeliest(noise.larger), outcome=TOO_NOISY, refused=choice.alpha)
    if alphas is None and choice.alpha == choice.alphas[-1]:
        return replace(choice, outcome=PRIOR_FITS)
    return choice


def swelling(linear: Linearized, alpha: float, trust_noise: bool) -> float | None:
    """The factor by which the model of another rule's `alpha` is swollen, or None if it is not.

    Unless we `trust_noise` not to be overstated, a smaller noise is allowed if it is far likelier.
    """
    evidence = Evidence(linear, alpha_rules.searched(linear, None), AT_LEAST_STATED)
    if not trust_noise:
        free = evidence.allowing(UNKNOWN)
        evidence = free if evidence.least - free.least > IMPLAUSIBLE else evidence
    return evidence.swelling(alpha) if evidence.swollen(alpha) else None


class GuardedChiSquared:
    """The χ² rule, but the likeliest α replaces a root that the data speak against.

    The change is a jump, across which a nonlinear iteration could swing for ever. So once the guard
    has stepped in for a third time, it refuses every root below the likeliest α.
    """

    def __init__(self, alphas: Array | None, target: float) -> None:
        self._alphas, self._target = alphas, target
        self._acting, self._onsets = False, 0

    def __call__(self, linear: Linearized) -> Choice:
        choice = alpha_rules.chi_squared(linear, self._alphas, self._target)
        better: Choice | None = choice  # with no root and no bounds, it is already the likeliest
        if choice.outcome != TOO_NOISY or self._alphas is not None:
            better = self._replacement(NoiseAssessment(linear, self._alphas), choice)
        self._onsets += better is not None and not self._acting
        self._acting = better is not None
        return better or choice

    def _replacement(self, noise: NoiseAssessment, choice: Choice) -> Choice | None:
        root, wary = choice.alpha, self._onsets >= _SWINGS
        if (choice.outcome == TOO_NOISY or noise.looks_understated) and (
            noise.larger.swollen(root) or (wary and noise.larger.too_small(root, IMPLAUSIBLE))
        ):
            better, outcome = noise.likeliest(noise.larger), TOO_NOISY
        elif choice.outcome == MET and noise.stated.too_small(root, 0 if wary else DOUBTFUL):
            better, outcome = noise.likeliest(noise.stated), GUARDED
            if noise.fails_test(better.alpha):
                better = noise.likeliest(noise.larger)
                outcome = TOO_NOISY if noise.looks_understated else GUARDED
        else:
            return None
        return replace(
            choice,
            alpha=better.alpha,
            outcome=outcome,
            noise_scale=better.noise_scale,
            refused=root,
        )
