"""Sources, receivers and data with unit noise, and the weighted combinations of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import qr, svd

from sketchinv._checks import Array
from sketchinv.estimators.weights import gaussian_weights, hutchinson_weights, subset_weights

GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, spread evenly and never repeat


@dataclass(frozen=True)
class Columns:
    """An (n_nodes, k) matrix, stored as the dense `block` of its non-zero `rows`.

    `field_type` is complex if the PDE is, even where the matrix is real.
    """

    n_nodes: int
    rows: Array
    block: Array
    field_type: type = float

    @classmethod
    def of(cls, matrix: Any) -> "Columns":
        matrix = sparse.csr_array(matrix)
        rows = np.flatnonzero(np.diff(matrix.indptr))
        return cls(matrix.shape[0], rows, matrix[rows].toarray())

    def spread(self, block: Array) -> Array:
        """The full (n_nodes, k) array that has `block` in our rows."""
        full = np.zeros((self.n_nodes, block.shape[1]), np.result_type(block, self.field_type))
        full[self.rows] = block
        return full

    def measure(self, fields: Array) -> Array:
        """The transposed matrix times `fields`."""
        return self.block.T @ fields[self.rows]

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span `block` to round-off. Their number is its rank."""
        vectors, values = _left_singular(self.block)
        return vectors[:, values > values[0] * max(self.block.shape) * np.finfo(float).eps]

    def data(self, solve: Callable[[Array], Array], receivers: "Columns") -> Array:
        """What `receivers` measure with each column as a source, from solves for `basis` alone."""
        return self.from_basis(receivers.measure(solve(self.spread(self.basis))))

    def from_basis(self, responses: Array) -> Array:
        """A linear map's responses to every column, given those to the columns of `basis`."""
        return responses @ self.basis.conj().T @ self._thin

    @cached_property
    def _thin(self) -> Any:
        mostly_zero = np.count_nonzero(self.block) < self.block.size / 20
        return sparse.csc_array(self.block) if mostly_zero else self.block


@dataclass(frozen=True, eq=False)
class Batch:
    """Combined experiments, whose misfit is ‖weights · (predicted − data)‖² + offset.

    Attributes
    ----------
    size
        The number of combinations that the published algorithm would solve for.
    sources, data
        One column each per combination; `sources` on the rows of the survey's sources.
    weights
        None, or a factor for each entry of `data`; see `Survey`.
    """

    size: int
    sources: Array
    data: Array
    weights: Array | None = None
    offset: float = 0.0

    def compressed(self, basis: Array) -> "Batch":
        """An equivalent batch with no more columns than `basis`, which spans the sources.

        Rotating the columns changes no Frobenius norm. Once all but the first few sources are
        zero, the data of the others only add a constant to the misfit.
        """
        if self.sources.shape[1] <= basis.shape[1] or self.weights is not None:
            return self
        rotation, triangle = qr(self.sources.conj().T @ basis, mode="economic")
        data = self.data @ rotation
        offset = self.offset + np.sum(abs(self.data - data @ rotation.conj().T) ** 2)
        return Batch(self.size, basis @ triangle.conj().T, data, offset=float(offset))


@dataclass(frozen=True)
class Survey:
    """The experiments of a problem, scaled so that the noise is white with unit variance.

    Attributes
    ----------
    weights
        None if scaling the sources and the receivers achieves that. Otherwise each residual still
        needs a factor of its own, which is 0 where nothing was measured.
    symmetric
        Whether the PDE's matrix equals its transpose.
    """

    sources: Columns
    receivers: Columns
    data: Array
    weights: Array | None
    symmetric: bool = False

    @cached_property
    def n_data(self) -> int:
        return self.data.size if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def n_experiments(self) -> int:
        return self.data.shape[1]

    def thinned(self, n_receivers: int, n_experiments: int) -> "Survey":
        """So many receivers and experiments, spread evenly but at no fixed stride.

        Where the same electrodes serve as both, the two picks differ, which covers more ground. With
        symmetry they agree, which shares solves.
        """
        rows = _spread_evenly(n_receivers, len(self.data), 0)
        columns = _spread_evenly(n_experiments, self.n_experiments, 0 if self.symmetric else 0.5)
        kept = np.ix_(rows, columns)
        return replace(
            self,
            sources=replace(self.sources, block=self.sources.block[:, columns]),
            receivers=replace(self.receivers, block=self.receivers.block[:, rows]),
            data=self.data[kept],
            weights=None if self.weights is None else self.weights[kept],
        )

    def draw(self, weights: str, size: int, rng: np.random.Generator) -> Batch:
        """`size` simultaneous sources, with one of the weightings of roosta2014 section 3.1."""
        if weights == "tsvd":
            return self.combine(self.singular_directions[:, :size])
        if weights == "gaussian":
            return self.combine_gaussian(size, rng)
        # Data with weights of their own cannot be added together, not even for a check.
        if weights == "hutchinson" and self.weights is None:
            return self.combine(hutchinson_weights(self.n_experiments, size, rng))
        repeats = weights == "subset with replacement"
        return self.combine(subset_weights(self.n_experiments, size, rng, replace=repeats))

    def combine(self, weights: Array) -> Batch:
        """The simultaneous sources for `weights`, of shape (n_experiments, k)."""
        # If the data have weights of their own, each column picks one experiment, and so its weights.
        own = None if self.weights is None else self.weights[:, abs(weights).argmax(axis=0)]
        return Batch(weights.shape[1], self.sources.block @ weights, self.data @ weights, own)

    def combine_gaussian(self, n_samples: int, rng: np.random.Generator) -> Batch:
        """`combine` for Gaussian weights, from fewer random numbers when experiments abound.

        A column of the stacked sources and data M times the weights is normal with covariance
        M Mᵀ, and so is the square root of that matrix times a shorter normal vector.
        """
        n_rows = len(self.sources.rows)
        if n_rows + len(self.data) >= self.n_experiments or np.iscomplexobj(self.data):
            return self.combine(gaussian_weights(self.n_experiments, n_samples, rng))
        root = self._covariance_root
        stacked = root @ gaussian_weights(len(root), n_samples, rng)
        return Batch(n_samples, stacked[:n_rows], stacked[n_rows:])

    @cached_property
    def _covariance_root(self) -> Array:
        # The symmetric root is unique, where a triangular one would depend on round-off.
        vectors, values = _left_singular(np.vstack([self.sources.block, self.data]))
        return vectors * values @ vectors.T

    @cached_property
    def whole(self) -> Batch:
        """Every experiment by itself."""
        return Batch(self.n_experiments, self.sources.block, self.data, self.weights)

    @cached_property
    def compressed(self) -> Batch:
        return self.whole.compressed(self.sources.basis)

    @cached_property
    def singular_directions(self) -> Array:
        """The data's right singular vectors, as columns: the TSVD weights."""
        return svd(self.data, full_matrices=False)[2].conj().T


class Readings:
    """The linear map from the data of some combinations to ``weights * (left @ data @ right)``.

    A factor that is None is left out. A list of four-point readings fills very little of that
    matrix, so where it is cheaper only the observed entries are computed, as a vector.
    """

    def __init__(self, left: Any, right: Any, weights: Any) -> None:
        self._left, self._right = left, right
        self._where: Any = ...
        if left is not None:
            n_receivers, rank = left.shape
            if np.count_nonzero(weights) * rank < n_receivers * (rank + weights.shape[1]):
                self._where = rows, columns = np.nonzero(weights)
                self._left, self._right = left[rows], right[:, columns]
        self._weights = 1.0 if weights is None else weights[self._where]

    def __call__(self, data: Array, measured: Array | None = None) -> Array:
        """The image of `data`; or its residual, given the matrix of what was `measured`."""
        data = data if self._left is None else self._left @ data
        if self._where is not ...:
            data = np.einsum("ij,ji->i", data, self._right)
        elif self._right is not None:
            data = data @ self._right
        return self._weights * (data if measured is None else data - measured[self._where])

    def adjoint(self, change: Array) -> Array:
        change = self._weights * change
        if self._right is not None:
            back = self._right.conj().T
            change = change @ back if self._where is ... else change[:, None] * back
        return change if self._left is None else self._left.conj().T @ change


def energy(values: Array) -> float:
    """The sum of the squared magnitudes."""
    return float(np.vdot(values, values).real)


def _spread_evenly(n: int, total: int, shift: float) -> Array:
    return np.sort(np.argsort((np.arange(total) * GOLDEN + shift) % 1)[:n])


def _left_singular(matrix: Array) -> tuple[Array, Array]:
    """Left singular vectors and singular values, without forming a wide matrix's right vectors."""
    if matrix.shape[1] > len(matrix):
        matrix = qr(matrix.T, mode="raw")[1].T
    return svd(matrix, full_matrices=False)[:2]
