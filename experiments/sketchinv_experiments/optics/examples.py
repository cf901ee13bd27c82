"""The optical tomography experiments of aslan2019 (section 4).

The grids, the numbers of optodes and of basis functions, the cut-off and δ are the published ones.
The paper gives no physical constant and shows its anomalies only as pictures, so those are ours.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sketchinv._checks import Array, count, fraction, one_of, positive
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv_experiments.optics.forward import OpticalSystem, Scanner, Slab, Tissue
from sketchinv_experiments.optics.level_set import checkerboard

DELTA = 1e-3  # published: the tolerance on the residual's norm, relative to the data's
SIZE, DIFFUSION = 5.0, 0.05  # cm
INSIDE, OUTSIDE = 0.15, 0.05  # absorption, 1/cm
HETEROGENEITY = 0.005  # the relative standard deviation of the true absorption, node by node
STARTS = {2: checkerboard(5, 2, 0.3, 4.0), 3: checkerboard(3, 3, 0.3, 2.5)}


def _lobed(x: Array, z: Array) -> Array:
    angle = np.arctan2(z - 0.48, x - 0.54)
    outline = 0.2 * (1 + 0.25 * np.cos(2 * angle - 1) + 0.2 * np.sin(3 * angle))
    return np.hypot(x - 0.54, z - 0.48) < outline


def _star(x: Array, z: Array) -> Array:
    """Five arms, each about as wide as a twelfth of the slab: our shape with fine detail."""
    angle = np.arctan2(z - 0.5, x - 0.48)
    return np.hypot(x - 0.48, z - 0.5) < 0.2 * (1 + 0.55 * np.cos(5 * angle - 1))


def _ring(x: Array, y: Array, z: Array) -> Array:
    return np.hypot(np.hypot(x - 0.5, y - 0.48) - 0.22, z - 0.47) < 0.1


def _ellipsoids(bodies: Sequence[Sequence[Sequence[float]]], *coordinates: Array) -> Array:
    """The union of `bodies`, each a centre and semi-axes."""
    points = np.stack(coordinates, axis=-1)
    return np.any([np.sum(((points - c) / a) ** 2, axis=-1) < 1 for c, a in bodies], axis=0)


_PAIR = [((0.33, 0.38), (0.14, 0.10)), ((0.68, 0.64), (0.11, 0.11))]
_SOLID = [((0.40, 0.42, 0.45), (0.20, 0.15, 0.17)), ((0.62, 0.60, 0.58), (0.14, 0.18, 0.15))]
ANOMALIES: dict[str, tuple[int, Callable[..., Array]]] = {
    "lobed": (2, _lobed),
    "pair": (2, partial(_ellipsoids, _PAIR)),
    "star": (2, _star),
    "ellipsoids": (3, partial(_ellipsoids, _SOLID)),
    "ring": (3, _ring),
}


@dataclass(frozen=True)
class Setup:
    """A problem whose tolerance is δ², with the true absorption in the shape of the grid.

    `scanner` and `data`, (n_parts, n_detectors, n_sources), pose the same problem for fast scans.
    `clean` holds the data without noise; `noise` and `delta` are those of `set_up`.
    """

    problem: ManySourceProblem
    truth: Array
    scanner: Scanner
    data: Array
    clean: Array
    noise: float
    delta: float

    def with_new_noise(self, rng: np.random.Generator, noise: float | None = None) -> "Setup":
        """The same medium measured again, perhaps at another `noise`. It takes no solve."""
        level = self.noise if noise is None else positive("noise", noise)
        start = self.problem.start
        return _pose(self.scanner, self.truth, self.clean, start, level, self.delta, rng)

    def absorption(self, model: Array) -> Array:
        tissue = self.scanner.tissue
        return tissue.absorption(tissue.level_set.at(model).indicator).reshape(self.truth.shape)

    @property
    def region(self) -> Array:
        """Whether each node is in the true anomaly."""
        return self._is_inside(self.truth)

    def dice(self, model: Array) -> float:
        """The overlap 2|A ∩ B| / (|A| + |B|) of the recovered and the true anomaly."""
        found, true = self._is_inside(self.absorption(model)), self.region
        return float(2 * np.sum(found & true) / (found.sum() + true.sum()))

    def _is_inside(self, absorption: Array) -> Array:
        tissue = self.scanner.tissue
        return abs(absorption - tissue.inside) < abs(absorption - tissue.outside)


def set_up(
    anomaly: str,
    n_nodes: int,
    n_optodes: int,
    rng: np.random.Generator,
    *,
    noise: float = 0.9,
    delta: float = DELTA,
    inside: float = INSIDE,
    heterogeneity: float = HETEROGENEITY,
    diffusion: float = DIFFUSION,
    width: float = Tissue.width,
    start: Array | None = None,
    face_share: float = 0.5,
) -> Setup:
    """Simulate zero-frequency data for a heterogeneous, pixel-based medium, and pose their inversion.

    Parameters
    ----------
    anomaly
        "lobed", "pair" or "star" in 2D; "ellipsoids" or "ring" in 3D.
    n_nodes
        Along each axis: 201 in aslan2019's 2D example, 32 in its 3D one.
    n_optodes
        Sources on the top, and detectors on the bottom, along each lateral axis: 32 and 15.
    noise
        The norm of the white noise, in units of δ times the data's. aslan2019 suggests 1,
        which leaves no room between the noise and the tolerance.
    delta
        δ, the tolerance on the residual's norm, relative to the data's.
    inside, heterogeneity
        The anomaly's absorption in 1/cm, and the relative deviation of the truth at each node.
    diffusion, face_share, width
        See `Slab` and `Tissue`.
    start
        The first model; by default the checkerboard of aslan2019's Figure 4.1.
    """
    ndim, region = ANOMALIES[one_of("anomaly", anomaly, ANOMALIES)]
    survey = n_nodes, ndim, diffusion, face_share, count("n_optodes", n_optodes, minimum=2)
    slab, sources, detectors = _survey(*survey)
    tissue = Tissue(slab, inside, OUTSIDE, width)
    scanner = Scanner(tissue, sources, detectors)
    truth = tissue.absorption(region(*slab.coordinates()).astype(float))
    truth *= 1 + heterogeneity * rng.standard_normal(slab.shape)
    clean = _clean_data(survey, truth.tobytes()).copy()
    first = STARTS[ndim] if start is None else start
    return _pose(
        scanner, truth, clean, first, positive("noise", noise), fraction("delta", delta), rng
    )


def _survey(
    n_nodes: int, ndim: int, diffusion: float, face_share: float, n_optodes: int
) -> tuple[Slab, Any, Any]:
    """The slab, its sources and its detectors."""
    slab = Slab(n_nodes, ndim, SIZE, diffusion, face_share)
    positions = np.linspace(0.1, 0.9, n_optodes)
    return slab, slab.optodes(positions, 0), slab.optodes(positions, -1)


@lru_cache(maxsize=4)
def _clean_data(survey: tuple[int, int, float, float, int], absorption: bytes) -> Array:
    """Remembered, since studies pose one medium with several noise levels and starts."""
    slab, sources, detectors = _survey(*survey)
    return detectors.T @ slab.solve(np.frombuffer(absorption), sources.toarray())


def _pose(
    scanner: Scanner,
    truth: Array,
    clean: Array,
    start: Array,
    noise: float,
    delta: float,
    rng: np.random.Generator,
) -> Setup:
    noise_std = noise * delta * np.linalg.norm(clean) / np.sqrt(clean.size)
    errors = rng.standard_normal(clean.shape)
    data = clean + noise_std * errors / np.sqrt(np.mean(errors**2))
    problem = ManySourceProblem(
        partial(OpticalSystem, scanner.tissue),
        scanner.sources,
        scanner.detectors,
        data,
        start,
        noise_std=noise_std,
        safety_factor=float(np.mean((delta * data / noise_std) ** 2)),
        max_step=0.1,
    )
    return Setup(problem, truth, scanner, data[None], clean, noise, delta)
