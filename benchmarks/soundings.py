"""Layered grounds from a conductivity meter's readings, against EMagPy at equal misfit.

Both sides get the same file, the same twelve layers, and the full electromagnetic response.
"""

import tempfile
from pathlib import Path

import numpy as np
from emagpy import Problem
from stations import COILS, DEPTHS, NOISE, simulate
from timing import Comparison, interleaved

from sketchinv._checks import Array
from sketchinv_experiments.soil.induction import Sounding
from sketchinv_field.soundings import invert_soundings, layer_tops

N_STATIONS = 80
TOPS = layer_tops(COILS)
# EMagPy's Gauss–Newton is many times as fast as its default minimizer, and FSlin twice as fast as
# FSeq. One step does not reach our misfit; the weight was tuned on this survey so that two do.
STEPS, ALPHA = 2, 0.0125


def ours(path: Path) -> Array:
    """With the defaults, from the file to the figure."""
    return invert_soundings(path).model.conductivity.to_numpy().reshape(-1, TOPS.size)


def with_emagpy(path: Path, readings: Array) -> Array:
    """From the file to the layers. Each station starts from its mean reading."""
    problem = Problem()
    problem.createSurvey(str(path))
    problem.setInit(TOPS[1:], readings.mean(axis=1, keepdims=True).repeat(TOPS.size, axis=1))
    problem.invert(
        "FSlin", "Gauss-Newton", alpha=ALPHA, options={"maxiter": STEPS}, dump=lambda _: None
    )
    return problem.models[0]


def reduced_chi_squared(models: Array, readings: Array) -> float:
    residuals = Sounding(COILS, np.diff(TOPS)).readings(models) - readings
    return float(np.mean((residuals / NOISE.std(readings)) ** 2))


def quality(models: Array, truth: Array, readings: Array) -> str:
    """The error is not of logarithms, since EMagPy's conductivities may be negative."""
    found = models[:, np.searchsorted(TOPS, DEPTHS, side="right") - 1]
    errors = np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1)
    return (
        f"reduced χ² {reduced_chi_squared(models, readings):.2f}, relative model error "
        f"{np.median(errors):.2f} at the median station and {errors.mean():.2f} on average, "
        f"{np.sum(models.min(axis=1) < 0)} stations with a negative layer"
    )


def run() -> list[Comparison]:
    models = {}
    with tempfile.TemporaryDirectory() as folder:
        truth, readings = simulate(path := Path(folder) / "survey.csv", N_STATIONS)
        seconds = interleaved(
            lambda: models.update(ours=ours(path)),
            lambda: models.update(peer=with_emagpy(path, readings)),
            rounds=3,
        )
    misfits = [reduced_chi_squared(found, readings) for found in models.values()]
    assert max(misfits) < 1.1 * min(misfits), f"the misfits are not equal: {misfits}"
    own, peer = (quality(found, truth, readings) for found in models.values())
    detail = (
        f"Ours, at its defaults, with error bars and a figure: {own}. EMagPy's full solution, "
        f"{STEPS} Gauss–Newton steps at a weight of {ALPHA}, tuned to our misfit: {peer}."
    )
    case = f"Soundings inverted, {N_STATIONS} stations, {len(COILS)} coils"
    return [Comparison(case, "EMagPy", *seconds, 1, detail)]
