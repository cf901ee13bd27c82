"""The penalty ‖Lz‖², and the coordinates y in which it is simply ‖y‖².

With q the rank of L, every z is W·y + N·c, where W is (n, q) with ‖L·W·y‖ = ‖y‖, and the columns of
N span the null space of L. Only a small or a dense L has its W written out.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from sketchinv._checks import Array, dense
from sketchinv.solvers.derivatives import finite_matrix
from sketchinv.solvers.fit.banded_factor import BandedFactor

_EPSILON = np.finfo(float).eps
_LARGEST_DENSE = 400  # parameters, up to which a dense factor is the quicker


class _IdentityFactor:
    def __init__(self, size: int) -> None:
        self.null = np.zeros((size, 0))

    def expand(self, y: Array) -> Array:
        return y

    coordinates = expand

    def standardize(self, matrix: Any) -> Array:
        return dense(matrix)

    def variance(self) -> Array:
        return np.ones(len(self.null))


class _DenseFactor:
    """By a pivoted Cholesky factorization of LᵀL."""

    def __init__(self, matrix: Any) -> None:
        gram, size = dense(matrix.T @ matrix), matrix.shape[1]
        # Unit columns make the rank independent of the parameters' units.
        scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        gram = gram / np.outer(scale, scale)
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=50 * size * _EPSILON)
        factor, order = np.triu(factor[:rank]), np.argsort(pivots)
        inverse, free = linalg.lapack.dtrtri(factor[:, :rank])[0], size - rank
        self._inverse = np.vstack([inverse, np.zeros((free, rank))])[order] / scale[:, None]
        self.null = np.vstack([-inverse @ factor[:, rank:], np.eye(free)])[order] / scale[:, None]
        self._factor = factor[:, order] * scale

    def expand(self, y: Array) -> Array:
        return self._inverse @ y

    def coordinates(self, offset: Array) -> Array:
        return self._factor @ offset

    def standardize(self, matrix: Any) -> Array:
        return matrix @ self._inverse

    def variance(self) -> Array:
        return np.vecdot(self._inverse, self._inverse)


class Roughness:
    """The matrix L, split into what it penalizes and what it leaves free. None stands for I.

    Attributes
    ----------
    rank, null
        q, and N, (n, n − q).
    expand, coordinates
        The maps from y to W·y, and from z to its y. Both take a vector or a matrix of columns.
    standardize
        Maps a dense or sparse A, (m, n), to the dense A·W.
    variance
        Returns the diagonal of W·Wᵀ.
    """

    def __init__(self, roughness: Any, size: int) -> None:
        factor: _IdentityFactor | _DenseFactor | BandedFactor | None = None
        self._matrix, self._scale = None, np.ones(size)
        if roughness is None:
            factor = _IdentityFactor(size)
        else:
            self._matrix = matrix = finite_matrix("roughness", roughness, (None, size))
            norms = np.sqrt((matrix**2).sum(axis=0))
            if not norms.any():
                raise ValueError("roughness is zero; for no penalty use rule='fixed' with alpha=0")
            self._scale = np.where(norms > 0, norms, norms[norms > 0].min())
            if size > _LARGEST_DENSE:
                factor = BandedFactor.of(sparse.csr_array(matrix), self._scale)
            factor = factor or _DenseFactor(matrix)
        self.null, self.rank = factor.null, size - factor.null.shape[1]
        self.expand, self.coordinates = factor.expand, factor.coordinates
        self.standardize, self.variance = factor.standardize, factor.variance

    def __call__(self, offset: Array) -> float:
        """‖Lz‖²."""
        return float(((offset if self._matrix is None else self._matrix @ offset) ** 2).sum())

    def length(self, offset: Array) -> float:
        """The length of z, with each parameter in the units that its column of L implies."""
        return float(np.linalg.norm(self._scale * offset))

    def damping_term(self, offset: Array, alpha: float, damping: float) -> float:
        """Theorem 4's s_k at x_k − x_p = `offset`, with the damping λ² of Algorithm 4.

        It equals minus the least value of α²‖Lz‖² + λ²‖z − offset‖², so it is never positive.
        """
        factor, y = self.coordinates(np.eye(offset.size)), self.coordinates(offset)
        weight = alpha**2 * factor @ factor.T + damping**2 * np.eye(self.rank)
        return -float((alpha * damping) ** 2 * y @ np.linalg.solve(weight, y))
