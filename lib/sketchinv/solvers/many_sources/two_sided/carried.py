"""Steps for any data: fit all of them, but carry most fields over from earlier models."""

from copy import copy

import numpy as np
from scipy.linalg import qr, svd

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.counted_solves import Iterate, Linearization, by_reciprocity
from sketchinv.solvers.many_sources.gauss_newton import PCG_ITERATIONS
from sketchinv.solvers.many_sources.noise import scatter
from sketchinv.solvers.many_sources.two_sided.principal_survey import (
    RECEIVERS,
    SOURCES,
    PrincipalSurvey,
    facing,
)
from sketchinv.solvers.many_sources.two_sided.rotated_residual import RotatedResidual

ALLOWED_ERROR = 0.01  # of the carried residuals, as a share of the misfit above the noise
FEWEST_MIXTURES = 2  # that are solved for at a time


class Carried(RotatedResidual):
    """All columns and rows, of which only the mixtures that change most are solved anew.

    The linearization says what a step does to every datum. What of that no solve has yet confirmed
    is the *drift*. Its leading singular vectors are solved for at the new model. The other mixtures
    keep their old fields, and their residuals follow the linearization. If that would be too wrong,
    all are solved, and the step is vanilla's.
    """

    def __init__(self, survey: PrincipalSurvey, iterate: Iterate, slack: float) -> None:
        super().__init__(survey, iterate, slack)
        # For each side, the orthonormal mixtures that have been solved for at this model.
        self._fresh = [np.empty((survey.rank(side), 0)) for side in (SOURCES, RECEIVERS)]
        self._drift, self.sizes = np.zeros_like(survey.data), [0, 0]
        # With few sources, a solve for each product with the Jacobian beats all receivers' fields.
        self._by_solving = (2 * PCG_ITERATIONS + 1) * survey.rank(SOURCES) <= iterate.n_adjoints()

    @property
    def n_left(self) -> int:
        return min(self._n_stale(SOURCES), self._n_stale(RECEIVERS))

    @property
    def sees_all(self) -> bool:
        return self._by_solving or not (self._n_stale(SOURCES) or self._n_stale(RECEIVERS))

    def look_further(self, stage: str) -> None:
        self._complete(self.survey.lead, stage)

    def prepared(self, enlarge: bool) -> "Carried":
        if enlarge or not self.n_left:
            for side in (SOURCES,) if self._by_solving else (SOURCES, RECEIVERS):
                self._complete(side, "fitting")
        self.sizes = [fresh.shape[1] for fresh in self._fresh]
        return self

    def linearize(self) -> tuple[Linearization, float]:
        """Good enough is a standard deviation below the misfit of the noise."""
        survey, residual = self.survey, self.survey.residual(self._values)[0]
        n_data = min(residual.size, survey.original.n_data)
        linear = self._rotated().mapped(residual, survey.readings, survey.readings.adjoint)
        return linear, n_data - scatter(n_data, n_data)

    def moved(self, change: Array) -> "Carried":
        survey, trial = self.survey, copy(self)
        trial.iterate, trial._values = self.iterate.moved(change), self._values.copy()
        trial._fields, trial._fresh = list(self._fields), [fresh[:, :0] for fresh in self._fresh]
        if not self._by_solving:
            predicted = self._rotated().apply(change)
            trial._values += predicted
            if trial._refresh_leading(self._drift + predicted if self.n_left else predicted):
                return trial
        trial._complete(survey.lead, "line_search")
        return trial

    def take(self, side: int, weights: Array, fields: Array, residuals: Array) -> None:
        """Put in the exact fields and residuals of some orthonormal mixtures of `side`."""
        back, old, values = weights.conj().T, self._fields[side], facing(self._values, side)
        self._fields[side] = old + (fields - old @ weights) @ back if old.size else fields @ back
        # If the other side is complete, all residuals are known, and keep that side's errors alone.
        if self._n_stale(1 - side):
            values += (residuals - values @ weights) @ back
        self._fresh[side] = np.hstack([self._fresh[side], weights])

    def _refresh_leading(self, drift: Array) -> bool:
        """Solve for the leading singular vectors of `drift`, on both sides, until the rest can wait.

        One generic mixture, solved exactly, shows how wrong the rest is. False means that solving
        for a whole side is the better buy.
        """
        survey, lead = self.survey, self.survey.lead
        generic = np.sqrt(2) * np.cos(np.arange(survey.rank(lead))[:, None] ** 2)
        exact = self._solve(lead, generic, "line_search")[1]
        left, values, right = svd(drift, full_matrices=False)
        beyond, n = np.cumsum(values[::-1] ** 2)[::-1], 0
        while True:
            error = survey.spread_misfit(1 - lead, exact - facing(self._values, lead) @ generic)
            allowed = ALLOWED_ERROR * max(self.misfit - survey.original.n_data, self.slack)
            # The error should fall like the drift that is left.
            needed = int(np.count_nonzero(error * beyond > allowed * beyond[n]))
            needed = max(needed, FEWEST_MIXTURES)
            if needed <= n:
                self._drift = left[:, n:] * values[n:] @ right[n:]
                return True
            if needed >= len(values) / 2:
                return False
            first, n = n, min(max(needed, n + FEWEST_MIXTURES), 2 * n + FEWEST_MIXTURES)
            self._refresh(SOURCES, right[first:n].conj().T, "line_search")
            self._refresh(RECEIVERS, left[:, first:n].conj(), "line_search")

    def _rotated(self) -> Linearization:
        fields, adjoints = self._fields
        if self._by_solving:
            return self.iterate.by_solving(self.survey.sides[RECEIVERS], fields, self._values)
        return by_reciprocity(self.iterate.system, adjoints, fields, self._values)

    def _n_stale(self, side: int) -> int:
        return self.survey.rank(side) - self._fresh[side].shape[1]

    def _refresh(self, side: int, weights: Array, stage: str) -> None:
        self.take(side, weights, *self._solve(side, weights, stage))

    def _complete(self, side: int, stage: str) -> None:
        if n := self._n_stale(side):
            self._refresh(side, qr(self._fresh[side])[0][:, -n:], stage)
