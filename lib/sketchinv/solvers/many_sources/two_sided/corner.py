"""Steps for data of low rank: fit the corner where the leading combinations of both sides cross."""

from collections.abc import Sequence

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.counted_solves import Iterate, Linearization, by_reciprocity
from sketchinv.solvers.many_sources.survey import energy
from sketchinv.solvers.many_sources.two_sided.carried import Carried
from sketchinv.solvers.many_sources.two_sided.principal_survey import PrincipalSurvey, facing
from sketchinv.solvers.many_sources.two_sided.rotated_residual import RotatedResidual

IGNORED_EXCESS = 0.1  # a corner may leave out this share of the misfit above the noise,
IGNORED_SLACK = 0.25  # or this share of the room between the noise and the tolerance
FITTED_SHARE = 0.01  # a step fits it down to this share of its misfit, or to the noise
LARGEST_SHARE = 0.6  # it gives way to carried fields when it needs this share of all combinations


class Corner(RotatedResidual):
    """The leading columns and rows of the residual. The rest is taken to be noise."""

    def __init__(
        self, survey: PrincipalSurvey, iterate: Iterate, slack: float, sizes: Sequence[int] = (1, 1)
    ) -> None:
        super().__init__(survey, iterate, slack)
        self.sizes, self._lead = list(sizes), survey.lead

    @property
    def n_left(self) -> int:
        return self.survey.rank(self._lead) - self._n_solved(self._lead)

    @property
    def expected(self) -> float:
        """The misfit that noise alone would leave in the combinations not yet solved for."""
        return float(facing(self.survey.floor, self._lead)[:, self._n_solved(self._lead) :].sum())

    @property
    def misfit(self) -> float:
        if not self.n_left:
            return super().misfit
        known = facing(self._values, self._lead)[:, : self._n_solved(self._lead)]
        return self.survey.offset + energy(known) + self.expected

    @property
    def score(self) -> tuple[float, float]:
        """The sample of the leading side at every combination of the other, also those not fitted."""
        sample, original = facing(self._values, self._lead), self.survey.original
        sample = sample[:, : self.sizes[self._lead]]
        return energy(sample), sample.size * original.n_data / original.data.size

    def look_further(self, stage: str) -> None:
        n = self._n_solved(self._lead)
        self._reveal(self._lead, _enlarged(n) if n else 1, stage)

    def worth_probing(self, n_probes: int) -> bool:
        """Whether probes are valid and cheaper than the rest, after a look well beyond the sample."""
        screened = self._n_solved(self._lead) >= 2 * _enlarged(self.sizes[self._lead])
        return self.survey.even and self.n_left > n_probes and screened

    def probe(self, weights: Array) -> float:
        """The misfit of the combinations that are left, mixed by `weights`, (n_left, k)."""
        padded = np.pad(weights, [(self._n_solved(self._lead), 0), (0, 0)])
        return energy(self._solve(self._lead, padded, "stopping_test")[1])

    def prepared(self, enlarge: bool) -> RotatedResidual:
        """Each side grows to hold the misfit that the other side sees."""
        survey = self.survey
        # A corner only approximates data with gaps or weights. It gives way once all of them are
        # known, or after a slow step if the weights are uneven.
        spent = not self.n_left or (enlarge and not survey.even)
        if spent and survey.original.weights is not None:
            return self._carried()
        for side in 1 - self._lead, self._lead:
            size = self.sizes[side]
            size = min(_enlarged(size), survey.rank(side)) if enlarge else size
            self.sizes[side] = min(max(size, self._n_needed(side)), _enlarged(size))
            self._reveal(side, self.sizes[side], "fitting")
        small = sum(self.sizes) <= LARGEST_SHARE * sum(survey.data.shape)
        return self if small else self._carried()

    def linearize(self) -> tuple[Linearization, float]:
        fields, adjoints = self._fields
        corner = np.s_[: adjoints.shape[1], : fields.shape[1]]
        block = self._values[corner]
        enough = max(self.survey.floor[corner].sum(), FITTED_SHARE * energy(block))
        return by_reciprocity(self.iterate.system, adjoints, fields, block), enough

    def moved(self, change: Array) -> "Corner":
        trial = Corner(self.survey, self.iterate.moved(change), self.slack, self.sizes)
        trial._reveal(self._lead, self.sizes[self._lead], "line_search")
        return trial

    def _carried(self) -> Carried:
        carried = Carried(self.survey, self.iterate, self.slack)
        for side, fields in enumerate(self._fields):
            leading = np.eye(self.survey.rank(side), n := fields.shape[1])
            carried.take(side, leading, fields, facing(self._values, side)[:, :n])
        return carried.prepared(enlarge=True)

    def _n_solved(self, side: int) -> int:
        return self._fields[side].shape[1]

    def _reveal(self, side: int, n: int, stage: str) -> None:
        """Make sure that the first `n` combinations of `side` are solved for."""
        first, rank = self._n_solved(side), self.survey.rank(side)
        if first < (n := min(n, rank)):
            fields, values = self._solve(side, np.eye(rank, n - first, -first), stage)
            self._fields[side] = np.hstack([self._fields[side], fields])
            facing(self._values, side)[:, first:n] = values

    def _n_needed(self, side: int) -> int:
        """The fewest leading combinations that leave out no more of the excess misfit than allowed."""
        excess = facing(abs(self._values) ** 2 - self.survey.floor, side)
        cumulative = np.cumsum(excess[: self._n_solved(1 - side)].sum(axis=0))
        allowed = max(IGNORED_EXCESS * cumulative[-1], IGNORED_SLACK * self.slack)
        return int(np.argmax(cumulative[-1] - cumulative <= allowed)) + 1


def _enlarged(size: int) -> int:
    """Growth is limited because a long tail of small residuals often goes with the leading ones."""
    return size + size // 2 + 3
