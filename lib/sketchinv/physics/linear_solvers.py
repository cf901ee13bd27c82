"""A direct solver for symmetric systems with many right-hand sides."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from sketchinv._checks import Array


class LayeredFactorization:
    """Block elimination of a positive definite nearest-neighbour stencil, one grid layer at a time.

    It stores the dense inverse of each layer's Schur complement, so a solve is two matrix products
    a layer. That costs more operations than a sparse factorization, but runs several times faster
    for a hundred right-hand sides.

    Parameters
    ----------
    diagonal
        The matrix's diagonal, in the shape of the grid.
    couplings
        For each axis, minus the entry that joins each node to the next one along that axis, in the
        shape of the grid and zero where there is no next node.
    """

    def __init__(self, diagonal: Array, couplings: Sequence[Array]) -> None:
        n_layers, width = len(diagonal), diagonal[0].size
        self._between = couplings[0].reshape(n_layers, width, 1)
        self._inverses = np.zeros((n_layers, width, width))
        nodes = np.arange(width)
        self._inverses[:, nodes, nodes] = diagonal.reshape(n_layers, width)
        for axis in range(1, diagonal.ndim):
            stride = int(np.prod(diagonal.shape[axis + 1 :]))
            within = couplings[axis].reshape(n_layers, width)[:, :-stride]
            self._inverses[:, nodes[:-stride], nodes[stride:]] -= within
        for layer, block in enumerate(self._inverses):
            if layer:
                coupling = self._between[layer - 1]
                block -= coupling * self._inverses[layer - 1] * coupling.T
            # LAPACK sees the transpose, and so works in place on our upper triangle.
            factor, failed = dpotrf(block.T, lower=True, overwrite_a=True)
            if failed:
                raise ValueError("the matrix is not positive definite")
            inverse = dpotri(factor, lower=True, overwrite_c=True)[0]
            np.add(inverse, inverse.T, out=block)
            block[nodes, nodes] /= 2

    @staticmethod
    def bytes_needed(shape: Sequence[int]) -> int:
        return shape[0] * int(np.prod(shape[1:])) ** 2 * np.dtype(float).itemsize

    def solve(self, right_hand_sides: Array) -> Array:
        """Solve for the columns of an (n_nodes, k) array."""
        inverses, between = self._inverses, self._between
        sources = right_hand_sides.reshape(*inverses.shape[:2], -1)
        fields = np.empty(sources.shape)
        np.matmul(inverses[0], sources[0], out=fields[0])
        for layer in range(1, len(inverses)):
            load = sources[layer] + between[layer - 1] * fields[layer - 1]
            np.matmul(inverses[layer], load, out=fields[layer])
        for layer in range(len(inverses) - 2, -1, -1):
            fields[layer] += inverses[layer] @ (between[layer] * fields[layer + 1])
        return fields.reshape(right_hand_sides.shape)
