"""A model with its fields. Every PDE solve of the sampling solvers is made, and charged, here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import svd

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.protocol import CheckedSystem, Physics
from sketchinv.solvers.many_sources.survey import Batch, Columns, Readings, Survey, energy
from sketchinv.solvers.results import Solves

SPAN_TOLERANCE = 1e-10  # a right-hand side this close to the span of earlier ones is not solved
SYMMETRY_TOLERANCE = 1e-3  # relative; well above the error of a usable solver
BASIS_SHARE = 0.9  # receivers are worth reducing to a basis if their rank is below this share


@dataclass(frozen=True)
class Linearization:
    """A residual matrix, with the products of its Jacobian and of that Jacobian's transpose.

    The model is real, so a complex residual counts as its real and its imaginary parts.
    """

    residual: Array
    apply: Callable[[Array], Array]
    apply_transposed: Callable[[Array], Array]

    def mapped(
        self, residual: Array, forward: Callable[[Array], Array], back: Callable[[Array], Array]
    ) -> "Linearization":
        """That of `residual`, which changes by the linear map `forward`, with adjoint `back`, of ours."""
        return Linearization(
            residual,
            lambda direction: forward(self.apply(direction)),
            lambda change: self.apply_transposed(back(change)),
        )


def by_reciprocity(
    system: CheckedSystem, adjoints: Array, fields: Array, residual: Array
) -> Linearization:
    """Linearize without further solves: a datum changes by −(receiver's field)ᵀ dA (source's)."""
    adjoints, fields = np.ascontiguousarray(adjoints), np.ascontiguousarray(fields)
    return Linearization(
        residual,
        lambda direction: -system.perturb_measured(direction, fields, adjoints),
        lambda change: -system.correlate_mixed(change.conj(), adjoints, fields).real,
    )


def stacked(parts: Sequence[Linearization]) -> Linearization:
    """The linearization of several residuals, one after another."""
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum([part.residual.size for part in parts])

    def apply_transposed(change: Array) -> Array:
        gradients = []
        for part, piece in zip(parts, np.split(change, ends[:-1]), strict=True):
            piece = piece if np.iscomplexobj(part.residual) else piece.real
            gradients.append(part.apply_transposed(piece.reshape(part.residual.shape)))
        return np.sum(gradients, axis=0)

    return Linearization(
        np.concatenate([part.residual.ravel() for part in parts]),
        lambda direction: np.concatenate([part.apply(direction).ravel() for part in parts]),
        apply_transposed,
    )


class Iterate:
    """One model of a survey.

    With `shortcuts`, it solves for a basis of the sources when that is smaller than a batch, keeps
    fields, and uses reciprocity and symmetry. Without, it solves every right-hand side that it
    charges for.
    """

    def __init__(
        self, physics: Physics, survey: Survey, model: Array, cost: Solves, shortcuts: bool = True
    ) -> None:
        self._physics = physics
        self.survey = survey
        self.model = model
        self.cost = cost
        self.shortcuts = shortcuts
        self._basis_fields: Array | None = None
        self._latest: tuple[Batch, Array] | None = None
        # With symmetry: orthonormal right-hand sides on the survey's rows, and their fields.
        self._solved: tuple[Array, Array] | None = None

    def moved(self, step: Array) -> "Iterate":
        return Iterate(self._physics, self.survey, self.model + step, self.cost, self.shortcuts)

    @cached_property
    def system(self) -> CheckedSystem:
        return CheckedSystem(self._physics, self.model, self.cost)

    def fields_of(self, side: Columns, block: Array, transposed: bool = False) -> Array:
        """Solve for combinations of the sources, or `transposed` of the receivers.

        With symmetry, only their part outside the span of all earlier ones, of either side, is solved.
        """
        wanted = side.spread(block)
        if not (self.survey.symmetric and self.shortcuts):
            return self.system.solve(wanted, transposed)
        rows = np.union1d(self.survey.sources.rows, self.survey.receivers.rows)
        known, fields = self._solved or (wanted[rows, :0], wanted[:, :0])
        rest = wanted[rows] / np.maximum(np.linalg.norm(block, axis=0), np.finfo(float).tiny)
        for _ in range(2):  # once leaves round-off along `known`
            rest -= known @ (known.conj().T @ rest)
        new, sizes, _ = svd(rest, full_matrices=False)
        if (new := new[:, sizes > SPAN_TOLERANCE]).size:
            new -= known @ (known.conj().T @ new)
            full = Columns(side.n_nodes, rows, new).spread(new)
            known, fields = np.hstack([known, new]), np.hstack([fields, self.system.solve(full)])
            mutual = known.T @ fields[rows]
            if energy(mutual - mutual.T) > SYMMETRY_TOLERANCE**2 * energy(mutual):
                raise ValueError(
                    "symmetric is True, but the PDE's matrix is not symmetric, or its solves are "
                    "too inexact"
                )
            self._solved = known, fields
        return fields @ (known.conj().T @ wanted[rows])

    def misfit(self, batch: Batch, stage: str) -> float:
        """The batch's sum of squared residuals, charged to `stage`."""
        self.cost.charge(stage, batch.size)
        return energy(self.residual(batch)) + batch.offset

    def residual(self, batch: Batch) -> Array:
        fields, mixture = self._fields(batch)
        predicted = self.survey.receivers.measure(fields)
        return Readings(None, mixture, batch.weights)(predicted, batch.data)

    def linearize(self, batch: Batch, most_products: int) -> Linearization:
        """The batch's residual and Jacobian, for at most `most_products` products with it."""
        self.cost.charge("fitting", batch.size)
        receivers, left = self.survey.receivers, None
        fields, mixture = self._fields(batch)
        if (
            mixture is not None
            and batch.weights is not None
            and self.n_adjoints() < len(batch.data)
        ):
            left = receivers.from_basis(np.eye(self.n_adjoints())).T
            receivers = replace(receivers, block=receivers.basis)
        elif mixture is not None and mixture.shape[1] <= len(mixture):  # else mix the fewer data
            fields, mixture = fields @ mixture, None
        predicted, readings = receivers.measure(fields), Readings(left, mixture, batch.weights)
        if self.shortcuts and most_products * fields.shape[1] > self.n_adjoints():
            plain = by_reciprocity(self.system, self._adjoints(receivers), fields, predicted)
        else:
            plain = self.by_solving(receivers, fields, predicted)

        def charged(change: Array) -> Array:
            self.cost.charge("fitting", batch.size)
            return change

        residual = readings(predicted, batch.data)
        return plain.mapped(residual, readings, readings.adjoint).mapped(residual, charged, charged)

    def by_solving(self, receivers: Columns, fields: Array, residual: Array) -> Linearization:
        """Linearize without the receivers' fields. Each product solves once for each of `fields`."""

        def apply(direction: Array) -> Array:
            return -receivers.measure(self.system.solve(self.system.perturb(direction, fields)))

        def apply_transposed(change: Array) -> Array:
            mixed = receivers.spread(receivers.block @ change.conj())
            return -self.system.correlate(self.system.solve_transposed(mixed), fields).real

        return Linearization(residual, apply, apply_transposed)

    def n_adjoints(self) -> int:
        """The solves that all the receivers' fields take, without symmetry."""
        n, rank = self.survey.receivers.block.shape[1], self.survey.receivers.basis.shape[1]
        return rank if rank < BASIS_SHARE * n else n

    def _adjoints(self, receivers: Columns) -> Array:
        if self.n_adjoints() == receivers.block.shape[1]:
            return self.fields_of(receivers, receivers.block, transposed=True)
        return receivers.from_basis(self.fields_of(receivers, receivers.basis, transposed=True))

    def _fields(self, batch: Batch) -> tuple[Array, Array | None]:
        """The batch's fields; or the basis's fields, with the mixture that makes the batch's."""
        sources = self.survey.sources
        if not self.shortcuts:
            return self.fields_of(sources, batch.sources), None
        if self._basis_fields is None and batch.size >= sources.basis.shape[1]:
            self._basis_fields = self.fields_of(sources, sources.basis)
        if self._basis_fields is not None:
            return self._basis_fields, sources.basis.conj().T @ batch.sources
        if self._latest is None or self._latest[0] is not batch:
            self._latest = batch, self.fields_of(sources, batch.sources)
        return self._latest[1], None
