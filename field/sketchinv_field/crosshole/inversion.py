"""Invert travel times between boreholes for the velocity of the section they span."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sketchinv._checks import Array, one_of
from sketchinv.solvers.fit import FitResult
from sketchinv_field.crosshole.picture import crosshole_figure
from sketchinv_field.crosshole.section import lie_on_a_line
from sketchinv_field.crosshole.tomogram import Tomogram
from sketchinv_field.crosshole.travel_times import COORDINATES, TravelTimes, read_travel_times
from sketchinv_field.options import RULES
from sketchinv_field.outputs import Inversion, meets_noise, stop_words, summarize
from sketchinv_field.text import Text

MAX_VELOCITY_RATIO = 30  # air to granite is about 18 for sound, and water to air 9 for radar
MAX_NAMED = 10  # outliers in a warning; predicted.csv marks them all


def invert_crosshole(
    path: str | Path,
    *,
    noise: str | float | None = None,
    rule: str = "chi2",
    keep_outliers: bool = False,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Inversion:
    """Invert first arrivals for velocities. The options are the command's."""
    one_of("rule", rule, RULES)
    survey = read_travel_times(
        path, noise=noise, columns=columns, encoding=encoding, decimal=decimal
    )
    if lie_on_a_line(survey.sources, survey.receivers):
        raise Text(survey.path, []).error(
            "the sources and receivers lie on one line, straight or following the ground, as in a "
            "surface line or a single hole; this inversion needs rays that cross the ground "
            "between holes, or between a hole and the surface"
        )
    tomogram = Tomogram(survey, _typical_slowness(survey), progress)
    result, outlier = tomogram.invert(rule, keep_outliers)

    grid = tomogram.grid
    x, z = np.meshgrid(grid.x + tomogram.origin[0], grid.z + tomogram.origin[1])
    velocity = 1 / tomogram.slowness(result.model)
    model = pd.DataFrame({"x": x.ravel(), "z": z.ravel(), "velocity": velocity})
    # Picks constrain the ground no better than they are fitted.
    scatter = max(1, np.sqrt(result.misfit / result.predicted.size))
    model["constraint"] = tomogram.constraint(
        result.model, np.where(outlier, np.inf, scatter * survey.std)
    )
    predicted = pd.DataFrame(np.hstack([survey.sources, survey.receivers]), columns=COORDINATES)
    predicted = predicted.assign(
        observed=survey.times,
        predicted=tomogram.times(result.model),
        std=survey.std,
        outlier=outlier,
        line=survey.lines,
    )
    met = bool(meets_noise(result.misfit, result.predicted.size))
    rescued = result.noise_scale != 1 or result.refused_alpha is not None
    summary = summarize(
        "crosshole",
        survey,
        predicted,
        rule=rule,
        alpha=result.alpha,
        converged=result.converged,
        reason=stop_words(result.converged, met, result.outcome, rule, rescued),
        warnings=_warnings(predicted, result, rule, met),
    )
    summary |= {"n_nodes_x": grid.x.size, "n_nodes_z": grid.z.size}
    summary["plane"] = _put_on_map(survey, model, predicted)
    figure = crosshole_figure(survey, model, tomogram.paths(result.model), predicted, summary)
    return Inversion(survey.path, model, predicted, figure, summary)


def _warnings(predicted: pd.DataFrame, result: FitResult, rule: str, met: bool) -> list[str]:
    residuals = (predicted["observed"] - predicted["predicted"]) / predicted["std"]
    picks = predicted.assign(residual=residuals).sort_values("residual", key=abs, ascending=False)
    outliers, fitted = picks[picks.outlier], picks[~picks.outlier]
    warnings = []
    if len(outliers):
        named = [
            f"line {pick.line} ({pick.observed:.4g} where the others predict {pick.predicted:.4g})"
            for pick in outliers[:MAX_NAMED].itertuples()
        ]
        more = ", and the others marked in predicted.csv" * (len(outliers) > MAX_NAMED)
        warnings.append(f"Picks left out as outliers: {', '.join(named)}{more}.")
        warnings += _faulty_sensors(picks)
    if not met:
        warnings.append(
            f"The worst pick, on line {fitted.line.iloc[0]}, is "
            f"{abs(fitted.residual.iloc[0]):.3g} standard deviations off."
        )
        if rule in ("discrepancy", "occam"):
            warnings.append(
                "The model is the closest fit found, so its detail may be noise; "
                "raise --noise, or use --rule chi2."
            )
    if result.noise_scale != 1:
        warnings.append(f"Alpha was chosen for {result.noise_scale:.3g} times the stated noise.")
    return warnings


def _faulty_sensors(picks: pd.DataFrame) -> list[str]:
    """Name each sensor that lost most of its picks, since the ground beside it could be the cause."""
    warnings = []
    for end in "source", "receiver":
        tally = picks.groupby([f"{end}_x", f"{end}_z"]).outlier.agg(["sum", "size"])
        faulty = tally[(tally["sum"] > 2) & (2 * tally["sum"] > tally["size"])]
        warnings += [
            f"The {end} at x = {x:.10g}, z = {z:.10g} lost {lost} of its {size} picks. Check its "
            "timing and position; only if they are right, --keep-outliers fits them as ground."
            for (x, z), lost, size in faulty[:MAX_NAMED].itertuples()
        ]
    return warnings


def _put_on_map(
    survey: TravelTimes, model: pd.DataFrame, predicted: pd.DataFrame
) -> dict[str, Any] | None:
    """Add the file's x and y to the tables of a projected survey, and describe its plane."""
    if survey.plane is None or survey.surveyed is None:
        return None
    model[["map_x", "map_y"]] = survey.plane.origin + np.outer(model["x"], survey.plane.direction)
    for end, positions in zip(("source", "receiver"), survey.surveyed, strict=True):
        predicted[[f"{end}_map_x", f"{end}_map_y"]] = positions[:, :2]
    return {name: np.asarray(value).tolist() for name, value in vars(survey.plane).items()}


def _typical_slowness(survey: TravelTimes) -> float:
    """The median along straight rays. A pick very far from it has another unit, or is a typo."""
    slowness: Array = survey.times / survey.distances()
    typical = float(np.median(slowness))
    wild = abs(np.log(slowness / typical)) > np.log(MAX_VELOCITY_RATIO)
    if wild.any():
        raise Text(survey.path, []).error(
            f"this pick implies a velocity of {1 / slowness[wild][0]:.3g}, where the survey's "
            f"median is {1 / typical:.3g}; check its time and its coordinates",
            survey.lines[wild][0],
        )
    return typical
