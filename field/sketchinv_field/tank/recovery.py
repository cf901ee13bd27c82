"""The whole method, from arrays of voltages to objects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from sketchinv._checks import Array
from sketchinv_experiments.tank.instrument import Instrument
from sketchinv_experiments.tank.mesh import Tank, pixel_centers
from sketchinv_field.tank.calibration import Calibration, calibrate, explain, measure
from sketchinv_field.tank.imaging import AXIS, Imaging
from sketchinv_field.tank.scene import Prediction, Scene, covered
from sketchinv_field.tank.search import Search

N_PIXELS = 256
PIXEL_BLUR = 0.07  # radii; it rounds off the spikes of an outline, which the data do not resolve
FEWEST_VOLTAGES = 40


@dataclass(frozen=True)
class Recovery:
    """What a tank holds. Lengths are in its radii; all else is in the units of the input.

    Attributes
    ----------
    scene
        The objects, as the `search` left them.
    field, alpha
        The smooth inversion's log(σ / water's σ) on its grid, and its regularization weight.
    conductance
        The water's conductivity times its depth.
    predicted, std
        For each voltage. `std` is the size of what the prediction leaves, as estimated from it.
    """

    scene: Scene
    field: Array
    alpha: float
    conductance: float
    predicted: Array
    std: Array
    calibration: Calibration
    search: Search

    def labels(self, n_pixels: int = N_PIXELS) -> Array:
        """The pixels' object numbers, from 1, or 0. Row 0 is at the top of the bounding square."""
        points = pixel_centers(n_pixels)
        strips = np.array_split(points, 16)  # they bound the memory
        shares = np.hstack([covered(self.scene.objects, strip, PIXEL_BLUR) for strip in strips])
        return np.argmax([np.where(abs(points) < 1, 0.5, np.inf), *shares], axis=0)

    def segmentation(self) -> Array:
        """256 × 256 pixels: 0 for water or outside the tank, 1 resistive, 2 conductive."""
        return np.array([0, *(item.kind for item in self.scene.objects)])[self.labels()]

    def smooth(self, n_pixels: int) -> Array:
        """The smooth inversion's σ over the water's, on pixels, and NaN outside the tank."""
        points = pixel_centers(n_pixels)
        at = RegularGridInterpolator((AXIS, AXIS), self.field.reshape(AXIS.size, -1))
        return np.where(abs(points) < 1, np.exp(at((points.imag, points.real))), np.nan)


def recover(
    tank: Tank,
    currents: Array,
    pattern: Array,
    voltages: Array,
    water: Array,
    progress: Callable[[str], None] = lambda message: None,
) -> Recovery:
    """Find the objects from the `voltages` with them, and those of the `water` alone.

    Both are (n_injections, n_measurements), with NaN for a missing one. `currents` and `pattern`
    have a row for each electrode. Any consistent units will do.
    """
    if (n_shared := np.sum(np.isfinite(voltages) & np.isfinite(water))) < FEWEST_VOLTAGES:
        raise ValueError(
            f"only {n_shared} voltages are present in both the data and the reference; "
            f"at least {FEWEST_VOLTAGES} are needed"
        )
    current, weight = np.median(abs(currents).max(axis=0)), abs(pattern).max()
    progress("calibrating")
    calibration = calibrate(tank, Instrument(currents / current, pattern / weight), water)
    measurement = measure(calibration, voltages)
    progress("smooth inversion")
    imaging = Imaging(calibration.physics, measurement)
    field, smooth = imaging.smooth()
    search = Search(imaging, field, progress)

    scene = search.scene
    resistance = Prediction(imaging, scene).response.resistance
    predicted, std = explain(calibration, measurement.unit, voltages, resistance)
    return Recovery(
        scene=scene,
        field=field,
        alpha=smooth.alpha,
        conductance=float(current * weight / abs(measurement.unit) / np.exp(scene.level)),
        predicted=predicted,
        std=std,
        calibration=calibration,
        search=search,
    )
