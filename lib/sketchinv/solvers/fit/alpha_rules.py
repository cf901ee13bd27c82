"""Rules that choose the weight α for one linearised problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from sketchinv._checks import Array
from sketchinv.solvers.fit.linear_problem import Linearized

MET, TOO_NOISY, PRIOR_FITS, NO_OPTIMUM = "met", "cannot fit", "prior fits", "no optimum"
GUARDED, OVERFITS = "guarded", "overfits"


@dataclass(frozen=True)
class Choice:
    """A rule's α, and the search behind it.

    Attributes
    ----------
    outcome
        MET; TOO_NOISY or PRIOR_FITS when the rule's equation has no root because its left side is
        too large or too small for every α; NO_OPTIMUM when the best value is at an end; GUARDED
        when the guard has replaced the root.
    alphas, values, target
        The quantity that the rule looked at, against α, and the level it aimed for, if any.
    noise_scale
        The factor on the stated noise. `alpha` weighs the penalty against the stated noise.
    refused
        The α that the guard replaced, if any.
    provisional
        Whether `alpha` is still on its way to the rule's value, so that the loop must go on.
    """

    alpha: float
    outcome: str
    alphas: Array
    values: Array
    target: float | None = None
    noise_scale: float = 1.0
    refused: float | None = None
    provisional: bool = False


Rule = Callable[[Linearized], Choice]


def fixed(alpha: float) -> Choice:
    """No search at all."""
    return Choice(alpha, MET, np.zeros(0), np.zeros(0))


@lru_cache(maxsize=4)  # a step asks for the same one several times
def ladder(low: float, high: float, per_decade: int = 8) -> Array:
    """Logarithmically spaced weights from `low` to `high`."""
    weights = low * (high / low) ** np.linspace(0, 1, 2 + int(per_decade * np.log10(high / low)))
    weights.flags.writeable = False
    return weights


def searched(linear: Linearized, alphas: Array | None) -> Array:
    """The grid between the caller's bounds, or else over all weights that matter."""
    return ladder(*(linear.span() if alphas is None else (alphas[0], alphas[-1])))


def root(rising: Callable[..., Array], grid: Array, target: float) -> Choice:
    """Where an increasing function meets `target`, or else the nearer end of `grid`."""
    values = rising(grid)
    if values[-1] <= target:
        return Choice(grid[-1], PRIOR_FITS, grid, values, target)
    if values[0] > target:
        return Choice(grid[0], TOO_NOISY, grid, values, target)
    above = int((values > target).argmax())
    low, high = grid[above - 1] * (1 - 1e-6), grid[above] * (1 + 1e-6)
    alpha = brentq(lambda alpha: rising(alpha) - target, low, high, xtol=1e-12 * low, disp=False)
    return Choice(alpha, MET, grid, values, target)


def least(function: Callable[..., Array], grid: Array) -> Choice:
    """The global minimum over `grid`, refined between its neighbours."""
    values = function(grid)
    best = int(np.argmin(values))
    if best in (0, grid.size - 1):
        return Choice(grid[best], NO_OPTIMUM, grid, values)
    bounds = np.log(grid[[best - 1, best + 1]])
    found = minimize_scalar(lambda t: function(np.exp(t)), bounds=bounds, method="bounded")
    return Choice(float(np.exp(found.x)), MET, grid, values)


def chi_squared(linear: Linearized, alphas: Array | None, target: float) -> Choice:
    """Solve mead2013 equation 2.3: the least value of the linearised functional equals `target`.

    If even α → 0 leaves it too large and the caller set no bounds, the damping is left out.
    """
    choice = root(linear.functional, searched(linear, alphas), target)
    if choice.outcome == TOO_NOISY and alphas is None and linear.damped:
        return chi_squared(linear.undamped(), None, target)
    return choice


def noise_level(linear: Linearized, alpha: float, target: float) -> Choice:
    """Solve mead2013 equation 2.3 for a factor c on the noise, given the prior's weight `alpha`.

    Scaling the noise by c turns the functional at α into 1/c² times the functional at cα.
    """
    grid = ladder(1e-12 * alpha, 1e12 * alpha)
    choice = root(lambda weight: -linear.functional(weight) * (alpha / weight) ** 2, grid, -target)
    outcome = {TOO_NOISY: PRIOR_FITS, PRIOR_FITS: TOO_NOISY}.get(choice.outcome, MET)
    return Choice(choice.alpha, outcome, grid, -choice.values, target, choice.alpha / alpha)


def cross_validation(linear: Linearized, alphas: Array | None) -> Choice:
    """Minimise the misfit over the squared trace of I minus the influence matrix."""

    def score(alpha: Array) -> Array:
        unused = linear.freedom - linear.singular_values.size
        floor = 0 if unused else linear.floor  # if every datum can be fitted, it is round-off
        trace = unused + linear.unfitted(alpha).sum(axis=-1)
        return (linear.misfit(alpha) - floor) / trace**2

    return least(score, _above_round_off(linear, alphas))


def l_curve(linear: Linearized, alphas: Array | None) -> Choice:
    """Maximise the curvature of log ‖L(x − x_p)‖ against the log of the residual norm."""

    def concavity(alpha: Array) -> Array:
        squares = linear.components(alpha) ** 2 + np.finfo(float).tiny
        penalty = squares.sum(axis=-1)
        with np.errstate(all="ignore"):
            slope = linear.misfit(alpha) / (alpha**2 * penalty)
            rate = 2 * np.vecdot(linear.unfitted(alpha), squares) / penalty
            bend = 2 * slope * (rate * (slope + 1) - slope) / (rate * (1 + slope**2) ** 1.5)
        return np.nan_to_num(bend)

    grid = _above_round_off(linear, alphas)
    choice = least(concavity, grid)
    if choice.values.min() >= 0:
        choice = replace(choice, alpha=grid[0], outcome=NO_OPTIMUM)
    return replace(choice, values=-choice.values)


def _above_round_off(linear: Linearized, alphas: Array | None) -> Array:
    """The search grid, without the weights at which a criterion sees only the Jacobian's error."""
    grid = searched(linear, alphas)
    if alphas is None and (values := linear.singular_values).size:
        return grid[grid >= 1e-2 * values[values > 1e-6 * values[0]][-1]]
    return grid


def largest_that_fits(
    misfit: Callable[[float], float], candidates: Array, target: float, refine: bool
) -> Choice:
    """The largest of the ascending `candidates` whose nonlinear misfit is at most `target`.

    If there is none, the best-fitting one. With `refine`, the search ends once the misfit has
    clearly passed its minimum, and the α that meets `target` is sought between two candidates.
    """
    tried: dict[float, float] = {}

    def excess(alpha: float) -> float:
        if alpha not in tried:
            tried[alpha] = misfit(alpha)
        return min(tried[alpha] / target - 1, 1e6)

    outcome = TOO_NOISY
    for index in reversed(range(candidates.size)):
        alpha = candidates[index]
        if excess(alpha) <= 0:
            outcome = PRIOR_FITS if index == candidates.size - 1 else MET
            break
        if refine and tried[alpha] > 10 * min(tried.values()):
            break
    if outcome == TOO_NOISY:
        least = min(tried.values()) * (1.001 if refine else 1)
        alpha = max(weight for weight, value in tried.items() if value <= least)
    elif outcome == MET and refine:
        brentq(excess, alpha, candidates[index + 1], xtol=1e-4 * alpha, disp=False)
        alpha = max(weight for weight, value in tried.items() if value <= target * (1 + 1e-3))
    alphas, values = np.transpose(sorted(tried.items()))
    return Choice(alpha, outcome, alphas, values, target)
