"""The sweeps of `Crosswell.pseudo_bend`, and the sums along its rays, compiled.

A sweep is a few dozen operations on each of a few points, and a study needs a million sweeps. NumPy
would spend most of that time between its calls.
"""

import numpy as np

from sketchinv._checks import Array
from sketchinv_experiments._compiled import compiled

_TOLERANCE = 1e-4  # on a sweep's change of a ray, relative to the norm of its coordinates
_GAIN = 1.2


@compiled
def _locate(place: float, nodes: Array) -> tuple[int, float]:
    """A cell, and the share of the way across it. NaN, too, lands on the grid: no index is checked."""
    along = (place - nodes[0]) * (1 / (nodes[1] - nodes[0]))
    along = min(along, nodes.size - 1.0) if along > 0 else 0.0
    cell = min(int(along), nodes.size - 2)
    return cell, along - cell


@compiled
def integrate(points: Array, velocity: Array, x: Array, z: Array) -> tuple[Array, Array]:
    """`Rays.times`, and ``Rays.jacobian(exact=False)`` as a dense matrix."""
    times, lengths = np.zeros(len(points)), np.zeros((len(points), velocity.size))
    for i in range(len(points)):
        for k in range(points.shape[1] - 1):
            chord, middle = points[i, k + 1] - points[i, k], (points[i, k + 1] + points[i, k]) * 0.5
            (column, across), (row, down) = _locate(middle.real, x), _locate(middle.imag, z)
            length, speed = np.sqrt(chord.real**2 + chord.imag**2), 0.0
            for right, under in (0, 0), (1, 0), (0, 1), (1, 1):
                node = column + right + x.size * (row + under)
                weight = (across if right else 1 - across) * (down if under else 1 - down)
                lengths[i, node] += length * weight
                speed += velocity[node] * weight
            times[i] += length / speed
    return times, lengths


@compiled
def bend(points: Array, table: Array, x: Array, z: Array, max_sweeps: int) -> None:
    """Move `points`, (n_rays, n_points) as x + iz, in place.

    `table` is that of the velocity's `Bilinear` interpolant, on the nodes `x` by `z`.
    """
    per_x, per_z = 1 / (x[1] - x[0]), 1 / (z[1] - z[0])
    for ray in points:
        for _ in range(max_sweeps):
            before, change = ray[0], 0.0
            size = ray[0].real ** 2 + ray[0].imag ** 2 + ray[-1].real ** 2 + ray[-1].imag ** 2
            for k in range(1, ray.size - 1):
                old, chord = ray[k], ray[k + 1] - before
                half_x, half_z = chord.real / 2, chord.imag / 2
                middle_x, middle_z = before.real + half_x, before.imag + half_z
                (column, across), (row, down) = _locate(middle_x, x), _locate(middle_z, z)
                cell = np.uintp(column + x.size * row)
                by_across = table[1, cell] + table[3, cell] * down
                by_down = table[2, cell] + table[3, cell] * across
                speed = table[0, cell] + table[1, cell] * across + by_down * down

                # The curvature times half the chord.
                sine = (half_x * by_down * per_z - half_z * by_across * per_x) / speed
                offset = _GAIN * sine / (1 + np.sqrt(max(1 - sine * sine, 0.0)))
                ray[k] = new = complex(middle_x - offset * half_z, middle_z + offset * half_x)
                change += (new - old).real ** 2 + (new - old).imag ** 2
                size += old.real**2 + old.imag**2
                before = old
            if not change >= _TOLERANCE**2 * size:
                break
