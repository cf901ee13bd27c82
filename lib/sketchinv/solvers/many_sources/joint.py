"""One or more problems that share a model, such as the frequencies of a wave survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.counted_solves import Iterate, Linearization, stacked
from sketchinv.solvers.many_sources.noise import Residuals, noise_quantile
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.protocol import Penalty
from sketchinv.solvers.many_sources.survey import Batch, Survey
from sketchinv.solvers.results import Solves

Sample = list[Batch]  # one batch of each survey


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
    def surveys(self) -> list[Survey]:
        return [part.survey for part in self.parts]

    @property
    def n_data(self) -> int:
        return sum(survey.n_data for survey in self.surveys)

    @property
    def n_experiments(self) -> int:
        """Those of the largest survey."""
        return max(survey.n_experiments for survey in self.surveys)

    def penalty_at(self, model: Array) -> float:
        return 0.0 if self.penalty is None else self.penalty.value(model.copy())

    def draw(
        self, weights: str, size: int, rng: Generator, shortcuts: bool, fixed_size: bool = False
    ) -> Sample:
        """`Survey.draw` for each survey, or its every experiment if `weights` is "all".

        Without a `fixed_size`, no survey gives more combinations than it has experiments.
        """
        sample = []
        for survey in self.surveys:
            if weights == "all" or (weights == "tsvd" and size > min(survey.data.shape)):
                sample.append(survey.compressed if shortcuts else survey.whole)
            else:
                n = size if fixed_size else min(size, survey.n_experiments)
                sample.append(survey.draw(weights, n, rng))
        return sample


Problems = ManySourceProblem | Sequence[ManySourceProblem] | Joint


class JointIterate:
    """One model of a `Joint`. It acts as an `Iterate` of a single survey does."""

    def __init__(self, problem: Joint, parts: list[Iterate]) -> None:
        self.problem, self._parts = problem, parts
        self.model, self.shortcuts = parts[0].model, parts[0].shortcuts

    @classmethod
    def at_start(cls, problem: Joint, cost: Solves, shortcuts: bool) -> "JointIterate":
        parts = [
            Iterate(p.physics, p.survey, problem.start, cost, shortcuts) for p in problem.parts
        ]
        return cls(problem, parts)

    def moved(self, change: Array) -> "JointIterate":
        return JointIterate(self.problem, [part.moved(change) for part in self._parts])

    def compressed(self, sample: Sample) -> Sample:
        """With shortcuts, an equivalent sample of no more combinations than independent sources."""
        pairs = zip(sample, self.problem.surveys, strict=True)
        return [b.compressed(survey.sources.basis) if self.shortcuts else b for b, survey in pairs]

    def misfit(self, sample: Sample, stage: str) -> float:
        pairs = zip(self._parts, sample, strict=True)
        return sum(part.misfit(batch, stage) for part, batch in pairs)

    def linearize(self, sample: Sample, most_products: int) -> Linearization:
        pairs = zip(self._parts, sample, strict=True)
        return stacked([part.linearize(batch, most_products) for part, batch in pairs])

    def residuals(self) -> list[Residuals]:
        """Of all the data. With shortcuts, a step on them has left the fields, so nothing is solved."""
        return [
            Residuals(part.residual(batch), batch.offset, part.residual(part.survey.whole))
            for part in self._parts
            for batch in [part.survey.compressed]
        ]
