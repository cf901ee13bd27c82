"""The cross-well problem of Mead and Hammerquist (2013), in metres and seconds.

It is Example 10.1 of Aster, Borchers and Thurber, Parameter Estimation and Inverse Problems, third
edition: 64 travel times between two wells, and the slowness at 8 × 8 nodes.
"""

from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.physics.rays import Crosswell, Grid, Rays
from sketchinv.solvers.fit import FitResult, fit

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


def _laplacian() -> Array:
    """Five points, unscaled, with nothing flowing through the edges. Its rank is 63."""
    difference, identity = np.diff(np.eye(8), axis=0), np.eye(8)
    second = -difference.T @ difference
    return np.kron(second, identity) + np.kron(identity, second)


TRUTH = 1 / (BACKGROUND * (1 + 0.10 * _bump(5)) * (1 - 0.15 * _bump(3)))
PRIOR = np.full(GRID.size, 1 / BACKGROUND)
ROUGHNESS = {"identity": None, "laplacian": _laplacian()}


def least_time_rays() -> Crosswell:
    """The survey with converged rays and their exact Jacobian."""
    return Crosswell(SOURCES, RECEIVERS, GRID, n_segments=16)


_SURVEY = least_time_rays()
# The textbook's sixteen weights for Algorithm 1, which it scales by the norm of the first Jacobian.
_SCALE = np.linalg.norm(_SURVEY.jacobian(PRIOR).toarray(), 2)
ALPHAS = np.sqrt(_SCALE * 10 ** np.arange(-2, 2, 0.25)) / NOISE_STD


class TextbookRays:
    """The textbook's forward model, in which each call bends the rays of the call before.

    The times therefore depend a little on that history, which a uniform model erases. Only whole
    Gauss–Newton steps suit it. `exact` is passed to `Rays.jacobian`.
    """

    def __init__(self, exact: bool = False) -> None:
        self.exact = exact
        self.rays: Rays | None = None

    def times(self, slowness: Array) -> Array:
        self.rays = _SURVEY.pseudo_bend(slowness, self.rays if np.ptp(slowness) else None)
        return self.rays.times()

    def jacobian(self, slowness: Array) -> Array:
        if self.rays is None or not np.array_equal(self.rays.velocity, 1 / slowness):
            self.times(slowness)
        assert self.rays is not None
        return self.rays.jacobian(self.exact).toarray()


# Algorithms 1 and 3 as arguments of `fit`.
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


TIMES = TextbookRays().times(TRUTH)


def noise(rng: np.random.Generator) -> Array:
    """One draw of the errors in the times."""
    return NOISE_STD * rng.standard_normal(len(SOURCES))


def invert(
    physics: Crosswell | TextbookRays,
    times: Array,
    roughness: str,
    prior: Array = PRIOR,
    **options: Any,
) -> FitResult:
    """Run `fit` with one of `ROUGHNESS`."""
    return fit(
        physics.times,
        times,
        NOISE_STD,
        prior,
        jacobian=physics.jacobian,
        roughness=ROUGHNESS[roughness],
        **options,
    )
