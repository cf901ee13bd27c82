"""A user's model, data and noise as one whitened problem that checks and counts its calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from sketchinv._checks import Array, call_model, dense, finite_array, has_shape
from sketchinv.solvers.derivatives import FiniteDifferences, jacobian_matrix
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.roughness import Roughness
from sketchinv.solvers.results import Evaluations


@dataclass(frozen=True)
class EvaluatedModel:
    """A model with its predicted data, whitened residual, misfit and ‖L(x − x_p)‖².

    The misfit is infinite where the prediction is not finite.
    """

    model: Array
    predicted: Array
    residual: Array
    misfit: float
    penalty: float

    def functional(self, alpha: float) -> float:
        """The nonlinear functional (1.3)."""
        return self.misfit + alpha**2 * self.penalty


class WhitenedProblem:
    """The problem given to `fit`, whose docstring describes the arguments."""

    def __init__(
        self,
        forward: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], Any] | None,
        data: ArrayLike,
        noise_std: ArrayLike,
        prior: Array,
        roughness: Any,
    ) -> None:
        if not callable(forward) or not (jacobian is None or callable(jacobian)):
            raise ValueError("forward and jacobian must be functions of the model")
        self._forward, self._jacobian = forward, jacobian
        measured = finite_array("data", data)
        self.data, self.data_shape, self.prior = measured.ravel(), measured.shape, prior
        self._noise = _noise_factor(noise_std, self.data_shape)
        self.penalty = Roughness(roughness, self.prior.size)
        self.freedom = self.data.size - self.prior.size + self.penalty.rank
        self.cost = Evaluations()
        self.differences = FiniteDifferences(
            lambda x: self.whiten(self.at(x).predicted), prior.size
        )

    def whiten(self, values: Any) -> Any:
        """Multiply a vector or matrix by C^(−1/2)."""
        if self._noise.ndim == 2:
            return linalg.solve_triangular(
                self._noise, dense(values), lower=True, check_finite=False
            )
        if sparse.issparse(values):
            return sparse.diags_array(1 / self._noise) @ values
        return (values.T / self._noise).T

    def at(self, model: Array) -> EvaluatedModel:
        """Run the forward model. A trial model may overflow, which the caller will notice."""
        self.cost.function_evaluations += 1
        predicted, precision = call_model("forward", self._forward, model)
        if predicted.shape != self.data_shape and not _is_flat(predicted, self.data.size):
            has_shape("the output of forward", predicted, self.data_shape)
        self.differences.precision = max(self.differences.precision, precision)
        predicted = predicted.ravel()
        with np.errstate(all="ignore"):
            residual = self.whiten(self.data - predicted)
            misfit = float(residual @ residual)
            penalty = self.penalty(model - self.prior)
        return EvaluatedModel(
            model, predicted, residual, misfit if misfit < np.inf else np.inf, penalty
        )

    def begin(self, model: Array) -> EvaluatedModel:
        """Like `at`, but for the starting model, whose output must be finite."""
        point = self.at(model)
        finite_array("the output of forward at the starting model", point.predicted)
        if point.misfit == np.inf:
            raise ValueError("the misfit overflows at the starting model; check noise_std")
        return point

    def jacobian(self, point: EvaluatedModel) -> Any:
        """The whitened Jacobian."""
        self.cost.jacobian_evaluations += 1
        size = self.prior.size
        if self._jacobian is None:
            values = self.whiten(point.predicted)
            matrix = self.differences.jacobian(point.model, values, self._sizes(point))
        else:
            output = self._jacobian(point.model.copy())
            matrix = self.whiten(
                jacobian_matrix("the output of jacobian", output, self.data_shape, size)
            )
        if self.cost.jacobian_evaluations == 1 and not abs(matrix).max():
            raise ValueError("the Jacobian is zero at the starting model; pass another start")
        return matrix

    def linearize(self, point: EvaluatedModel, jacobian: Any, damping: float = 0.0) -> Linearized:
        """The functional (2.5) about `point`, or (2.15) with the damping λ² = `damping`²."""
        offset = point.model - self.prior
        target = point.residual + jacobian @ offset
        if damping:
            jacobian = np.vstack([dense(jacobian), damping * np.eye(offset.size)])
            target = np.concatenate([target, damping * offset])
        return Linearized(jacobian, target, self.penalty, damped=bool(damping))

    def find_round_off(self, point: EvaluatedModel) -> bool:
        """Whether finite differences are in use, and have found `forward` coarser than assumed."""
        return self._jacobian is None and self.differences.find_round_off(
            point.model, self._sizes(point)
        )

    def resolves(self, point: EvaluatedModel, jacobian: Any) -> bool:
        """Whether the model, computed as the prior plus an offset, survives the prior's round-off."""
        of_prior, of_model = (
            np.linalg.norm(abs(jacobian) @ abs(x)) for x in (self.prior, point.model)
        )
        return bool(np.finfo(float).eps * of_prior < 0.1 or of_prior < 1e3 * of_model)

    def _sizes(self, point: EvaluatedModel) -> Array:
        """The whitened data or prediction, to whose size round-off is proportional."""
        return np.maximum(abs(self.whiten(point.predicted)), abs(self.whiten(self.data)))


def _is_flat(values: Array, size: int) -> bool:
    """Whether `values` are `size` numbers in a line, so that their order is beyond doubt."""
    return values.size == size == max(values.shape, default=1)


def _noise_factor(noise_std: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Standard deviations, (m,), or the lower Cholesky factor of a covariance matrix."""
    noise, size = finite_array("noise_std", noise_std), math.prod(shape)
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
    if np.abs(noise - noise.T).max() > 1e-10 * np.abs(noise).max():
        raise ValueError("noise_std is a matrix, hence a covariance, but is not symmetric")
    try:
        return np.linalg.cholesky(noise)
    except np.linalg.LinAlgError:
        raise ValueError(
            "noise_std is a matrix, hence a covariance, but is not positive definite"
        ) from None
