"""Travel times along bent rays through a two-dimensional velocity model.

The unknowns are slownesses at the nodes of a regular grid, and the velocity is bilinear between
nodes. A ray is a chain of straight segments, each crossed at the velocity of its midpoint. Any
consistent units will do. Inside this module a point (x, z) is the complex number x + iz.

Bending starts from straight rays and finds the nearest path of locally least time. Across strong
contrasts that need not be the first arrival: head waves and distant detours are missed.
`first_arrivals` finds those.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sketchinv._checks import Array, count, finite_array, has_shape

_MAX_SWEEPS = 50


class Grid:
    """Evenly spaced nodes at `x` by `z`. Node (i_x, i_z) has index ``i_x + len(x) * i_z``.

    Beyond the grid, the velocity is that of the nearest point of its edge.
    """

    def __init__(self, x: ArrayLike, z: ArrayLike) -> None:
        self.x, self.z = finite_array("x", x, (None,)), finite_array("z", z, (None,))
        for name, nodes in ("x", self.x), ("z", self.z):
            gaps = np.diff(nodes)
            if not (gaps.size and gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)):
                raise ValueError(f"{name} must hold two or more evenly spaced, increasing nodes")
        self.shape = (self.z.size, self.x.size)
        self.size = self.z.size * self.x.size
        self.spacing = (self.x[1] - self.x[0], self.z[1] - self.z[0])
        self.corners = np.array([0, 1, self.x.size, self.x.size + 1])
        self._last = np.nextafter(
            [self.x.size - 1, self.z.size - 1], 0
        )  # just inside the last cell

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """The first node of each point's cell, and its place across and down it, from 0 to 1."""
        across = np.fmin(np.fmax((points.real - self.x[0]) / self.spacing[0], 0.0), self._last[0])
        down = np.fmin(np.fmax((points.imag - self.z[0]) / self.spacing[1], 0.0), self._last[1])
        column, row = np.floor(across), np.floor(down)
        return (column + self.x.size * row).astype(np.intp), across - column, down - row


class Bilinear:
    """The interpolant of nodal `values`, with each cell's coefficients in `table`, (4, n_cells)."""

    def __init__(self, grid: Grid, values: Array) -> None:
        n_cells = grid.size - grid.corners[-1]
        first, right, under, last = (values[corner : corner + n_cells] for corner in grid.corners)
        self._grid = grid
        self.table = np.array([first, right - first, under - first, last - under - right + first])

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        """Its value at `points`, and its x and z derivatives."""
        node, across, down = self._grid.locate(points)
        first, along_top, along_side, twist = self.table.take(node, axis=1)
        by_down = along_side + twist * across
        value = first + along_top * across + by_down * down
        width, height = self._grid.spacing
        return value, (along_top + twist * down) / width, by_down / height


@dataclass(frozen=True)
class Rays:
    """Paths through a model: `points` is (n_rays, n_segments + 1), as x + iz."""

    grid: Grid
    velocity: Array
    points: Array

    def _segments(self) -> tuple[Array, Array, Array]:
        """Each segment's midpoint, length and velocity."""
        middle = (self.points[:, 1:] + self.points[:, :-1]) / 2
        speed = Bilinear(self.grid, self.velocity)(middle)[0]
        return middle, np.abs(np.diff(self.points)), speed

    def times(self) -> Array:
        """The travel time of each ray."""
        _, length, speed = self._segments()
        return (length / speed).sum(axis=1)

    def jacobian(self, exact: bool = True) -> sparse.csr_array:
        """Derivatives of the times by the nodal slownesses, (n_rays, n_nodes).

        By Fermat's principle a ray of least time may be held fixed while differentiating. An entry
        is then Σ length × bilinear weight × (v_node / v)². ``exact=False`` omits the last factor,
        as Aster, Borchers and Thurber do.
        """
        middle, length, speed = self._segments()
        node, across, down = self.grid.locate(middle)
        nodes = node[..., None] + self.grid.corners
        if exact:
            length = length / speed**2
        top, bottom = length * (1 - down), length * down
        entries = np.stack(
            [top * (1 - across), top * across, bottom * (1 - across), bottom * across], axis=-1
        )
        if exact:
            entries *= (self.velocity**2)[nodes]
        starts = np.arange(len(nodes) + 1) * nodes[0].size
        shape = (len(nodes), self.grid.size)
        matrix = sparse.csr_array((entries.ravel(), nodes.ravel(), starts), shape=shape)
        matrix.sum_duplicates()
        return matrix


class Crosswell:
    """A travel-time survey over a grid.

    Parameters
    ----------
    sources, receivers
        The two ends of each ray as (x, z), both (n_rays, 2). They may lie anywhere on the grid.
    grid
        Where the slownesses live.
    n_segments
        Per ray. By default, two for each cell that the longest ray crosses, and at least 16.
    """

    def __init__(
        self, sources: ArrayLike, receivers: ArrayLike, grid: Grid, n_segments: int | None = None
    ) -> None:
        start = finite_array("sources", sources, (None, 2)) @ [1, 1j]
        end = finite_array("receivers", receivers, (len(start), 2)) @ [1, 1j]
        if np.any(start == end):
            raise ValueError(f"ray {np.argmax(start == end)} has its source at its receiver")
        for name, ends in ("source", start), ("receiver", end):
            inside = ends.real.clip(*grid.x[[0, -1]]) + 1j * ends.imag.clip(*grid.z[[0, -1]])
            outside = np.abs(ends - inside) > 1e-6 * min(grid.spacing)
            if outside.any():
                raise ValueError(f"the {name} of ray {np.argmax(outside)} lies outside the grid")
        chord = end - start
        if n_segments is None:
            cells = np.hypot(chord.real / grid.spacing[0], chord.imag / grid.spacing[1])
            n_segments = max(16, int(np.ceil(2 * cells.max())))
        self.grid, self.n_segments = grid, count("n_segments", n_segments, 2)
        self.straight = start[:, None] + chord[:, None] * np.linspace(0, 1, n_segments + 1)
        self._latest: Rays | None = None

    def times(self, slowness: ArrayLike) -> Array:
        """Travel times, (n_rays,). They are NaN unless every slowness is positive and finite."""
        slowness = np.asarray(slowness, dtype=float)
        if not np.all((slowness > 0) & (slowness < np.inf)):
            return np.full(len(self.straight), np.nan)
        return self._traced(slowness).times()

    def jacobian(self, slowness: ArrayLike) -> sparse.csr_array:
        """The exact derivative of `times`, (n_rays, n_nodes), from the same rays."""
        return self._traced(slowness).jacobian()

    def _traced(self, slowness: ArrayLike) -> Rays:
        latest = self._latest
        if latest is None or not np.array_equal(latest.velocity, self._velocity(slowness)):
            latest = self._latest = self.trace(slowness)
        return latest

    def _velocity(self, slowness: ArrayLike) -> Array:
        slowness = np.asarray(slowness, dtype=float)
        has_shape("slowness", slowness, (self.grid.size,))
        return 1 / slowness

    def _checked_velocity(self, slowness: ArrayLike) -> Array:
        velocity = self._velocity(slowness)
        if not np.all((velocity > 0) & (velocity < np.inf)):
            raise ValueError("slowness must be positive and finite at every node")
        return velocity

    def trace(self, slowness: ArrayLike, tolerance: float = 1e-7) -> Rays:
        """Bend each ray until a step would shorten its time by less than `tolerance` of it.

        The points move at right angles to the chord. Each step is Newton's for a taut string,
        whose tridiagonal system is solved by cumulative sums, and is kept only if the time falls.
        """
        velocity = self._checked_velocity(slowness)
        # Small groups keep the work arrays in the processor's cache.
        groups = np.array_split(self.straight, max(1, self.straight.size // 12000))
        field = Bilinear(self.grid, velocity)
        points = [_least_time(field, group, tolerance) for group in groups]
        return Rays(self.grid, velocity, np.concatenate(points))

    def pseudo_bend(
        self, slowness: ArrayLike, start: Rays | None = None, max_sweeps: int = _MAX_SWEEPS
    ) -> Rays:
        """Bend the rays of `start`, or straight ones, as Aster, Borchers and Thurber do.

        A sweep sets every point beside the midpoint of its neighbours, at 1.2 times the offset of
        a circular arc with the local curvature. The rays stop short of, or beyond, the path of
        least time, and depend on `start` and `max_sweeps`. This serves to reproduce Mead and
        Hammerquist (2013); for other work use `trace`.
        """
        from sketchinv_experiments.crosswell.pseudo_bending import (
            bend,  # only its users wait for Numba to load
        )

        velocity, sweeps = self._velocity(slowness), count("max_sweeps", max_sweeps, 0)
        points = np.array(self.straight if start is None else start.points, complex, order="C")
        bend(points, Bilinear(self.grid, velocity).table, self.grid.x, self.grid.z, sweeps)
        return Rays(self.grid, velocity, points)


def _least_time(field: Bilinear, straight: Array, tolerance: float) -> Array:
    """Minimise each ray's time over the sideways rise of its segments, which sums to zero."""
    run = np.abs(straight[:, 1:2] - straight[:, :1])
    normal = 1j * (straight[:, 1:2] - straight[:, :1]) / run
    centres = (straight[:, 1:] + straight[:, :-1]) / 2

    def probe(rays: Array, rise: Array) -> tuple[Array, Array, Array]:
        """The times, Newton's steps, and the rates at which the times fall along those."""
        side = normal[rays]
        middle = centres[rays] + side * (rise.cumsum(axis=1) - rise / 2)
        speed, by_x, by_z = field(middle)
        square = run[rays] ** 2 + rise**2
        time = np.sqrt(square) / speed
        pull = time / speed * (side.real * by_x + side.imag * by_z)
        # Up to a constant per ray, which the zero sum removes.
        gradient = time * rise / square + pull.cumsum(axis=1) - pull / 2
        slack = square**2 / (time * run[rays] ** 2)
        gradient -= (np.vecdot(slack, gradient) / slack.sum(axis=1))[:, None]
        step = -slack * gradient
        return time.sum(axis=1), step, -np.vecdot(step, gradient)

    active = np.arange(len(straight))
    rise, stride = np.zeros(centres.shape), np.ones(len(straight))
    time, step, rate = probe(active, rise)
    for _ in range(_MAX_SWEEPS):
        active = active[stride[active] * rate[active] > 2 * tolerance * time[active]]
        if not active.size:
            break
        trial = rise[active] + stride[active, None] * step[active]
        new_time, new_step, new_rate = probe(active, trial)
        achieved = (time[active] - new_time) / (stride[active] * rate[active])
        # The next stride is the one that would have been best on a parabola through this trial.
        stride[active] /= np.clip(2 * (1 - achieved), 0.5, 5)
        better = achieved > 0
        kept = active[better]
        rise[kept], time[kept] = trial[better], new_time[better]
        step[kept], rate[kept] = new_step[better], new_rate[better]
    points = straight.copy()
    points[:, 1:-1] += normal * rise.cumsum(axis=1)[:, :-1]
    return points
