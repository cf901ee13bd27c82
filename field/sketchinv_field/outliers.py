"""Find the data that no plausible ground explains together with the others.

One test serves the coils of a station and the picks of a section. The roughest plausible ground is
fitted, and a datum's *score* is the root of the fall in the regularized functional when that datum
is left out. In a linear problem this is its error as predicted from all the other data, in standard
deviations of that prediction. So a datum cannot hide by pulling the model towards itself, and one
that alone sees some part of the ground is not blamed for it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import ndtri

from sketchinv._checks import Array, dense
from sketchinv.solvers.fit import FitResult
from sketchinv_field.noise import Noise

Mask = NDArray[np.bool_]

FALSE_ALARM = 0.002  # the chance that Gaussian noise costs one fit any of its data
MAX_SHARE = 1 / 3  # with more bad data than this, the rest cannot be trusted to outvote them
_MAX_FITS = 3
_MAX_PASSES = 20


def score_limit(n_data: ArrayLike) -> Array:
    """The score that marks an outlier: 3.6 among 6 data, and 4.6 among 400."""
    return -ndtri(FALSE_ALARM / 2 / np.asarray(n_data))


def noise_excess(scores: Array) -> float:
    """How many times the stated noise the bulk of the data scatter, and at least 1.

    The limit grows by this factor, so that an understated noise does not make outliers of all.
    """
    return max(1.0, float(np.median(abs(scores)) / ndtri(0.75))) if scores.size else 1.0


def leveled_std(noise: Noise | None, std: Array, observed: Array, expected: Array) -> Array:
    """`std`, without the great weight that a relative noise gives to a datum that is far too low."""
    return std if noise is None else noise.std(np.maximum(abs(observed), abs(expected)))


def linear_scores(
    slope: Array, residuals: Array, penalty: Array, offset: Array, kept: Mask
) -> Array:
    """The signed scores, (..., m), of a problem linearized at some model, or of a stack of them.

    `slope` is the Jacobian, (..., m, n), and `residuals` are the data less their prediction, both
    over the noise. `penalty` is α²LᵀL, and `offset` the model less the prior, (..., n). Only the
    `kept` data are fitted, but all are scored.
    """
    fitted = (slope * kept[..., None]).mT
    gain = slope @ np.linalg.inv(fitted @ slope + penalty)
    descent = fitted @ residuals[..., None] - penalty @ offset[..., None]
    leverage = np.vecdot(gain, slope)
    variance = np.maximum(1 + np.where(kept, -leverage, leverage), 1e-9)
    return (residuals - (gain @ descent)[..., 0]) / np.sqrt(variance)


def fit_without_outliers(
    solve: Callable[[Mask, Array], FitResult],
    forward: Callable[[Array], Array],
    jacobian: Callable[[Array], Any],
    observed: Array,
    std: Array,
    start: Array,
    kept: Mask,
    *,
    noise: Noise | None,
    roughness: Any,
    least_alpha: float,
) -> tuple[FitResult, Mask]:
    """Fit many data, (m,), and return the last fit and which of them it left out.

    `solve(kept, start)` fits the `kept` data from the model `start`; `forward` and `jacobian` cover
    all the data. `noise` is what gave `std`, or None if a file did. `least_alpha` is the weight on
    `roughness` that describes the roughest plausible ground, around a prior of zero.

    The data are scored at `start`, beginning with those `kept`, and again after each fit, which is
    repeated if the verdicts have changed. Clean data cost a single fit.
    """
    penalty = least_alpha**2 * dense(roughness.T @ roughness)

    def judge(model: Array, kept: Mask) -> Mask:
        predicted = forward(model)
        weights = 1 / leveled_std(noise, std, observed, predicted)
        slope = dense(sparse.diags_array(weights) @ jacobian(model))
        residuals = weights * (observed - predicted)
        for _ in range(_MAX_PASSES):
            scores = abs(linear_scores(slope, residuals, penalty, model, kept))
            limit = score_limit(scores.size) * noise_excess(scores)
            # The worst go first, because they raise the scores of their neighbors.
            limit = max(limit, scores[kept].max() / 2, np.quantile(scores, 1 - MAX_SHARE))
            if np.array_equal(scores <= limit, kept):
                break
            kept = scores <= limit
        return kept

    kept = judge(start, kept)
    result = solve(kept, start)
    for _ in range(_MAX_FITS - 1):
        verdict = judge(result.model, kept)
        if np.array_equal(verdict, kept):
            break
        kept, result = verdict, solve(verdict, result.model)
    return result, ~kept
