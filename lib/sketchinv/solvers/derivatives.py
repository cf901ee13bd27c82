"""What `fit` and `least_squares` share: a user's function, and its Jacobian or the lack of one."""

from collections.abc import Callable
from contextlib import suppress
from math import comb
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sketchinv._checks import Array, finite_array, has_shape, unmasked
from sketchinv.solvers.results import Evaluations

_EPSILON = float(np.finfo(float).eps)
_SPACING = 3e-5  # relative: far above single precision, yet most functions are straight over it
_ADJOINT_ERROR = 1e-3  # leaves room for products that are computed by an iterative solver


def finite_matrix(name: str, value: Any, shape: tuple[int | None, int]) -> Any:
    """Return `value` as a finite dense array, or as a sparse one if it is sparse.

    An operator, which has a `shape` and a `matvec`, is written out as a dense array.
    """
    if hasattr(value, "matvec"):
        has_shape(name, value, shape)
        value = _written_out(name, aslinearoperator(value))
    if not sparse.issparse(value):
        return finite_array(name, value, shape)
    has_shape(name, value, shape)
    matrix = sparse.csr_array(value)
    if matrix.nnz:
        finite_array(name, matrix.data)
    return matrix.astype(float, copy=False)


def _written_out(name: str, operator: Any) -> Array:
    """An operator's matrix, by rows if they are fewer than the columns and it has an adjoint."""

    def images(product: Callable[[Array], Array], size: int) -> Array:
        return np.array([product(np.eye(1, size, index)[0]) for index in range(size)])

    n_rows, n_columns = operator.shape
    if n_rows < n_columns:
        with suppress(NotImplementedError):
            matrix, probe = images(operator.rmatvec, n_rows), np.cos(np.arange(n_columns) ** 2.0)
            error = np.linalg.norm(matrix @ probe - operator.matvec(probe))
            if error > _ADJOINT_ERROR * np.linalg.norm(matrix):
                raise ValueError(f"{name} is an operator whose rmatvec is not its adjoint")
            return matrix
    return images(operator.matvec, n_columns).T


class UserFunction:
    """A `function` of the model and its `jacobian`, checked and counted.

    Without the latter it takes one-sided differences of the `whiten`ed output, in steps that suit its
    round-off. For that the methods are given `sizes`: for each entry of the whitened output, the size
    to which its round-off is proportional.

    Attributes
    ----------
    precision
        The relative round-off of `function`.
    reach
        A limit on each parameter's size, if its value has proved to be mostly an offset, as a date is.
    bounds
        The least and the greatest model at which a difference may be taken.
    """

    def __init__(self, name: str, function: Any, jacobian: Any, n_parameters: int) -> None:
        if not callable(function) or not (jacobian is None or callable(jacobian)):
            raise ValueError(f"{name} and jacobian must be functions of the model")
        self._name, self._function, self._jacobian = name, function, jacobian
        self.cost, self.precision, self.differenced = Evaluations(), _EPSILON, jacobian is None
        self.reach = np.full(n_parameters, np.inf)
        self.bounds = np.array([-self.reach, self.reach])
        self.undefined_at = -np.inf  # the count of Jacobians when an output was last not finite
        self._scales = np.zeros(n_parameters)  # the size that each parameter has shown
        self._steps = np.zeros(n_parameters)  # those of the last Jacobian
        self._last: tuple[Array, Array, Array, Array] | None = None

    @np.errstate(all="ignore")
    def __call__(self, model: Array) -> Array:
        """The output. It may overflow, since `model` may be a trial that the caller will reject."""
        self.cost.function_evaluations += 1
        output = np.asarray(unmasked(f"the output of {self._name}", self._function(model.copy())))
        if output.dtype.kind not in "fiu":
            raise ValueError(f"{self._name} must return real numbers, got {output.dtype}")
        if output.dtype == np.float32:
            self.precision = max(self.precision, float(np.finfo(np.float32).eps))
        if not np.isfinite(output).all():
            self.undefined_at = self.cost.jacobian_evaluations
        return output.astype(float)

    def whiten(self, values: Any) -> Any:
        """Scale a flat output, or its Jacobian. A subclass that knows the noise does so by that."""
        return values

    @np.errstate(all="ignore")
    def derivative(self, model: Array, output: Array, sizes: Array) -> Any:
        """The whitened Jacobian, (m, n), at a `model` with this `output`."""
        self.cost.jacobian_evaluations += 1
        if not self.differenced:
            given, shape = self._jacobian(model.copy()), (output.size, model.size)
            layouts = [(*output.shape, model.size)] + [output.shape, shape[:1]] * (model.size == 1)
            if not (sparse.issparse(given) or hasattr(given, "matvec")):
                given = finite_array("the output of jacobian", given)
                given = given.reshape(shape) if given.shape in layouts else given
            return self.whiten(finite_matrix("the output of jacobian", given, shape))
        # Without a floor, one tiny entry could make a step look long enough for all the others.
        values, floored = self.whiten(output.ravel()), np.maximum(sizes, np.median(sizes))
        matrix = np.stack([self._column(model, values, floored, i) for i in range(model.size)], 1)
        self._last = model, values, sizes, matrix
        return matrix

    @np.errstate(all="ignore")
    def is_smooth(self) -> bool:
        """Whether the last Jacobian, if any, comes out the same with other steps.

        That of a rounded output does not. A column of zeros is tested with a longer step.
        """
        if self._last is None:
            return True
        model, values, sizes, matrix = self._last
        negligible = 1e-3 * np.sqrt(self.precision) * np.linalg.norm(sizes)
        for index, (step, column) in enumerate(zip(self._steps, matrix.T, strict=True)):
            other = 0.37 * step if column.any() else max(100 * step, 1e-3 * model[index], key=abs)
            other, change = self._move(model, values, index, other)
            error = np.linalg.norm(change - other * column)
            if 0.05 * np.linalg.norm(other * column) + negligible < error < np.inf:
                return False
        return True

    @np.errstate(all="ignore")
    def find_round_off(self, model: Array, sizes: Array) -> bool:
        """Measure `precision` in twelve calls; adopt it and return True if it is far coarser.

        An output in double precision may have passed through single precision or a text file. Along
        a short line, repeated differencing shrinks a smooth function at every order, but not such
        noise. The line starts beside `model`, which may lie on a kink.
        """
        direction = _SPACING * model * (1 + np.cos(np.arange(model.size) ** 2.0) / 2)
        line = [self._values((model + k * direction).clip(*self.bounds)) for k in range(1, 13)]
        first, fourth, sixth = (
            np.median(np.linalg.norm(np.diff(line, order, axis=0), axis=1))
            / np.sqrt(comb(2 * order, order))  # the factor by which that order magnifies noise
            for order in (1, 4, 6)
        )
        # Rounding errs by 1/√12 of its spacing.
        precision = float(np.sqrt(12) * sixth / np.linalg.norm(sizes))
        if not (fourth / 3 < sixth < first / 10 and 1e3 * self.precision <= precision < np.inf):
            return False
        self.precision, self._scales = precision, np.zeros(model.size)
        return True

    def _values(self, model: Array) -> Array:
        return self.whiten(self(model).ravel())

    def _move(self, model: Array, values: Array, index: int, step: float) -> tuple[float, Array]:
        """The nearest `step` that floating point and the bounds allow a parameter, and its effect."""
        moved, value, (low, high) = model.copy(), model[index], self.bounds[:, index]
        step = np.copysign(max(abs(step), 4 * np.spacing(abs(value))), step)
        ends = np.clip([value + step, value - step], low, high)
        moved[index] = ends[int(abs(ends[1] - value) > 2 * abs(ends[0] - value))]
        return moved[index] - value, self._values(moved) - values

    def _column(self, model: Array, values: Array, sizes: Array, index: int) -> Array:
        """The derivative by one parameter.

        Its units are unknown, and its value is no guide when that is zero or mostly an offset. So
        the step is resized until the entries that it changes do so by about √precision of their size.
        """
        ideal, value, known = 4 * np.sqrt(self.precision), model[index], self._scales[index]
        step, column = ideal * min(max(abs(value), known) or 1.0, self.reach[index]), None
        for _ in range(6):
            taken, change = self._move(model, values, index, step)
            if not np.isfinite(change).all():
                if column is not None:
                    break
                step *= -1 if step > 0 else -1e-3  # try the other side, and then a shorter step
                continue
            self._steps[index], column = taken, change / taken
            share = np.linalg.norm(change) / (np.linalg.norm(sizes[change != 0]) or 1)
            if 1e-3 * ideal < share < 1e3 * ideal:
                self._scales[index] = max(known, abs(step) / ideal)
                break
            step *= np.clip(ideal / share, 1e-6, 1e3) if share else 1e3
            # A parameter with little effect may not act linearly over a thousandth of its value. But
            # a value near zero must not hold a tiny step down while the change is mostly round-off.
            too_long = 0 < share < ideal and abs(step) > 1e-3 * abs(value) > 0
            if too_long and (abs(step) > ideal or share > 1e3 * self.precision):
                break
        if column is None:
            raise ValueError(
                f"the output is not finite on either side of parameter {index} = {value:g}, so it "
                "cannot be differenced; pass jacobian"
            )
        if np.linalg.norm(self._steps[index] * column) < 2e3 * ideal * np.linalg.norm(values):
            return column
        # So large a change may owe more to curvature. Shorter steps agree better and better as they
        # escape that, and then worse as they meet round-off.
        step, least, shorter = self._steps[index], 1.0, column
        for attempt in range(5):
            longer, (taken, change) = shorter, self._move(model, values, index, step / 100)
            gap = np.linalg.norm((shorter := change / taken) - longer) / np.linalg.norm(shorter)
            if gap < least:
                least, column, self._steps[index] = float(gap), longer, step
                self.reach[index] = abs(step) / ideal if attempt else self.reach[index]
            if least < 1e-5 or 0.5 > least != gap:
                break
            step = taken
        return column
