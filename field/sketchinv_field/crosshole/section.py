"""The vertical section that a survey spans: its plane, whether rays cross it, and its grid.

`sources` and `receivers` hold the two ends of each ray, a row for each.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sketchinv._checks import Array
from sketchinv_experiments.crosswell.rays import Grid

MAX_OFFSET = 0.15  # of the holes' separation; a ray then runs at most 17° out of the plane
MIN_CELLS, MAX_CELLS = 6, 100  # along either side
MAX_ASPECT = 1000
MIN_CROSSING = 0.1  # the share of the rays that must cross the ground from a hole
MANY_ALONG = 0.25  # a surface line has more of its rays along the sensors; converging holes, fewer
MIN_DEPTH = 0.15  # of a hole, over the length of the median ray
# Slopes of 45° and 70°: few holes dip less than the first, and few hillsides reach the second.
HILLSIDE, CLIFF = 1.0, 2.75


@dataclass(frozen=True)
class Plane:
    """A vertical plane. The section's x runs from `origin` along `direction`, both (x, y) on the map.

    `offset` is the distance of the sensor that lies farthest from the plane.
    """

    origin: Array
    direction: Array
    offset: float

    @classmethod
    def through(cls, positions: Array) -> "Plane":
        """The plane of least squares through sensors at (x, y, z), with x = 0 at the first of them."""
        places = np.unique(positions, axis=0)[:, :2]
        centre = places.mean(axis=0)
        direction, normal = np.linalg.svd(places - centre, full_matrices=False)[2]
        direction = direction * np.sign(direction[np.argmax(abs(direction) > 0.1)])
        origin = centre + direction * np.min((places - centre) @ direction)
        return cls(origin, direction, float(abs((places - centre) @ normal).max()))

    def project(self, positions: Array) -> Array:
        """The (x, z) in the section of points at (x, y, z)."""
        return np.column_stack([(positions[:, :2] - self.origin) @ self.direction, positions[:, 2]])


def sensors_of(sources: Array, receivers: Array) -> Array:
    return np.unique(np.vstack([sources, receivers]), axis=0)


def sensor_spacing(sensors: Array) -> float:
    return float(np.median(np.hypot(*_neighbor_steps(sensors).T)))


def _neighbor_steps(sensors: Array) -> Array:
    """The step (x, z) from each sensor to the nearest other one."""
    return sensors[KDTree(sensors).query(sensors, k=2)[1][:, 1]] - sensors


def lie_on_a_line(sources: Array, receivers: Array) -> bool:
    """Whether the sensors follow one line, straight or over hills, so that rays span no section.

    A ray crosses the ground if one end is in a hole, which shows as a sensor steeply above or
    below another, and if it does not run past the sensors between its ends.
    """
    sensors = sensors_of(sources, receivers)
    length, breadth = np.linalg.svd(sensors - sensors.mean(axis=0), compute_uv=False)
    if breadth * MAX_ASPECT < length:
        return True
    start, end, points = (ends @ [1, 1j] for ends in (sources, receivers, sensors))
    nearest = points[KDTree(sensors).query((sources + receivers) / 2)[1]]
    aside = (nearest - (start + end) / 2) / (end - start)  # from the middle, in lengths of the ray
    along = (abs(aside.real) < 0.3) & (abs(aside.imag) < 0.1)

    # Where many rays run along the sensors, a steep hillside or a buried shot must not pass for a hole.
    slope, depth = CLIFF, MIN_DEPTH * np.median(abs(end - start))
    if along.mean() < MANY_ALONG:
        slope, depth = HILLSIDE, min(depth, 1.5 * sensor_spacing(sensors))
    stacked = points[_stacked(sensors, slope, depth)]
    crossing = (np.isin(start, stacked) | np.isin(end, stacked)) & ~along
    return bool(crossing.mean() < MIN_CROSSING)


def _stacked(sensors: Array, slope: float, depth: float) -> Array:
    """Which sensors, sorted by x, differ from another by more than `slope` × Δx + `depth` in z."""
    x, z = sensors.T
    stacked = np.zeros(x.size, bool)
    for side in 1, -1:
        for height in z, -z:
            level = (height + side * slope * x)[::side]
            stacked |= (np.maximum.accumulate(level) > level + depth)[::side]
    return stacked


def choose_grid(sensors: Array, max_nodes: int) -> Grid:
    """Nodes over the sensors' bounding box: two to a sensor along the holes, and one across.

    A bed's edge may lie anywhere between two sensors, and the times are sharp enough to tell.
    """
    low, high = sensors.min(axis=0), sensors.max(axis=0)
    steps = abs(_neighbor_steps(sensors))
    spacing = np.full(2, sensor_spacing(sensors))
    spacing[0 if np.median(steps[:, 0]) > 2 * np.median(steps[:, 1]) else 1] /= 2
    while True:
        # The offset keeps a tie from being broken by round-off, which depends on the units.
        cells = np.round((high - low) / spacing + 1e-3).clip(MIN_CELLS, MAX_CELLS).astype(int)
        if np.prod(cells + 1) <= max_nodes:
            return Grid(*map(np.linspace, low, high, cells + 1))
        spacing *= 1.03
