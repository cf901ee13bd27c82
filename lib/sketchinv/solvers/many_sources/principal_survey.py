"""A survey in the singular vectors of its data, and a residual revealed a few solves at a time."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, svd

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.counted_solves import Iterate, Linearization, by_reciprocity
from sketchinv.solvers.many_sources.survey import Batch, Columns, Survey

SOURCES, RECEIVERS = 0, 1


@dataclass(frozen=True)
class PrincipalSurvey:
    """Independent combinations of sources and of receivers, strongest in the data first.

    Attributes
    ----------
    sides
        The source combinations and the receiver combinations.
    data
        Their data, which form a diagonal matrix of signed singular values.
    offset
        The part of the misfit that no model can change: data outside both spans.
    floor
        What each squared residual would be, on average, at the true model.
    """

    sides: tuple[Columns, Columns]
    data: Array
    offset: float
    floor: Array

    @classmethod
    def of(cls, survey: Survey) -> "PrincipalSurvey":
        sources, receivers, forward = survey.sources, survey.receivers, survey.compressed
        reverse = Batch(0, receivers.block, forward.data.T).compressed(receivers.basis)
        left, values, right = svd(reverse.data.T)
        data = np.zeros(reverse.data.T.shape)
        np.fill_diagonal(data, values)
        # Unit noise alone has singular values up to √rows + √columns. Beyond those that stand out,
        # the rotation has gathered the noise on the diagonal.
        n_signal = np.count_nonzero(values > np.sqrt(data.shape).sum())
        floor = np.ones_like(data)
        floor[n_signal:, n_signal:] = data[n_signal:, n_signal:] ** 2
        source_block, source_signs = _canonical(forward.sources @ right.T, len(values))
        receiver_block, receiver_signs = _canonical(reverse.sources @ left, len(values))
        data *= np.outer(receiver_signs, source_signs)
        sides = replace(sources, block=source_block), replace(receivers, block=receiver_block)
        return cls(sides, data, forward.offset + reverse.offset, floor)

    def rank(self, side: int) -> int:
        return self.sides[side].block.shape[1]


class Residual:
    """The principal residual at one model, as far as it is known.

    One solve for a source combination gives a whole column, and one for a receiver combination a
    whole row. Methods index it as [other side, `side`], so that they serve both sides.
    """

    def __init__(self, survey: PrincipalSurvey, iterate: Iterate) -> None:
        self.survey, self.iterate = survey, iterate
        self._fields = [np.empty((side.n_nodes, 0)) for side in survey.sides]
        self._values = np.zeros_like(survey.data)

    def n_solved(self, side: int) -> int:
        return self._fields[side].shape[1]

    def reveal(self, side: int, n: int, stage: str) -> None:
        """Make sure that the first `n` combinations of `side` are solved for."""
        new = slice(self.n_solved(side), min(n, self.survey.rank(side)))
        if new.start < new.stop:
            fields, predicted = self._predict(side, self.survey.sides[side].block[:, new], stage)
            self._fields[side] = np.hstack([self._fields[side], fields])
            _facing(self._values, side)[:, new] = (
                predicted - _facing(self.survey.data, side)[:, new]
            )

    def energy(self, side: int, n: int) -> float:
        """The misfit of the first `n` combinations of `side`, which must have been revealed."""
        return float(np.sum(_facing(self._values, side)[:, :n] ** 2))

    def excess(self, side: int) -> Array:
        """For each combination of `side`: its misfit above the noise, seen by the other side."""
        excess = _facing(self._values**2 - self.survey.floor, side)
        return excess[: self.n_solved(1 - side)].sum(axis=0)

    def unrevealed_floor(self, side: int) -> float:
        return float(_facing(self.survey.floor, side)[:, self.n_solved(side) :].sum())

    def probe(self, side: int, weights: Array, stage: str) -> float:
        """The misfit of the unrevealed combinations of `side`, mixed by `weights`."""
        rest = slice(self.n_solved(side), None)
        _, predicted = self._predict(side, self.survey.sides[side].block[:, rest] @ weights, stage)
        return float(np.sum((predicted - _facing(self.survey.data, side)[:, rest] @ weights) ** 2))

    def linearize(self) -> Linearization:
        """The block whose rows and columns are both revealed; its Jacobian costs no solves."""
        fields, adjoints = self._fields
        block = self._values[: adjoints.shape[1], : fields.shape[1]]
        return by_reciprocity(self.iterate.system, adjoints, fields, block)

    def _predict(self, side: int, block: Array, stage: str) -> tuple[Array, Array]:
        self.iterate.cost.charge(stage, block.shape[1])
        fields = self.iterate.solve(self.survey.sides[side].spread(block), side == RECEIVERS)
        return fields, self.survey.sides[1 - side].measure(fields)


def _canonical(block: Array, n_values: int) -> tuple[Array, Array]:
    """`block` without the freedom that an SVD leaves to round-off, and the signs applied to it.

    That freedom is each column's sign, and any rotation of those beyond the last singular value.
    Aligning both with a fixed generic matrix makes a run the same on every BLAS.
    """
    null = block[:, n_values:]
    generic = np.random.default_rng(0).standard_normal((len(block), null.shape[1] + 1))
    block = np.hstack([block[:, :n_values], null @ qr(null.T @ generic[:, 1:])[0]])
    signs = np.copysign(1, generic[:, 0] @ block)
    return block * signs, signs


def _facing(matrix: Array, side: int) -> Array:
    return matrix if side == SOURCES else matrix.T
