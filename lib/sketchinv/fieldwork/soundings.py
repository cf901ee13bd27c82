"""Invert conductivity-meter readings for a layered earth under each station."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sketchinv._checks import Array, one_of
from sketchinv.fieldwork.meter_readings import (
    POSITION,
    MeterReadings,
    coil_name,
    read_meter_readings,
)
from sketchinv.fieldwork.options import CALIBRATIONS, RULES
from sketchinv.fieldwork.outputs import Inversion, meets_noise, stop_reason, summarize
from sketchinv.fieldwork.sounding_plots import soundings_figure
from sketchinv.physics.induction import Coil, Sounding
from sketchinv.solvers.fit import FitResult, fit

N_LAYERS = 12
DEPTH_PER_SPACING = 1.5  # the customary reach of horizontal coplanar coils
DEEPEST_TO_TOP_THICKNESS = 7
CALIBRATION_GROUND = 50.0  # mS/m

# 1/α is the expected step in log conductivity from one layer to the next. Allowing more than a
# factor e lets a few readings that no ground explains drive whole layers to zero or infinity.
ALPHAS = np.geomspace(1, 1000, 19)
UNIFORM_GROUNDS = np.geomspace(0.01, 10_000, 241)  # mS/m
LOG_LIMIT = np.log(1e6)  # no ground has more mS/m than this, or less than its inverse


def invert_soundings(
    path: str | Path,
    *,
    noise: str | float | None = None,
    rule: str = "chi2",
    frequency: float | None = None,
    height: float | None = None,
    calibration: str = "lin",
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Inversion:
    """Invert each station of a file on its own; the options are those of the command.

    The unknowns are the logarithms of the layers' conductivities, which keeps these positive, and
    the penalty is on their differences between neighbouring layers.
    """
    one_of("rule", rule, RULES)
    calibration = one_of("calibration", str(calibration).lower(), CALIBRATIONS)
    survey = read_meter_readings(
        path,
        noise=noise,
        frequency=frequency,
        height=height,
        columns=columns,
        encoding=encoding,
        decimal=decimal,
    )
    tops = layer_tops(survey.coils)
    meter = Sounding(survey.coils, np.diff(tops))
    gain = calibration_gain(survey.coils, calibration)
    starts, uniform_misfit = _uniform_grounds(survey, gain)

    n_stations = len(survey.stations)
    conductivity, records = np.empty((n_stations, N_LAYERS)), []
    for index, start in enumerate(starts):
        if index % 10 == 0:
            progress(f"station {index + 1} of {n_stations}")
        readings, std = survey.readings[index] / gain, survey.std[index] / gain
        result = _fit_station(meter, readings, std, start, rule)
        conductivity[index] = np.exp(result.model)
        records.append(_record(result, rule))
    stations = pd.concat(
        [
            pd.DataFrame({"station": survey.stations}),
            pd.DataFrame(survey.positions, columns=POSITION),
            pd.DataFrame(records),
        ],
        axis=1,
    )
    labels = np.array(survey.stations, dtype=object)
    model = pd.DataFrame(
        {
            "station": labels.repeat(N_LAYERS),
            "top": np.tile(tops, n_stations),
            "bottom": np.tile([*tops[1:], np.inf], n_stations),
            "conductivity": conductivity.ravel(),
        }
    )
    used = np.isfinite(survey.readings)
    rows, coils = used.nonzero()
    predicted = pd.DataFrame(
        {
            "station": labels[rows],
            "coil": np.array([coil_name(coil) for coil in survey.coils], dtype=object)[coils],
            "observed": survey.readings[used],
            "predicted": (gain * meter.readings(conductivity))[used],
            "std": survey.std[used],
        }
    )

    reasons = Counter(stations["stop_reason"]).most_common()
    summary = summarize(
        "soundings",
        survey,
        predicted,
        rule=rule,
        alpha=stations["alpha"].median(),
        converged=stations["converged"].all(),
        reason="; ".join(f"{n} of {n_stations} stations: {reason}" for reason, n in reasons),
        warnings=_warnings(survey, stations, calibration, uniform_misfit),
    )
    summary |= {
        "calibration": calibration,
        "n_stations": n_stations,
        "n_stations_skipped": survey.n_skipped_stations,
        "n_stations_noise_not_met": int((~stations["noise_met"]).sum()),
    }
    figure = soundings_figure(tops, conductivity, stations, predicted, summary)
    return Inversion(survey.path, model, predicted, figure, summary, stations)


def layer_tops(coils: Sequence[Coil]) -> Array:
    """Depths in m, to the millimetre, of layers that thicken downwards as resolution fades."""
    depths = np.cumsum(np.geomspace(1, DEEPEST_TO_TOP_THICKNESS, N_LAYERS - 1))
    deepest = DEPTH_PER_SPACING * max(coil.spacing for coil in coils)
    return np.append(0, depths * deepest / depths[-1]).round(3)


def calibration_gain(coils: Sequence[Coil], calibration: str) -> Array:
    """A meter's readings over the low-induction-number (LIN) apparent conductivities.

    A GF Instruments meter scales each coil pair to read true over a uniform 50 mS/m, when held at
    the height of its calibration setting.
    """
    if (height := CALIBRATIONS[calibration]) is None:
        return np.ones(len(coils))
    held = Sounding([replace(coil, height=height) for coil in coils], [])
    gain = CALIBRATION_GROUND / held.readings([CALIBRATION_GROUND])
    if not (gain > 0).all():
        raise ValueError(f"--calibration {calibration} does not apply to coils this far apart")
    return gain


def _uniform_grounds(survey: MeterReadings, gain: Array) -> tuple[Array, Array]:
    """For each station, the conductivity of the best uniform ground, and its misfit.

    Readings fall again over very conductive ground, which gives a second, spurious fit. Only the
    grounds up to the last coil's peak are tried.
    """
    responses = gain * Sounding(survey.coils, []).readings(UNIFORM_GROUNDS[:, None])
    responses = responses[: responses.argmax(axis=0).max() + 1]
    best, least = np.zeros(len(survey.stations)), np.full(len(survey.stations), np.inf)
    for ground, response in zip(UNIFORM_GROUNDS, responses, strict=False):
        misfit = np.nansum(((survey.readings - response) / survey.std) ** 2, axis=1)
        best, least = np.where(misfit < least, ground, best), np.minimum(misfit, least)
    return best, least


def _fit_station(
    meter: Sounding, readings: Array, std: Array, start: float, rule: str
) -> FitResult:
    used = np.isfinite(readings)
    # A single reading can say nothing about layering, so there is no weight to choose.
    choice: dict[str, Any] = {"rule": rule, "alphas": ALPHAS}
    if used.sum() == 1:
        choice = {"rule": "fixed", "alpha": ALPHAS[-1]}

    def forward(model: Array) -> Array:
        if not np.all(abs(model) < LOG_LIMIT):
            return np.full(used.sum(), np.nan)
        return meter.readings(np.exp(model))[used]

    return fit(
        forward,
        readings[used],
        std[used],
        np.full(N_LAYERS, np.log(start)),
        jacobian=lambda model: meter.jacobian(np.exp(model))[used] * np.exp(model),
        roughness=np.diff(np.eye(N_LAYERS), axis=0),
        # With a handful of readings the 95% quantile is twice the mean, and erases real layers.
        confidence=None,
        tolerance=1e-2,
        **choice,
    )


def _record(result: FitResult, rule: str) -> dict[str, Any]:
    n_data = result.predicted.size
    return {
        "n_data": n_data,
        "reduced_chi_squared": result.misfit / n_data,
        "noise_met": bool(meets_noise(result.misfit, n_data)),
        "alpha": result.alpha,
        "converged": result.converged,
        "stop_reason": stop_reason(result, rule),
    }


def _warnings(
    survey: MeterReadings, stations: pd.DataFrame, calibration: str, uniform_misfit: Array
) -> list[str]:
    warnings = []
    if n_unmet := (~stations["noise_met"]).sum():
        worst = stations["station"][stations["reduced_chi_squared"].idxmax()]
        warnings.append(
            f"{n_unmet} of {len(stations)} stations misfit by more than the stated noise; "
            f"the worst is station {worst}. See stations.csv."
        )
    raised = all(
        coil.height > 0.5 and coil.spacing < 5 and coil.frequency < 1e5 for coil in survey.coils
    )
    if calibration == "lin" and raised and n_unmet > len(stations) / 2:
        _, misfit = _uniform_grounds(survey, calibration_gain(survey.coils, "f-1m"))
        if np.median(misfit) < np.median(uniform_misfit) / 4:
            warnings.append(
                "The readings look corrected for the meter's height. If it is a GF Instruments "
                "meter set to F-1m, give --calibration F-1m."
            )
    if (stations["n_data"] == 1).any():
        warnings.append("Under a station with a single reading, the ground is taken as uniform.")
    return warnings
