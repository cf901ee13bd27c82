"""DC resistivity, −∇·(σ∇u) = q, on the unit square or cube with insulating boundaries.

Finite volumes, with potentials at nodes and conductivities in cells (roosta2014 Appendix A). Arrays
are indexed [x, y] or [x, y, z] and flattened in C order. All quantities are dimensionless. The
papers write the equation with the opposite sign, which flips the data and changes nothing else.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from sketchinv._checks import Array, count, finite_array, has_shape
from sketchinv_experiments.conjugate_gradients import FastDiagonalization, conjugate_gradients
from sketchinv_experiments.resistivity import edge_products
from sketchinv_experiments.resistivity.nested_dissection import DissectedFactorization
from sketchinv_experiments.resistivity.transfer import Transfer

# Bytes that a factorization may take before the solver turns iterative. That is about 58³ cells,
# where factoring costs as much as iterating for the 60 or so independent sources of a survey.
MEMORY_BUDGET = 2**29


class Grid:
    """`n_cells` equal cells along each of `ndim` axes."""

    def __init__(self, n_cells: int, ndim: int) -> None:
        self.n_cells = count("n_cells", n_cells, minimum=2)
        self.ndim = count("ndim", ndim, minimum=2)
        self.cell_shape = (n_cells,) * ndim
        self.node_shape = (n_cells + 1,) * ndim
        self.n_nodes = (n_cells + 1) ** ndim
        self.strides = [(n_cells + 1) ** (ndim - 1 - axis) for axis in range(ndim)]

    def cell_centres(self) -> tuple[Array, ...]:
        """One array of coordinates for each axis, each of shape `cell_shape`."""
        centres = (np.arange(self.n_cells) + 0.5) / self.n_cells
        return tuple(np.meshgrid(*[centres] * self.ndim, indexing="ij"))

    def nodes_at(self, points: Array) -> Array:
        """The flat indices of the nodes at `points`, of shape (n_points, ndim)."""
        scaled = finite_array("points", points, (None, self.ndim)) * self.n_cells
        indices = np.rint(scaled).astype(int)
        wrong = (abs(scaled - indices) > 1e-9) | (indices < 0) | (indices > self.n_cells)
        if wrong.any():
            point = points[wrong.any(axis=1)][0]
            raise ValueError(f"the point {point} is not a node of a grid of {self.n_cells} cells")
        return indices @ self.strides

    @cached_property
    def shares(self) -> Any:
        """Maps cell conductivities to the conductance from each node to the next along each axis.

        A cell gives each of its edges an equal share of its cross-section over its length.
        """
        n = self.n_cells
        along = sparse.eye_array(n + 1, n)
        across = (along + sparse.eye_array(n + 1, n, k=-1)) / 2
        blocks = [
            reduce(sparse.kron, [along if other == axis else across for other in range(self.ndim)])
            for axis in range(self.ndim)
        ]
        shares = sparse.vstack(blocks, format="csr") * float(n) ** (2 - self.ndim)
        shares.eliminate_zeros()
        return shares

    @cached_property
    def shares_transposed(self) -> Any:
        return self.shares.T.tocsr()

    def stencil(self, conductivity: Array) -> tuple[Array, Array]:
        """The operator's diagonal, (n_nodes,), and edge conductances, (ndim, n_nodes)."""
        conductances = (self.shares @ conductivity).reshape(self.ndim, -1)
        diagonal = conductances.sum(axis=0)
        for edges, stride in zip(conductances, self.strides, strict=True):
            diagonal[stride:] += edges[:-stride]
        return diagonal, conductances

    def operator(self, conductivity: Array) -> Any:
        """The sparse matrix of −∇·(σ∇), which is linear in σ and annihilates constants."""
        diagonal, conductances = self.stencil(conductivity)
        above = [-np.roll(c, stride) for c, stride in zip(conductances, self.strides, strict=True)]
        offsets = [0, *self.strides, *(-stride for stride in self.strides)]
        bands = np.array([diagonal, *above, *-conductances])
        return sparse.dia_array((bands, offsets), shape=(self.n_nodes,) * 2)

    def solver(self, conductivity: Array, memory: int = MEMORY_BUDGET) -> Callable[[Array], Array]:
        """A function from sources to potentials, both (n_nodes, k). It factors if `memory` allows.

        Each source must sum to zero, and the potential is that which vanishes at the first node.
        """
        if DissectedFactorization.bytes_needed(self.node_shape) > memory:
            return self._iterative_solver(conductivity)
        diagonal, conductances = self.stencil(conductivity)
        # Earthing one node removes the null space; no current leaves by it if a source is balanced.
        diagonal[0] += diagonal.max()
        couplings = [edges.reshape(self.node_shape) for edges in conductances]
        return DissectedFactorization(diagonal.reshape(self.node_shape), couplings).solve

    def _iterative_solver(self, conductivity: Array) -> Callable[[Array], Array]:
        """Conjugate gradients, preconditioned by the exact inverse for a uniform conductivity.

        The number of iterations depends on the contrast, and not on the grid.
        """
        operator = self.operator(conductivity)

        def solve(sources: Array) -> Array:
            fields = np.empty(sources.shape)
            for k, source in enumerate(sources.T):  # singly, which bounds the work arrays
                balanced = (source - source.mean())[:, None]
                field = conjugate_gradients(
                    operator.dot, balanced, preconditioner=self._uniform_inverse
                )
                fields[:, k] = field[:, 0] - field[0, 0]
            return fields

        return solve

    @cached_property
    def _uniform_inverse(self) -> FastDiagonalization:
        differences = np.diff(np.eye(self.n_cells + 1), axis=0)
        widths = abs(differences).sum(axis=0) / 2
        return FastDiagonalization([differences.T @ differences] * self.ndim, [widths] * self.ndim)


class ResistivitySystem:
    """The DC problem at one model, as a `sketchinv.System`. Bind `grid` and `transfer` first."""

    def __init__(self, grid: Grid, transfer: Transfer, model: Array) -> None:
        self._grid, self._strides = grid, np.array(grid.strides)
        self._slope = transfer.derivative(model)
        self.solve = self.solve_transposed = grid.solver(transfer(model))

    def perturb(self, direction: Array, fields: Array) -> Array:
        columns = self._at_nodes(fields.reshape(len(fields), -1))
        currents = np.empty(columns.shape)
        edge_products.currents(self._edges(direction), self._strides, columns, 0, currents)
        return currents.reshape(fields.shape)

    def correlate(self, adjoints: Array, fields: Array) -> Array:
        has_shape("adjoints", adjoints, fields.shape)
        drops = np.zeros((self._grid.ndim, self._grid.n_nodes))
        edge_products.add_drops(
            drops, self._strides, self._at_nodes(fields), 0, self._at_nodes(adjoints)
        )
        return self._cells(drops)

    def perturb_measured(self, direction: Array, fields: Array, adjoints: Array) -> Array:
        """``adjoints.T @ perturb(direction, fields)``, in one pass through the nodes."""
        return edge_products.measured_currents(
            self._edges(direction), self._strides, self._at_nodes(fields), self._at_nodes(adjoints)
        )

    def correlate_mixed(self, mixture: Array, adjoints: Array, fields: Array) -> Array:
        """``correlate(adjoints @ mixture, fields)``, in one pass through the nodes."""
        has_shape("mixture", mixture, (adjoints.shape[1], fields.shape[1]))
        drops = np.zeros((self._grid.ndim, self._grid.n_nodes))
        arrays = self._at_nodes(fields), self._at_nodes(adjoints), np.ascontiguousarray(mixture)
        edge_products.add_mixed_drops(drops, self._strides, *arrays)
        return self._cells(drops)

    def _at_nodes(self, fields: Array) -> Array:
        has_shape("fields", fields, (self._grid.n_nodes, None))
        return fields.astype(float, order="C", casting="same_kind", copy=False)

    def _edges(self, direction: Array) -> Array:
        """The change of each edge's conductance along `direction`. `_cells` is its adjoint."""
        return (self._grid.shares @ (self._slope * direction)).reshape(self._grid.ndim, -1)

    def _cells(self, drops: Array) -> Array:
        return self._slope * (self._grid.shares_transposed @ drops.ravel())


def dipoles(grid: Grid, positive: Array, negative: Array) -> Any:
    """Unit currents between pairs of points, as the columns of a sparse (n_nodes, n_pairs) array."""
    nodes = np.concatenate([grid.nodes_at(positive), grid.nodes_at(negative)])
    pairs = np.tile(np.arange(len(positive)), 2)
    currents = np.repeat([1.0, -1.0], len(positive))
    return sparse.csr_array((currents, (nodes, pairs)), shape=(grid.n_nodes, len(positive)))


def mean_free_receivers(grid: Grid, points: Array) -> Any:
    """Each point's potential less the mean over all points, as a sparse (n_nodes, n) array."""
    n = len(points)
    picks = sparse.csr_array((np.ones(n), (grid.nodes_at(points), np.arange(n))), (grid.n_nodes, n))
    return picks @ sparse.csr_array(np.eye(n) - 1 / n)
