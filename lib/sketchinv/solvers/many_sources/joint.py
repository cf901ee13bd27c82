"""One or more problems that share a model, such as the frequencies of a wave survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.noise import noise_quantile
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.protocol import Penalty


@dataclass(frozen=True, eq=False)
class Joint:
    """The `parts`, whose misfits add up, and the settings that they have in common."""

    parts: tuple[ManySourceProblem, ...]
    start: Array
    preconditioner: Callable[[Array], Array] | None
    max_step: float
    penalty: Penalty | None
    tolerance: float

    @classmethod
    def of(cls, problem: "Problems") -> "Joint":
        """A setting may be left out of some parts, but the parts that give it must agree."""
        if isinstance(problem, Joint):
            return problem
        parts = tuple(problem) if isinstance(problem, list | tuple) else (problem,)
        for part in parts or [problem]:
            if not isinstance(part, ManySourceProblem):
                raise ValueError(
                    f"problem must be a ManySourceProblem or a list of them, got {type(part).__name__}"
                )
        first = parts[0]
        if not all(np.array_equal(part.start, first.start) for part in parts):
            raise ValueError("problems that share a model must have the same start")
        probe = np.cos(np.arange(first.start.size))
        smooth, *others = [part.preconditioner for part in parts if part.preconditioner] or [None]
        if smooth and not all(
            np.allclose(f(probe.copy()), smooth(probe.copy())) for f in others if f
        ):
            raise ValueError("problems that share a model must have the same preconditioner")
        penalty, *rest = [part.penalty for part in parts if part.penalty is not None] or [None]
        if any(other is not penalty for other in rest):
            raise ValueError("problems that share a model take one penalty; give it to one of them")
        confidence, *more = {part.confidence for part in parts} - {None} or {None}
        if more:
            raise ValueError("problems that share a model must have the same confidence")
        tolerance = sum(part.tolerance for part in parts)
        if confidence is not None:
            tolerance = noise_quantile([part.survey for part in parts], confidence)
        max_step = min(part.max_step for part in parts)
        return cls(parts, first.start.copy(), smooth, max_step, penalty, tolerance)

    @property
    def n_data(self) -> int:
        return sum(part.survey.n_data for part in self.parts)

    def noise_quantile(self, probability: float) -> float:
        """The misfit that the stated noise stays below with this probability."""
        return noise_quantile([part.survey for part in self.parts], probability)


Problems = ManySourceProblem | Sequence[ManySourceProblem] | Joint
