"""The published sampling strategies, as data for the one loop in `roosta_loop`."""

from dataclasses import dataclass
from itertools import product

from sketchinv._checks import fraction, one_of, positive
from sketchinv.estimators.sample_sizes import failure_probability, sample_size
from sketchinv.solvers.results import EXACT

WEIGHTINGS = ("subset", "hutchinson", "gaussian", "tsvd")
VARIANTS = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii")
Accuracy = tuple[float, float]  # (ε, δ)


@dataclass(frozen=True)
class Check:
    """Passes if a misfit estimate is at most `factor` times a reference.

    `weights` is a weighting, or "all" for the exact misfit. `n_samples` None means as many as the
    fitting step used.
    """

    weights: str
    n_samples: int | None = None
    factor: float = 1.0


@dataclass(frozen=True)
class Strategy:
    """How to weight the fitting step, and the checks that follow it, in order.

    Cross validation compares with the previous iterate, the other two with the tolerance. The
    sample doubles when the first check that is present fails. `guarantee` says what a run knows
    once it has passed `stopping`.

    `breaks_deadlock` is our addition to the listings. They reach the last two checks only
    through a passed cross validation, and the aggressive test (3.4) can never pass again once the
    decrease that it asks for would take the misfit below the noise. From then on we run the checks
    regardless.

    `later_cross_validations` replace `cross_validation` in the second iteration, the third, and so
    on. The last of them stays in force.

    The listings keep an iterate that fails cross validation, but the text of roosta2015 section 3
    says that the step is repeated. With `repeats_failed_steps` it is, except in a deadlock.
    """

    weights: str
    cross_validation: Check | None = None
    uncertainty: Check | None = None
    stopping: Check = Check("all")
    guarantee: str = EXACT
    breaks_deadlock: bool = True
    later_cross_validations: tuple[Check, ...] = ()
    repeats_failed_steps: bool = False

    def cross_validation_at(self, iteration: int) -> Check | None:
        """The cross validation of an iteration, counted from 0."""
        checks = (self.cross_validation, *self.later_cross_validations)
        return checks[min(iteration, len(checks) - 1)]


def roosta2014(algorithm: int, weights: str, *, kappa: float = 1.0) -> Strategy:
    """roosta2014 Algorithm 1 (uncertainty check alone) or 2 (with cross validation).

    Cross validation passes if the misfit falls to `kappa` times its last value. The paper runs 1.
    """
    if algorithm != 2 and kappa != 1:
        raise ValueError(f"kappa belongs to cross validation, which Algorithm {algorithm} lacks")
    decrease = Check("hutchinson", factor=_up_to_one("kappa", kappa))
    return Strategy(weights, decrease if algorithm == 2 else None, Check("hutchinson"))


def roosta2015(
    variant: str,
    cross_validation: Accuracy = (0.05, 0.3),
    uncertainty: Accuracy = (0.1, 0.3),
    stopping: Accuracy = (0.1, 0.1),
    *,
    kappa: float = 1.0,
    shrink: float = 1.0,
    least_epsilon: float = 0.01,
) -> Strategy:
    """A variant of roosta2015 Algorithm 1 (section 3.3), by default with its constants.

    `kappa` is the factor by which cross validation wants the true misfit to fall. With `shrink`
    below 1, its ε is multiplied by that after each iteration until it reaches `least_epsilon`, and
    its sample grows to match. Section 3.1 suggests a falling ε, but gives no schedule.
    """
    choices = dict(zip(VARIANTS, product((True, False), repeat=3), strict=True))
    aggressive, hard_uncertainty, hard_stop = choices[one_of("variant", variant, VARIANTS)]
    epsilon, delta = cross_validation
    epsilons = [fraction("epsilon", epsilon)]
    while _up_to_one("shrink", shrink) < 1 and epsilons[-1] > fraction(
        "least_epsilon", least_epsilon
    ):
        epsilons.append(max(shrink * epsilons[-1], least_epsilon))
    first, *later = (_decrease_check((e, delta), aggressive, kappa) for e in epsilons)
    epsilon = stopping[0]
    excess = 1 if hard_stop else (1 + epsilon) / (1 - epsilon)
    last = _tolerance_check(stopping, hard_stop)
    # A wrong pass is an underestimate, though the soft test's size is set against overestimates.
    risk = failure_probability(
        sample_size(*stopping, "lower" if hard_stop else "upper"), epsilon, "lower"
    )
    guarantee = (
        f"one test passes a misfit above {excess:.3g} times the tolerance with probability at most "
        f"{risk:.2g}; the paper does not correct for repeating it"
    )
    plausible = _tolerance_check(uncertainty, hard_uncertainty)
    return Strategy(
        "gaussian", first, plausible, last, guarantee, later_cross_validations=tuple(later)
    )


def _decrease_check(accuracy: Accuracy, aggressive: bool, kappa: float) -> Check:
    """The aggressive test is roosta2015 equation 3.4, and the relaxed one 3.6."""
    epsilon, delta = accuracy
    # (3.3) and (3.5) each bound one estimate from below and the other from above.
    n_control = max(sample_size(epsilon, delta, side) for side in ("lower", "upper"))
    margin = (1 - epsilon) / (1 + epsilon)
    factor = _up_to_one("kappa", kappa) * (margin if aggressive else 1 / margin)
    return Check("gaussian", n_control, factor)


def _tolerance_check(accuracy: Accuracy, hard: bool) -> Check:
    """Hard tests are roosta2015 equations 3.9 and 3.12a, and soft ones 3.11 and 3.12b."""
    epsilon, delta = accuracy
    if hard:
        return Check("gaussian", sample_size(epsilon, delta, "lower"), 1 - epsilon)
    return Check("gaussian", sample_size(epsilon, delta, "upper"), 1 + epsilon)


def _up_to_one(name: str, value: float) -> float:
    if positive(name, value) > 1:
        raise ValueError(f"{name} must be at most 1, got {value!r}")
    return value


STRATEGIES = {
    "vanilla": Strategy("all"),
    **{f"roosta2014-{a}-{w}": roosta2014(a, w) for a in (1, 2) for w in WEIGHTINGS},
    **{f"roosta2015-{variant}": roosta2015(variant) for variant in VARIANTS},
}
