"""What every solver returns: the model, how it got there, what that cost and why it stopped."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

from sketchinv._checks import Array


@dataclass
class Solves:
    """PDE solves, counted as they happen.

    Attributes
    ----------
    nominal_solves
        One per right-hand side that the algorithm as published would solve, line searches and
        checks included.
    performed_solves
        Right-hand sides really solved, after exact shortcuts.
    by_stage
        The nominal solves, split by the stage of the algorithm that asked for them.
    """

    nominal_solves: int = 0
    performed_solves: int = 0
    by_stage: dict[str, int] = field(default_factory=dict)

    def charge(self, stage: str, nominal: int) -> None:
        """Add `nominal` solves to the total and to `stage`."""
        self.nominal_solves += nominal
        self.by_stage[stage] = self.by_stage.get(stage, 0) + nominal


@dataclass
class Evaluations:
    """Calls of a model function and of its Jacobian, counted as they happen."""

    function_evaluations: int = 0
    jacobian_evaluations: int = 0


Cost = TypeVar("Cost", Solves, Evaluations)


@dataclass(frozen=True, kw_only=True)
class Result(Generic[Cost]):
    """The outcome of a solver.

    Attributes
    ----------
    model
        The last accepted iterate.
    history
        One record per iteration; ``pandas.DataFrame(result.history)`` tabulates it.
    cost
        The work done.
    converged
        Whether the solver met its stopping test. If not, `model` is only where it gave up.
    stop_reason
        Why it stopped, in words.
    """

    model: Array = field(repr=False)
    history: list[dict[str, Any]] = field(repr=False)
    cost: Cost
    converged: bool
    stop_reason: str


EXACT = "the exact misfit is within the tolerance"


@dataclass(frozen=True, kw_only=True)
class Inversion(Result[Solves]):
    """The `Result` of a many-source solver.

    Attributes
    ----------
    guarantee
        What is known about the misfit of `model`.
    noise_scale
        The root mean square of its residuals in units of the stated noise, as far as the run knew
        them. If the misfit leveled off, multiply `noise_std` by this.
    """

    guarantee: str
    noise_scale: float = float("nan")
    _find_largest: Callable[[], list[dict[str, Any]]] = field(default=list, repr=False)

    @cached_property
    def largest_residuals(self) -> list[dict[str, Any]]:
        """The ten data that `model` fits worst. Finding them solves for each independent source.

        Each record has the indices `problem`, `receiver` and `experiment`, and the `residual`: the
        prediction less the datum, in units of its noise.
        """
        return self._find_largest()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds that list, and not the physics, which may not allow pickling."""
        return vars(self) | {"largest_residuals": self.largest_residuals, "_find_largest": list}
