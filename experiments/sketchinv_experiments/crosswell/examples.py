"""The cross-well problem of Mead and Hammerquist (2013), in metres and seconds.

It is Example 10.1 of Aster, Borchers and Thurber, Parameter Estimation and Inverse Problems, third
edition: 64 travel times between two wells, and the slowness at 8 × 8 nodes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchinv._checks import Array, finite_array, one_of, positive
from sketchinv.solvers.fit import FitResult, fit
from sketchinv_experiments.crosswell.rays import Crosswell, Grid, Rays

SEPARATION = 1600.0
NOISE_STD = 1e-3
BACKGROUND = 2900.0  # m/s
NODES = np.linspace(-150, 1750, 8)
DEPTHS = np.linspace(0, 1600, 8)
GRID = Grid(NODES, NODES)
SOURCES = np.column_stack([np.zeros(64), np.tile(DEPTHS, 8)])
RECEIVERS = np.column_stack([np.full(64, SEPARATION), np.repeat(DEPTHS, 8)])


def _bump(node: int) -> Array:
    along = np.exp(-4e-5 * (NODES - NODES[node]) ** 2)
    return np.outer(along, along).ravel()


_ROW, _COLUMN = np.divmod(np.arange(GRID.size), 8)
_INSIDE = (np.minimum(_ROW, _COLUMN) >= 2) & (np.maximum(_ROW, _COLUMN) <= 5)
# Where the first and the second contrast apply, from 0 to 1. Only "bumps" is mead2013's.
SHAPES = {
    "bumps": (_bump(5), _bump(3)),
    "beds": (_ROW == 5, _ROW == 3),
    "checkerboard": (_INSIDE & ((_ROW + _COLUMN) % 2 == 1), _INSIDE & ((_ROW + _COLUMN) % 2 == 0)),
}


def true_slowness(shapes: str = "bumps", contrasts: Sequence[float] = (0.10, -0.15)) -> Array:
    """A model, (64,), in s/m: two of `SHAPES` change the velocity by the fractions `contrasts`."""
    first, second = SHAPES[one_of("shapes", shapes, SHAPES)]
    changes = finite_array("contrasts", contrasts, (2,))
    if changes.min() <= -1:
        raise ValueError(f"contrasts must exceed -1 for the velocity to be positive: {contrasts}")
    return 1 / (BACKGROUND * (1 + changes[0] * first) * (1 + changes[1] * second))


def _laplacian() -> Array:
    """Five points, unscaled, with nothing flowing through the edges. Its rank is 63."""
    difference, identity = np.diff(np.eye(8), axis=0), np.eye(8)
    second = -difference.T @ difference
    return np.kron(second, identity) + np.kron(identity, second)


TRUTH = true_slowness()
PRIOR = np.full(GRID.size, 1 / BACKGROUND)
ROUGHNESS = {"identity": None, "laplacian": _laplacian()}


def least_time_rays() -> Crosswell:
    """The survey with converged rays and their exact Jacobian."""
    return Crosswell(SOURCES, RECEIVERS, GRID, n_segments=16)


_SURVEY = least_time_rays()
_SCALE = np.linalg.norm(_SURVEY.jacobian(PRIOR).toarray(), 2)


def textbook_weights(noise_std: float = NOISE_STD) -> Array:
    """The textbook's sixteen α for mead2013 Algorithm 1, scaled by the first Jacobian's norm."""
    return np.sqrt(_SCALE * 10 ** np.arange(-2, 2, 0.25)) / positive("noise_std", noise_std)


ALPHAS = textbook_weights()


class TextbookRays:
    """The textbook's forward model, in which each call bends the rays of the call before.

    The times therefore depend a little on that history, which a uniform model erases. Only whole
    Gauss–Newton steps suit it. `exact` is passed to `Rays.jacobian`. Given `sweeps`, each call
    starts from straight rays instead, and bends them by at most that many sweeps.
    """

    def __init__(self, exact: bool = False, sweeps: int | None = None) -> None:
        self.exact, self.sweeps = exact, sweeps
        self.rays: Rays | None = None

    def times(self, slowness: Array) -> Array:
        from sketchinv_experiments.crosswell.pseudo_bending import integrate  # loads Numba

        if self.sweeps is None:
            self.rays = _SURVEY.pseudo_bend(slowness, self.rays if np.ptp(slowness) else None)
        else:
            self.rays = _SURVEY.pseudo_bend(slowness, max_sweeps=self.sweeps)
        times, self._lengths = integrate(self.rays.points, self.rays.velocity, GRID.x, GRID.z)
        return times

    def jacobian(self, slowness: Array) -> Array:
        if self.rays is None or not np.array_equal(self.rays.velocity, 1 / slowness):
            self.times(slowness)
        assert self.rays is not None
        return self.rays.jacobian().toarray() if self.exact else self._lengths.copy()


class DifferencedRays:
    """The textbook's bending as a black box, as in Hammerquist's thesis (2012, chapter 4).

    Every call starts from straight rays, and the Jacobian takes 65 calls: forward differences with
    a `step` in s/m, which the thesis does not give.
    """

    def __init__(self, step: float) -> None:
        self.step = positive("step", step)

    def times(self, slowness: Array) -> Array:
        return TextbookRays().times(slowness)

    def jacobian(self, slowness: Array) -> Array:
        moved = [self.times(model) for model in slowness + self.step * np.eye(slowness.size)]
        return (np.array(moved) - self.times(slowness)).T / self.step


# mead2013 Algorithms 1 and 3 with the stopping tests and the downward search that `fit` prefers.
ALGORITHMS: dict[str, dict[str, Any]] = {
    "chi2": {"rule": "chi2", "method": "gauss-newton", "tolerance": 1e-2, "max_iterations": 6},
    "discrepancy": {
        "rule": "discrepancy",
        "method": "gauss-newton",
        "alphas": ALPHAS,
        "tolerance": 0,
        "max_iterations": 5,
    },
}


def whole_steps(tolerance: float) -> dict[str, Any]:
    """mead2013's steps as arguments of `fit`: whole, until one is under `tolerance` × ‖prior‖."""
    length = tolerance * float(np.linalg.norm(PRIOR))
    return {"method": "gauss-newton", "tolerance": 0, "step_tolerance": length}


TIMES = TextbookRays().times(TRUTH)


def noise(rng: np.random.Generator) -> Array:
    """One draw of the errors in the times."""
    return NOISE_STD * rng.standard_normal(len(SOURCES))


def invert(
    physics: Crosswell | TextbookRays | DifferencedRays,
    times: Array,
    roughness: str,
    prior: Array = PRIOR,
    noise_std: float = NOISE_STD,
    **options: Any,
) -> FitResult:
    """Run `fit` with one of `ROUGHNESS`. Its rules are unguarded, as in mead2013."""
    return fit(
        physics.times,
        times,
        noise_std,
        prior,
        jacobian=physics.jacobian,
        roughness=ROUGHNESS[roughness],
        **{"guard": False} | options,
    )
