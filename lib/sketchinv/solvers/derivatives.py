"""What `fit` and `least_squares` share about a user's Jacobian, or the lack of one."""

from collections.abc import Callable
from math import comb, prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sketchinv._checks import Array, finite_array, has_shape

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


def hidden_precision(function: Callable[[Array], Array], model: Array, level: float) -> float:
    """The round-off in `function` near `model`, as a share of `level`, from twelve calls.

    An output in double precision may have passed through single precision or a text file. Along a
    short line, repeated differencing shrinks a smooth function at every order, but not such noise.
    The line starts beside `model`, which may lie on a kink. Returns zero if no noise shows.
    """
    direction = _SPACING * model * (1 + np.cos(np.arange(model.size) ** 2.0) / 2)
    with np.errstate(all="ignore"):
        line = [function(model + distance * direction) for distance in range(1, 13)]
        first, fourth, sixth = (
            np.median(np.linalg.norm(np.diff(line, order, axis=0), axis=1))
            / np.sqrt(comb(2 * order, order))  # the factor by which that order magnifies noise
            for order in (1, 4, 6)
        )
    if not (level and fourth / 3 < sixth < first / 10):
        return 0.0
    return float(np.sqrt(12) * sixth / level)  # rounding errs by 1/√12 of its spacing
