"""Whether the noise is larger than stated, and the rules for α that act on the answer.

When the noise happens to exceed the χ² target, the equation can still have a root: at an α so small
that the model grows huge to fit the excess. Such an α has a poor marginal likelihood, and the guard
replaces it by the likeliest.
"""

from dataclasses import replace
from functools import cached_property

from scipy.special import chdtri

from sketchinv._checks import Array
from sketchinv.solvers.fit import alpha_rules
from sketchinv.solvers.fit.alpha_rules import GUARDED, MET, PRIOR_FITS, TOO_NOISY, Choice
from sketchinv.solvers.fit.evidence import AT_LEAST_STATED, IMPLAUSIBLE, STATED, UNKNOWN, Evidence
from sketchinv.solvers.fit.linear_problem import Linearized

_SIGNIFICANCE = 0.05  # of the χ² test of the stated noise at the likeliest α


class NoiseAssessment:
    """What one linearization says about the size of the noise, and which α is then likeliest.

    It compares the evidence with the noise as `stated`, and with it allowed to be `larger`.
    """

    def __init__(self, linear: Linearized, alphas: Array | None) -> None:
        self._linear, self._bounded = linear.undamped(), alphas is not None
        grid = alpha_rules.searched(self._linear, alphas)
        self.stated = Evidence(self._linear, grid, STATED)
        self.larger = Evidence(self._linear, grid, AT_LEAST_STATED)

    @cached_property
    def suspect(self) -> bool:
        """Whether a larger noise is far likelier, as it also is for an unexpectedly rough model."""
        return self.stated.least - self.larger.least > IMPLAUSIBLE

    @cached_property
    def understated(self) -> bool:
        """Whether the stated noise is `suspect`, and its likeliest α fits badly or is swollen."""
        if not self.suspect:
            return False
        alpha, limit = self.stated.likeliest.alpha, chdtri(self._linear.freedom, _SIGNIFICANCE)
        return bool(self._linear.functional(alpha) > limit or self.larger.swollen(alpha))

    def estimate(self, outcome: str, refused: float | None = None) -> Choice:
        """The likeliest α and noise together.

        Between a caller's bounds α must keep its meaning, so the noise is not rescaled there.
        """
        scale = 1.0 if self._bounded else self.larger.noise_scale
        return replace(self.larger.likeliest, outcome=outcome, noise_scale=scale, refused=refused)


def marginal_likelihood(linear: Linearized, alphas: Array | None, guard: bool) -> Choice:
    """Minimize the deviance. With `guard`, a noise that is understated is estimated too."""
    noise = NoiseAssessment(linear, alphas)
    choice = noise.stated.likeliest
    if guard and noise.understated:
        return noise.estimate(TOO_NOISY, refused=choice.alpha)
    if alphas is None and choice.alpha == choice.alphas[-1]:
        return replace(choice, outcome=PRIOR_FITS)
    return choice


def chi_squared(linear: Linearized, alphas: Array | None, target: float, guard: bool) -> Choice:
    """The χ² rule. The likeliest α replaces a root that is missing or, with `guard`, implausible."""
    choice = alpha_rules.chi_squared(linear, alphas, target)
    if choice.outcome == TOO_NOISY and alphas is None:
        return without_root(linear, target)
    if not guard or choice.outcome == PRIOR_FITS:
        return choice
    noise = NoiseAssessment(linear, alphas)
    if choice.outcome == MET and (noise.understated or noise.stated.too_small(choice.alpha)):
        outcome = TOO_NOISY if noise.understated else GUARDED
    elif choice.outcome == TOO_NOISY and noise.larger.swollen(choice.alpha):
        outcome = TOO_NOISY  # the root lies below the caller's bounds, and even they are too low
    else:
        return choice
    estimate = noise.estimate(outcome, refused=choice.alpha)
    return replace(estimate, alphas=choice.alphas, values=choice.values, target=target)


def without_root(linear: Linearized, target: float) -> Choice:
    """The χ² rule's choice if no α brings the functional down to `target`."""
    choice = NoiseAssessment(linear, None).estimate(TOO_NOISY)
    return replace(choice, values=linear.undamped().functional(choice.alphas), target=target)


def swelling(linear: Linearized, alpha: float, trust_noise: bool) -> float | None:
    """The factor by which the model of another rule's `alpha` is swollen, or None if it is not.

    Unless we `trust_noise` not to be overstated, a smaller noise is allowed if it is far likelier.
    """
    evidence = Evidence(linear, alpha_rules.searched(linear, None), AT_LEAST_STATED)
    if not trust_noise:
        free = Evidence(linear, evidence.grid, UNKNOWN)
        evidence = free if evidence.least - free.least > IMPLAUSIBLE else evidence
    return evidence.swelling(alpha) if evidence.swollen(alpha) else None
