"""First arrivals: the rays of least time anywhere in the grid, head waves and detours included.

Bending alone finds the path nearest to its start. So a search of a lattice for its shortest paths
picks the route, and bending then takes out the lattice's corners.
Points are complex numbers x + iz, as in `rays`.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import dijkstra

from sketchinv._checks import Array
from sketchinv_experiments.crosswell.rays import Bilinear, Crosswell, Grid, Rays

MAX_CONTRAST = 1e6  # far beyond any ground, and far from where round-off makes a time negative
_REACH = 4  # in steps. A square lattice then has an edge within 7° of any direction
_LATTICE_NODES = 1200  # about this many, by dividing the grid's cells, and never fewer than it has
_MAX_SEGMENTS = 150  # unless the chords need more
_MAX_SWEEPS = 30
_GROUP = 20_000  # points bent at a time, so that the work arrays stay in the processor's cache
_ORIGINS = 200  # searched at a time, which bounds the memory


class FirstArrivals(Crosswell):
    """A `Crosswell` survey whose rays take the fastest route, however far from the straight one.

    By default the longest ray has two segments for each length of a cell's shorter side, since a
    ray may cross a bed's edge steeply whatever its chord.
    """

    def __init__(
        self, sources: ArrayLike, receivers: ArrayLike, grid: Grid, n_segments: int | None = None
    ) -> None:
        super().__init__(sources, receivers, grid, n_segments)
        start, end = self.straight[:, 0], self.straight[:, -1]
        if n_segments is None:
            wanted = round(2 * abs(end - start).max() / min(grid.spacing) + 1e-3)
            self.n_segments = max(self.n_segments, min(wanted, _MAX_SEGMENTS))
            self.straight = np.linspace(start, end, self.n_segments + 1, axis=1)
        self._lattice = _Lattice(grid, start, end)

    def trace(self, slowness: ArrayLike, tolerance: float = 1e-5) -> Rays:
        """Bend each shortest path until a step would gain less than `tolerance` of its time."""
        velocity = self._checked_velocity(slowness)
        if velocity.max() > MAX_CONTRAST * velocity.min():
            raise ValueError(f"the slownesses must lie within a factor of {MAX_CONTRAST:g}")
        field = Bilinear(self.grid, velocity)
        routes = self._lattice.routes(field, self.n_segments)
        points, size = [], max(1, _GROUP // self.n_segments)
        for first in range(0, len(routes), size):
            route, chord = routes[first : first + size], self.straight[first : first + size]
            # Over a few lattice steps, the lattice's corners cost more than any detour gains.
            by_route, by_chord = (
                Rays(self.grid, velocity, path).times() for path in (route, chord)
            )
            start = np.where((by_chord < by_route)[:, None], chord, route)
            points.append(_bend(field, start, tolerance))
        return Rays(self.grid, velocity, np.concatenate(points))


class _Lattice:
    """Nodes over the grid and at the sensors, each joined to all the lattice nodes near it."""

    def __init__(self, grid: Grid, start: Array, end: Array) -> None:
        width, height = np.ptp(grid.x), np.ptp(grid.z)
        side = np.sqrt(width * height / _LATTICE_NODES)
        # The lattice has every line of the grid, since head waves run along those.
        n_x, n_z = (
            (nodes.size - 1) * max(1, round(spacing / side)) + 1
            for nodes, spacing in zip((grid.x, grid.z), grid.spacing, strict=True)
        )
        fine = Grid(grid.x[0] + np.linspace(0, width, n_x), grid.z[0] + np.linspace(0, height, n_z))
        sensors, index = np.unique([start, end], return_inverse=True)
        self.points = np.append(fine.x + 1j * fine.z[:, None], sensors)
        self.ends = index.reshape(2, -1) + fine.size
        self.reversed = np.unique(end).size < np.unique(start).size

        across, down = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1)
        new = (np.gcd(across, down) == 1) & (across + n_x * 2 * _REACH * down > 0)
        column = np.rint((self.points.real - fine.x[0]) / fine.spacing[0]).astype(int)
        row = np.rint((self.points.imag - fine.z[0]) / fine.spacing[1]).astype(int)
        pairs = []
        for nodes, steps in (np.arange(fine.size), new), (np.unique(self.ends), slice(None)):
            to_x, to_z = column[nodes, None] + across[steps], row[nodes, None] + down[steps]
            inside = (to_x >= 0) & (to_x < n_x) & (to_z >= 0) & (to_z < n_z)
            pairs.append([nodes[inside.nonzero()[0]], (to_x + n_x * to_z)[inside]])
        self.edges = np.hstack(pairs).astype(np.int32)
        first, last = self.points[self.edges]
        # An edge of no length would count as no edge.
        self.lengths = np.maximum(abs(last - first), 1e-9 * side)
        self.samples = first + (last - first) * ((np.arange(_REACH) + 0.5) / _REACH)[:, None]

    def routes(self, field: Bilinear, n_segments: int) -> Array:
        """The shortest path of each ray, cut into equal segments: (n_rays, n_segments + 1)."""
        times = self.lengths * np.mean([1 / field(points)[0] for points in self.samples], axis=0)
        graph = sparse.csr_array((times, tuple(self.edges)), shape=(self.points.size,) * 2)
        start, end = self.ends[::-1] if self.reversed else self.ends
        origins, tree = np.unique(start, return_inverse=True)
        routes = np.empty((start.size, n_segments + 1), complex)
        for first in range(0, origins.size, _ORIGINS):
            batch = origins[first : first + _ORIGINS]
            previous = dijkstra(graph, directed=False, indices=batch, return_predecessors=True)[1]
            previous[np.arange(batch.size), batch] = batch
            rays = np.flatnonzero((tree >= first) & (tree < first + _ORIGINS))
            nodes = [end[rays]]
            while np.any(nodes[-1] != start[rays]):
                nodes.append(previous[tree[rays] - first, nodes[-1]])
            routes[rays] = _respace(self.points[np.transpose(nodes[::-1])], n_segments)
        return routes[:, ::-1] if self.reversed else routes


def _respace(paths: Array, n_segments: int) -> Array:
    """Points at equal distances along each row of `paths`."""
    along = abs(np.diff(paths, prepend=paths[:, :1])).cumsum(axis=1)
    offset = 2 * np.arange(len(paths))[:, None]  # lays the paths end to end, for one interpolation
    wanted = offset + np.linspace(0, 1, n_segments + 1)
    return np.interp(wanted, (offset + along / along[:, -1:]).ravel(), paths.ravel())


def _bend(field: Bilinear, points: Array, tolerance: float) -> Array:
    """Lower each ray's time by damped Newton steps for a taut string.

    A point moves at right angles to the ray, so the ray may turn through any angle. The velocity
    has creases along the grid's lines, which Newton's method cannot see; a spring that holds each
    point in place stiffens where a step meets one, and all along the ray when a step fails.
    """

    def probe(points: Array, normal: Array) -> tuple[Array, Array, Array]:
        """The times, their derivatives by each inner point's move, and each segment's tension."""
        segment = np.diff(points)
        length = abs(segment)
        speed, by_x, by_z = field(points[:, :-1] + segment / 2)
        time, tension = length / speed, 1 / (length * speed)
        along, aside = tension * segment, -0.5 * time / speed * (by_x + 1j * by_z)
        force = along[:, :-1] - along[:, 1:] + aside[:, :-1] + aside[:, 1:]
        return time.sum(axis=1), (force * normal.conj()).real, tension

    points = points.copy()
    span = points[:, 2:] - points[:, :-2]
    normal = 1j * span / abs(span)
    time, gradient, tension = probe(points, normal)
    spring, active = np.zeros(gradient.shape), np.arange(len(points))
    for _ in range(_MAX_SWEEPS):
        pull, taut = gradient[active], tension[active]
        bands = np.zeros((2, *pull.shape))
        # The factor keeps the matrix positive definite in spite of round-off.
        bands[0] = (1 + 1e-9) * (taut[:, :-1] + taut[:, 1:]) + spring[active]
        bands[1, :, :-1] = -taut[:, 1:-1]
        step = -solveh_banded(bands.reshape(2, -1), pull.ravel(), lower=True, check_finite=False)
        step = step.reshape(pull.shape)
        going = -np.vecdot(step, pull) > 2 * tolerance * time[active]
        if not going.any():
            break
        active, step, pull, taut = active[going], step[going], pull[going], taut[going]
        trial = points[active]
        trial[:, 1:-1] += step * normal[active]
        new_time, new_gradient, new_tension = probe(trial, normal[active])
        better = new_time < time[active]
        # The stiffness that explains what the string's own tension leaves of the pull's change.
        rest = new_gradient - pull + np.diff(taut * np.diff(step, prepend=0, append=0))
        felt = rest * step / (step**2 + 1e-3 * np.mean(step**2, axis=1, keepdims=True))
        floor = np.where(
            better[:, None], spring[active] / 2, 2 * spring[active] + taut[:, 1:] / 100
        )
        spring[active] = np.maximum(felt, floor)
        kept = active[better]
        points[kept], time[kept] = trial[better], new_time[better]
        gradient[kept], tension[kept] = new_gradient[better], new_tension[better]
    return points
