"""The residual of a `PrincipalSurvey` at one model, as far as it has been solved for.

One solve for a source combination gives a whole column of it, and one for a receiver combination a
whole row. `corner` and `carried` are the two ways to step from what is known.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import qr

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.counted_solves import Iterate, Linearization
from sketchinv.solvers.many_sources.noise import Residuals
from sketchinv.solvers.many_sources.survey import energy
from sketchinv.solvers.many_sources.two_sided.principal_survey import (
    RECEIVERS,
    PrincipalSurvey,
    facing,
)


class RotatedResidual(ABC):
    """What the two-sided method asks of each survey.

    Attributes
    ----------
    slack
        This survey's share of the room between the noise and the tolerance.
    sizes
        The source and the receiver combinations that a step from here has solved for.
    """

    sizes: list[int]

    def __init__(self, survey: PrincipalSurvey, iterate: Iterate, slack: float) -> None:
        self.survey, self.iterate, self.slack = survey, iterate, slack
        self._values = np.zeros_like(survey.data)
        self._fields = [np.empty((side.n_nodes, 0)) for side in survey.sides]

    @property
    @abstractmethod
    def n_left(self) -> int:
        """The solves that the exact misfit would still take."""

    @property
    def misfit(self) -> float:
        """That of the observed data: exact if no solve is left, and otherwise an estimate."""
        residual, offset = self.survey.residual(self._values)
        return energy(residual) + offset

    @property
    def score(self) -> tuple[float, float]:
        """The misfit by which a step is judged, and what noise alone would leave of it."""
        return self.misfit, self.survey.original.n_data

    @property
    def sees_all(self) -> bool:
        """Whether a step from here sees every datum and its exact derivative."""
        return False

    @abstractmethod
    def look_further(self, stage: str) -> None:
        """Solve for more of what is left."""

    @abstractmethod
    def prepared(self, enlarge: bool) -> "RotatedResidual":
        """With all the fields for a step. `enlarge` says that the last step had too few."""

    @abstractmethod
    def linearize(self) -> tuple[Linearization, float]:
        """What a step fits, and the misfit that is good enough there."""

    @abstractmethod
    def moved(self, change: Array) -> "RotatedResidual":
        """At a changed model, with enough solved for its `score`."""

    def residuals(self) -> Residuals:
        """In units of their noise. They are rotated, unless they have weights of their own."""
        survey, (sources, receivers) = self.survey, self.survey.rotations
        predicted = receivers.conj() @ (self._values + survey.data) @ sources.conj().T
        by_datum = predicted - survey.original.data
        if (weights := survey.original.weights) is not None:
            return Residuals(weights * by_datum, 0, weights * by_datum)
        return Residuals(self._values, survey.offset, by_datum)

    def _solve(self, side: int, weights: Array, stage: str) -> tuple[Array, Array]:
        """The fields and the residuals of mixtures of the combinations of `side`."""
        columns = self.survey.sides[side]
        self.iterate.cost.charge(stage, weights.shape[1])
        # Nearly parallel right-hand sides would magnify the error of an iterative solver.
        basis, mixture = qr(columns.block @ weights, mode="economic")
        fields = self.iterate.fields_of(columns, basis, side == RECEIVERS) @ mixture
        predicted = self.survey.sides[1 - side].measure(fields)
        return fields, predicted - facing(self.survey.data, side) @ weights
