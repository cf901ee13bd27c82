"""From two sets of voltages to what they say about the tank, free of the instrument's faults.

Resistances are in units that make the water's conductance 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from sketchinv._checks import Array
from sketchinv_experiments.tank.complete_electrodes import CompleteElectrodeModel
from sketchinv_experiments.tank.instrument import Instrument, bridging, in_parallel
from sketchinv_experiments.tank.mesh import Tank
from sketchinv_field.tank.regression import Unknowns, VoltageNoise, improve

SPACING, WALL_SPACING = 0.045, 0.033  # of the mesh, in radii
IMPEDANCE = 1e-3  # of every contact in the mesh; the instrument's faults stand for the rest
MOST_MODES = 40  # finer patterns of current than these hardly leave the wall
# Prior standard deviations, of the faults and of their drift from the water to the target.
# Those of the strengths and the gains are only starting values, and are learned.
FAULTS = {"strengths": 0.02, "gains": 0.02, "contacts": 0.1, "leak": 0.01}
DRIFTS = {"strengths": 0.002, "gains": 0.002, "contacts": 0.02, "leak": 0.001}
MOST_BRIDGE = 0.2  # a more negative one could cancel the water's own conductance
LEAST_CHANGE = 0.05  # the prior of an entry of the resistance matrix, unless the signal is larger
LEAST_LIKENESS = 0.6  # the share of the large voltages that must be roughly those of water
N_STEPS = 6


def modes(n_electrodes: int) -> Array:
    """Orthonormal patterns of current, (n_electrodes, n_modes): cosines and sines, slowest first."""
    index = np.arange(min(n_electrodes - 1, MOST_MODES))
    phases = np.outer(2 * np.pi * np.arange(n_electrodes) / n_electrodes, index // 2 + 1)
    patterns = np.where(index % 2, np.sin(phases), np.cos(phases))
    return patterns / np.linalg.norm(patterns, axis=0)


@dataclass(frozen=True)
class Calibration:
    """The instrument and the mesh that explain the water's voltages.

    Attributes
    ----------
    bridge
        The admittance matrix between the electrodes.
    resistance
        The water's resistance matrix, with that bridge.
    unit, unexplained
        The voltage that counts as 1, and in that unit the measured minus the modeled voltages.
    """

    instrument: Instrument
    physics: CompleteElectrodeModel
    bridge: Array
    resistance: Array
    unit: float
    unexplained: Array


def calibrate(tank: Tank, instrument: Instrument, water: Array) -> Calibration:
    """Fit the instrument's faults and the electrodes' positions to the `water`'s voltages."""

    def meshed(angles: Array) -> tuple[CompleteElectrodeModel, Array]:
        physics = CompleteElectrodeModel(tank.mesh(SPACING, WALL_SPACING, angles))
        return physics, physics.resistance(1.0, IMPEDANCE)

    angles, (physics, resistance) = tank.angles, meshed(tank.angles)
    unit = _unit(water, instrument.read(resistance).voltages, "the reference")
    noise, groups = VoltageNoise(instrument.pattern, water / unit), _unknowns(instrument, FAULTS)
    gap = 2 * np.pi / tank.n_electrodes - np.radians(tank.width)
    groups["shifts"] = Unknowns(np.zeros(tank.n_electrodes), 0.05 * gap)
    groups["unit"] = Unknowns(np.zeros(1), 1.0, fixed=True)
    # The voltage of a point source on a disc is −log|sin(Δ/2)|/π; this is its slope in the angle Δ.
    apart = np.subtract.outer(angles, angles) + np.pi * np.eye(angles.size)
    turning = -1 / (2 * np.pi * np.tan(apart / 2))

    for step in range(N_STEPS):
        if step == N_STEPS // 2:
            # The water cannot tell a contact that all electrodes share from a bridge between them,
            # but the objects' signal can. We take the contacts to be good.
            uses = abs(instrument.currents) @ noise.present.any(axis=1)
            shared = np.average(groups["contacts"].values, weights=uses)
            limit = min(tank.shunt, MOST_BRIDGE)
            bridge = bridging(tank.n_electrodes, np.clip(-shared, -limit, limit))
            angles = tank.angles + groups["shifts"].values.clip(-0.3 * gap, 0.3 * gap)
            physics, resistance = meshed(angles)
            resistance = in_parallel(resistance, bridge)
        moved = (tank.angles + groups["shifts"].values - angles)[:, None] * turning
        readings = _with(instrument, groups).read(resistance + moved + moved.T)
        receivers, currents, slopes = readings.receivers, readings.currents, readings.slopes()
        slopes["shifts"] = receivers * (currents @ turning.T)[:, None]
        slopes["shifts"] += receivers @ turning.T * currents[:, None]
        slopes["unit"] = readings.voltages[..., None]
        observed = water / (unit * np.exp(groups["unit"].values))
        improve(groups, slopes, observed - readings.voltages, noise)

    instrument, unit = _with(instrument, groups), unit * float(np.exp(groups["unit"].values[0]))
    unexplained = water / unit - instrument.read(resistance).voltages
    return Calibration(instrument, physics, bridge, resistance, unit, unexplained)


@dataclass(frozen=True)
class Measurement:
    """``data = weights @ r + noise``, with independent noise of variance 1.

    r is the upper triangle of the tank's resistance matrix between `modes`, with the `bridge`.
    `unit` is the voltage that counts as 1.
    """

    weights: Array
    data: Array
    bridge: Array
    unit: float


def measure(calibration: Calibration, voltages: Array) -> Measurement:
    """Fit a free resistance matrix and the instrument's drift to `voltages`; eliminate the drift.

    Many injections are sums of others, and the matrix is symmetric. What the voltages hold beyond
    any such matrix is noise, so its level is found without knowing what is in the tank.
    """
    instrument, water = calibration.instrument, calibration.resistance
    modeled = instrument.read(water).voltages
    unit = _unit(voltages, modeled + calibration.unexplained, "the data")
    observed = voltages / unit - calibration.unexplained
    basis, noise = modes(len(water)), VoltageNoise(instrument.pattern, observed)
    rows, columns = np.triu_indices(basis.shape[1])
    # This prior only steadies the entries that the voltages hardly see. The result is free of it.
    std = max(LEAST_CHANGE, float(np.nanquantile(abs(observed - modeled), 0.9)))
    groups = {"change": Unknowns(np.zeros(rows.size), std, fixed=True)}
    groups |= _unknowns(instrument, DRIFTS)
    change = np.zeros((basis.shape[1],) * 2)
    for _ in range(N_STEPS):
        change[rows, columns] = change[columns, rows] = groups["change"].values
        readings = _with(instrument, groups).read(water + basis @ change @ basis.T)
        receivers, currents = readings.receivers @ basis, readings.currents @ basis
        slopes = readings.slopes()
        slopes["change"] = receivers[..., rows] * currents[:, None, columns]
        slopes["change"] += receivers[..., columns] * (currents[:, None, rows] * (rows != columns))
        matrix, loads = improve(groups, slopes, observed - readings.voltages, noise)

    kept, drift = slice(rows.size), slice(rows.size, None)
    absorbed = np.linalg.solve(
        matrix[drift, drift] + np.eye(loads[drift].size), matrix[drift, kept]
    )
    precisions, directions = np.linalg.eigh(matrix[kept, kept] - matrix[kept, drift] @ absorbed)
    seen = precisions > min(10, precisions[-1] / 100)
    roots, directions = np.sqrt(precisions[seen]), directions[:, seen].T
    weights = roots[:, None] * directions / std
    data = directions @ (loads[kept] - loads[drift] @ absorbed) / roots
    data += weights @ (basis.T @ water @ basis)[rows, columns]
    return Measurement(weights, data, basis.T @ calibration.bridge @ basis, unit)


def explain(
    calibration: Calibration, unit: float, voltages: Array, resistance: Array
) -> tuple[Array, Array]:
    """The voltages of a `resistance` matrix between modes, and the size of their residuals.

    Only the instrument's drift is fitted to `voltages`.
    """
    instrument, water = calibration.instrument, calibration.resistance
    basis, observed = modes(len(water)), voltages / unit - calibration.unexplained
    whole = water + basis @ (resistance - basis.T @ water @ basis) @ basis.T
    noise, groups = VoltageNoise(instrument.pattern, observed), _unknowns(instrument, DRIFTS)
    readings = instrument.read(whole)
    for _ in range(N_STEPS):
        improve(groups, readings.slopes(), observed - readings.voltages, noise)
        readings = _with(instrument, groups).read(whole)
    return unit * (readings.voltages + calibration.unexplained), abs(unit) * noise.std


def _unit(voltages: Array, expected: Array, name: str) -> float:
    """The median factor from the largest of water's `expected` voltages to the `voltages`."""
    present = np.isfinite(voltages) & np.isfinite(expected)
    large = present & (abs(expected) >= np.quantile(abs(expected[present]), 0.8))
    ratios = voltages[large] / expected[large]
    unit = float(np.median(ratios))
    if not np.mean(abs(ratios - unit) < 0.6 * abs(unit)) >= LEAST_LIKENESS:
        raise ValueError(
            f"the voltages of {name} do not resemble those of a tank of water under these patterns; "
            "are they in another order?"
        )
    return unit


def _unknowns(instrument: Instrument, stds: dict[str, float]) -> dict[str, Unknowns]:
    n_electrodes, n_injections = instrument.currents.shape
    sizes = {"strengths": n_injections, "gains": n_electrodes, "contacts": n_electrodes, "leak": 1}
    return {
        name: Unknowns(np.zeros(sizes[name]), std, fixed=name in ("contacts", "leak"))
        for name, std in stds.items()
    }


def _with(instrument: Instrument, groups: dict[str, Unknowns]) -> Instrument:
    faults = {name: getattr(instrument, name) + groups[name].values for name in FAULTS}
    return replace(instrument, **faults)
