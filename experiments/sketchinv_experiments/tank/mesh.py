"""A round tank with equally spaced electrodes, and its triangles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay
from skfem import MeshTri

from sketchinv._checks import Array

GROWTH = 1.25  # of the triangles' size from one ring of nodes to the next, inward from the wall
ALIKE = 0.85  # beyond this radius the mesh repeats, so that it errs alike at every electrode
STRAY = 0.05  # of a pattern's largest entry; measured currents are never exactly zero
ROW_HEIGHT = np.sqrt(3) / 2  # of equilateral triangles with sides of 1


@dataclass(frozen=True)
class Tank:
    """The unit disc. Angles are in degrees, anticlockwise from the x axis.

    Attributes
    ----------
    n_electrodes, width
        The number of electrodes, and the angle that each covers.
    first
        The angle of the first electrode's center.
    clockwise
        Whether the numbers run clockwise from it.
    """

    n_electrodes: int = 32
    width: float = 5.625
    first: float = 92.8125
    clockwise: bool = False

    @cached_property
    def angles(self) -> Array:
        """The electrodes' centers, in radians."""
        turns = np.arange(self.n_electrodes) / self.n_electrodes
        return np.radians(self.first) + 2 * np.pi * (-turns if self.clockwise else turns)

    @property
    def shunt(self) -> float:
        """What electrodes in perfect contact add to the conductance between neighbors, for σ = 1."""
        return float(-np.log(np.cos(np.radians(self.width) * self.n_electrodes / 4)) / np.pi)

    def mesh(self, spacing: float, wall_spacing: float, angles: Array | None = None) -> MeshTri:
        """Triangles with sides near `spacing`, which shrink to `wall_spacing` at the wall.

        Each electrode ends at nodes, and its edges are ``mesh.boundaries[str(index)]``, counted
        from 0. `angles` moves the electrodes' centers, in radians.
        """
        centers = self.angles if angles is None else angles
        half = np.radians(self.width) / 2
        ordered = np.sort(centers % (2 * np.pi))
        ends = np.append(np.add.outer(ordered, [-half, half]), ordered[0] - half + 2 * np.pi)
        lengths = np.tile([2 * half, 2 * np.pi / self.n_electrodes - 2 * half], self.n_electrodes)
        counts = np.maximum(np.rint(lengths / wall_spacing).astype(int), 2)
        wall = np.concatenate(
            [np.linspace(ends[i], ends[i + 1], n, endpoint=False) for i, n in enumerate(counts)]
        )
        rings, radius, size = [np.exp(1j * wall), np.zeros(1)], 1.0, wall_spacing
        while (radius := radius - ROW_HEIGHT * size) > spacing / 2:
            size = min(size * GROWTH, spacing)
            n_nodes = max(round(2 * np.pi * radius / size), 5)
            if radius > ALIKE and n_nodes > self.n_electrodes:
                n_nodes = self.n_electrodes * round(n_nodes / self.n_electrodes)
            # Rings are staggered, not quite evenly, so that no four nodes lie on one circle.
            turns = (np.arange(n_nodes) + 0.51 * (len(rings) - 1)) / n_nodes
            rings.append(radius * np.exp(1j * (2 * np.pi * turns + self.angles[0] - half)))
        nodes = np.concatenate(rings)
        points = np.array([nodes.real, nodes.imag])
        mesh = MeshTri(points, np.ascontiguousarray(Delaunay(points.T).simplices.T))
        edges = mesh.boundary_facets()
        middles = nodes[mesh.facets[:, edges]].mean(axis=0)
        return mesh.with_boundaries(
            {
                str(index): edges[abs(np.angle(middles / np.exp(1j * center))) < half]
                for index, center in enumerate(centers)
            }
        )


KIT4_TANK = Tank(16, 10.23, 90.0, clockwise=True)  # Kuopio's older tank


def at_level(currents: Array, pattern: Array, level: int) -> Array:
    """Which voltages, (n_injections, n_measurements), need none of the first 2(level − 1) electrodes.

    `currents` and `pattern` have a row for each electrode.
    """
    injects, measures = (
        (abs(part[: 2 * (level - 1)]) > STRAY * abs(part).max(axis=0)).any(axis=0)
        for part in (currents, pattern)
    )
    return ~injects[:, None] & ~measures


def pixel_centers(n_pixels: int) -> Array:
    """x + iy of an image of the tank's bounding square, with row 0 at the top and column 0 at the left."""
    axis = (2 * np.arange(n_pixels) + 1) / n_pixels - 1
    return axis - 1j * axis[:, None]
