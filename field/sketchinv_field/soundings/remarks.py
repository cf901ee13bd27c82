"""What a user should know about the stations and coils of an inverted survey, in words."""

import numpy as np
import pandas as pd

from sketchinv._checks import Array
from sketchinv_field.outliers import Mask
from sketchinv_field.outputs import meets_noise
from sketchinv_field.soundings.coil_columns import coil_name
from sketchinv_field.soundings.meter_readings import MeterReadings
from sketchinv_field.soundings.station_outliers import Verdict

_MAX_NAMED = 3  # stations for each coil
_BIAS, _LEAST_STATIONS = 1.5, 10  # std, and the stations that it takes to show a bias
_MANY = 0.25  # of the stations; outliers or misfits so common are no accidents


def misfit_is_local(stations: pd.DataFrame) -> bool:
    """Whether a few stations misfit, while the others together meet the noise."""
    good = stations[stations["noise_met"]]
    few = 0 < len(stations) - len(good) <= max(_MANY * len(stations), 1) and len(good) > 1
    return few and bool(meets_noise(good.reduced_chi_squared @ good.n_data, good.n_data.sum()))


def station_warnings(stations: pd.DataFrame) -> list[str]:
    warnings = []
    if n_unmet := (~stations["noise_met"]).sum():
        worst = stations["station"][stations["reduced_chi_squared"].idxmax()]
        warnings.append(
            f"{n_unmet} of {len(stations)} stations misfit by more than the stated noise; "
            f"the worst is station {worst}. See stations.csv."
        )
    if (stations["n_data"] == 1).any():
        warnings.append("Under a station with a single reading, the ground is taken as uniform.")
    return warnings


def outlier_warnings(
    survey: MeterReadings, response: Array, outliers: Mask, verdict: Verdict | None
) -> list[str]:
    """Name each coil that was left out somewhere, and one that is off all along the survey."""
    warnings = []
    suspect = verdict.suspect if verdict else None
    if verdict and suspect is None:
        suspect = _biased((survey.readings - response) / survey.std)
    if suspect is not None:
        errors = survey.readings[:, suspect] - response[:, suspect]
        size, shift = np.nanmedian(abs(errors)), np.nanmedian(errors)
        side = "from" if abs(shift) < size / 2 else "above" if shift > 0 else "below"
        if size > np.nanmedian(survey.std[:, suspect]):
            warnings.append(
                f"Coil {coil_name(survey.coils[suspect])} disagrees with the others along most of "
                f"the survey: it typically reads {size:.3g} mS/m {side} the model. Check its "
                "calibration, and the stated height and geometry."
            )
    for coil, left_out, readings in zip(survey.coils, outliers.T, survey.readings.T, strict=True):
        if (rows := np.flatnonzero(left_out)).size:
            names = ", ".join(survey.stations[row] for row in rows[:_MAX_NAMED])
            more = " and more" * (rows.size > _MAX_NAMED)
            warnings.append(
                f"Coil {coil_name(coil)} contradicts the others, and was left out, at {rows.size} "
                f"of {np.isfinite(readings).sum()} stations: {names}{more}."
            )
    scattered = np.delete(outliers, [] if suspect is None else suspect, axis=1).any(axis=1)
    if scattered.sum() > max(_MANY * scattered.size, _MAX_NAMED):
        warnings.append(
            "So many outliers may mean that the noise is understated, or that the ground is not "
            "layered. Raise --noise, or compare with --keep-outliers."
        )
    return warnings


def _biased(residuals: Array) -> int | None:
    """The coil whose residuals lie farthest to one side, if that is well beyond their spread."""
    common = np.isfinite(residuals).sum(axis=0) >= _LEAST_STATIONS
    low, median, high = np.nanpercentile(np.where(common, residuals, 0), [25, 50, 75], axis=0)
    bias = abs(median) * (abs(median) > high - low)
    return int(bias.argmax()) if bias.max() > _BIAS else None
