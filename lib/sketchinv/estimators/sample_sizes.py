"""How many Gaussian probes a trace estimate needs (roosta2015 section 2)."""

import math
from bisect import bisect_left

from numpy.typing import ArrayLike

from sketchinv._checks import Array, count, fraction, one_of
from sketchinv.estimators.gamma import probability_above, probability_below

SIDES = ("lower", "upper", "both")
LARGEST_EXACT_INTEGER = 2**53


def failure_probability(n_samples: ArrayLike, epsilon: float, side: str, rank: int = 1) -> Array:
    """The chance of missing the trace by more than `epsilon` on `side`, at `rank` equal eigenvalues.

    This is P⁻ of roosta2015 equation 2.5, 1 − P⁺ of its equation 2.8, or their sum.
    """
    shape = n_samples * (rank / 2)  # type: ignore[operator]
    below = probability_below(shape, 1 - epsilon)
    above = probability_above(shape, 1 + epsilon)
    return {"lower": below, "upper": above, "both": below + above}[side]


def sample_size(epsilon: float, delta: float, side: str = "both", rank: int = 1) -> int:
    """The number of Gaussian probes that estimate a trace to a relative error `epsilon`.

    Parameters
    ----------
    epsilon, delta
        The relative error and the probability of exceeding it, both in (0, 1).
    side
        "lower" guards against underestimates (roosta2015 Theorem 2.3), "upper" against overestimates
        (Theorem 2.4) and "both" against either (Corollary 2.5).
    rank
        With 1, the size is sufficient for every positive semidefinite matrix. With the matrix's
        rank it is only necessary, unless the non-zero eigenvalues are all equal.

    Notes
    -----
    The result is the least n that meets the bound, among n > 1/epsilon unless `side` is "lower",
    as in the paper's Appendix C. Below that floor the chance of an overestimate first rises with n.

    References
    ----------
    F. Roosta-Khorasani, G. J. Székely and U. Ascher. Assessing stochastic algorithms for large scale
    nonlinear least squares problems using extremal probabilities of linear combinations of gamma
    random variables. SIAM/ASA J. Uncertainty Quantification 3, 61–90, 2015.

    Examples
    --------
    >>> sample_size(0.1, 0.1, side="lower")
    320
    """
    fraction("epsilon", epsilon)
    fraction("delta", delta)
    one_of("side", side, SIDES)
    count("rank", rank)

    def enough(n: int) -> bool:
        return bool(failure_probability(n, epsilon, side, rank) <= delta)

    # The failure probability has one peak at most. If the first candidate fails, those that
    # succeed are therefore all the n from some point on, which bisection finds.
    low = high = 1 if side == "lower" else math.floor(min(1 / epsilon, LARGEST_EXACT_INTEGER)) + 1
    while high <= LARGEST_EXACT_INTEGER:
        if enough(high):
            return low + bisect_left(range(low, high), True, key=enough)
        low, high = high + 1, 2 * high
    raise ValueError(f"epsilon = {epsilon} needs more samples than floating point can count")


def loose_sample_size(epsilon: float, delta: float) -> int:
    """The least n above 8 ln(1/delta) / epsilon², the earlier one-sided bound (roosta2015 eq. 2.3)."""
    return (
        math.floor(-8 * math.log(fraction("delta", delta)) / fraction("epsilon", epsilon) ** 2) + 1
    )
