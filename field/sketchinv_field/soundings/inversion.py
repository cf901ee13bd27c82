"""Invert conductivity-meter readings for a layered earth under each station."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sketchinv._checks import Array, one_of
from sketchinv_experiments.soil.induction import Coil, Sounding
from sketchinv_field.instruments import INSTRUMENTS, instrument_name
from sketchinv_field.options import CALIBRATIONS, RULES
from sketchinv_field.outliers import Mask
from sketchinv_field.outputs import Inversion, meets_noise, stop_words, summarize
from sketchinv_field.soundings.coil_columns import coil_name
from sketchinv_field.soundings.meter_readings import Files, MeterReadings, read_meter_readings
from sketchinv_field.soundings.picture import soundings_figure
from sketchinv_field.soundings.positions import DEGREES, POSITION
from sketchinv_field.soundings.remarks import misfit_is_local, outlier_warnings, station_warnings
from sketchinv_field.soundings.station_fits import (
    N_LAYERS,
    Fits,
    Meter,
    fit_stations,
    fit_together,
    uncertainty,
)
from sketchinv_field.soundings.station_outliers import (
    LEAST_ALPHA,
    Verdict,
    find_outliers,
    judge_survey,
    leveled_weights,
)
from sketchinv_field.text import printable

CALIBRATION_GROUND = 50.0  # mS/m
MAX_UNCERTAINTY = 3.0  # a layer that is not known within this factor counts as unconstrained
_BLOCK = 250  # stations that are fitted together, between two reports of progress


def invert_soundings(
    path: Files,
    *,
    noise: str | float | None = None,
    rule: str = "chi2",
    keep_outliers: bool = False,
    instrument: str | None = None,
    mode: str | Sequence[str] | None = None,
    frequency: float | None = None,
    height: float | None = None,
    calibration: str | None = None,
    match_distance: float | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Inversion:
    """Invert each station of a file, or of a list of files. The options are the command's.

    The unknowns are the logarithms of the layers' conductivities, which keeps these positive, and
    the penalty is on their differences between neighbouring layers.
    """
    one_of("rule", rule, RULES)
    setting = one_of("calibration", str(calibration or "lin").lower(), CALIBRATIONS)
    family = instrument and INSTRUMENTS[instrument_name(instrument)].family
    if family == "dualem" and setting != "lin":
        raise ValueError("--calibration is a setting of CMD meters; leave it out for a DUALEM")
    survey = read_meter_readings(
        path,
        noise=noise,
        frequency=frequency,
        height=height,
        columns=columns,
        encoding=encoding,
        decimal=decimal,
        instrument=instrument,
        mode=mode,
        match_distance=match_distance,
    )
    meter = Meter(survey.coils, calibration_gain(survey.coils, setting))
    readings = np.nan_to_num(survey.readings)
    leveled = leveled_weights(meter, survey.readings, survey.noise)
    # Under the wrong calibration, good coils would be blamed.
    doubted = setting == "lin" and family != "dualem" and _looks_corrected(survey, meter, leveled)
    verdict = None if keep_outliers or doubted else judge_survey(meter, readings, leveled)

    blocks, stated = [], np.nan_to_num(1 / survey.std)
    for first in range(0, len(readings), _BLOCK):
        progress(f"station {first + 1} of {len(readings)}")
        rows = slice(first, first + _BLOCK)
        blocks.append(_invert(meter, readings[rows], stated[rows], leveled[rows], verdict, rule))
    fits = Fits.joined([block[0] for block in blocks])
    outliers, factors = (np.concatenate([block[part] for block in blocks]) for part in (1, 2))

    conductivity = np.exp(fits.models)
    response = meter.gain * Sounding(survey.coils, np.diff(meter.tops)).readings(conductivity)
    predicted = _predicted_table(survey, response, outliers)
    stations = _station_table(survey, fits, response, outliers, rule)
    model = _model_table(survey, meter.tops, conductivity, factors, stations["noise_met"])

    warnings = station_warnings(stations) + outlier_warnings(survey, response, outliers, verdict)
    if doubted:
        warnings.append(
            "The readings look corrected for the meter's height, so no outliers were sought. If it "
            "is a GF Instruments meter set to F-1m, give --calibration F-1m."
        )
    elif family == "cmd" and calibration is None:
        warnings.append(
            "A CMD meter scales its readings by its setting, which the export does not record: "
            "give --calibration F-0m or F-1m. They were taken as lin, that is, unscaled."
        )
    reasons = Counter(stations["stop_reason"]).most_common()
    summary = summarize(
        "soundings",
        survey,
        predicted,
        rule=rule,
        alpha=stations["alpha"].median(),
        converged=stations["converged"].all(),
        reason="; ".join(f"{n} of {len(stations)} stations: {reason}" for reason, n in reasons),
        warnings=warnings,
        localized=misfit_is_local(stations),
    )
    summary |= {
        "calibration": setting,
        "n_stations": len(stations),
        "n_stations_skipped": survey.n_skipped_stations,
        "n_stations_noise_not_met": int((~stations["noise_met"]).sum()),
        "other_inputs": [printable(file.name) for file in survey.other_paths],
        "unused_columns": survey.unused_columns,
    }
    figure = soundings_figure(model, stations, predicted, summary, survey.length_unit)
    return Inversion(survey.path, model, predicted, figure, summary, stations, survey.other_paths)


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


def _looks_corrected(survey: MeterReadings, meter: Meter, weights: Array) -> bool:
    """Whether layers misfit most stations, and would fit them far better at the setting F-1m."""
    if not all(c.height > 0.5 and c.spacing < 5 and c.frequency < 1e5 for c in survey.coils):
        return False
    every = max(1, len(weights) // _BLOCK)
    readings, weights = np.nan_to_num(survey.readings[::every]), weights[::every]
    corrected = Meter(survey.coils, calibration_gain(survey.coils, "f-1m"))
    ours, theirs = (fit_together(m, readings, weights, LEAST_ALPHA) for m in (meter, corrected))
    better = theirs.functional(LEAST_ALPHA) < ours.functional(LEAST_ALPHA) / 4
    return bool(np.mean(better & (ours.excess(weights) > 1)) > 0.5)


def _invert(
    meter: Meter,
    readings: Array,
    weights: Array,
    leveled: Array,
    verdict: Verdict | None,
    rule: str,
) -> tuple[Fits, Mask, Array]:
    """The fits, outliers and uncertainties of some stations. Without a `verdict`, nothing is resisted."""
    outliers = np.zeros(readings.shape, dtype=bool)
    if verdict is not None:
        outliers = find_outliers(meter, readings, leveled, verdict)
    weights, leveled = weights * ~outliers, leveled * ~outliers
    fits = fit_stations(meter, readings, weights, rule)
    if verdict is not None and (again := fits.excess(weights) > 1).any():
        # No reading can be blamed for this misfit. A very low one must at least not prevail, nor
        # may the layers go to extremes to explain a little more of it.
        excess = fit_together(meter, readings[again], leveled[again]).excess(leveled[again])
        weights[again] = leveled[again] / np.sqrt(excess.clip(1))[:, None]
        fits.overwrite(again, fit_stations(meter, readings[again], weights[again], rule))
    trusted = weights / np.sqrt(fits.excess(weights).clip(1))[:, None]
    return fits, outliers, uncertainty(meter, fits.models, trusted)


def _model_table(
    survey: MeterReadings, tops: Array, conductivity: Array, factors: Array, met: pd.Series
) -> pd.DataFrame:
    # The half-space's value is an average to any depth, and so holds at no depth in particular.
    # Error bars mean nothing for layers that do not explain their readings.
    constrained = (factors <= MAX_UNCERTAINTY) & (tops < tops[-1]) & met.to_numpy()[:, None]
    return pd.DataFrame(
        {
            "station": np.array(survey.stations, dtype=object).repeat(N_LAYERS),
            "top": np.tile(tops, len(conductivity)),
            "bottom": np.tile([*tops[1:], np.inf], len(conductivity)),
            "conductivity": conductivity.ravel(),
            "uncertainty_factor": factors.ravel(),
            "constrained": constrained.ravel(),
        }
    )


def _predicted_table(survey: MeterReadings, response: Array, outliers: Mask) -> pd.DataFrame:
    given = np.isfinite(survey.readings)
    rows, coils = given.nonzero()
    return pd.DataFrame(
        {
            "station": np.array(survey.stations, dtype=object)[rows],
            "coil": np.array([coil_name(coil) for coil in survey.coils], dtype=object)[coils],
            "observed": survey.readings[given],
            "predicted": response[given],
            "std": survey.std[given],
            "outlier": outliers[given],
        }
    )


def _station_table(
    survey: MeterReadings, fits: Fits, response: Array, outliers: Mask, rule: str
) -> pd.DataFrame:
    used = np.isfinite(survey.readings) & ~outliers
    misfit = np.sum(((survey.readings - response) / survey.std) ** 2, axis=1, where=used)
    n_data = used.sum(axis=1)
    met = meets_noise(misfit, n_data)
    names = np.array([coil_name(coil) for coil in survey.coils])
    endings = zip(fits.converged, met, fits.outcome, strict=True)
    table = {
        "station": survey.stations,
        **dict(zip(POSITION, survey.positions.T, strict=True)),
        "n_data": n_data,
        "reduced_chi_squared": misfit / n_data,
        "noise_met": met,
        "alpha": fits.alpha,
        "converged": fits.converged,
        "stop_reason": [stop_words(*ending, rule) for ending in endings],
        "outlying_coils": [" ".join(names[row]) for row in outliers],
    }
    if np.isfinite(survey.degrees).any():
        table |= dict(zip(DEGREES, survey.degrees.T, strict=True))
    if survey.other_paths:
        for number, lines in enumerate(survey.lines.T, 1):
            table[f"line_in_file_{number}"] = pd.array(lines, dtype="Int64")
    return pd.DataFrame(table)
