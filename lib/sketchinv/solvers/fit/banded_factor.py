"""A QR factorization of a large sparse roughness matrix, in memory that follows its bandwidth.

The parameters are put in an order that keeps neighbors close, and cut into blocks so wide that a
row of L touches at most two in succession. Then R is block bidiagonal, and its inverse, the W of
`roughness`, is applied by a sweep over the blocks. A column that depends on earlier ones gives a
null vector. LᵀL is never factored, since its condition is out of reach for long second differences.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sketchinv._checks import Array, dense

_NARROWEST = 32  # columns in a block; with fewer, the time goes to Python's loops
_FEWEST_BLOCKS = 4  # with fewer, a dense factor is no larger
_DEPENDENT = 1e-9  # what is left of a unit column that the earlier ones explain
_CANCELLATION = 1e3  # the variances lose its square


@dataclass(frozen=True)
class _Block:
    """One step of back substitution: z = inverse·(y − coupling·z_next) + null·c."""

    inverse: Array
    coupling: Array
    null: Array


class BandedFactor:
    """The maps that `Roughness` describes. Make one with `of`."""

    def __init__(self, matrix: sparse.csr_array, scale: Array, order: Array, width: int) -> None:
        self._matrix, self._scale = matrix, scale
        self._columns = np.split(order, np.arange(width, order.size, width))
        self._blocks = _factorize((matrix @ sparse.diags_array(1 / scale))[:, order], width)
        self._rank_ends = np.cumsum([block.inverse.shape[1] for block in self._blocks])
        null_ends = np.cumsum([block.null.shape[1] for block in self._blocks])
        null = self._back_substitute(
            np.zeros((self._rank_ends[-1], null_ends[-1])),
            np.split(np.eye(null_ends[-1]), null_ends[:-1]),
        )
        self.null = np.linalg.qr(scale[:, None] * null)[0] / scale[:, None]

    @classmethod
    def of(cls, matrix: sparse.csr_array, scale: Array) -> "BandedFactor | None":
        """Factor L, whose columns have the norms `scale`; or None if this method does not suit it.

        That is so if the band is wide, or if the sweep is unstable: without pivoting between blocks
        it is, for a null vector that grows exponentially.
        """
        size = matrix.shape[1]
        if np.diff(matrix.indptr).max() * _FEWEST_BLOCKS > size:
            return None
        pattern = abs(matrix.sign())
        neighbors = sparse.csr_array(pattern.T @ pattern)
        pairs = np.array(neighbors.nonzero())
        orders = np.arange(size), reverse_cuthill_mckee(neighbors, symmetric_mode=True)
        bands = [np.ptp(np.argsort(order)[pairs], axis=0).max() for order in orders]
        width = max(int(min(bands)), _NARROWEST)
        if width * _FEWEST_BLOCKS > size:
            return None
        with np.errstate(all="ignore"):
            factor = cls(matrix, scale, orders[np.argmin(bands)], width)
            return factor if factor._is_accurate() else None

    def _is_accurate(self) -> bool:
        """Whether N is null, and W·y is not mostly a null vector that would have to cancel."""
        probe = self._scale * self.expand(np.cos(np.arange(self._rank_ends[-1]) ** 2.0))
        basis = self._scale[:, None] * self.null
        rest = probe - basis @ (basis.T @ probe)
        is_null = np.linalg.norm(self._matrix @ self.null) < _DEPENDENT * (1 + basis.shape[1])
        return bool(is_null and np.linalg.norm(probe) < _CANCELLATION * np.linalg.norm(rest))

    def expand(self, y: Array) -> Array:
        return self._back_substitute(y.reshape(len(y), -1)).reshape(self._scale.size, *y.shape[1:])

    def coordinates(self, offset: Array) -> Array:
        gradient = self._matrix.T @ (self._matrix @ offset)
        return self.standardize(np.atleast_2d(gradient.T)).T.reshape(-1, *offset.shape[1:])

    def standardize(self, matrix: Any) -> Array:
        rows = dense(matrix.T)
        result = np.empty((self._rank_ends[-1], matrix.shape[0]))
        parts, carried = np.split(result, self._rank_ends[:-1]), 0.0
        for block, columns, part in zip(self._blocks, self._columns, parts, strict=True):
            part[:] = block.inverse.T @ (rows[columns] / self._scale[columns, None] - carried)
            carried = block.coupling.T @ part
        return result.T

    def _back_substitute(self, y: Array, free: list[Array] | None = None) -> Array:
        result, z = np.empty((self._scale.size, y.shape[1])), np.zeros((0, y.shape[1]))
        parts = np.split(y, self._rank_ends[:-1])
        for index in reversed(range(len(self._blocks))):
            block, columns = self._blocks[index], self._columns[index]
            z = block.inverse @ (parts[index] - block.coupling @ z)
            if free is not None:
                z += block.null @ free[index]
            result[columns] = z / self._scale[columns, None]
        return result

    def variance(self) -> Array:
        """The diagonal of W·Wᵀ, by carrying a square root of each block to the one before."""
        variance, root = np.empty(self._scale.size), np.zeros((0, 0))
        for block, columns in zip(self._blocks[::-1], self._columns[::-1], strict=True):
            root = np.hstack([block.inverse, block.inverse @ (block.coupling @ root)])
            variance[columns] = np.vecdot(root, root) / self._scale[columns] ** 2
            root = _triangle(root.T).T
        return variance


def _triangle(rows: Array) -> Array:
    """The R of a QR factorization: at most as many rows as columns, with the same RᵀR."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _factorize(matrix: sparse.csr_array, width: int) -> list[_Block]:
    """Eliminate one block of columns at a time, from the rows that have reached it."""
    matrix = matrix[np.diff(matrix.indptr) > 0]
    first_block = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1]) // width
    matrix = matrix[np.argsort(first_block, kind="stable")]
    ends = np.cumsum([0, *np.bincount(first_block, minlength=matrix.shape[1])])
    blocks, left_over = [], np.zeros((0, width))
    for index, start in enumerate(range(0, matrix.shape[1], width)):
        new = matrix[ends[index] : ends[index + 1], start : start + 2 * width].toarray()
        size = left_over.shape[1]
        rows = np.vstack([np.pad(left_over, [(0, 0), (0, new.shape[1] - size)]), new])
        rows = _triangle(rows)
        rotation, triangle, pivots = linalg.qr(rows[:size, :size], pivoting=True)
        rank = int(np.sum(abs(triangle.diagonal()) > _DEPENDENT))
        beyond = np.vstack([rotation.T @ rows[:size, size:], rows[size:, size:]])
        inverse, null = np.zeros((size, rank)), np.eye(size)[:, pivots[rank:]]
        inverse[pivots[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], np.eye(rank))
        blocks.append(
            _Block(inverse, beyond[:rank].copy(), null - inverse @ triangle[:rank, rank:])
        )
        left_over = beyond[rank:]
    return blocks
