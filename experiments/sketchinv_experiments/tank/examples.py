"""Simulated water tanks, and the score of the Kuopio Tomography Challenge 2023 (KTC)."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Polygon
from scipy import ndimage
from scipy.io import savemat

from sketchinv._checks import Array
from sketchinv_experiments.tank.complete_electrodes import CompleteElectrodeModel
from sketchinv_experiments.tank.instrument import Instrument, bridging, in_parallel
from sketchinv_experiments.tank.mesh import Tank, pixel_centers

SHAPES = ("disc", "disc", "ellipse", "bar", "polygon", "star", "crescent", "corner")
WINDOW, WINDOW_REACH = 80, 160  # pixels
STABILIZERS = 1e-4, 9e-4
KTC_TANK = Tank()
SAMPLE_SEED = 2023
SAMPLE_OBJECTS = [  # a plastic disc and bar, and a metal triangle
    (1, -0.4 + 0.35j + 0.24 * np.exp(2j * np.pi * np.arange(120) / 120)),
    (
        1,
        -0.1
        - 0.5j
        + (0.9 - 0.3j) * np.array([0.36 - 0.11j, 0.36 + 0.11j, -0.36 + 0.11j, -0.36 - 0.11j]),
    ),
    (2, 0.42 + 0.17j + 0.33 * np.exp(2j * np.pi * (np.arange(3) / 3 + 0.2))),
]
LEAK = 7e-4  # over the water's conductance
# Standard deviations, sized after the challenge's water and training targets. The angle is in
# radians and the noise in volts for 1 A in 1 S; the others are relative.
ERRORS = {
    "angle": 0.003,
    "impedance": 0.5,
    "strength": 0.023,
    "gain": 0.008,
    "leak": 0.2,
    "water": 0.04,
    "mottle": 0.005,
    "contact drift": 0.1,
    "drift": 3e-4,
    "noise": 5e-5,
}


def score(truth: Array, recovered: Array) -> float:
    """The challenge's score of one segmentation, at most 1.

    It is the structural similarity of the true and the recovered mask, averaged over the pixels
    and over the classes 1 and 2. The window is a Gaussian, cut and renormalized at the edges.
    """
    offsets = np.subtract.outer(*[np.arange(len(truth))] * 2)
    window = np.exp(-((offsets / WINDOW) ** 2) / 2) * (abs(offsets) <= WINDOW_REACH)
    window /= window.sum(axis=1, keepdims=True)
    similarities = []
    for kind in (1, 2):
        masks = truth == kind, recovered == kind
        a, b, both = (window @ mask @ window.T for mask in (*masks, masks[0] & masks[1]))
        means = (2 * a * b + STABILIZERS[0]) / (a**2 + b**2 + STABILIZERS[0])
        spreads = (2 * (both - a * b) + STABILIZERS[1]) / (a - a**2 + b - b**2 + STABILIZERS[1])
        similarities.append(np.mean(means * spreads))
    return float(np.mean(similarities))


def challenge_patterns(n_electrodes: int = 32) -> tuple[Array, Array]:
    """Unit currents and the measurement pattern, like the challenge's.

    Odd electrodes inject: each into the next, then all into each of four sinks. Voltages are read
    between neighbors.
    """
    odd, identity = np.arange(0, n_electrodes, 2), np.eye(n_electrodes)
    pairs = list(zip(odd, np.roll(odd, -1), strict=True))
    pairs += [(a, b) for b in odd[:: max(odd.size // 4, 1)] for a in odd if a != b]
    currents = np.array([identity[a] - identity[b] for a, b in pairs]).T
    return currents, identity[:, :-1] - identity[:, 1:]


def random_shape(name: str, rng: np.random.Generator) -> Array:
    """The corners, as complex numbers, of a shape round the origin with a radius of about 1."""
    circle = np.exp(2j * np.pi * np.arange(120) / 120)
    match name:
        case "disc":
            return 0.85 * circle
        case "ellipse":
            return 1.2 * circle.real + 1j * rng.uniform(0.4, 0.8) * circle.imag
        case "bar":
            return np.array([1, 1, -1, -1]) * 1.2 + 1j * rng.uniform(0.25, 0.7) * np.array(
                [-1, 1, 1, -1]
            )
        case "polygon":
            n = rng.integers(3, 6)
            return 1.15 * np.exp(2j * np.pi * (np.arange(n) + rng.uniform(-0.15, 0.15, n)) / n)
        case "star":
            n = rng.integers(3, 7)
            return np.tile([1.25, rng.uniform(0.4, 0.7)], n) * np.exp(
                1j * np.pi * np.arange(2 * n) / n
            )
        case "crescent":
            arc = np.exp(1j * rng.uniform(1.6, 2.3) * np.linspace(-1, 1, 40))
            thickness = rng.uniform(0.45, 0.7) * (arc.real - arc.real[0]) / (1 - arc.real[0])
            return 1.1 * np.append(arc, (arc - thickness)[::-1])
    arm = rng.uniform(0.55, 0.9)
    return np.array([0, 1.8, 1.8 + arm * 1j, arm + arm * 1j, arm + 1.8j, 1.8j]) - (0.8 + 0.8j)


def random_objects(rng: np.random.Generator) -> list[tuple[int, Array]]:
    """One to four objects, each a class and corners. They keep 0.12 off the wall and 0.04 apart."""
    objects: list[tuple[int, Array]] = []
    points, taken = pixel_centers(128), np.zeros((128, 128), bool)
    for _ in range(rng.choice([1, 2, 3, 4], p=[0.15, 0.35, 0.3, 0.2])):
        shape, size = random_shape(rng.choice(SHAPES), rng), rng.uniform(0.13, 0.38)
        while True:
            center = 0.75 * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
            corners = center + size * shape * np.exp(2j * np.pi * rng.random())
            if abs(corners).max() < 0.88 and not (taken & (mask := _inside(corners, points))).any():
                break
            size *= 0.995
        taken |= ndimage.binary_dilation(mask, iterations=3)
        objects.append((int(rng.integers(1, 3)), corners))
    return objects


@dataclass(frozen=True)
class Simulation:
    """Voltages, (n_injections, n_measurements), with and without the objects in `truth`."""

    currents: Array
    pattern: Array
    voltages: Array
    water: Array
    truth: Array


def simulate(
    objects: list[tuple[int, Array]],
    rng: np.random.Generator,
    tank: Tank = KTC_TANK,
    patterns: tuple[Array, Array] | None = None,
    spacing: float = 0.02,
    contrasts: Sequence[float] | None = None,
) -> Simulation:
    """Measure a tank with and without `objects`, through an instrument as flawed as the challenge's.

    `contrasts` says how many times more or less conductive than the water each object is. By
    default they are plastic and metal, from 20 to 1,000 times.

    The mesh is finer than the inversion's. The inversion has no term for the mottled water, the
    unequal leaks, or the way in which unequal contacts shunt the wall.
    """
    currents, pattern = patterns or challenge_patterns(tank.n_electrodes)
    n, n_injections = currents.shape

    def error(name: str, *shape: int) -> Array:
        return ERRORS[name] * rng.standard_normal(shape)

    physics = CompleteElectrodeModel(
        tank.mesh(spacing, spacing / 2, tank.angles + error("angle", n))
    )
    centers = physics.centers
    spokes = (np.array([1, 1j]) @ physics.mesh.p)[physics.mesh.t] - centers
    samples = centers + np.vstack([0 * centers, 0.7 * spokes, -0.3 * spokes])
    ripples = np.column_stack([centers.real, centers.imag]) @ rng.normal(0, 6, (2, 32))
    mottle = np.cos(ripples + rng.uniform(0, 2 * np.pi, 32)).sum(axis=1) / 4
    ratios, truth = np.exp(ERRORS["mottle"] * mottle), np.zeros((256, 256), int)
    for index, (kind, corners) in enumerate(objects):
        truth[_inside(corners, pixel_centers(256))] = kind
        rest = 10 ** -rng.uniform(1.3, 3) if contrasts is None else 1 / contrasts[index]
        share = _inside(corners, samples).mean(axis=0)
        ratios *= (1 - (1 - rest) * share) ** (1 if kind == 1 else -1)

    impedances, bridge = 0.003 * np.exp(error("impedance", n)), rng.uniform(0, 0.08)
    strengths, gains = error("strength", n_injections), error("gain", n)
    leaks = LEAK * np.exp(error("leak", n))
    loudness = np.where(np.arange(n) == rng.integers(n), 30, 1)  # one electrode is bad
    readings = []
    for water, ratio in (float(np.exp(error("water"))), ratios), (1.0, 1.0):
        resistance = physics.resistance(
            water * ratio, impedances * np.exp(error("contact drift", n))
        )
        drifted = strengths + error("drift", n_injections), gains + error("drift", n)
        instrument = Instrument(currents, pattern, *drifted, leak=leaks)
        voltages = instrument.read(in_parallel(resistance, bridging(n, bridge * water))).voltages
        voltages += ERRORS["noise"] * loudness * rng.standard_t(4, (n_injections, n)) @ pattern
        readings.append(voltages * (1 + error("drift", *voltages.shape)))
    return Simulation(currents, pattern, readings[0], readings[1], truth)


def save(simulation: Simulation, path: Path, reference: Path) -> None:
    """Write the voltages with the objects, and those of the water, in the challenge's layout."""
    for file, end, voltages in (
        (path, "", simulation.voltages),
        (reference, "ref", simulation.water),
    ):
        contents = {
            f"Inj{end}": simulation.currents,
            "Mpat": simulation.pattern,
            f"Uel{end}": voltages.reshape(-1, 1),
        }
        savemat(file, contents, do_compression=True)


def _inside(corners: Array, points: Array) -> Array:
    inside = abs(points - corners.mean()) <= abs(corners - corners.mean()).max()
    polygon = Polygon(np.column_stack([corners.real, corners.imag]))
    inside[inside] = polygon.contains_points(points[inside].view(float).reshape(-1, 2))
    return inside
