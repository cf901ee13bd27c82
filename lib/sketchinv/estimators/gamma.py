"""Tail probabilities of gamma variables and of their convex combinations (roosta2015 section 2)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincc, ndtr

from sketchinv._checks import Array

LARGE_SHAPE = 1e5


def probability_below(shape: ArrayLike, x: float) -> Array:
    """Pr(X < x) for X ~ Gamma(shape, rate=shape), whose mean is 1.

    roosta2015's Q(n), a χ² variable over its n degrees of freedom, has shape n/2.
    """
    shape = np.asarray(shape, dtype=float)
    probability = gammainc(shape, shape * x)
    far = (shape > LARGE_SHAPE) & (1 - x > 4 / np.sqrt(shape))
    if not (far.any() and x > 0):
        return probability
    # Far below the mean of a large shape, SciPy cuts its series short and comes out several times
    # too small. Two terms of Temme's uniform expansion (DLMF 8.12) are good to nine digits there.
    eta = -np.sqrt(2 * (x - 1 - np.log(x)))
    z = eta * np.sqrt(shape)
    correction = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi * shape) * (1 / (x - 1) - 1 / eta)
    return np.where(far, ndtr(z) - correction, probability)


def probability_above(shape: ArrayLike, x: float) -> Array:
    """The complement of `probability_below`, accurate however small it is."""
    return gammaincc(shape, np.multiply(shape, x))


def crossing_point(smaller_shape: float, larger_shape: float) -> float:
    """The x at which the distribution functions of two unit-mean gamma variables cross.

    By roosta2015 Theorem 2.1 there is exactly one. The search does not assume its bounds.
    """

    def gap(x: float) -> float:
        return float(probability_above(smaller_shape, x) - probability_above(larger_shape, x))

    spread = 1 / np.sqrt(smaller_shape)
    return brentq(gap, np.exp(-spread), 1 + 5 * spread + 5 * spread**2, xtol=1e-13)


def extremal_probabilities(shape: float, n_terms: int, x: float) -> tuple[float, float]:
    """Least and greatest `mixture_probability` over all weights of length `n_terms`.

    By roosta2015 Theorem 2.2 they lie at a single weight and at equal weights. It is silent for
    1 ≤ x ≤ 1 + 1/(2 shape), where this raises ValueError.
    """
    if 1 <= x <= 1 + 1 / (2 * shape):
        raise ValueError(f"Theorem 2.2 does not cover x = {x} at shape {shape}")
    single, equal = (float(probability_below(k * shape, x)) for k in (1, n_terms))
    return (equal, single) if x < 1 else (single, equal)


def mixture_probability(shape: float, weights: Array, x: float) -> float:
    """Pr(Σ weightsᵢ Xᵢ < x) for independent Xᵢ ~ Gamma(shape, rate=shape), to about 1e-8.

    Gil-Pelaez's formula inverts the characteristic function, so nothing here rests on the theorems
    that it serves to check.
    """

    def transform(t: float) -> complex:
        return complex(np.prod((1 - 1j * t * weights / shape) ** -shape) / t)

    head = quad(lambda t: (transform(t) * np.exp(-1j * t * x)).imag, 0, 1)[0]
    cosine = quad(lambda t: transform(t).imag, 1, np.inf, weight="cos", wvar=x)[0]
    sine = quad(lambda t: transform(t).real, 1, np.inf, weight="sin", wvar=x)[0]
    return 0.5 - (head + cosine - sine) / np.pi
