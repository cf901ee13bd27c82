"""The penalty ‖Lz‖², and the coordinates y in which it is simply ‖y‖².

With q the rank of L, every z is W·y + N·c, where W is (n, q) with ‖L·W·y‖ = ‖y‖, and the columns of
N span the null space of L. Both come from a QR factorization of L. LᵀL is never factored: its
condition number is the square of L's, and so out of reach for differences of high order.

The parameters are put in an order that keeps neighbors close, and cut into blocks so wide that a
row of L touches at most two in succession. Then R is block bidiagonal, and its inverse W is applied by
a sweep over the blocks, in memory that follows the bandwidth. A small or dense L is a single block.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sketchinv._checks import Array, dense

_LARGEST_DENSE = 400  # parameters, up to which a single block is the quicker
_NARROWEST = 32  # columns in a block; with fewer, the time goes to Python's loops
_FEWEST_BLOCKS = 4  # with fewer, a single block is no larger
_DEPENDENT = 1e-9  # what a sweep leaves of a unit column that the earlier ones explain
_CANCELLATION = 1e3  # the variances lose its square


@dataclass(frozen=True)
class _Block:
    """One step of back substitution: z[columns] = inverse·(y[rows] − coupling·z_next) + null·c."""

    columns: Array
    rows: slice
    inverse: Array
    coupling: Array
    null: Array


class Roughness:
    """A dense or sparse `matrix` L, split into what it penalizes and what it leaves free.

    Attributes
    ----------
    scale
        The norms of the columns of L, which give each parameter a unit.
    rank, null
        q, and N, (n, n − q).
    """

    def __init__(self, matrix: Any) -> None:
        norms, size = column_norms(matrix), matrix.shape[1]
        if not norms.any():
            raise ValueError("roughness is zero; for no penalty use rule='fixed' with alpha=0")
        self._matrix, self.scale = matrix, np.where(norms, norms, norms[norms > 0].min())
        if not (size > _LARGEST_DENSE and self._factorize_in_band()):
            # A single block pivots among all columns, and so can tell the rank down to round-off.
            self._factorize([dense(matrix)], [np.arange(size)], 4 * size * np.finfo(float).eps)

    def __call__(self, offset: Array) -> float:
        """‖Lz‖²."""
        return float(((self._matrix @ offset) ** 2).sum())

    def expand(self, y: Array, free: list[Array] | None = None) -> Array:
        """W·y, for a vector or a matrix of columns; plus N·c, if `free` holds each block's c."""
        result, z = np.empty((self.scale.size, *y.shape[1:])), y[:0]
        for index, block in reversed(list(enumerate(self._blocks))):
            z = block.inverse @ (y[block.rows] - block.coupling @ z)
            result[block.columns] = z = z + block.null @ free[index] if free else z
        return result

    def coordinates(self, offset: Array) -> Array:
        """The y of a vector z."""
        return self.standardize((self._matrix @ offset @ self._matrix)[None])[0]

    def standardize(self, matrix: Any) -> Array:
        """The dense A·W, for a dense or sparse A, (m, n)."""
        rows, y, carried = dense(matrix.T), np.empty((self.rank, matrix.shape[0])), np.zeros(1)
        for block in self._blocks:
            y[block.rows] = part = block.inverse.T @ (rows[block.columns] - carried)
            carried = block.coupling.T @ part
        return y.T

    def variance(self) -> Array:
        """The diagonal of W·Wᵀ, by carrying a square root of each block to the one before."""
        variance, root = np.empty(self.scale.size), np.zeros((0, 0))
        for block in reversed(self._blocks):
            carried = block.coupling @ np.asarray(np.linalg.qr(root.T, mode="r")).T
            root = np.hstack([block.inverse, block.inverse @ carried])
            variance[block.columns] = np.vecdot(root, root)
        return variance

    @np.errstate(all="ignore")
    def _factorize_in_band(self) -> bool:
        """False if the band is wide, or if the sweep is unstable, as for a null vector that grows
        exponentially: N is then not null, or W·y is mostly a null vector that would have to cancel."""
        matrix, size, scale = sparse.csr_array(self._matrix), self.scale.size, self.scale[:, None]
        if np.diff(matrix.indptr).max() * _FEWEST_BLOCKS > size:
            return False
        neighbors = sparse.csr_array((matrix != 0).T @ (matrix != 0))
        pairs = np.array(neighbors.nonzero())
        orders = np.arange(size), reverse_cuthill_mckee(neighbors, symmetric_mode=True)
        bands = [np.ptp(np.argsort(order)[pairs], axis=0).max() for order in orders]
        order, width = orders[np.argmin(bands)], max(int(min(bands)), _NARROWEST)
        if width * _FEWEST_BLOCKS > size:
            return False
        matrix, starts = matrix[np.diff(matrix.indptr) > 0][:, order], range(0, size, width)
        first = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1]) // width * width
        rows = (matrix[first == start][:, start : start + 2 * width].toarray() for start in starts)
        self._factorize(rows, np.split(order, starts[1:]), _DEPENDENT)
        basis = np.linalg.qr(scale * self.null)[0]  # the sweep leaves them nearly parallel
        error = self.standardize((self._matrix @ (basis / scale)).T @ self._matrix).T
        self.null: Array = basis / scale - self.expand(error)  # one step of iterative refinement
        probe = self.scale * self.expand(np.cos(np.arange(self.rank) ** 2.0))
        rest = np.linalg.norm(probe - basis @ (basis.T @ probe))
        is_null = np.linalg.norm(self._matrix @ self.null) < _DEPENDENT * (1 + basis.shape[1])
        return bool(is_null and np.linalg.norm(probe) < _CANCELLATION * rest)

    def _factorize(self, new_rows: Any, blocks: list[Array], dependent: float) -> None:
        """Eliminate each of the `blocks` of columns in turn, from the rows that have reached it."""
        self._blocks, self.rank, left_over = [], 0, np.zeros((0, blocks[0].size))
        for new, columns in zip(new_rows, blocks, strict=True):
            size, units = columns.size, self.scale[columns]  # the rank must not depend on units
            old = np.pad(left_over, [(0, 0), (0, new.shape[1] - size)])
            rows = np.asarray(np.linalg.qr(np.vstack([old, new]), mode="r"))
            rotation, triangle, pivots = linalg.qr(rows[:size, :size] / units, pivoting=True)
            rank = int(np.sum(abs(triangle.diagonal()) > dependent))
            triangle *= units[pivots]
            beyond = np.vstack([rotation.T @ rows[:size, size:], rows[size:, size:]])
            inverse, null = np.zeros((size, rank)), np.eye(size)[:, pivots[rank:]]
            inverse[pivots[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], np.eye(rank))
            null -= inverse @ triangle[:rank, rank:]
            own = slice(self.rank, self.rank + rank)
            self._blocks.append(_Block(columns, own, inverse, beyond[:rank].copy(), null))
            left_over, self.rank = beyond[rank:], own.stop
        ends = np.cumsum([block.null.shape[1] for block in self._blocks])
        free = np.split(np.eye(ends[-1]), ends[:-1])
        self.null = self.expand(np.zeros((self.rank, ends[-1])), free)


def column_norms(matrix: Any, empty: float = 0.0) -> Array:
    """Those of a dense or sparse matrix, with `empty` for a column of zeros."""
    norms = np.sqrt((matrix**2).sum(axis=0))
    return np.where(norms, norms, empty)
