"""A user's model, data and noise as one whitened problem that checks and counts its calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from sketchinv._checks import Array, call_model, dense, finite_array, has_shape
from sketchinv.solvers.derivatives import hidden_precision, jacobian_matrix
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
        self._precision = float(np.finfo(float).eps)
        self._scales = np.zeros(self.prior.size)
        self._differences: dict[
            int, tuple[EvaluatedModel, float, Array]
        ] = {}  # the last of each column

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
        self._precision, predicted = max(self._precision, precision), predicted.ravel()
        with np.errstate(all="ignore"):
            residual = self.whiten(self.data - predicted)
            misfit = float(residual @ residual)
            penalty = self.penalty(model - self.prior)
        return EvaluatedModel(
            model, predicted, residual, misfit if misfit < np.inf else np.inf, penalty
        )

    def begin(self, model: Array) -> EvaluatedModel:
        """Like `at`, for a model from which there is no retreat."""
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
            matrix = np.column_stack([self._difference(point, i) for i in range(size)])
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

    def is_smooth(self) -> bool:
        """Whether the last finite differences, if any, come out the same with another step.

        Those of a rounded output do not. A column of zeros is put to the test of a longer step.
        """
        for index, (point, step, column) in self._differences.items():
            moved = point.model.copy()
            moved[index] += (
                0.37 * step if column.any() else max(100 * step, 1e-3 * moved[index], key=abs)
            )
            trial = self.at(moved)
            if trial.misfit < np.inf:
                expected = column * (moved[index] - point.model[index])
                error = np.linalg.norm(self.whiten(trial.predicted - point.predicted) - expected)
                unseen = 1e-3 * np.sqrt(self._precision) * self._level(point)
                if error > 0.05 * np.linalg.norm(expected) + unseen:
                    return False
        return True

    def find_round_off(self, point: EvaluatedModel) -> bool:
        """Measure the precision of `forward`; return whether the differences assumed a far finer."""
        if self._jacobian is not None:
            return False
        precision = hidden_precision(lambda x: self.at(x).residual, point.model, self._level(point))
        if precision < 1e3 * self._precision:
            return False
        self._precision, self._scales = precision, np.zeros(self.prior.size)
        return True

    def resolves(self, point: EvaluatedModel, jacobian: Any) -> bool:
        """Whether the model, computed as the prior plus an offset, keeps the digits that matter."""
        of_prior, of_model = (
            np.linalg.norm(abs(jacobian) @ abs(x)) for x in (self.prior, point.model)
        )
        return bool(np.finfo(float).eps * of_prior < 0.1 or of_prior < 1e3 * of_model)

    def _level(self, point: EvaluatedModel) -> float:
        """The size of the whitened data or prediction, to which round-off is proportional."""
        return float(max(np.linalg.norm(self.whiten(v)) for v in (point.predicted, self.data))) or 1

    def _difference(self, point: EvaluatedModel, index: int) -> Array:
        """One whitened column by a one-sided difference.

        The parameter's units are unknown, and its value is no guide when that is zero or mostly an
        offset. So the step is resized until it moves the data by well above round-off, yet little.
        """
        ideal = 4 * np.sqrt(self._precision)
        value = point.model[index]
        level = self._level(point)
        step = ideal * (max(abs(value), self._scales[index]) or 1.0)
        column = None
        for _ in range(6):
            moved = point.model.copy()
            moved[index] += np.copysign(max(abs(step), 4 * np.spacing(abs(value))), step)
            trial = self.at(moved)
            if trial.misfit == np.inf:
                if column is not None:
                    break
                step *= -1 if step > 0 else -1e-3
                continue
            shift = self.whiten(trial.predicted - point.predicted)
            column = shift / (moved[index] - value)
            self._differences[index] = point, moved[index] - value, column
            change = np.linalg.norm(shift) / level
            # A parameter that has shown its scale, but hardly matters here, keeps its step.
            if change < 1e3 * ideal and (change > 1e-3 * ideal or self._scales[index]):
                self._scales[index] = max(self._scales[index], abs(step) / ideal)
                break
            step *= np.clip(ideal / change, 1e-6, 1e3) if change else 1e3
            if change < ideal and value and abs(step) > 1e-3 * abs(value) and shift.any():
                break
        if column is None:
            raise ValueError(
                f"forward is not finite on either side of parameter {index} = {value:g}, so it "
                "cannot be differenced; pass jacobian"
            )
        return column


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
