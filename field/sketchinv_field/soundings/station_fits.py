"""Fit a layered earth under many stations at once.

A station is so small a problem that `fit` spends its time in the interpreter. So `fit_together`
takes the steps of the χ² rule, or of a fixed α, for all stations in one set of array
operations. `fit_apart` calls `fit` for each, which serves the other rules, and the few stations
that need its more careful steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import chdtri

from sketchinv._checks import Array
from sketchinv.solvers.fit import fit
from sketchinv.solvers.fit.alpha_rules import MET, PRIOR_FITS, TOO_NOISY
from sketchinv_experiments.soil.induction import Coil, Sounding
from sketchinv_field.outputs import CONFIDENCE

N_LAYERS = 12
DEPTH_PER_SPACING = 1.5  # the customary reach of horizontal coplanar coils
DEEPEST_TO_TOP_THICKNESS = 7
ROUGHNESS = np.diff(np.eye(N_LAYERS), axis=0)

# 1/α is the expected step in log conductivity from one layer to the next. Allowing more than a
# factor e lets a few readings that no ground explains drive whole layers to zero or infinity.
ALPHAS = np.geomspace(1, 1000, 19)
TYPICAL_ALPHA = 2.0  # lets conductivity drift by a factor of 5 from the top layer to the last
UNIFORM_GROUNDS = np.geomspace(0.01, 10_000, 241)  # mS/m
LOG_LIMIT = np.log(1e6)  # no ground has more mS/m than this, or less than its inverse
TOLERANCE = 1e-2  # as in `fit`

# Wavenumbers a decade. A Jacobian only steers the steps, so a part in 10³ will do for it.
_FOR_READINGS, _FOR_JACOBIAN = 16, 8
_MAX_STEPS, _MAX_RETREATS, _N_BISECTIONS = 40, 12, 20
_FROM_STEPS = np.tri(N_LAYERS, N_LAYERS - 1, -1)  # a profile from its top layer's value and steps


def layer_tops(coils: Sequence[Coil]) -> Array:
    """Depths in m, to the millimetre, of layers that thicken downwards as resolution fades."""
    depths = np.cumsum(np.geomspace(1, DEEPEST_TO_TOP_THICKNESS, N_LAYERS - 1))
    deepest = DEPTH_PER_SPACING * max(coil.spacing for coil in coils)
    return np.append(0, depths * deepest / depths[-1]).round(3)


class Meter:
    """A meter's readings, (..., n_coils), as a function of log conductivities, (..., n_layers).

    `gain` is each coil's reading over its low-induction-number apparent conductivity.
    """

    def __init__(self, coils: Sequence[Coil], gain: Array) -> None:
        self.tops, self.gain = layer_tops(coils), gain
        self._fine = Sounding(coils, np.diff(self.tops), per_decade=_FOR_READINGS)
        self._coarse = Sounding(coils, np.diff(self.tops), per_decade=_FOR_JACOBIAN)
        # Readings fall again over very conductive ground, which gives a second, spurious fit. So
        # only the uniform grounds up to the last coil's peak are kept.
        uniform = gain * Sounding(coils, []).readings(UNIFORM_GROUNDS[:, None])
        self.uniform = uniform[: uniform.argmax(axis=0).max() + 1]

    def readings(self, models: Array) -> Array:
        """NaN for an impossible model."""
        possible = (abs(models) < LOG_LIMIT).all(axis=-1, keepdims=True)
        readings = self._fine.readings(np.exp(np.where(possible, models, 0)))
        return np.where(possible, self.gain * readings, np.nan)

    def jacobian(self, models: Array) -> Array:
        conductivity = np.exp(models)
        slope = self._coarse.jacobian(conductivity)
        return self.gain[:, None] * slope * conductivity[..., None, :]

    def best_uniform(self, readings: Array, weights: Array) -> Array:
        """For each station, the uniform model that fits best."""
        squares = weights**2
        misfits = squares @ self.uniform.T**2 - 2 * (squares * readings) @ self.uniform.T
        return np.log(UNIFORM_GROUNDS[misfits.argmin(axis=1), None]).repeat(N_LAYERS, axis=1)


@dataclass(frozen=True)
class Fits:
    """For each station: the model, the weighted residuals, and the rest as in `FitResult`."""

    models: Array
    residuals: Array
    alpha: Array
    outcome: Array
    converged: Array

    def functional(self, alpha: float | Array) -> Array:
        return _functional(self.models, self.residuals, alpha)

    def excess(self, weights: Array) -> Array:
        """Each misfit over the largest that the noise could leave."""
        largest = chdtri((weights > 0).sum(axis=1), 1 - CONFIDENCE)
        return np.sum(self.residuals**2, axis=1) / largest

    @classmethod
    def joined(cls, parts: "list[Fits]") -> "Fits":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def select(self, rows: Any) -> "Fits":
        return Fits(*(getattr(self, field.name)[rows] for field in fields(self)))

    def overwrite(self, rows: Any, other: "Fits") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


def fit_stations(meter: Meter, readings: Array, weights: Array, rule: str) -> Fits:
    """`readings` and `weights` are (n_stations, n_coils). A weight is 1/std, or 0 for a gap."""
    fits = fit_together(meter, readings, weights)
    # A single reading can say nothing about layering, so there is no weight to choose.
    rest = ((weights > 0).sum(axis=1) > 1) & ((rule != "chi2") | ~fits.converged)
    if rest.any():
        fits.overwrite(rest, fit_apart(meter, readings[rest], weights[rest], rule))
    return fits


def fit_together(meter: Meter, readings: Array, weights: Array, alpha: float | None = None) -> Fits:
    """Use the weight `alpha`, or else at each step the one at which the functional is m − 1."""
    models = meter.best_uniform(readings, weights)
    fits = _unfitted(models, weights * (readings - meter.readings(models)))
    active = np.arange(len(models))
    for _ in range(_MAX_STEPS):
        model, residuals, weight = models[active], fits.residuals[active], weights[active]
        slope = weight[..., None] * meter.jacobian(model)
        chosen = np.full(len(active), alpha)
        if alpha is None:
            target = residuals + np.vecdot(slope, model[:, None])
            chosen, fits.outcome[active] = _chi_squared(slope, target, (weight > 0).sum(axis=1) - 1)
        fits.alpha[active] = chosen
        step, promise = _newton_step(model, residuals, slope, chosen)
        before = _functional(model, residuals, chosen)
        fits.converged[active] = settled = promise < TOLERANCE**2 * np.maximum(before, 1)

        trying = np.arange(len(active))
        for share in 0.5 ** np.arange(_MAX_RETREATS):
            rows, trial = active[trying], model[trying] + share * step[trying]
            misses = weights[rows] * (readings[rows] - meter.readings(trial))
            gain = before[trying] - _functional(trial, misses, chosen[trying])
            good = gain >= np.where(settled[trying], 0, share * promise[trying] / 2)
            models[rows[good]], fits.residuals[rows[good]] = trial[good], misses[good]
            if not (trying := trying[~good & ~settled[trying]]).size:
                break
        if not (active := np.delete(active, np.append(np.flatnonzero(settled), trying))).size:
            break
    return fits


def fit_apart(meter: Meter, readings: Array, weights: Array, rule: str) -> Fits:
    fits = _unfitted(meter.best_uniform(readings, weights), np.zeros(readings.shape))
    for row, used in enumerate(weights > 0):
        result = fit(
            lambda model, used=used: meter.readings(model)[used],  # type: ignore[misc]
            readings[row, used],
            1 / weights[row, used],
            fits.models[row],
            jacobian=lambda model, used=used: meter.jacobian(model)[used],  # type: ignore[misc]
            roughness=ROUGHNESS,
            rule=rule,
            alphas=ALPHAS,
            # With a handful of readings the 95% quantile is twice the mean, and erases real layers.
            confidence=None,
            tolerance=TOLERANCE,
            guard=False,  # the least of ALPHAS does its work
        )
        fits.models[row], fits.alpha[row] = result.model, result.alpha
        fits.residuals[row, used] = weights[row, used] * (readings[row, used] - result.predicted)
        fits.outcome[row], fits.converged[row] = result.outcome, result.converged
    return fits


def uncertainty(meter: Meter, models: Array, weights: Array) -> Array:
    """The factor within which each layer is known, (n_stations, n_layers): two std in its log.

    It is linearized, and takes the same α at every station, so that a profile does not look certain
    merely because its rule made it smooth.
    """
    slope = weights[..., None] * meter.jacobian(models)
    covariance = np.linalg.inv(slope.mT @ slope + penalty(TYPICAL_ALPHA))
    return np.exp(np.minimum(2 * np.sqrt(covariance.diagonal(0, 1, 2)), LOG_LIMIT))


def penalty(alpha: float | Array) -> Array:
    """α²LᵀL, with a trace of a ridge for a station whose readings have all but vanished."""
    return alpha**2 * (ROUGHNESS.T @ ROUGHNESS + 1e-14)


def _unfitted(models: Array, residuals: Array) -> Fits:
    n = len(models)
    return Fits(models, residuals, np.zeros(n), np.full(n, MET, dtype=object), np.zeros(n, bool))


def _functional(models: Array, residuals: Array, alpha: float | Array) -> Array:
    return np.sum(residuals**2, axis=1) + alpha**2 * np.sum(np.diff(models) ** 2, axis=1)


def _newton_step(
    models: Array, residuals: Array, slope: Array, alpha: Array
) -> tuple[Array, Array]:
    """The step, and the fall in the functional that it promises.

    Readings are nearly linear in conductivity, so their second derivatives in its logarithm repeat
    their first. Where that adds curvature it is used, or large residuals would slow the iteration.
    """
    pull = (residuals[:, None] @ slope)[:, 0]
    prior = penalty(alpha[:, None, None])
    descent = pull - np.vecdot(prior, models[:, None])
    hessian = slope.mT @ slope + prior + np.eye(N_LAYERS) * (-pull).clip(0)[:, None]
    step = np.linalg.solve(hessian, descent[..., None])[..., 0]
    return step, np.vecdot(step, descent)


def _chi_squared(slope: Array, target: Array, freedom: Array) -> tuple[Array, Array]:
    """The α at which the least of ‖target − slope·x‖² + α²‖Lx‖² is `freedom`, and the outcome.

    The penalty does not see a profile's level, so that is projected out.
    """
    level = slope.sum(axis=2)
    level /= np.linalg.norm(level, axis=1, keepdims=True)
    steps = slope @ _FROM_STEPS
    steps -= level[..., None] * (level[:, None] @ steps)
    rest = target - level * np.vecdot(level, target)[:, None]
    left, values, _ = np.linalg.svd(steps, full_matrices=False)
    parts, room = (rest[:, None] @ left)[:, 0] ** 2, np.vecdot(rest, rest) - freedom

    def too_large(alpha: Array) -> Array:
        fitted = values**2 / (values**2 + alpha[:, None] ** 2)
        return (np.vecdot(fitted, parts) < room) & (freedom > 0)

    low, high = (np.full(len(slope), end) for end in ALPHAS[[0, -1]])
    noisy, uniform = too_large(low), ~too_large(high)
    for _ in range(_N_BISECTIONS):
        middle = np.sqrt(low * high)
        over = too_large(middle)
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    outcome = np.select([freedom == 0, noisy, uniform], [MET, TOO_NOISY, PRIOR_FITS], MET)
    return np.where(uniform, high, low), outcome
