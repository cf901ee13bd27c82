"""Diffuse optical tomography, −∇·(D∇η) + (μ + iω/ν)η = g, in a square or cube (aslan2019 eq. 2.1).

The flux η vanishes on the sides, and η/4 + (D/2) ∂η/∂n = 0 on the top and bottom. Arrays are indexed
[x, z] or [x, y, z], with z the depth, and flattened in C order. Lengths are in cm.

aslan2019 gives the top and bottom nodes no mass. Here they own half a cell, which keeps the matrix
symmetric and the error of second order; `Slab`'s `face_share` can take it away. D is uniform.

With A₀ the matrix of a uniform medium, A = A₀ + Δ and Δ is diagonal. A₀ has a fast inverse
(`green`), so only the nodes at which Δ is not zero are iterated on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from sketchinv._checks import Array, count, finite_array, positive
from sketchinv_experiments._compiled import compiled
from sketchinv_experiments.optics.green import Green, scatter_loads
from sketchinv_experiments.optics.level_set import ParametricLevelSet

LIGHT_SPEED = 2.998e10 / 1.4  # ν in cm/s, at the refractive index of tissue
TOLERANCE = 1e-10
ROUND_OFF = 1e-14  # no tighter tolerance gains anything
MAX_AMPLIFICATION = 25  # it holds the Jacobian's relative error to about ten times the tolerance
MANY_OPTODES = 64  # from so many on, it pays to shrink their Gram matrix before its eigenproblem


class Slab:
    """A grid of `n_nodes` along each of `ndim` axes, of `size` cm, with `diffusion` D in cm.

    `axes` holds the nodes' coordinates as fractions of `size`. The sides have no nodes. A node
    on the top or bottom owns `face_share` of a cell. It must be positive, and 10⁻⁶ gives aslan2019's
    scheme, in which such a node's equation is the boundary condition alone.
    """

    def __init__(
        self, n_nodes: int, ndim: int, size: float, diffusion: float, face_share: float = 0.5
    ) -> None:
        n = count("n_nodes", n_nodes, minimum=3)
        self.size, self.diffusion = positive("size", size), positive("diffusion", diffusion)
        self.shape = (n,) * count("ndim", ndim, minimum=2)
        self.axes = [np.arange(1, n + 1) / (n + 1)] * (ndim - 1) + [np.linspace(0, 1, n)]
        lateral, vertical = size / (n + 1), size / (n - 1)
        second_difference = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
        faces = np.isin(np.arange(n), (0, n - 1))
        # By the Robin condition, η/2 leaves through a face.
        depth = diffusion / vertical * (second_difference - np.diag(faces)) + np.diag(faces / 2)
        self._stiffnesses = [diffusion / lateral * second_difference] * (ndim - 1) + [depth]
        shares = np.where(faces, positive("face_share", face_share), 1.0)
        self._masses = [np.full(n, lateral)] * (ndim - 1) + [vertical * shares]
        self.volumes = reduce(np.kron, self._masses)
        self._inverses: dict[complex, Green] = {}

    def coordinates(self) -> tuple[Array, ...]:
        """One array of fractional coordinates for each axis, each of shape `shape`."""
        return tuple(np.meshgrid(*self.axes, indexing="ij"))

    def optodes(self, positions: Array, face: int) -> Any:
        """Unit point sources, or detectors, as the columns of a sparse (n_nodes, k) array.

        They lie on the top (`face` 0) or bottom (−1), at the fractional `positions` along each
        lateral axis, and are interpolated linearly.
        """
        axis = self.axes[0]
        positions = finite_array("positions", positions, (None,))
        if positions.min() < 0 or positions.max() > 1:
            raise ValueError("positions must lie between 0 and 1, as fractions of the slab's size")
        hats = sparse.csr_array(np.maximum(1 - abs(axis[:, None] - positions) / axis[0], 0))
        layer = sparse.csr_array(np.eye(len(axis))[:, [face]])
        return sparse.csr_array(reduce(sparse.kron, [hats] * (len(self.shape) - 1) + [layer]))

    def matrix(self, absorption: Array, frequency: float = 0.0) -> Any:
        """A, as a sparse array, for μ in 1/cm at every node and a `frequency` in Hz."""
        total = sparse.diags_array(self.volumes * (absorption.ravel() + _modulation(frequency)))
        for axis, stiffness in enumerate(self._stiffnesses):
            factors = [sparse.diags_array(mass) for mass in self._masses]
            factors[axis] = sparse.csr_array(stiffness)
            total = total + reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)
        return total

    def uniform_inverse(self, absorption: float, frequency: float = 0.0) -> Green:
        """A₀⁻¹. The last few are remembered."""
        shift = absorption + _modulation(frequency)
        if shift not in self._inverses:
            self._inverses = dict(list(self._inverses.items())[-15:])
            self._inverses[shift] = Green(self._stiffnesses, self._masses, shift)
        return self._inverses[shift]

    def solve(self, absorption: Array, sources: Array, frequency: float = 0.0) -> Array:
        """The flux for the columns of a dense (n_nodes, k) array, with any μ ≥ 0 at the nodes."""
        absorption = finite_array("absorption", absorption).ravel()
        if absorption.shape != self.volumes.shape or absorption.min() < 0:
            raise ValueError(f"absorption must hold {self.volumes.size} values, none negative")
        return Scatterer(self, absorption, float(absorption.min()), frequency).solve(sources)


class Scattering(NamedTuple):
    """The `flux` u and its `shadow` A₀⁻¹Δu for a few combinations of the incident fluxes.

    Multiplying either by `mixing` gives a column for each incident flux.
    """

    flux: Array
    shadow: Array
    mixing: Array


class Scatterer:
    """The part of a medium that absorbs more than `background`.

    On its nodes, the `support`, the flux u and the incident flux u₀ = A₀⁻¹g obey the Lippmann–
    Schwinger equation (I + A₀⁻¹Δ)u = u₀. Scaled by √Δ it is symmetric, and its condition number is
    at most the ratio of the largest absorption to the background, whatever the grid.
    """

    def __init__(self, slab: Slab, absorption: Array, background: float, frequency: float) -> None:
        self._inverse = slab.uniform_inverse(background, frequency)
        self._contrast, self._n_nodes = absorption.max() - background, absorption.size
        self.support = np.flatnonzero(absorption > background)
        excess = slab.volumes[self.support] * (absorption[self.support] - background)
        self.excess, self.root = excess[:, None], np.sqrt(excess)

    def scatter(self, incident: Array, tolerance: float) -> Scattering:
        """Solve for the columns u₀ of `incident`, (n_support, k), to `tolerance` times their norm.

        Diffusion makes the columns nearly dependent. Along their principal axes most are small, and
        need few iterations or none. Modes too rough to change the operator by `tolerance` are left out.
        """
        root = self.root[:, None]
        ((flux, shadow, mixing),) = self.scatter_scaled([root * incident], tolerance)
        return Scattering(flux / root, shadow / root, mixing)

    def scatter_scaled(self, sides: Sequence[Array], tolerance: float) -> list[Scattering]:
        """`scatter` for each of `sides`, with all fluxes in and out multiplied by `root`, √Δ."""
        block = self._inverse.block(self.support, self.support, self._contrast / tolerance)
        results = []
        for loads in sides:
            _check_rows("the incident fluxes", loads, len(self.support))
            axes, limit = _principal_axes(loads, tolerance)
            rows = axes.T @ loads[:, : len(axes)].T
            rows = rows.astype(self._inverse.dtype, "C", "safe", copy=False)
            flux = scatter_loads(block, self.root, rows, limit)
            mixing = np.zeros((len(rows), loads.shape[1]), axes.dtype)
            mixing[:, : len(axes)] = axes.conj().T
            results.append(Scattering(flux.T, rows.T, mixing))  # `rows` now holds the shadows
        return results

    def solve(self, sources: Array) -> Array:
        """A⁻¹ @ sources, at every node."""
        if np.iscomplexobj(sources) and self._inverse.dtype == float:
            return self.solve(sources.real) + 1j * self.solve(sources.imag)
        _check_rows("the sources", sources, self._n_nodes)
        is_loaded = np.asarray(sources.any(axis=1))
        lit = np.flatnonzero(is_loaded)
        if not (lit.size and self.support.size):
            return self._inverse(sources)
        incident = self._inverse(sources[lit], lit, self.support)
        norms = np.sqrt(np.vecdot(incident.T, incident.T).real)
        incident *= self.root[:, None]
        incident *= 1 / np.where(norms > 0, norms, 1)
        (scattering,) = self.scatter_scaled([incident], TOLERANCE)
        is_loaded[self.support] = True
        nodes = np.flatnonzero(is_loaded)
        absorbed = (scattering.mixing * -norms).T @ scattering.flux.T
        loads = np.zeros((len(absorbed), len(nodes)), absorbed.dtype)
        places = np.cumsum(is_loaded) - 1
        inside = places[self.support]
        for load, part in zip(loads, absorbed, strict=True):
            load[inside] = self.root * part
        loads[:, places[lit]] += sources[lit].T
        return self._inverse(loads.T, nodes)


@dataclass(frozen=True)
class Tissue:
    """A slab whose absorption, in 1/cm, is `inside` within a level set and `outside` elsewhere.

    `width` is the level set's ε, which sets how gradually the one turns into the other.
    """

    slab: Slab
    inside: float
    outside: float
    width: float = ParametricLevelSet.width

    def __post_init__(self) -> None:
        if positive("inside", self.inside) == positive("outside", self.outside):
            raise ValueError(f"inside and outside must differ, but both are {self.inside}")

    @cached_property
    def level_set(self) -> ParametricLevelSet:
        return ParametricLevelSet(self.slab.axes, width=self.width)

    @property
    def background(self) -> float:
        return min(self.inside, self.outside)

    def absorption(self, indicator: Array) -> Array:
        """aslan2019 equation 2.3."""
        return self.inside * indicator + self.outside * (1 - indicator)


class OpticalSystem:
    """The optical problem at one model. At zero frequency it is a `sketchinv.System`.

    At any other frequency its arrays are complex, and transposes are not conjugated.
    """

    def __init__(self, tissue: Tissue, model: Array, frequency: float = 0.0) -> None:
        self._tissue, self._shape = tissue, tissue.level_set.at(model)
        self.edge = self._shape.edge
        absorption = tissue.absorption(self._shape.indicator)
        self.scatterer = Scatterer(tissue.slab, absorption, tissue.background, frequency)
        self.solve = self.solve_transposed = self.scatterer.solve

    @cached_property
    def _derivatives(self) -> list[tuple[Array, Array]]:
        """The non-zero part of the diagonal ∂A/∂p, one basis function at a time."""
        tissue = self._tissue
        weights = (tissue.inside - tissue.outside) * tissue.slab.volumes[self.edge]
        return list(self._shape.derivatives(weights))

    def perturb(self, direction: Array, fields: Array) -> Array:
        diagonal = np.zeros(len(self.edge))
        parts = direction.reshape(len(self._derivatives), -1)
        for (rows, block), part in zip(self._derivatives, parts, strict=True):
            diagonal[rows] += block @ part
        change = np.zeros(fields.shape, fields.dtype)
        change[self.edge] = diagonal[:, None] * fields[self.edge]
        return change

    def correlate(self, adjoints: Array, fields: Array) -> Array:
        products = np.sum(adjoints[self.edge] * fields[self.edge], axis=1)
        return np.concatenate([products[rows] @ block for rows, block in self._derivatives])

    def jacobian(self, adjoints: Array, fields: Array) -> Array:
        """−yᵢᵀ (∂A/∂pₖ) zⱼ (aslan2019 eq. 3.31), indexed [i, j, k], from both fields' rows at `edge`."""
        _check_rows("the adjoints", adjoints, len(self.edge))
        adjoints, n_adjoints = np.ascontiguousarray(-1.0 * adjoints), adjoints.shape[1]
        n_each = 2 + len(self._tissue.slab.shape)
        shape = len(self._derivatives), n_each * n_adjoints, fields.shape[1]
        slabs = np.empty(shape, np.result_type(adjoints, fields, float))
        for slab, (rows, block) in zip(slabs, self._derivatives, strict=True):
            slab[:] = (fields.take(rows, axis=0).T @ _weighted_rows(adjoints, rows, block)).T
        return np.moveaxis(slabs.reshape(-1, n_adjoints, fields.shape[1]), 0, -1)


class Scanner:
    """Fixed sources and detectors around a tissue, at one or more `frequencies` in Hz.

    It stores their fluxes in the background medium. After that, data and Jacobians need the
    anomaly's nodes alone. Their first axis runs over the real part of each frequency, followed by
    its imaginary part unless the frequency is zero (aslan2019 footnotes 2 and 3).

    The stored fluxes are those of orthonormal combinations, the rows of `turns`, in the order of how
    brightly they light the middle of the slab. Most scans can then ignore the last ones.
    """

    def __init__(
        self, tissue: Tissue, sources: Any, detectors: Any, frequencies: Sequence[float] = (0.0,)
    ) -> None:
        self.tissue, self.sources, self.detectors = tissue, sources, detectors
        self.frequencies = finite_array("frequencies", frequencies, (None,)).tolist()
        self.incident, self.turns = [], []
        # The axes differ in length, so that no two singular values are equal by symmetry.
        offsets = zip(tissue.slab.coordinates()[::-1], (0.27, 0.3, 0.33), strict=False)
        is_central = np.ravel(sum(((x - 0.5) / a) ** 2 for x, a in offsets)) < 1
        for frequency in self.frequencies:
            inverse = tissue.slab.uniform_inverse(tissue.background, frequency)
            fluxes = [inverse(side.toarray()) for side in (sources, detectors)]
            w, v = (np.linalg.svd(np.linalg.qr(u[is_central].real, "r"))[2] for u in fluxes)
            self.incident.append((fluxes[0] @ w.T, fluxes[1] @ v.T, detectors.T @ fluxes[0]))
            self.turns.append((w, v))

    def simulate(self, absorption: Array) -> Array:
        """The data for any absorption at the nodes, (n_parts, n_detectors, n_sources)."""
        slab, sources = self.tissue.slab, self.sources.toarray()
        return _parts(
            [self.detectors.T @ slab.solve(absorption, sources, f) for f in self.frequencies]
        )

    def scan(self, model: Array, tolerance: float = TOLERANCE) -> "Scan":
        return Scan(self, model, tolerance)


class Scan:
    """All the `data` at one model, (n_parts, n_detectors, n_sources), and their derivatives.

    Sources and detectors are both solved for, to `tolerance`. The data then come from a stationary
    formula, whose error is the product of the two residuals. `n_solves` counts the principal axes
    that were iterated on, over both sides and all frequencies.

    The tolerance is relative to the incident fluxes u₀ and y₀, and the data can be far fainter than
    those: a small D or a dark anomaly lets little light through. Relative to the data, the errors are
    amplified by ‖√Δu₀‖ ‖√Δy₀‖ / ‖data‖. Where that exceeds `MAX_AMPLIFICATION`, the solves are
    repeated at `tolerance` divided by it.
    """

    def __init__(self, scanner: Scanner, model: Array, tolerance: float) -> None:
        self.n_solves, self._states, data = 0, [], []
        parts = zip(scanner.frequencies, scanner.incident, scanner.turns, strict=True)
        for frequency, incident, (w, v) in parts:
            system = OpticalSystem(scanner.tissue, model, frequency)
            scatterer = system.scatterer
            # All four are scaled by √Δ, so their products carry the Δ of the formula below.
            root = scatterer.root[:, None]
            u0, y0 = (_weighted_rows(side, scatterer.support, root) for side in incident[:2])
            scale, limit = np.linalg.norm(u0) * np.linalg.norm(y0), tolerance
            while True:
                u, y = scatterer.scatter_scaled((u0, y0), limit)
                self.n_solves += sum(int(side.flux.any(axis=0).sum()) for side in (u, y))
                # y₀ᵀΔu ≈ yᵀΔu₀ + y₀ᵀΔu − yᵀΔ(u + A₀⁻¹Δu)
                first = y.flux.T @ u0 - y.flux.T @ (u.flux + u.shadow) @ u.mixing
                left, right = np.vstack([y.mixing, u.flux.T @ y0]), np.vstack([first, u.mixing])
                measured = incident[2] - (left @ v).T @ (right @ w)
                allowed = tolerance * np.linalg.norm(measured)
                if limit <= ROUND_OFF or limit * scale <= MAX_AMPLIFICATION * allowed:
                    break
                limit = max(float(allowed / scale), ROUND_OFF)
            data.append(measured)
            self._states.append((system, ((incident[1], y, v), (incident[0], u, w))))
        self.data = _parts(data)

    def jacobian(self, detectors: Array, sources: Array) -> Array:
        """The derivative of ``detectors.T @ data @ sources``, with the parameters on a last axis."""
        jacobians = []
        for system, sides in self._states:
            edge = np.searchsorted(system.scatterer.support, system.edge)
            root = system.scatterer.root[edge]
            fields = (
                incident.take(system.edge, axis=0) @ (turn @ weights)
                - (side.shadow.T.take(edge, axis=1) / root).T @ (side.mixing @ turn @ weights)
                for (incident, side, turn), weights in zip(sides, (detectors, sources), strict=True)
            )
            jacobians.append(system.jacobian(*fields))
        return _parts(jacobians)


def _principal_axes(loads: Array, tolerance: float) -> tuple[Array, float]:
    """The right singular vectors of `loads` above a limit, `tolerance` times its norm; and that limit.

    The last columns are ignored, and the vectors shortened, as far as they hold a third of the limit.
    """
    tails = np.cumsum(np.einsum("ij,ij->j", loads.conj(), loads).real[::-1])
    total = tails[-1]
    limit = float(tolerance * np.sqrt(total))
    loads = loads[:, : max(len(tails) - np.sum(tails < (limit / 3) ** 2), 1)]
    gram = loads.conj().T @ loads
    if tolerance**2 <= 1e-12:  # the small eigenvalues are round-off, so none can be left out
        return np.linalg.eigh(gram)[1], limit
    if len(gram) < MANY_OPTODES or not total > 0:
        squares, axes = np.linalg.eigh(gram)
        return axes[:, squares > limit**2], limit
    # A pivoted Cholesky factor, cut off far below the limit, has the same leading axes.
    factorize = get_lapack_funcs("pstrf", [gram])
    factor, order, rank, _ = factorize(gram, tol=np.clip(tolerance**4, 1e-16, 1e-12) * total)
    factor = np.triu(factor[:rank]).conj().T[np.argsort(order)]
    squares, axes = np.linalg.eigh(factor.conj().T @ factor)
    kept = squares > limit**2
    return factor @ (axes[:, kept] / np.sqrt(squares[kept])), limit


@compiled
def _weighted_rows(array: Array, rows: Array, weights: Array) -> Array:
    """Row i is the Kronecker product of ``weights[i]`` and ``array[rows[i]]``."""
    result = np.empty((len(rows), weights.shape[1], array.shape[1]), array.dtype)
    for i in range(len(rows)):
        for k in range(weights.shape[1]):
            row, weight = rows[i], weights[i, k]
            for j in range(array.shape[1]):
                result[i, k, j] = weight * array[row, j]
    return result.reshape(len(rows), weights.shape[1] * array.shape[1])


def _check_rows(name: str, array: Array, n_rows: int) -> None:
    """Compiled loops do not check their indices."""
    if len(array) != n_rows:
        raise ValueError(f"{name} have {len(array)} rows, expected {n_rows}")


def _modulation(frequency: float) -> complex:
    """iω/ν in 1/cm. It is real at zero frequency, and so is then every array."""
    return 2j * np.pi * frequency / LIGHT_SPEED if frequency else 0.0


def _parts(arrays: Sequence[Array]) -> Array:
    parts = [p for a in arrays for p in ((a.real, a.imag) if np.iscomplexobj(a) else (a,))]
    return parts[0][None] if len(parts) == 1 else np.array(parts)
