"""Find the data that no plausible ground explains together with the others.

One test serves the coils of a station and the picks of a section. The roughest plausible ground is
fitted, and a datum's *score* is the root of the fall in the regularized functional when that datum
is left out. In a linear problem this is its error as predicted from all the other data, in standard
deviations of that prediction. So a datum cannot hide by pulling the model towards itself, and one
that alone sees some part of the ground is not blamed for it.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from sketchinv._checks import Array
from sketchinv_field.noise import Noise

Mask = NDArray[np.bool_]

FALSE_ALARM = 0.002  # the chance that Gaussian noise costs one fit any of its data
MAX_SHARE = 1 / 3  # with more bad data than this, the rest cannot be trusted to outvote them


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
