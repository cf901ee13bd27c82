"""Linear regression of a tank's voltages that learns the size of each kind of error as it goes.

Every variance is updated by MacKay's rule, which climbs the marginal likelihood: the squares that
a group of unknowns took up, over the number of them that the data determine.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpotri

from sketchinv._checks import Array

TAILS = 4  # degrees of freedom of the noise's Student distribution, which forgives wild readings
FIRST_GUESS = 0.003  # of the noise, over a typical voltage
ROUND_OFF = 1e-13  # keeps the normal equations of noise-free data positive definite
QUIETEST = 3e-5  # of a typical voltage; no model here is more exact


class VoltageNoise:
    """Three sources of noise: at each electrode, in each voltage, and in proportion to it.

    The first is shared by all the voltages of one injection that use the electrode. Each electrode
    and each column of the pattern has a level of its own, and any single draw may be wild.
    """

    def __init__(self, pattern: Array, voltages: Array) -> None:
        self.present = np.isfinite(voltages)
        sizes, each = np.nan_to_num(abs(voltages)), np.eye(pattern.shape[1])
        typical = np.quantile(sizes[self.present], 0.85)
        shared = np.broadcast_to(pattern.T, (len(sizes), *pattern.T.shape))
        sources = [typical * shared, typical * each * np.ones_like(sizes[..., None])]
        self._sources = np.dstack([*sources, each * sizes[..., None]]) * self.present[..., None]
        self._kinds = np.repeat([0, 1, 2], [len(pattern), len(each), len(each)])
        self._floor = each * np.where(self.present, QUIETEST * typical, 1.0)[..., None] ** 2
        self._set(np.full((len(sizes), self._kinds.size), FIRST_GUESS**2))

    def _set(self, variances: Array) -> None:
        self._variances = variances
        covariance = (self._sources * variances[:, None]) @ self._sources.mT + self._floor
        self.std = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance)) * self.present[:, None]

    def whiten(self, columns: Array) -> Array:
        """From (n_injections, n_measurements, k) to (n_present, k), with noise of variance 1."""
        return (self._whitening @ np.nan_to_num(columns))[self.present]

    def learn(self, residuals: Array, n_fitted: float) -> None:
        """Update the levels from what is left after fitting `n_fitted` unknowns."""
        left = max(1 - n_fitted / self.present.sum(), 0.05)
        for _ in range(2):
            sources = self._whitening @ self._sources
            loads = (sources * (self._whitening @ np.nan_to_num(residuals)[..., None])).sum(axis=1)
            squares = (self._variances * loads) ** 2 / left
            counts = self._variances * (sources**2).sum(axis=1)
            total, number = squares.sum(axis=0), counts.sum(axis=0)
            # A geometric mean, so that one bad electrode does not raise the level of the others.
            logs = number * np.log((total + 1e-30) / (number + 1e-20))
            usual = np.exp(np.bincount(self._kinds, logs) / np.bincount(self._kinds, number))
            levels = (total + TAILS * usual[self._kinds]) / (number + TAILS)
            self._set(np.maximum((squares + TAILS * levels) / (counts + TAILS), 1e-14))


@dataclass
class Unknowns:
    """A group with a common prior standard deviation `std`, which is learned unless `fixed`."""

    values: Array
    std: float
    fixed: bool = False


def improve(
    groups: dict[str, Unknowns], slopes: dict[str, Array], residuals: Array, noise: VoltageNoise
) -> tuple[Array, Array]:
    """Take one Gauss–Newton step in `groups`, then update their priors and the `noise`, in place.

    Returns the normal equations of the step's new values, in units of their priors before the
    update: the data's part of the matrix, and the right-hand side.
    """
    design = np.dstack([slopes[name] * group.std for name, group in groups.items()])
    old = np.concatenate([group.values / group.std for group in groups.values()])
    targets = residuals + design @ old
    whitened = noise.whiten(design)
    matrix, loads = whitened.T @ whitened, whitened.T @ noise.whiten(targets[..., None])[:, 0]
    prior = np.diag(1 + ROUND_OFF * matrix.diagonal())
    lower = dpotri(cholesky(matrix + prior, lower=True), lower=True)[0]  # of the covariance
    new = lower @ loads + loads @ lower - lower.diagonal() * loads
    determined, start = 1 - lower.diagonal(), 0
    for group in groups.values():
        part = slice(start, start := start + group.values.size)
        group.values = new[part] * group.std
        if not group.fixed:
            group.std *= np.sqrt((new[part] @ new[part] + 1e-2) / (determined[part].sum() + 1e-2))
    noise.learn(targets - design @ new, determined.sum())
    return matrix, loads
