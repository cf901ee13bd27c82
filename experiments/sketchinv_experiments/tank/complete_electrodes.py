"""The complete electrode model of Somersalo, Cheney and Isaacson (1992), in linear finite elements.

Inside the body ∇·(σ∇u) = 0. Electrode l is a perfect conductor at the voltage U_l, behind a contact
impedance z_l: under it u + z_l σ ∂u/∂n = U_l, and the current through it adds up to I_l. No current
crosses the rest of the wall. The weak form is symmetric:

    ∫ σ ∇u·∇v + Σ_l (1 / z_l) ∫_l (u − U_l)(v − V_l) = Σ_l I_l V_l.

In two dimensions σ is a conductance, the conductivity times the depth. With σ in siemens, z is in
ohms times the mesh's unit of length.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from skfem import Basis, ElementTriP1, FacetBasis, MeshTri

from sketchinv._checks import Array


class CompleteElectrodeModel:
    """The physics on one mesh, whose named boundaries are the electrodes. A call gives a `System`.

    A model holds log σ for each triangle, then log z for each electrode. The unknowns are the nodes'
    potentials and the electrodes' voltages, in an order of our own.

    The matrix is Bᵀ diag(w) B. A row of B samples a component of ∇u, or the drop u − U_l, at a
    quadrature point, and its weight w is that point's σ or 1/z.

    Attributes
    ----------
    centers, areas
        Of the triangles: (n_triangles,) complex numbers x + iy, and (n_triangles,).
    electrodes
        (n_unknowns, n_electrodes). ``electrodes @ currents`` are sources, and
        ``electrodes.T @ fields`` are voltages. The currents of a source must add up to zero.
    """

    def __init__(self, mesh: MeshTri) -> None:
        basis = Basis(mesh, ElementTriP1())
        contacts = list((mesh.boundaries or {}).values())
        self.mesh, self.n_triangles, self.n_electrodes = mesh, mesh.nelements, len(contacts)
        self.centers = np.array([1, 1j]) @ mesh.p[:, mesh.t].mean(axis=1)
        self.areas = basis.dx.sum(axis=1)
        size = basis.N + self.n_electrodes

        slopes = np.array([function[0].grad[:, :, 0] for function in basis.basis])
        gradient = _rows(
            (slopes * np.sqrt(self.areas)).transpose(2, 1, 0), basis.element_dofs.T, size
        )
        wall = FacetBasis(mesh, ElementTriP1(), facets=np.concatenate(contacts))
        owners = np.repeat(np.arange(self.n_electrodes), [len(edges) for edges in contacts])
        values = np.array([*(np.asarray(function[0]) for function in wall.basis), -(wall.dx**0)])
        unknowns = np.vstack([wall.element_dofs, basis.N + owners])
        drop = _rows((values * np.sqrt(wall.dx)).transpose(1, 2, 0), unknowns.T, size)
        samples = sparse.vstack([gradient, drop], format="csr")

        # Ordering the unknowns once, for little fill, spares each factorization that work.
        order = np.argsort(
            _factor(samples.T @ samples + sparse.eye_array(size), "MMD_AT_PLUS_A").perm_c
        )
        self.samples = sparse.csr_array(samples[:, order])
        self.electrodes = sparse.eye_array(size, format="csr")[order][:, basis.N :].toarray()
        self.owners = np.concatenate(
            [
                np.repeat(np.arange(self.n_triangles), 2),
                self.n_triangles + np.repeat(owners, wall.dx.shape[1]),
            ]
        )
        self.signs = np.repeat([1.0, -1.0], [self.n_triangles, self.n_electrodes])
        self._assembly, self._pattern = _assembly(self.samples[:, :-1], self.owners)

    def __call__(self, model: Array) -> "ElectrodeSystem":
        return ElectrodeSystem(self, model)

    def matrix(self, weights: Array) -> sparse.csc_array:
        """Bᵀ diag(w) B without the last unknown, which is grounded, for a w for each parameter."""
        return sparse.csc_array((self._assembly @ weights, *self._pattern))

    def resistance(self, conductivity: Array | float, impedance: Array | float) -> Array:
        """The symmetric matrix from the electrodes' currents to their voltages, of mean zero."""
        sources = self.electrodes - self.electrodes.mean(axis=1, keepdims=True)
        return sources.T @ self(self.model(conductivity, impedance)).solve(sources)

    def model(self, conductivity: Array | float, impedance: Array | float) -> Array:
        """The model vector for σ and z, each a number or an array."""
        conductivities = np.broadcast_to(conductivity, self.n_triangles)
        return np.log(np.append(conductivities, np.broadcast_to(impedance, self.n_electrodes)))


class ElectrodeSystem:
    """The factored matrix at one model."""

    def __init__(self, physics: CompleteElectrodeModel, model: Array) -> None:
        self._physics = physics
        self._slopes = physics.signs * np.exp(physics.signs * model)  # of the weights
        self._factors = _factor(physics.matrix(abs(self._slopes)), "NATURAL")

    def solve(self, sources: Array) -> Array:
        fields = np.zeros(sources.shape)
        fields[:-1] = self._factors.solve(sources[:-1])
        return fields

    solve_transposed = solve

    def perturb(self, direction: Array, fields: Array) -> Array:
        samples, change = self._physics.samples, (self._slopes * direction)[self._physics.owners]
        return samples.T @ (change[:, None] * (samples @ fields))

    def correlate(self, adjoints: Array, fields: Array) -> Array:
        samples = self._physics.samples
        products = np.sum((samples @ adjoints) * (samples @ fields), axis=1)
        return self._slopes * np.bincount(self._physics.owners, products)

    def sensitivities(self, adjoints: Array, fields: Array, parameters: Array) -> Array:
        """The derivatives of the voltages in the model's entries numbered `parameters`.

        `adjoints` and `fields` solve for the receivers and the sources. The result has the shape
        (len(parameters), n_receivers, n_sources).
        """
        owners = self._physics.owners
        starts, ends = np.searchsorted(owners, [parameters, parameters + 1])
        rows = starts[:, None] + np.arange((ends - starts).max(initial=0))
        weights = -self._slopes[parameters, None] * (rows < ends[:, None])
        samples = self._physics.samples[np.minimum(rows, owners.size - 1).ravel()]
        left = (samples @ adjoints).reshape(*rows.shape, adjoints.shape[1])
        right = (samples @ fields).reshape(*rows.shape, fields.shape[1])
        return left.transpose(0, 2, 1) @ (weights[..., None] * right)


def _rows(values: Array, unknowns: Array, size: int) -> sparse.csr_array:
    """A row for each element and point, from values (elements, points, k) at unknowns (elements, k)."""
    columns = np.broadcast_to(unknowns[:, None], values.shape)
    starts = np.arange(0, values.size + 1, values.shape[-1])
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (starts.size - 1, size))


def _assembly(samples: sparse.csr_array, owners: Array) -> tuple[sparse.csr_array, tuple]:
    """The linear map from weights to the matrix's entries, and those entries' indices and pointers."""
    size, entries = samples.shape[1], samples.tocoo()
    in_row = sparse.csr_array((np.ones(entries.nnz), (np.arange(entries.nnz), entries.row)))
    first, second = (in_row @ in_row.T).nonzero()
    keys = entries.col[first].astype(np.int64) * size + entries.col[second]
    places, slots = np.unique(keys, return_inverse=True)
    products = entries.data[first] * entries.data[second]
    pattern = places % size, np.searchsorted(places, size * np.arange(size + 1))
    assembly = sparse.csr_array((products, (slots, owners[entries.row[first]])))
    return assembly, tuple(part.astype(np.int32) for part in pattern)


def _factor(matrix: sparse.sparray, ordering: str) -> SuperLU:
    options = {"SymmetricMode": True}
    return splu(
        sparse.csc_array(matrix),
        ordering,
        diag_pivot_thresh=0,
        options=options,
        relax=1,
        panel_size=1,
    )
