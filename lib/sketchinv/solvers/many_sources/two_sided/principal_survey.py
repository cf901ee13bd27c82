"""A survey in the singular vectors of its data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr, svd

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.noise import noise_edge
from sketchinv.solvers.many_sources.survey import Columns, Readings, Survey, energy

SOURCES, RECEIVERS = 0, 1
# The data are simple if at most this share of their singular values stands above the noise. If one
# side has many times the other's rank, its fields are so dear that a larger share will do.
SIGNAL_SHARE, LOPSIDED_RATIO, SIGNAL_SHARE_IF_LOPSIDED = 0.4, 8, 0.75
# Gaps are filled if the filling settles to this share of the noise within so many sweeps, and no
# single datum can have more than this leverage on it.
FILL_TOLERANCE, FILL_SWEEPS, MOST_LEVERAGE = 0.05, 40, 0.25
MOST_GAPS = 0.9  # as a share of the data; with more, each sweep gains too little to be worth trying
WEIGHT_ROUND_OFF = 1e-6  # weights up to this far above 1 count as 1


@dataclass(frozen=True)
class PrincipalSurvey:
    """Independent combinations of sources and of receivers, strongest in the data first.

    Attributes
    ----------
    original
        The survey itself.
    rotations
        For each side, the orthonormal weights that make its combinations.
    sides
        The source combinations and the receiver combinations.
    data
        Their data, which form a diagonal matrix of signed singular values.
    offset
        The part of the misfit that no model can change: data outside both spans.
    floor
        What each squared residual would be, on average, at the true model.
    simple
        Whether a few combinations hold the data. Only then do `data`, `offset` and `floor` stand in
        for a survey with weights, whose gaps have been filled.
    """

    original: Survey
    rotations: tuple[Array, Array]
    sides: tuple[Columns, Columns]
    data: Array
    offset: float
    floor: Array
    simple: bool

    @classmethod
    def of(cls, survey: Survey, fill_gaps: bool = True) -> "PrincipalSurvey":
        """Only a corner needs filled gaps. Without `fill_gaps` the survey is never `simple`."""
        columns = survey.sources, survey.receivers
        rotations = _independent(survey.sources), _independent(survey.receivers)
        filled = _filled(survey, rotations) if fill_gaps else None
        whole = survey.data if filled is None else filled
        left, values, right = svd(_rotated(whole, rotations))
        rotations = (
            _canonical(rotations[SOURCES] @ right.conj().T, len(values)),
            _canonical(rotations[RECEIVERS] @ left.conj(), len(values)),
        )
        data = _rotated(whole, rotations)
        # Beyond the singular values that stand out, the rotation has gathered the noise on the diagonal.
        n_signal = int(np.count_nonzero(values > noise_edge(np.ones(data.shape))))
        floor = np.full(data.shape, survey.n_data / whole.size)
        floor[n_signal:, n_signal:] = abs(data[n_signal:, n_signal:]) ** 2
        sources, receivers = (
            replace(side, block=side.block @ z) for side, z in zip(columns, rotations, strict=True)
        )
        offset = energy(whole - _unrotated(data, rotations))
        simple = filled is not None and n_signal <= _most_signal(data)
        return cls(survey, rotations, (sources, receivers), data, offset, floor, simple)

    @property
    def lead(self) -> int:
        """The side of lower rank, from which the exact misfit is cheaper."""
        return min((SOURCES, RECEIVERS), key=self.rank)

    @cached_property
    def even(self) -> bool:
        """Whether no datum weighs more than 1.

        Then the misfit of the rotated data, with `offset`, is at least that of the observed data,
        whatever has filled the gaps.
        """
        weights = self.original.weights
        return weights is None or weights.max() <= 1 + WEIGHT_ROUND_OFF

    def rank(self, side: int) -> int:
        return self.sides[side].block.shape[1]

    @cached_property
    def readings(self) -> Readings:
        """What a change of the rotated data does to the residuals, in units of their noise."""
        sources, receivers = self.rotations
        if self.original.weights is None:
            return Readings(None, None, None)
        return Readings(receivers.conj(), sources.conj().T, self.original.weights)

    def spread_misfit(self, side: int, column: Array) -> float:
        """The misfit of an error that gives `column`, along `side`, for a mixture with entries of size 1.

        Each receiver's, or experiment's, share of it is taken to lie evenly on its data.
        """
        weights = self.original.weights
        if weights is None:
            return energy(column)
        shares = abs(self.rotations[side].conj() @ column[:, 0]) ** 2
        return float(shares @ np.mean(facing(weights, side) ** 2, axis=0))

    def residual(self, rotated: Array) -> tuple[Array, float]:
        """The observed data's residuals, given the rotated ones, and the misfit that they leave out."""
        survey = self.original
        if survey.weights is None:
            return rotated, self.offset
        return self.readings(rotated + self.data, survey.data), 0.0


def facing(matrix: Array, side: int) -> Array:
    """A view of rotated data that is indexed as [other side, `side`]."""
    return matrix if side == SOURCES else matrix.T


def _independent(side: Columns) -> Array:
    return qr(side.block.conj().T @ side.basis, mode="economic")[0]


def _rotated(data: Array, rotations: tuple[Array, Array]) -> Array:
    return rotations[RECEIVERS].T @ data @ rotations[SOURCES]


def _unrotated(data: Array, rotations: tuple[Array, Array]) -> Array:
    return rotations[RECEIVERS].conj() @ data @ rotations[SOURCES].conj().T


def _most_signal(rotated: Array) -> float:
    """How many singular values of simple data may stand above the noise."""
    low, high = sorted(rotated.shape)
    return low * (SIGNAL_SHARE_IF_LOPSIDED if high > LOPSIDED_RATIO * low else SIGNAL_SHARE)


def _filled(survey: Survey, rotations: tuple[Array, Array]) -> Array | None:
    """The data with their gaps filled by a matrix of low rank, or None if they do not allow that.

    Each sweep fills in from the singular values above a threshold, which sinks to the noise.
    """
    if survey.weights is None:
        return survey.data
    gaps, data, threshold = survey.weights == 0, survey.data.copy(), np.inf
    if not gaps.any():
        return data
    if gaps.mean() > MOST_GAPS:
        return None
    for _ in range(FILL_SWEEPS):
        left, values, right = svd(core := _rotated(data, rotations), full_matrices=False)
        threshold = max(min(threshold, values[0]) / 2, edge := noise_edge(np.ones(core.shape)))
        kept = values > threshold
        if kept.sum() > _most_signal(core):
            break
        guess = _unrotated(left[:, kept] * values[kept] @ right[kept], rotations)[gaps]
        change, data[gaps] = energy(guess - data[gaps]), guess
        if threshold == edge and change <= FILL_TOLERANCE**2 * guess.size:
            sides = (
                rotations[RECEIVERS].conj() @ left[:, kept],
                rotations[SOURCES] @ right[kept].conj().T,
            )
            leverage = np.prod([np.linalg.norm(side, axis=1).max() ** 2 for side in sides])
            return data if leverage <= MOST_LEVERAGE else None
    return None


def _canonical(weights: Array, n_values: int) -> Array:
    """`weights` without the freedom that an SVD leaves to round-off.

    That freedom is each column's sign or phase, and any rotation of those beyond the last singular
    value. Aligning both with a fixed generic matrix makes a run the same on every BLAS.
    """
    null = weights[:, n_values:]
    generic = np.random.default_rng(0).standard_normal((len(weights), null.shape[1] + 1))
    weights = np.hstack([weights[:, :n_values], null @ qr(null.conj().T @ generic[:, 1:])[0]])
    return weights / np.sign(generic[:, 0] @ weights)
