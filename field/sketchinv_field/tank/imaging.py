"""The map from a conductivity to the cleaned data, and a smooth inversion through it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sketchinv._checks import Array
from sketchinv.solvers.fit import FitResult, fit
from sketchinv_experiments.tank.complete_electrodes import CompleteElectrodeModel
from sketchinv_field.tank.calibration import IMPEDANCE, Measurement, modes

AXIS = np.linspace(-1, 1, 25)  # of the square grid that carries a smooth field
BUMP_WIDTH = 0.07  # radii; a smooth field is a sum of Gaussian bumps with this standard deviation
BLUR = 0.9  # of an outline, in sides of a triangle
RULE = "marginal-likelihood"
N_SMOOTH = 200  # unknowns of the smooth inversion
# A smooth field imitates sharp objects only roughly: to this share of the signal, and bumps this high.
SMOOTH_ERROR, SMOOTH_MOTTLE = 0.01, 0.05
ALPHAS = 0.5, 30.0  # the bumps' standard deviation is 1/α; beyond 2 they would outdo any object
LEVEL_UNIT = 0.05  # the change in the water's log resistivity that is penalized like a bump of 1
EXTREME = 15  # |log σ|, beyond which the matrix would lose too many digits
TRIANGLES_AT_ONCE = 2000  # bounds the memory for sensitivities


@dataclass(frozen=True)
class Response:
    """The resistance matrix between modes, and the data, of one conductivity.

    ``slopes(chain, triangles)`` turns the derivative of log σ in k parameters, (n_triangles, k) on
    all triangles or on those listed, into the derivative of the data.
    """

    resistance: Array
    data: Array
    slopes: Callable[..., Array]


class Imaging:
    """The data, rotated so that a random smooth field changes each of them independently.

    Attributes
    ----------
    data, spreads
        Each datum has noise of variance 1. Bumps with independent heights of variance 1, added to
        the water's log σ, give it the further variance `spreads`.
    work
        The solves of the forward problem so far, plus other work in that unit. It bounds the time of
        a search without making its result depend on the computer.
    grid, bumps, interpolation
        The square grid's points, each bump's values there, and the map from them to the triangles.
    """

    def __init__(self, physics: CompleteElectrodeModel, measurement: Measurement) -> None:
        self.physics, self.work = physics, 0.0
        self.blur = BLUR * np.sqrt(4 / np.sqrt(3) * np.percentile(physics.areas, 75))
        basis = modes(physics.n_electrodes)
        self._sources, self._upper = physics.electrodes @ basis, np.triu_indices(basis.shape[1])
        self._weights, self._bridge = measurement.weights, measurement.bridge
        self.grid = (AXIS + 1j * AXIS[:, None]).ravel()
        self.bumps = np.exp(-(abs(self.grid - self.grid[:, None]) ** 2) / (2 * BUMP_WIDTH**2))
        self.bumps[self.bumps < 1e-9] = 0  # subnormal numbers would slow every product
        x, y = (
            np.maximum(1 - abs(along[:, None] - AXIS) / (AXIS[1] - AXIS[0]), 0)
            for along in (physics.centers.real, physics.centers.imag)
        )
        self.interpolation = sparse.csr_array((y[:, :, None] * x[:, None]).reshape(len(x), -1))

        water = self.respond(np.zeros(physics.n_triangles), 0.0)
        rotation, strengths, self._fields = np.linalg.svd(
            water.slopes(self.interpolation) @ self.bumps
        )
        self.spreads = np.pad(strengths**2, (0, len(rotation) - strengths.size))
        self._signal = np.sqrt(np.mean((measurement.data - water.data) ** 2))
        self._weights, self.data = rotation.T @ measurement.weights, rotation.T @ measurement.data

    def respond(self, log_conductivity: Array, level: float) -> Response:
        """`log_conductivity` is relative to the water, whose resistivity is ``exp(level)``."""
        self.work += 1
        conductivity = np.exp(log_conductivity.clip(-EXTREME, EXTREME))
        system = self.physics(self.physics.model(conductivity, IMPEDANCE))
        fields = system.solve(self._sources)
        # Of each mode's current, the bridge between the electrodes takes a part.
        fields = fields @ np.linalg.inv(
            np.eye(len(self._bridge)) + self._bridge @ (self._sources.T @ fields)
        )
        scale, resistance = np.exp(level), self._sources.T @ fields

        def slopes(chain: Any, triangles: Array | None = None) -> Array:
            triangles = np.arange(chain.shape[0]) if triangles is None else triangles
            summed = np.zeros((chain.shape[1], resistance.size))
            for start in range(0, triangles.size, TRIANGLES_AT_ONCE):
                part = slice(start, start + TRIANGLES_AT_ONCE)
                each = system.sensitivities(fields, fields, triangles[part])
                summed += chain[part].T @ each.reshape(len(each), -1)
            return self._weights @ (
                scale * summed.reshape(-1, *resistance.shape)[:, *self._upper].T
            )

        return Response(
            scale * resistance, scale * (self._weights @ resistance[self._upper]), slopes
        )

    def smooth(self) -> tuple[Array, FitResult]:
        """log σ on the grid, relative to the water, as a sum of the fields that the data see best."""
        fields = self.bumps @ self._fields[: min(N_SMOOTH, self.data.size)].T

        @lru_cache(maxsize=1)
        def at(level: float, *heights: float) -> Response:
            return self.respond(self.interpolation @ (fields @ heights), LEVEL_UNIT * level)

        def jacobian(model: Array) -> Array:
            response = at(*model)
            return np.column_stack(
                [LEVEL_UNIT * response.data, response.slopes(self.interpolation) @ fields]
            )

        result = fit(
            lambda model: at(*model).data,
            self.data,
            np.sqrt(1 + (SMOOTH_ERROR * self._signal) ** 2 + SMOOTH_MOTTLE**2 * self.spreads),
            np.zeros(1 + fields.shape[1]),
            jacobian=jacobian,
            rule=RULE,
            alphas=ALPHAS,
            tolerance=0.1,
            max_iterations=8,
        )
        return fields @ result.model[1:], result
