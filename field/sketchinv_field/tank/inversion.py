"""``sketchinv invert tank``: from two files to tables, a summary and a picture."""

from collections.abc import Callable, Iterator
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sketchinv._checks import one_of, positive
from sketchinv_experiments.tank.mesh import KIT4_TANK, Tank, at_level, pixel_centers
from sketchinv_field.options import GEOMETRIES, N_LEVELS
from sketchinv_field.outputs import Inversion, Origin, summarize
from sketchinv_field.tank.files import as_differences, matching_voltages, read_tank
from sketchinv_field.tank.imaging import RULE
from sketchinv_field.tank.picture import NAMES, tank_figure
from sketchinv_field.tank.recovery import N_PIXELS, Recovery, recover
from sketchinv_field.text import printable

MODEL_PIXELS = 128
# Beyond these the result is suspect. The measured tanks and nearly all simulated ones stay below.
MOST_MOTTLE, MOST_WATER_MISFIT = 0.05, 0.03


def invert_tank(
    path: str | Path,
    *,
    reference: str | Path,
    level: int = 1,
    geometry: str | None = None,
    radius: float | None = None,
    electrode_width: float | None = None,
    first_electrode: float | None = None,
    clockwise: bool = False,
    progress: Callable[[str], None] = lambda message: None,
) -> Inversion:
    """Find resistive and conductive objects in a round tank of water.

    Parameters
    ----------
    path, reference
        MATLAB files in the layout of KTC2023 or KIT4, with the objects and with water alone.
    level
        From 1 to 7. Leave out, of both files, all that uses the first 2(level − 1) electrodes.
    geometry
        "ktc2023" or "kit4": the tank that supplies what the next four do not state. The defaults
        below are KTC2023's.
    radius
        In metres. It sets the scale of the coordinates, and nothing else.
    electrode_width
        In degrees. By default the electrodes cover half of the wall.
    first_electrode
        The angle of its center, in degrees anticlockwise from the x axis. By default it begins at
        the top of the tank.
    clockwise
        Whether the electrodes are numbered clockwise.
    progress
        Called with a few words at each stage.
    """
    known = one_of("geometry", str(geometry or "ktc2023").lower(), GEOMETRIES)
    radius = GEOMETRIES[known] if radius is None else positive("radius", radius)
    if not isinstance(level, Integral) or not 1 <= level <= N_LEVELS:
        raise ValueError(f"level must be an integer from 1 to {N_LEVELS}, got {level!r}")
    target = read_tank(path, level)
    water = read_tank(reference, level, reference=True)
    tank = _tank(len(target.currents), known, electrode_width, first_electrode, clockwise)
    kept = at_level(target.currents, target.pattern, level)
    voltages, empty = (
        np.where(kept, values, np.nan)
        for values in (target.voltages, matching_voltages(target, water))
    )
    pattern, voltages, empty = as_differences(target.pattern, voltages, empty)
    recovery = recover(tank, target.currents, pattern, voltages, empty, progress)

    present = np.isfinite(voltages) & np.isfinite(empty)
    injections, measurements = np.nonzero(present)
    predicted = pd.DataFrame({"injection": injections + 1, "measurement": measurements + 1}).assign(
        observed=voltages[present],
        predicted=recovery.predicted[present],
        std=recovery.std[present],
        water=empty[present],
    )
    unexplained = recovery.calibration.unexplained * recovery.calibration.unit
    water_misfit = float(np.sqrt(np.nanmean(unexplained**2) / np.nanmean(empty**2)))
    unoriented = target.kit4 and not geometry and first_electrode is None and not clockwise
    summary = summarize(
        "tank",
        Origin(target.path, int(present.size - present.sum())),
        predicted,
        rule=RULE,
        alpha=recovery.alpha,
        converged=recovery.search.settled,
        reason="no change to the objects makes the data likelier"
        if recovery.search.settled
        else "the search reached its limit of work, and kept the best that it had found",
        warnings=list(_warnings(recovery, water_misfit, unoriented)),
    )
    summary |= {
        "reference": printable(water.path.name),
        "level": int(level),
        "n_electrodes": tank.n_electrodes,
        "radius": float(radius),
        "electrode_width": tank.width,
        "first_electrode": tank.first,
        "clockwise": tank.clockwise,
        "water_conductivity": recovery.conductance,
        "water_misfit": water_misfit,
        "mottle": float(recovery.scene.mottle),
        "objects": _objects(recovery, radius),
    }
    segmentation = recovery.segmentation()
    used = target.currents[:, present.any(axis=1)].any(axis=1)
    used |= pattern[:, present.any(axis=0)].any(axis=1)
    figure = tank_figure(
        tank, used, recovery.smooth(MODEL_PIXELS), segmentation, predicted, summary
    )
    return Inversion(
        target.path,
        _model(recovery, radius),
        predicted,
        figure,
        summary,
        other_sources=(water.path,),
        segmentation=segmentation,
    )


def _tank(
    n_electrodes: int, geometry: str, width: float | None, first: float | None, clockwise: bool
) -> Tank:
    if geometry == "kit4":
        if n_electrodes != KIT4_TANK.n_electrodes:
            raise ValueError(f"the KIT4 tank has 16 electrodes, but the file has {n_electrodes}")
        width = KIT4_TANK.width if width is None else width
        first, clockwise = KIT4_TANK.first if first is None else first, KIT4_TANK.clockwise
    pitch = 360 / n_electrodes
    width = pitch / 2 if width is None else positive("the electrodes' width", width)
    if not 0.02 * pitch <= width <= 0.98 * pitch:
        raise ValueError(
            f"the electrodes' width is in degrees, and for {n_electrodes} of them must lie between "
            f"{0.02 * pitch:.3g} and {0.98 * pitch:.3g}, got {width:g}"
        )
    if first is None:
        first = 90 + (-width if clockwise else width) / 2
    if not isinstance(first, Real) or not np.isfinite(float(first)):
        raise ValueError(f"the first electrode's angle must be a finite number, got {first!r}")
    return Tank(n_electrodes, width, float(first) % 360, bool(clockwise))


def _model(recovery: Recovery, radius: float) -> pd.DataFrame:
    points = pixel_centers(MODEL_PIXELS)
    inside = abs(points) < 1
    ratios = np.array([1, *(item.relative_conductivity for item in recovery.scene.objects)])
    return pd.DataFrame(
        {
            "x": radius * points.real[inside],
            "y": radius * points.imag[inside],
            "conductivity": recovery.conductance * ratios[recovery.labels(MODEL_PIXELS)[inside]],
            "smooth_conductivity": recovery.conductance * recovery.smooth(MODEL_PIXELS)[inside],
        }
    )


def _objects(recovery: Recovery, radius: float) -> list[dict[str, Any]]:
    labels, points = recovery.labels(), radius * pixel_centers(N_PIXELS)
    return [
        {
            "class": NAMES[item.kind],
            "x": float(pixels.real.mean()),
            "y": float(pixels.imag.mean()),
            "area": pixels.size * (2 * radius / N_PIXELS) ** 2,
            "relative_conductivity": item.relative_conductivity,
        }
        for number, item in enumerate(recovery.scene.objects, 1)
        if (pixels := points[labels == number]).size
    ]


def _warnings(recovery: Recovery, water_misfit: float, unoriented: bool) -> Iterator[str]:
    if unoriented:
        yield (
            "The file has KIT4's layout, but KTC2023's geometry was assumed, with the electrodes "
            "numbered anticlockwise. If it is from the KIT4 tank, the result is mirrored: give "
            "--geometry kit4. Otherwise give --geometry ktc2023."
        )
    if water_misfit > MOST_WATER_MISFIT:
        yield (
            f"A tank of uniform water misses the reference by {water_misfit:.1%}. The reference is "
            "noisy or holds objects, or the electrodes are not as stated."
        )
    if recovery.scene.mottle > MOST_MOTTLE:
        yield "Sharp objects explain these data poorly, so do not trust the segmentation."
    if recovery.search.undecided:
        yield "An object may be small and of strong contrast, or larger and weak: its area is in doubt."
    if n_doubted := recovery.search.n_doubted:
        yield f"Left out {n_doubted} of the objects, as too small to tell from an error of the model."
