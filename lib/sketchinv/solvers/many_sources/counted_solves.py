"""A model with its fields. Every PDE solve of the sampling solvers is made, and counted, here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sketchinv._checks import Array, has_shape
from sketchinv.solvers.many_sources.protocol import Physics, System, system_at
from sketchinv.solvers.many_sources.survey import Batch, Survey
from sketchinv.solvers.results import Solves


@dataclass(frozen=True)
class Linearization:
    """A residual matrix, with the products of its Jacobian and of that Jacobian's transpose."""

    residual: Array
    apply: Callable[[Array], Array]
    apply_transposed: Callable[[Array], Array]


def by_reciprocity(
    system: System, adjoints: Array, fields: Array, residual: Array
) -> Linearization:
    """Linearize without further solves: a datum changes by −(receiver's field)ᵀ dA (source's)."""
    return Linearization(
        residual,
        lambda direction: -(adjoints.T @ system.perturb(direction, fields)),
        lambda change: -system.correlate(adjoints @ change, fields),
    )


class Iterate:
    """One model of a survey.

    With `shortcuts`, it solves for a basis of the sources when that is smaller than a batch, keeps
    fields, and uses reciprocity. Without, it solves every right-hand side that it charges for.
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

    def moved(self, step: Array) -> "Iterate":
        return Iterate(self._physics, self.survey, self.model + step, self.cost, self.shortcuts)

    @cached_property
    def system(self) -> System:
        return system_at(self._physics, self.model)

    def solve(self, sources: Array, transposed: bool = False) -> Array:
        self.cost.performed_solves += sources.shape[1]
        fields = (self.system.solve_transposed if transposed else self.system.solve)(sources)
        has_shape("the solution from the physics", fields, sources.shape)
        if np.iscomplexobj(fields):
            raise ValueError("the physics returned complex fields; only real ones are supported")
        return fields

    def misfit(self, batch: Batch, stage: str) -> float:
        """The batch's sum of squared residuals, charged to `stage`."""
        self.cost.charge(stage, batch.size)
        fields, mixture = self._fields(batch)
        predicted = self.survey.receivers.measure(fields)
        residual = _observed(
            batch, (predicted if mixture is None else predicted @ mixture) - batch.data
        )
        return float(np.vdot(residual, residual)) + batch.offset

    def linearize(self, batch: Batch, most_products: int) -> Linearization:
        """The batch's residual and Jacobian, for at most `most_products` products with it."""
        self.cost.charge("fitting", batch.size)
        receivers = self.survey.receivers
        fields, mixture = self._fields(batch)
        fields = fields if mixture is None else fields @ mixture
        residual = _observed(batch, receivers.measure(fields) - batch.data)
        if self.shortcuts and most_products * fields.shape[1] > len(residual):
            adjoints = self.solve(receivers.spread(receivers.block), transposed=True)
            plain = by_reciprocity(self.system, adjoints, fields, residual)
        else:
            plain = self._by_solving(fields, residual)

        def apply(direction: Array) -> Array:
            self.cost.charge("fitting", batch.size)
            return _observed(batch, plain.apply(direction))

        def apply_transposed(change: Array) -> Array:
            self.cost.charge("fitting", batch.size)
            return plain.apply_transposed(_observed(batch, change))

        return Linearization(residual, apply, apply_transposed)

    def _by_solving(self, fields: Array, residual: Array) -> Linearization:
        receivers, system = self.survey.receivers, self.system

        def apply(direction: Array) -> Array:
            return -receivers.measure(self.solve(system.perturb(direction, fields)))

        def apply_transposed(change: Array) -> Array:
            adjoints = self.solve(receivers.spread(receivers.block @ change), transposed=True)
            return -system.correlate(adjoints, fields)

        return Linearization(residual, apply, apply_transposed)

    def _fields(self, batch: Batch) -> tuple[Array, Array | None]:
        """The batch's fields; or the basis's fields, with the mixture that makes the batch's."""
        sources = self.survey.sources
        if not self.shortcuts:
            return self.solve(sources.spread(batch.sources)), None
        if self._basis_fields is None and batch.size >= sources.basis.shape[1]:
            self._basis_fields = self.solve(sources.spread(sources.basis))
        if self._basis_fields is not None:
            return self._basis_fields, sources.basis.T @ batch.sources
        if self._latest is None or self._latest[0] is not batch:
            self._latest = batch, self.solve(sources.spread(batch.sources))
        return self._latest[1], None


def _observed(batch: Batch, values: Array) -> Array:
    return values if batch.observed is None else values * batch.observed
