"""A user's model, data and noise as one whitened problem that checks and counts its calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import solve_triangular

from sketchinv._checks import Array, covariance_root, dense, finite_array, has_shape
from sketchinv.solvers.derivatives import UserFunction, finite_matrix
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.roughness import Roughness


@dataclass(frozen=True)
class EvaluatedModel:
    """A model with its prediction, whitened residual, misfit (∞ for a NaN) and ‖L(x − x_p)‖²."""

    model: Array
    predicted: Array
    residual: Array
    misfit: float
    penalty: float

    def functional(self, alpha: float) -> float:
        """The nonlinear functional, mead2013 equation 1.3."""
        return self.misfit + alpha**2 * self.penalty


class WhitenedProblem(UserFunction):
    """The problem given to `fit`, whose docstring describes the arguments."""

    def __init__(
        self,
        forward: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], Any] | None,
        data: ArrayLike,
        noise_std: ArrayLike,
        prior: Array,
        roughness: Any,
        unpenalized: bool = False,
    ) -> None:
        super().__init__("forward", forward, jacobian, prior.size)
        measured = finite_array("data", data)
        self.data, self.data_shape, self.prior = measured.ravel(), measured.shape, prior
        self._noise = _noise_factor(noise_std, self.data_shape, self.data.size)
        self.has_default_penalty = roughness is None
        matrix = sparse.eye_array(prior.size) if roughness is None else roughness
        self.penalty = Roughness(finite_matrix("roughness", matrix, (None, prior.size)))
        self.freedom = self.data.size - self.prior.size + self.penalty.rank
        # With too few data, L still picks one of the models that fit them exactly.
        self._needs_penalty = not unpenalized or self.data.size < prior.size

    def __call__(self, model: Array) -> Array:
        predicted = super().__call__(model)
        if predicted.shape != self.data_shape and not _is_flat(predicted, self.data.size):
            has_shape("the output of forward", predicted, self.data_shape)
        return predicted.ravel()

    def whiten(self, values: Any) -> Any:
        """Multiply a vector or matrix by C^(−1/2)."""
        if self._noise.ndim == 2:
            return solve_triangular(self._noise, dense(values), lower=True, check_finite=False)
        if sparse.issparse(values):
            return sparse.diags_array(1 / self._noise) @ values
        return (values.T / self._noise).T

    @np.errstate(all="ignore")
    def at(self, model: Array) -> EvaluatedModel:
        """Run the forward model."""
        predicted = self(model)
        residual, penalty = self.whiten(self.data - predicted), self.penalty(model - self.prior)
        misfit = float(np.fmin(residual @ residual, np.inf))  # infinite also for NaN
        return EvaluatedModel(model, predicted, residual, misfit, penalty)

    def begin(self, model: Array) -> EvaluatedModel:
        """Like `at`, but for the starting model, whose output must be finite."""
        point = self.at(model)
        finite_array("the output of forward at the starting model", point.predicted)
        if point.misfit == np.inf:
            raise ValueError("the misfit overflows at the starting model; check noise_std")
        return point

    def jacobian(self, point: EvaluatedModel) -> Any:
        """The whitened Jacobian."""
        output = point.predicted.reshape(self.data_shape)
        matrix = self.derivative(point.model, output, self.sizes(point))
        if self.cost.jacobian_evaluations == 1 and not abs(matrix).max():
            raise ValueError("the Jacobian is zero at the starting model; pass another start")
        return matrix

    def linearize(self, point: EvaluatedModel, jacobian: Any, damping: float = 0.0) -> Linearized:
        """mead2013 equation 2.5 about `point`, or its 2.15 with the damping λ² = `damping`²."""
        offset = point.model - self.prior
        target = point.residual + jacobian @ offset
        if damping:
            jacobian = np.vstack([dense(jacobian), damping * np.eye(offset.size)])
            target = np.concatenate([target, damping * offset])
        penalty = self.penalty if self._needs_penalty else None
        return Linearized(jacobian, target, penalty, damped=bool(damping))

    def sizes(self, point: EvaluatedModel) -> Array:
        """The whitened data or prediction, to whose size round-off is proportional."""
        return np.maximum(abs(self.whiten(point.predicted)), abs(self.whiten(self.data)))


def _is_flat(values: Array, size: int) -> bool:
    """Whether `values` are `size` numbers in a line, so that their order is beyond doubt."""
    return values.size == size == max(values.shape, default=1)


def _noise_factor(noise_std: ArrayLike, shape: tuple[int, ...], size: int) -> Array:
    """Standard deviations, (m,), or the lower Cholesky factor of a covariance matrix."""
    noise = finite_array("noise_std", noise_std)
    if noise.ndim != 2 or noise.shape != (size, size) or (size == 1 and len(shape) > 1):
        if noise.min() <= 0:
            raise ValueError(f"noise_std must be positive, but holds {noise.min():g}")
        if _is_flat(noise, size):
            return noise.ravel()
        try:
            return np.broadcast_to(noise, shape).ravel()
        except ValueError:
            raise ValueError(
                f"noise_std has shape {noise.shape}, expected ({', '.join(map(str, shape))}) like "
                f"the data, a number, or a ({size}, {size}) covariance"
            ) from None
    return covariance_root("noise_std is a matrix, hence a covariance, but", noise)
