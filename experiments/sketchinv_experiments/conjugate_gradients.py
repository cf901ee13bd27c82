"""Conjugate gradients for many right-hand sides, and a fast preconditioner for tensor grids."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy.linalg import eigh

from sketchinv._checks import Array

Operator = Callable[[Array], Array]  # maps (n, k) to (n, k), column by column, for any k
CACHED_VALUES = 2**16  # transforms take as many columns at a time as keep them in the cache


def conjugate_gradients(
    operator: Operator,
    right_hand_sides: Array,
    *,
    preconditioner: Operator | None = None,
    start: Array | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 1000,
) -> Array:
    """Solve a symmetric positive (semi)definite system for the columns of an (n, k) array.

    Each column has its own recurrence, and drops out once its residual's norm is within `tolerance`
    times its right-hand side's. Products are not conjugated, so a complex symmetric system gets the
    conjugate orthogonal variant (COCG).
    """
    norms = _norms(right_hand_sides)
    start = None if start is None else start * (norms > 0)
    loads = right_hand_sides if start is None else right_hand_sides - operator(start)
    change = reduce_residuals(operator, loads, tolerance * norms, preconditioner, max_iterations)[0]
    return change if start is None else start + change


def reduce_residuals(
    operator: Operator,
    loads: Array,
    limits: Array,
    preconditioner: Operator | None = None,
    max_iterations: int = 1000,
) -> tuple[Array, Array]:
    """The iteration from zero, to an absolute limit for each column: solutions and residuals."""
    # Columns are contiguous, so that dropping one and scaling each are cheap.
    residual = np.array(loads, order="F", dtype=np.result_type(loads, float))
    current, direction = np.zeros_like(residual), np.zeros_like(residual)
    solutions, residuals = np.empty_like(residual), np.empty_like(residual)
    active, previous = np.arange(len(limits)), np.ones(len(limits))
    for _ in range(max_iterations + 1):
        remaining = _norms(residual)
        if not np.isfinite(remaining).all():
            raise ValueError("conjugate gradients broke down: the system is singular or not finite")
        done = remaining <= limits[active]
        solutions[:, active[done]], residuals[:, active[done]] = current[:, done], residual[:, done]
        if done.all():
            return solutions, residuals
        if done.any():
            active, previous = active[~done], previous[~done]
            current, direction, residual = (a[:, ~done] for a in (current, direction, residual))
        smoothed = preconditioner(residual) if preconditioner else residual
        energy = _dots(residual, smoothed)
        direction *= energy / previous
        direction += smoothed
        image = operator(direction)
        length = energy / _dots(direction, image)
        current += length * direction
        residual -= length * image
        previous = energy
    raise ValueError(
        f"conjugate gradients did not reach the tolerance in {max_iterations} iterations"
    )


class FastDiagonalization:
    """The inverse of K₁⊗M₂⊗… + M₁⊗K₂⊗… + … + shift · M₁⊗M₂⊗…, from each axis's eigenvectors.

    Calling it on an (n_nodes, k) array, with nodes in C order, costs two small matrix products an
    axis (Lynch, Rice and Thomas's method). A null vector, as under Neumann conditions, is left out.

    Parameters
    ----------
    stiffnesses
        A dense symmetric matrix K for each axis.
    masses
        The positive diagonal of M for each axis; ones by default.
    shift
        Real or complex.
    """

    def __init__(
        self,
        stiffnesses: Sequence[Array],
        masses: Sequence[Array] | None = None,
        shift: complex = 0.0,
    ) -> None:
        self.shape = tuple(len(stiffness) for stiffness in stiffnesses)
        masses = [np.ones(n) for n in self.shape] if masses is None else masses
        pairs = [eigh(k, np.diag(m)) for k, m in zip(stiffnesses, masses, strict=True)]
        self._values, self._vectors = zip(*pairs, strict=True)
        values = reduce(np.add.outer, self._values) + shift
        regular = abs(values) > 1e-13 * abs(values).max()
        self._gains = np.divide(1, values, out=np.zeros_like(values), where=regular)

    def __call__(self, loads: Array) -> Array:
        return self.between(None, None)(loads)

    def between(
        self, rows: Array | None, columns: Array | None, highest: float = np.inf
    ) -> Operator:
        """A block of the inverse, given by two sorted lists of nodes. None stands for all nodes.

        Modes with an eigenvalue above `highest` along any axis but the first are left out, at an
        error of at most 1/`highest` in the norm of the masses.
        """
        modes = self._modes_up_to(highest)
        outward = [vectors[:, part] for vectors, part in zip(self._vectors, modes, strict=True)]
        inward, gains = [vectors.T for vectors in outward], self._gains[modes].ravel()
        picked, placed = (slice(None) if nodes is None else nodes for nodes in (rows, columns))
        n_rows = self._gains.size if rows is None else len(rows)
        width = max(CACHED_VALUES // self._gains.size, 1)

        def apply(loads: Array) -> Array:
            dtype = np.result_type(loads, gains)
            result = np.empty((loads.shape[1], n_rows), dtype)
            padded = np.zeros((min(width, len(result)), self._gains.size), dtype)
            for first in range(0, len(result), width):
                part = loads.T[first : first + width]
                for line, load in zip(padded, part, strict=False):
                    line[placed] = load
                amplitudes = _along_axes(inward, padded[: len(part)])
                amplitudes *= gains
                for line, field in zip(
                    result[first:], _along_axes(outward, amplitudes), strict=False
                ):
                    line[:] = field[picked]
            return result.T

        return apply

    def _modes_up_to(self, highest: float) -> tuple[slice, ...]:
        return slice(None), *(slice(max(v.searchsorted(highest), 1)) for v in self._values[1:])


def _along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """Multiply each row of `values` by the Kronecker product of `matrices`."""
    n_rows, before = len(values), len(values)
    for matrix in matrices[:-1]:
        values = matrix @ values.reshape(before, matrix.shape[1], -1)
        before *= len(matrix)
    return (values.reshape(before, -1) @ matrices[-1].T).reshape(n_rows, -1)


def _dots(a: Array, b: Array) -> Array:
    return np.vecdot(a.conj().T, b.T)


def _norms(a: Array) -> Array:
    return np.sqrt(np.vecdot(a.T, a.T).real)
