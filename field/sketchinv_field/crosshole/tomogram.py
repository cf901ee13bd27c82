"""Fit the picks of a survey on a grid, and measure how well they constrain each node."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sketchinv._checks import Array, dense
from sketchinv.solvers.fit import FitResult, fit
from sketchinv_experiments.crosswell.first_arrivals import FirstArrivals
from sketchinv_field import outliers
from sketchinv_field.crosshole.section import choose_grid, sensors_of
from sketchinv_field.crosshole.smoothing import roughness
from sketchinv_field.crosshole.travel_times import TravelTimes
from sketchinv_field.outliers import MAX_SHARE, Mask, leveled_std
from sketchinv_field.outputs import meets_noise

MAX_NODES = 1200
MAX_JACOBIAN_ENTRIES = 20_000_000  # each step decomposes a dense matrix of this size

# 1/α is the expected step in log velocity from one node to the next.
ALPHAS = np.geomspace(3, 3000, 25)

# A step that aimed straight for the noise would draw fine detail along rays that are still in the
# wrong place. So each of the first steps aims for this share of the misfit that is left.
_COOLING = 0.5
_MAX_FIRST_STEPS = 12
_STALLED = 0.9  # a step that leaves this share of the misfit has reached the true noise
_SETTLING_STEPS = 2  # at the noise, in which the penalty catches up with the model
_TOLERANCE, _MAX_STEPS = 3e-2, 50
# The test for outliers allows twice the roughness found, but has α between these. The upper bound
# keeps it from blaming the few picks that cross a small body in uniform ground.
_ROUGHEST = (1, 10)
_MIN_WITNESSES = 3  # with fewer picks to a sensor, a bad one cannot be told from a thin bed
_MAX_FITS, _MAX_PASSES = 3, 20  # of the model, and of the test for outliers at one model
_FAR = 3  # times the bulk's misfit
_WILDEST = np.log(100)  # a trial step that goes further from the typical slowness is taken back

# The patches of `constraint`: the standard deviation of their log velocity, and their correlation
# length as a share of the section's shorter side, but at least a cell.
PATCH_CONTRAST, PATCH_SIZE = 0.1, 1 / 8


class Tomogram:
    """A survey on its grid. A model holds the log of each node's slowness over `typical_slowness`.

    So models, and α, do not depend on the units of length and time. The grid's coordinates count
    from `origin`.
    """

    def __init__(
        self, survey: TravelTimes, typical_slowness: float, progress: Callable[[str], None]
    ) -> None:
        self.survey, self.typical_slowness, self._progress = survey, typical_slowness, progress
        sensors = sensors_of(survey.sources, survey.receivers)
        self.origin = sensors.min(axis=0)
        self.grid = choose_grid(
            sensors - self.origin, min(MAX_NODES, MAX_JACOBIAN_ENTRIES // survey.times.size)
        )
        self._picks_per_sensor = 2 * survey.times.size / len(sensors)
        self._rays = FirstArrivals(
            survey.sources - self.origin, survey.receivers - self.origin, self.grid
        )
        # A ray out of the plane is longer than its shadow in the section, at the same velocities.
        self._stretch = survey.distances() / np.hypot(*(survey.receivers - survey.sources).T)
        self._steps = count(1)

    def slowness(self, model: Array) -> Array:
        return self.typical_slowness * np.exp(model)

    def times(self, model: Array) -> Array:
        if abs(model).max() > _WILDEST:
            return np.full(self._stretch.size, np.nan)
        return self._stretch * self._rays.times(self.slowness(model))

    def jacobian(self, model: Array) -> sparse.csr_array:
        self._progress(f"step {next(self._steps)}")
        slowness = self.slowness(model)
        return sparse.csr_array(self._rays.jacobian(slowness) * slowness * self._stretch[:, None])

    def paths(self, model: Array) -> Array:
        """The points of each ray, as x + iz in the section."""
        return self._rays.trace(self.slowness(model)).points + complex(*self.origin)

    def invert(self, rule: str, keep_outliers: bool) -> tuple[FitResult, Mask]:
        """The last fit, and which picks it left out."""
        survey = self.survey
        everything = np.ones(survey.times.size, bool)

        def solve(kept: Mask, model: Array) -> FitResult:
            model = self._approach(model, kept, resist=False)[0].model
            last = partial(self._fit, model, kept, survey.std, rule=rule, max_iterations=_MAX_STEPS)
            if rule not in ("chi2", "marginal-likelihood"):
                return last(alphas=ALPHAS)
            # Unbounded, these two rules estimate an understated noise instead of chasing it.
            result = last()
            # A first arrival has a kink where its route changes, and a minimum may lie on one.
            at_rest = len(result.history) < _MAX_STEPS and meets_noise(result.misfit, kept.sum())
            return replace(result, converged=bool(result.converged or at_rest))

        if keep_outliers or self._picks_per_sensor < _MIN_WITNESSES:
            return solve(everything, np.zeros(self.grid.size)), ~everything
        first, trusted = self._approach(np.zeros(self.grid.size), everything, resist=True)
        rough = np.clip(first.alpha / 2, *_ROUGHEST) * roughness(self.grid, first.model)
        penalty = dense(rough.T @ rough)
        kept = self._judge(first.model, trusted, penalty)
        result = solve(kept, first.model)
        for _ in range(_MAX_FITS - 1):  # clean picks cost a single fit
            if np.array_equal(verdict := self._judge(result.model, kept, penalty), kept):
                break
            kept, result = verdict, solve(verdict, result.model)
        return result, ~kept

    def _judge(self, model: Array, kept: Mask, penalty: Array) -> Mask:
        """The picks that pass the test of `outliers` at `model`, beginning with those `kept`."""
        survey, predicted = self.survey, self.times(model)
        weights = 1 / leveled_std(survey.noise, survey.std, survey.times, predicted)
        slope = dense(sparse.diags_array(weights) @ self.jacobian(model))
        residuals = weights * (survey.times - predicted)
        for _ in range(_MAX_PASSES):
            scores = abs(outliers.linear_scores(slope, residuals, penalty, model, kept))
            limit = outliers.score_limit(scores.size) * outliers.noise_excess(scores)
            # The worst go first, because they raise the scores of their neighbors.
            limit = max(limit, scores[kept].max() / 2, np.quantile(scores, 1 - MAX_SHARE))
            if np.array_equal(scores <= limit, kept):
                break
            kept = scores <= limit
        return kept

    def _approach(self, model: Array, kept: Mask, resist: bool) -> tuple[FitResult, Mask]:
        """Step towards the noise, while the penalty learns; return the last step.

        To `resist` outliers, a pick far beyond the bulk takes its own residual as its noise. The
        mask holds the other picks.
        """
        survey, before, settled = self.survey, np.inf, 0
        for _ in range(_MAX_FIRST_STEPS):
            predicted, std = self.times(model), survey.std
            if resist:
                std = leveled_std(survey.noise, std, survey.times, predicted)
            residuals = abs(survey.times - predicted) / std
            misfit = np.sqrt(np.mean(residuals[kept] ** 2))
            if resist:  # for Gaussian noise, this quantile is about one standard deviation
                misfit = np.quantile(residuals, 1 - MAX_SHARE)
            far = resist & (residuals > _FAR * max(1, misfit))
            factor = np.where(far, residuals, max(1, _COOLING * misfit))
            step = self._fit(model, kept, factor * std, alphas=ALPHAS, max_iterations=1)
            settled += bool(_COOLING * misfit < 1 or misfit > _STALLED * before)
            if settled == _SETTLING_STEPS:
                break
            model, before = step.model, misfit
        return step, ~far

    def _fit(self, start: Array, kept: Mask, std: Array, **options: Any) -> FitResult:
        return fit(
            lambda model: self.times(model)[kept],
            self.survey.times[kept],
            std[kept],
            np.zeros(self.grid.size),
            jacobian=lambda model: self.jacobian(model)[kept],
            roughness=roughness(self.grid, start),
            start=start,
            tolerance=_TOLERANCE,
            **options,
        )

    def constraint(self, model: Array, std: Array) -> Array:
        """The share of the uncertainty at each node that the picks remove, from 0 to 1.

        The ground is imagined to differ from `model` by random smooth patches, and the share is
        that of their variance. It depends on the rays and on the noise `std`, but not on α.
        """
        grid = self.grid
        radius = max(PATCH_SIZE * min(np.ptp(grid.x), np.ptp(grid.z)), *grid.spacing)

        def patches(nodes: Array) -> Array:
            """A square root of the correlation along one side, without its negligible part."""
            distances = np.subtract.outer(nodes, nodes) / radius
            values, vectors = linalg.eigh(
                np.exp(-(distances**2) / 2), subset_by_value=(1e-4, np.inf)
            )
            return vectors * np.sqrt(values)

        basis = np.kron(patches(grid.z), patches(grid.x))
        slope = dense(self.jacobian(model)) * (PATCH_CONTRAST / std)[:, None]
        values, vectors = linalg.eigh(basis.T @ (slope.T @ slope) @ basis)
        values = np.maximum(values, 0)
        return (basis @ vectors) ** 2 @ (values / (1 + values))
