"""From the noise that a user states to a survey with unit noise, and the misfit that such noise gives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular, svdvals
from scipy.special import fdtri, gammaincinv

from sketchinv._checks import Array, covariance_root, finite_array, has_shape, positive
from sketchinv.solvers.many_sources.survey import Columns, Survey, energy

ROUND_OFF = 1e-10  # relative
MAX_SWEEPS = 50  # in splitting the noise into a factor for each receiver and each experiment
F_TEST_LEVEL = 0.95  # the confidence with which one variance must exceed another
FEWEST_IN_LINE = 6  # entries in an average row and column, below which no pattern stands out
EDGE_MARGIN = 1.1  # the largest singular value of a small matrix of noise scatters this much


def whitened(
    sources: Columns,
    receivers: Columns,
    data: Array,
    observed: ArrayLike | None,
    noise_std: ArrayLike | None,
    noise_covariance: ArrayLike | None,
) -> Survey:
    """The survey of a `ManySourceProblem` with these arguments, which are checked here."""
    shape = (receivers.block.shape[1], sources.block.shape[1])
    if np.ma.is_masked(data):
        raise ValueError(
            "data has masked entries; pass a plain array, and the mask's inverse as observed"
        )
    has_shape("data (receivers by experiments)", np.asarray(data), shape)
    mask = np.ones(shape, bool) if observed is None else np.asarray(observed)
    has_shape("observed", mask, shape)
    if mask.dtype != bool or not mask.any():
        raise ValueError("observed must hold booleans, at least one of them True")
    data = finite_array("data", data if mask.all() else np.where(mask, data, 0), real=False)
    weights = None if mask.all() else mask.astype(float)
    if noise_std is None and noise_covariance is None:
        raise ValueError("give noise_std or noise_covariance: the noise decides when to stop")
    if noise_covariance is not None and (weights is not None or np.asarray(noise_std).ndim == 2):
        raise ValueError(
            "noise_covariance needs every receiver in every experiment, and at most one noise_std "
            "for each experiment"
        )
    if noise_std is not None:
        deviations = _deviations(noise_std, mask)
        if deviations.ndim == 2:
            by_receiver, deviations, weights = _separated(deviations, mask)
            receivers = replace(receivers, block=receivers.block / by_receiver)
            data = data / by_receiver[:, None]
        sources, data = replace(sources, block=sources.block / deviations), data / deviations
    if noise_covariance is not None:
        real = not np.iscomplexobj(data)
        covariance = finite_array("noise_covariance", noise_covariance, shape[:1] * 2, real=real)
        root = covariance_root("noise_covariance", covariance)
        block = solve_triangular(root, receivers.block.T, lower=True).T
        receivers, data = replace(receivers, block=block), solve_triangular(root, data, lower=True)
    return Survey(sources, receivers, data, weights)


def noise_quantile(surveys: Sequence[Survey], probability: float) -> float:
    """The misfit that Gaussian noise stays below with this probability.

    A real datum adds a χ² variable of variance 2, and a complex one half of a χ² variable with two
    degrees of freedom, of variance 1. We take the gamma law with the sum's mean and variance, which
    is exact unless the surveys mix both kinds.
    """
    mean = sum(survey.n_data for survey in surveys)
    variance = sum(s.n_data * (1 if np.iscomplexobj(s.data) else 2) for s in surveys)
    return float(variance / mean * gammaincinv(mean**2 / variance, probability))


def scatter(misfit: float, n_data: float) -> float:
    """The standard deviation of a misfit of this size, if it is that of real Gaussian noise alone.

    A χ² variable with n degrees of freedom has mean n and variance 2n. A step that gains less than
    this cannot be told from one that only fits noise.
    """
    return float(misfit * np.sqrt(2 / n_data))


def noise_edge(filled: Array) -> float:
    """The largest singular value of unit noise in the `filled` entries of a matrix: √rows + √columns."""
    return float(sum(np.sqrt(filled.sum(axis=axis).max()) for axis in (0, 1)))


class Residuals(NamedTuple):
    """A survey's residuals as a `matrix`, maybe of combinations, and the misfit that it leaves out.

    No model can change that `offset`. `by_datum` has each receiver in each experiment, or 0 in a gap.
    """

    matrix: Array
    offset: float
    by_datum: Array


def has_pattern(surveys: Sequence[Residuals]) -> bool | None:
    """Whether any residuals are more than independent noise, or None if some are too few to tell.

    They are if a singular value stands out, or if they are larger, by an F-test, than the residuals
    that no model can change, which can only be noise.
    """
    answer: bool | None = False
    for matrix, offset, by_datum in surveys:
        filled = matrix != 0
        n_filled = max(int(filled.sum()), 1)
        variance = energy(matrix) / n_filled
        if n_fixed := by_datum.size - matrix.size:
            ratio = max(fdtri(n_filled, n_fixed, F_TEST_LEVEL), EDGE_MARGIN)
            if variance > ratio * offset / n_fixed:
                return True
        if n_filled <= FEWEST_IN_LINE * max(filled.any(axis=axis).sum() for axis in (0, 1)):
            answer = None
        elif svdvals(matrix)[0] ** 2 > (EDGE_MARGIN * noise_edge(filled)) ** 2 * variance:
            return True
    return answer


def largest(surveys: Sequence[Residuals]) -> list[dict[str, Any]]:
    """The ten largest residuals, as `Inversion` lists them."""
    records = [
        {"problem": index, "receiver": int(i), "experiment": int(j), "residual": matrix.item(i, j)}
        for index, (*_, matrix) in enumerate(surveys)
        for i, j in np.argwhere(matrix)[np.argsort(abs(matrix[matrix != 0]))[-10:]]
    ]
    return sorted(records, key=lambda record: -abs(record["residual"]))[:10]


def _deviations(noise_std: ArrayLike, mask: Array) -> Array:
    """`noise_std` with 0, 1 or 2 axes, and with 1 wherever it concerns no observed datum."""
    given = np.asarray(noise_std)
    if given.ndim:
        allowed = [mask.shape[1:], mask.shape, (len(mask), 1), (1, mask.shape[1])]
        if given.shape not in allowed:
            raise ValueError(
                f"noise_std has shape {given.shape}, expected {allowed[0]} for each experiment, "
                f"{allowed[2]} for each receiver, or {allowed[1]} for each datum"
            )
        given = np.where(mask if given.ndim == 2 else mask.any(axis=0), given, 1)
    deviations = finite_array("noise_std", given)
    if deviations.ndim == 2 and deviations.min() <= 0:
        row, column = np.argwhere(deviations <= 0)[0]
        raise ValueError(
            f"noise_std must be positive, but is {deviations[row, column]:g} for receiver {row} in "
            f"experiment {column}; add a floor to relative noise, or leave that datum unobserved"
        )
    positive("noise_std", float(deviations.min()))
    return deviations


def _separated(deviations: Array, mask: Array) -> tuple[Array, Array, Array | None]:
    """A factor for each receiver and each experiment, which leave its mean variance at 1.

    The third result is the weight that each datum needs beyond them, or None if none does.
    """
    variances, factors = mask * deviations**2, [np.ones(n) for n in mask.shape]
    for _ in range(MAX_SWEEPS):
        for axis in 0, 1:
            counts = mask.sum(axis=1 - axis)
            mean = np.where(counts, variances.sum(axis=1 - axis) / np.maximum(counts, 1), 1)
            factors[axis] *= np.sqrt(mean)
            variances /= np.expand_dims(mean, 1 - axis)
        if abs(mean - 1).max() < ROUND_OFF:
            break
    weights = mask * np.outer(*factors) / deviations
    return factors[0], factors[1], None if abs(weights - 1).max() < ROUND_OFF else weights
