"""The test of `outliers` for the few readings of a station.

One bad reading of three or six bends a fit too far for a linearization to be trusted. So here each
suspect is really left out, and the station fitted again.
"""

from dataclasses import dataclass

import numpy as np

from sketchinv._checks import Array
from sketchinv_field.noise import Noise
from sketchinv_field.outliers import (
    MAX_SHARE,
    Mask,
    leveled_std,
    linear_scores,
    noise_excess,
    score_limit,
)
from sketchinv_field.soundings.station_fits import ALPHAS, Fits, Meter, fit_together, penalty

LEAST_ALPHA = ALPHAS[0]  # describes the roughest plausible ground
SUSPECT_SCORE = 2.0  # a coil that scores more at most stations disagrees with the others

_MIN_SUSPECTS, _MAX_SUSPECTS = 3, 6  # of a station's readings, by their linearized scores
_UNLIKELY = 0.25  # of the top squared score; below it, only the least number of suspects is tried
_SAMPLE = 5, 200  # the least and the most stations from which a whole survey is judged
# Readings that scatter by more than this share are not merely noisy. Without this bound, a bad
# reading at every station would pass for noise.
_MAX_SCATTER = 0.1
_STRANGE = 3.0  # times above or below what a coil usually reads
_FEW_COILS = 4  # without one of these, the rest fit almost any noise


@dataclass(frozen=True)
class Verdict:
    """What a whole survey tells about the readings of any one station.

    Attributes
    ----------
    usual
        The median reading of each coil.
    excess
        How many times the stated noise the readings scatter, without those of the worst coil.
    suspect
        The coil that disagrees with the others at most stations, if one does.
    faulty
        Whether it is an outlier at most stations. It is then left out unless it clearly agrees.
    """

    usual: Array
    excess: float = 1.0
    suspect: int | None = None
    faulty: bool = False


def leveled_weights(meter: Meter, readings: Array, noise: Noise) -> Array:
    """1/std, with no reading weighted as if it were lower than is typical at its station.

    `readings` are NaN where missing, and get weight 0. The survey's median has a vote too, which
    decides between two readings.
    """
    shares = abs(meter.uniform[0])  # how much of a uniform ground each coil sees
    levels = abs(readings) / shares
    votes = np.column_stack([levels, np.full(len(levels), np.nanmedian(levels))])
    expected = np.nanmedian(votes, axis=1, keepdims=True) * shares
    return np.nan_to_num(1 / leveled_std(noise, noise.std(readings), readings, expected))


def judge_survey(meter: Meter, readings: Array, weights: Array) -> Verdict:
    """Judge from a sample of the stations. `readings` are finite, and `weights` are leveled."""
    usual = np.ma.median(np.ma.array(readings, mask=weights == 0), axis=0).filled(np.nan)
    rows = np.flatnonzero(MAX_SHARE * (weights > 0).sum(axis=1) >= 1)
    rows = np.random.default_rng(0).permutation(rows)[: _SAMPLE[1]]
    readings, weights = readings[rows], weights[rows]
    if not (common := (weights > 0).sum(axis=0) >= _SAMPLE[0]).any():
        return Verdict(usual)
    whole = fit_together(meter, readings, weights, LEAST_ALPHA)
    scores = np.ma.array(_linear_scores(meter, whole, weights), mask=weights == 0)
    typical = np.ma.median(abs(scores), axis=0).filled(0) * common

    falls, excesses = np.zeros(weights.shape), np.ones(weights.shape[1])
    for coil in np.argsort(-typical)[: min(_MAX_SUSPECTS, common.sum())]:
        others = weights * (np.arange(weights.shape[1]) != coil)
        fits = fit_together(meter, readings, others, LEAST_ALPHA)
        falls[:, coil] = (whole.functional(LEAST_ALPHA) - fits.functional(LEAST_ALPHA)).clip(0)
        excesses[coil] = noise_excess(_linear_scores(meter, fits, others)[others > 0])
    typical = np.ma.median(np.ma.array(np.sqrt(falls), mask=weights == 0), axis=0).filled(0)
    worst = int(typical.argmax())
    excess, n_coils = excesses[worst], np.median(scores.count(axis=1))
    if n_coils <= _FEW_COILS:  # a faulty coil shifts the scores, while noise spreads them
        excess = max(excess, noise_excess((scores - np.ma.median(scores, axis=0)).compressed()))
    excess = min(excess, max(1.0, _MAX_SCATTER * np.median(abs(readings * weights)[weights > 0])))
    # Any bad reading raises the scores of all, so the suspect must also be the worst at most.
    leads = np.mean(falls.argmax(axis=1)[weights[:, worst] > 0] == worst) > 0.5
    score = leads * typical[worst] / excess
    suspect = worst if score > SUSPECT_SCORE else None
    return Verdict(usual, float(excess), suspect, bool(score > score_limit(n_coils)))


def find_outliers(meter: Meter, readings: Array, weights: Array, survey: Verdict) -> Mask:
    """Which readings to leave out, (n_stations, n_coils).

    The worst are taken away one by one, since one outlier can hide another. Those so far are
    outliers whenever the last stands out from both the survey's scatter and its station's.
    """
    weights, given = weights.copy(), weights > 0
    n_readings = given.sum(axis=1)
    limits = score_limit(n_readings) ** 2
    bias = np.zeros(weights.shape)
    if survey.faulty:
        bias[:, survey.suspect] = (limits - SUSPECT_SCORE**2) * survey.excess**2
    fits = fit_together(meter, readings, weights, LEAST_ALPHA)
    at_odds = (n_readings == 2) & (fits.functional(LEAST_ALPHA) > limits * survey.excess**2)
    outliers = at_odds[:, None] & _only_strange_one(readings, given, survey.usual)
    for n_out in range(1, int(MAX_SHARE * n_readings.max()) + 1):
        functional = fits.functional(LEAST_ALPHA)
        most = functional + (bias * (weights > 0)).sum(axis=1)  # that the functional can fall
        rows = np.flatnonzero(
            (most > limits * survey.excess**2) & (n_out <= MAX_SHARE * n_readings)
        )
        if not rows.size:
            break
        ranking = np.where(weights > 0, _linear_scores(meter, fits, weights) ** 2 + bias, -1)[rows]
        least = _UNLIKELY * ranking.max(axis=1)
        falls, worst = np.full(rows.size, -np.inf), np.zeros(rows.size, dtype=int)
        for place, coils in enumerate(np.argsort(-ranking, axis=1)[:, :_MAX_SUSPECTS].T):
            # The search ends when nothing is left to explain, or a faulty coil explains most.
            enough = np.where(bias[rows, worst] > 0, most[rows] / 2, most[rows] - 1)
            likely = ranking[np.arange(rows.size), coils] >= least * (place >= _MIN_SUSPECTS)
            if not (tried := np.flatnonzero((falls < enough) & likely)).size:
                break
            at, coil = rows[tried], coils[tried]
            others = weights[at] * (np.arange(weights.shape[1]) != coil[:, None])
            trial = fit_together(meter, readings[at], others, LEAST_ALPHA)
            fall = functional[at] - trial.functional(LEAST_ALPHA) + bias[at, coil]
            better = fall > falls[tried]
            falls[tried[better]], worst[tried[better]] = fall[better], coil[better]
            fits.overwrite(at[better], trial.select(better))
        weights[rows, worst] = 0
        left = np.sum(fits.residuals[rows] ** 2, axis=1) / (n_readings[rows] - n_out - 1)
        left[bias[rows, worst] > 0] = 0  # the survey has already spoken against that coil
        rows = rows[falls > limits[rows] * np.maximum(survey.excess**2, left)]
        outliers[rows] = given[rows] & (weights[rows] == 0)
    return outliers


def _only_strange_one(readings: Array, given: Mask, usual: Array) -> Mask:
    """Two readings that are at odds score alike, so only the rest of the survey can tell which is bad."""
    ordinary = (readings > usual / _STRANGE) & (readings < usual * _STRANGE)
    return given & ~ordinary & (given & ordinary).any(axis=1, keepdims=True)


def _linear_scores(meter: Meter, fits: Fits, weights: Array) -> Array:
    slope = weights[..., None] * meter.jacobian(fits.models)
    return linear_scores(slope, fits.residuals, penalty(LEAST_ALPHA), fits.models, weights > 0)
