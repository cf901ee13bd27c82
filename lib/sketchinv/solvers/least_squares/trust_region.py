"""Trust-region Gauss–Newton steps that filter the singular components of the Jacobian.

With J = UΣVᵀ and b = Uᵀr, a step is −Σ fᵢ (bᵢ/σᵢ) vᵢ, and a method is a rule for the factors f.
docs/least-squares.md sets out both rules. "tregs" is our reconstruction of de Sturler and Kilmer's
TREGS from its outline in aslan2019, not their algorithm.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import svd
from scipy.linalg.lapack import dgeqrt
from scipy.optimize import lsq_linear

from sketchinv._checks import Array

ACCEPTABLE, VERY_GOOD = 0.01, 0.9  # the actual decrease, over the predicted one
UNDAMPED_SHARE = 0.75  # of the radius, for components that are taken whole
QR_BLOCK = 32  # columns, as in LAPACK's own choice
SUFFICIENT = 0.1  # a step must promise this share of the best decrease within the radius


@dataclass(frozen=True)
class Point:
    """A model, its residual, and a function that computes the Jacobian there."""

    model: Array
    residual: Array
    jacobian: Callable[[], Array]

    @property
    def misfit(self) -> float:
        """‖r‖², or infinity if that is not finite."""
        with np.errstate(all="ignore"):
            return float(np.fmin(self.residual @ self.residual, np.inf))


@dataclass(frozen=True)
class Spectrum:
    """A linearized problem: its singular `values` σ, largest first, and the `loads` b = Uᵀr.

    `directions` holds the right singular vectors as rows, and `misfit` is ‖r‖².
    """

    values: Array
    loads: Array
    directions: Array
    misfit: float
    n_residuals: int

    @classmethod
    def of(cls, jacobian: Array, residual: Array, cutoff: float) -> "Spectrum":
        """Leave out the singular values below `cutoff` times the largest."""
        n_columns = jacobian.shape[1] + 1
        reduced = np.empty((len(residual), n_columns), order="F")
        reduced[:, :-1], reduced[:, -1] = jacobian, residual
        if len(reduced) > 2 * n_columns:
            # LAPACK's recursive QR is up to three times as fast on a tall matrix as its usual one.
            factored = dgeqrt(min(QR_BLOCK, n_columns), reduced, overwrite_a=True)[0]
            reduced = np.triu(factored[:n_columns])
        left, values, right = svd(reduced[:, :-1], full_matrices=False)
        kept = values > cutoff * values[0]
        loads = (reduced[:, -1] @ left)[kept]
        return cls(values[kept], loads, right[kept], float(residual @ residual), len(residual))

    @property
    def lengths(self) -> Array:
        """The components of the Gauss–Newton step."""
        return self.loads / self.values

    def decrease(self, factors: Array) -> float:
        """What the linearized misfit loses by a step."""
        return float(self.loads**2 @ (factors * (2 - factors)))


def levenberg_marquardt(spectrum: Spectrum, radius: float) -> Array:
    """Damp all components alike: the best step within the radius."""
    return _damped(spectrum.values, spectrum.lengths, radius)


def tregs(spectrum: Spectrum, radius: float) -> Array:
    """Take large singular values whole, and share the rest of the radius among large loads."""
    squares = spectrum.lengths**2
    best = levenberg_marquardt(spectrum, radius)
    if best.min() == 1:
        return best
    by_load = np.argsort(-abs(spectrum.loads), kind="stable")
    # Generalized cross validation decides how many of the largest loads are more than noise.
    sizes = np.arange(min(len(by_load), spectrum.n_residuals - 1) + 1)
    unexplained = spectrum.misfit - np.cumsum(np.append(0, spectrum.loads[by_load] ** 2))[sizes]
    critical = np.zeros(len(by_load), dtype=bool)
    critical[by_load[: np.argmin(unexplained / (spectrum.n_residuals - sizes) ** 2)]] = True

    factors, used = np.zeros(len(by_load)), 0.0
    for index, square in enumerate(squares.tolist()):
        if used + square <= (UNDAMPED_SHARE * radius) ** 2:
            factors[index], used = 1, used + square
        elif critical[index]:
            critical[:index] = False
            room = np.sqrt(radius**2 - used)
            factors[critical] = _damped(spectrum.values[critical], spectrum.lengths[critical], room)
            break
    left = radius**2 - factors**2 @ squares
    for index in by_load[factors[by_load] == 0]:
        if left <= 1e-6 * radius**2:
            break
        factors[index] = 1 if squares[index] <= left else np.sqrt(left / squares[index])
        left -= squares[index]
    return factors if spectrum.decrease(factors) >= SUFFICIENT * spectrum.decrease(best) else best


METHODS = {"tregs": tregs, "levenberg-marquardt": levenberg_marquardt}


def trial_steps(
    evaluate: Callable[[Array], Point],
    point: Point,
    method: str,
    radius: float,
    *,
    cutoff: float,
    tolerance: float,
    scale: Callable[[Array], Array] | None = None,
    bounds: Array | None = None,
) -> Iterator[tuple[Point, float]]:
    """Yield the best point so far and the radius, after each call of `evaluate`.

    A step that went as predicted is tried again at twice the radius before a new Jacobian is paid
    for. It ends when no step can promise `tolerance` times the misfit, or change the model.
    `scale` maps each Jacobian to the factors by which the parameters count in a step's length.
    `bounds`, (2, n), holds the least and the greatest value of each.
    """
    while True:
        base, jacobian = point, point.jacobian()
        scales = scale(jacobian) if scale else 1.0
        spectrum = Spectrum.of(jacobian / scales if scale else jacobian, base.residual, cutoff)
        if not spectrum.loads.any():
            return
        rejected = False
        while True:
            factors = METHODS[method](spectrum, radius)
            step = (factors * spectrum.lengths) @ spectrum.directions
            model, promised = base.model - step / scales, spectrum.decrease(factors)
            if bounds is not None and np.any(model != model.clip(*bounds)):
                step, promised = _bounded(spectrum, radius, (base.model - bounds[::-1]) * scales)
                model = (base.model - step / scales).clip(*bounds)
            if promised <= tolerance * base.misfit or np.array_equal(model, base.model):
                return
            trial = evaluate(model)
            ratio = (base.misfit - trial.misfit) / promised
            if point is not base and trial.misfit >= point.misfit:
                radius, again = radius / 2, False
            elif ratio < ACCEPTABLE and point is base:
                radius, again = min(radius, float(np.linalg.norm(step))) / 2, True
                rejected = True
            else:
                point, again = trial, ratio >= VERY_GOOD and not rejected and factors.min() < 1
                radius *= 2 if again else 1
            yield point, radius
            if not again:
                break


def _bounded(spectrum: Spectrum, radius: float, limits: Array) -> tuple[Array, float]:
    """The best step within `limits`, (2, n), with Levenberg–Marquardt's λ; and its decrease."""
    matrix, size = spectrum.values[:, None] * spectrum.directions, limits.shape[1]
    root = spectrum.values[-1] * np.sqrt(1 / levenberg_marquardt(spectrum, radius)[-1] - 1)
    unit = np.sqrt(spectrum.misfit)  # SciPy's tolerance is absolute
    rows, target = np.vstack([matrix, root * np.eye(size)]), np.pad(spectrum.loads, (0, size))
    step = unit * lsq_linear(rows, target / unit, tuple(limits / unit), "bvls", tol=1e-14).x
    return step, float(matrix @ step @ (2 * spectrum.loads - matrix @ step))


def _damped(values: Array, lengths: Array, radius: float) -> Array:
    """The factors σ²/(σ² + λ) for the least λ ≥ 0 that brings the step within `radius`."""
    squares, damping = (values / values[0]) ** 2, 0.0
    # Newton's method on 1/length, which is concave in λ, rises to the root from below.
    for _ in range(100):
        factors = squares / (squares + damping)
        parts = (factors * lengths / radius) ** 2
        total = parts.sum()
        if total <= 1 + 1e-10:
            break
        damping += (np.sqrt(total) - 1) * total / np.sum(parts / (squares + damping))
    return factors
