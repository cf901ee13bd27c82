"""What `fit` and `least_squares` share about a user's Jacobian, or the lack of one."""

from collections.abc import Callable
from math import comb, prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sketchinv._checks import Array, finite_array, has_shape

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


def jacobian_matrix(name: str, value: Any, data_shape: tuple[int, ...], n_parameters: int) -> Any:
    """The `finite_matrix` of a Jacobian, (m, n). Its rows may also be laid out as the data are."""
    shape = (prod(data_shape), n_parameters)
    layouts = [(*data_shape, n_parameters)]
    if n_parameters == 1:
        layouts += [data_shape, shape[:1]]
    if not (sparse.issparse(value) or hasattr(value, "matvec")):
        value = finite_array(name, value)
        value = value.reshape(shape) if value.shape in layouts else value
        has_shape(name, value, shape)
        return value
    return finite_matrix(name, value, shape)


def _written_out(name: str, operator: Any) -> Array:
    """An operator's matrix, by rows if they are fewer than the columns and it has an adjoint."""

    def images(product: Callable[[Array], Array], size: int) -> Array:
        return np.array([product(np.eye(1, size, index)[0]) for index in range(size)])

    n_rows, n_columns = operator.shape
    if n_rows < n_columns:
        try:
            matrix = images(operator.rmatvec, n_rows)
        except NotImplementedError:
            pass
        else:
            probe = np.cos(np.arange(n_columns) ** 2.0)
            direct = operator.matvec(probe)
            if np.linalg.norm(matrix @ probe - direct) > _ADJOINT_ERROR * np.linalg.norm(matrix):
                raise ValueError(f"{name} is an operator whose rmatvec is not its adjoint")
            return matrix
    return images(operator.matvec, n_columns).T


class FiniteDifferences:
    """The Jacobian of `function` by one-sided differences, in steps that suit its round-off.

    `function` maps a model, (n,), to a vector, which may not be finite. The methods are given
    `sizes`: for each entry of that vector, the size to which its round-off is proportional.

    Attributes
    ----------
    precision
        The relative round-off of `function`. Raise it if an output has a coarser type.
    """

    def __init__(self, function: Callable[[Array], Array], n_parameters: int) -> None:
        self._function, self.precision = function, _EPSILON
        self._scales = np.zeros(n_parameters)  # the size that each parameter has shown
        self._steps = np.zeros(n_parameters)  # those of the last Jacobian
        self._last: tuple[Array, Array, Array, Array] | None = None

    @np.errstate(all="ignore")
    def jacobian(self, model: Array, values: Array, sizes: Array) -> Array:
        """The derivative, (m, n), at a `model` whose output is `values`."""
        # Without a floor, one tiny entry could make a step look long enough for all the others.
        floored = np.maximum(sizes, np.median(sizes))
        matrix = np.column_stack(
            [self._column(model, values, floored, i) for i in range(model.size)]
        )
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
        line = [self._function(model + distance * direction) for distance in range(1, 13)]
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

    def _move(self, model: Array, values: Array, index: int, step: float) -> tuple[float, Array]:
        """The nearest `step` that floating point can take in one parameter, and its effect."""
        moved = model.copy()
        moved[index] += np.copysign(max(abs(step), 4 * np.spacing(abs(model[index]))), step)
        return moved[index] - model[index], self._function(moved) - values

    def _column(self, model: Array, values: Array, sizes: Array, index: int) -> Array:
        """The derivative by one parameter.

        Its units are unknown, and its value is no guide when that is zero or mostly an offset. So
        the step is resized until the entries that it changes do so by about √precision of their size.
        """
        ideal, value, known = 4 * np.sqrt(self.precision), model[index], self._scales[index]
        step, column = ideal * (max(abs(value), known) or 1.0), None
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
        return column
