"""The classic ill-posed test problems: integral equations d(s) = ∫ K(s, t) x(t) dt.

They go by their names in Hansen's Regularization Tools. All are discretized here by the midpoint
rule, where that package uses Galerkin's method for some, so the matrices are not the same as its.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sketchinv._checks import Array, count, one_of


@dataclass(frozen=True)
class Equation:
    """A kernel K(s, t), a true model x(t), and the intervals of s and t."""

    kernel: Callable[[Array, Array], Array]
    truth: Callable[[Array], Array]
    data_interval: tuple[float, float] = (0, 1)
    model_interval: tuple[float, float] = (0, 1)


def _bump(t: Array, center: float, sharpness: float) -> Array:
    return np.exp(-sharpness * (t - center) ** 2)


def _raised_cosine(t: Array) -> Array:
    return (1 + np.cos(np.pi * t / 3)) * (abs(t) < 3)


def _slit(s: Array, t: Array) -> Array:
    return ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2


def _conduction(s: Array, t: Array) -> Array:
    delay = np.maximum(s - t, 1e-9)  # at which the kernel has underflowed to zero
    return delay**-1.5 * np.exp(-0.25 / delay) / (2 * np.sqrt(np.pi))


_HALF_TURN = (-np.pi / 2, np.pi / 2)
EQUATIONS = {
    "baart": Equation(lambda s, t: np.exp(s * np.cos(t)), np.sin, (0, np.pi / 2), (0, np.pi)),
    "phillips": Equation(lambda s, t: _raised_cosine(s - t), _raised_cosine, (-6, 6), (-6, 6)),
    "gravity": Equation(
        lambda s, t: 0.25 * (0.25**2 + (s - t) ** 2) ** -1.5,
        lambda t: np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2,
    ),
    "deriv2": Equation(lambda s, t: np.minimum(s, t) * (np.maximum(s, t) - 1), lambda t: t),
    "shaw": Equation(
        _slit, lambda t: 2 * _bump(t, 0.8, 6) + _bump(t, -0.5, 2), _HALF_TURN, _HALF_TURN
    ),
    "foxgood": Equation(np.hypot, lambda t: t),
    "heat": Equation(_conduction, lambda t: _bump(t, 0.15, 300)),  # the pulse is our own
    "wing": Equation(lambda s, t: t * np.exp(-s * t**2), lambda t: 1.0 * (abs(t - 0.5) < 1 / 6)),
}


def discretize(name: str, size: int) -> tuple[Array, Array]:
    """The matrix, (size, size), and the true model, (size,), of one of `EQUATIONS`."""
    equation = EQUATIONS[one_of("problem", name, EQUATIONS)]
    midpoints = (np.arange(count("size", size)) + 0.5) / size
    s, t = (a + (b - a) * midpoints for a, b in (equation.data_interval, equation.model_interval))
    weight = np.ptp(equation.model_interval) / size
    return weight * equation.kernel(s[:, None], t), equation.truth(t)
