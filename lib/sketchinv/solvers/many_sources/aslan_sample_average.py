"""Trust-region steps on a fixed sample of sources and detectors (aslan2019 section 3).

The residual R is replaced by VᵀRW, which costs one solve for each column of W, and its Jacobian one
for each column of V. The first sample is random: the sample average approximation, SAA. At an
intermediate tolerance the whole Jacobian is computed, and a few columns are turned to face it.

The paper has no rule for a run that makes no progress. We give up a sample when no step promises to
remove the share `EXHAUSTED` of its misfit. `aslan_strategy` drives these parts on any problem.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from sketchinv._checks import Array, finite_array, fraction, one_of, positive
from sketchinv.estimators.directions import complemented, optimized_directions
from sketchinv.estimators.weights import hutchinson_weights
from sketchinv.solvers.least_squares.trust_region import METHODS, Point, trial_steps
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.protocol import CheckedSystem
from sketchinv.solvers.results import Evaluations, Solves

RADIUS = 0.1  # of the trust region, whenever the sample is new
CUTOFF = 1e-7  # singular values below this share of the largest are dropped
EXHAUSTED = 1e-6  # a sample has no more to give when no step can remove this share of its misfit


class Response(Protocol):
    """The solved fields of some simultaneous sources at one model."""

    data: Array  # (n_parts, n_detectors, k); the parts are frequencies, real and imaginary
    n_solves: int  # really performed so far

    def jacobian(self, weights: Array, /) -> Array:
        """The derivative of ``weights.T @ data``, with the parameters along a new last axis."""


@dataclass(frozen=True)
class StepRule:
    """What aslan2019 leaves open about its trust region.

    Attributes
    ----------
    method
        "tregs" or "levenberg-marquardt".
    radius
        The radius whenever the sample is new.
    cutoff
        Singular values below this share of the largest are dropped.
    scales
        The factors by which the parameters count in a step's length, repeated to the model's length.
    """

    method: str = "tregs"
    radius: float = RADIUS
    cutoff: float = CUTOFF
    scales: Sequence[float] = (1.0,)

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        fraction("cutoff", self.cutoff)
        positive("radius", self.radius)
        for scale in self.scales:
            positive("each of scales", scale)

    def steps(
        self, evaluate: Callable[[Array], Point], start: Point
    ) -> Iterator[tuple[Point, float]]:
        scales = np.resize(self.scales, start.model.size)
        return trial_steps(
            evaluate,
            start,
            self.method,
            self.radius,
            cutoff=self.cutoff,
            tolerance=EXHAUSTED,
            scale=(lambda _: scales) if np.any(scales != 1) else None,
        )


@dataclass(frozen=True)
class Experiment:
    """Data to fit, (n_parts, n_detectors, n_sources), and the misfit `tolerance` to fit them to.

    ``respond(model, weights)`` solves for the sources times `weights`, at each of `n_frequencies`.
    """

    respond: Callable[[Array, Array], Response]
    data: Array
    tolerance: float
    n_frequencies: int = 1
    rule: StepRule = StepRule()

    @classmethod
    def of(cls, problem: ManySourceProblem) -> "Experiment":
        """A problem's whitened data, predicted through the `System` protocol alone."""
        return cls(partial(_SystemResponse, problem), problem.survey.data[None], problem.tolerance)

    @property
    def intermediate_tolerance(self) -> float:
        """δ where the tolerance is δ², both relative to the squared norm of the data."""
        return float(np.sqrt(self.tolerance) * np.linalg.norm(self.data))


class Census:
    """Every source at a run's model, and every detector once needed, charged to that run."""

    def __init__(self, run: "SampledInversion", stage: str) -> None:
        experiment = run.experiment
        self._metered = _Metered(experiment, run.cost, run.model, np.eye(run.shape[1]), stage)
        self.residual = self._metered.data - experiment.data
        self.misfit = float(np.sum(self.residual**2))

    @cached_property
    def jacobian(self) -> Array:
        return self._metered.jacobian(np.eye(self.residual.shape[1]), "optimization")

    def directions(self, n: int) -> tuple[Array, Array]:
        """`n` optimized detectors and sources. Further parts count as further parameters."""
        return optimized_directions(self._stacked, n, n)

    @cached_property
    def _stacked(self) -> Array:
        stacked = np.ascontiguousarray(np.moveaxis(self.jacobian, 0, 2))
        return stacked.reshape(*self.residual.shape[1:], -1)


class SampledInversion:
    """An inversion in progress: its `model`, the sampled misfit `estimate` there, and its costs.

    It begins with the weights V (`detectors`) and W (`sources`); identities give the full problem.
    """

    def __init__(
        self, experiment: Experiment, start: Array, detectors: Array, sources: Array
    ) -> None:
        self.experiment, self.model, self.shape = experiment, start, experiment.data.shape[1:]
        self.cost, self.evaluations, self.iterations = Solves(), Evaluations(), 0
        self.resample(detectors, sources)

    @classmethod
    def at_random(
        cls, experiment: Experiment, start: Array, n_samples: int, rng: np.random.Generator
    ) -> "SampledInversion":
        return cls(experiment, start, *random_weights(experiment, n_samples, rng))

    @property
    def estimate(self) -> float:
        return self._point.misfit

    def fork(self) -> "SampledInversion":
        """A copy, charged for all that was done so far, to `resample` and continue by itself."""
        twin = copy(self)
        twin.cost, twin.evaluations = deepcopy(self.cost), copy(self.evaluations)
        twin._steps = iter(())  # ours would charge this run
        return twin

    def resample(self, detectors: Array, sources: Array, known: Census | None = None) -> None:
        """Go on with new weights. With the `known` census of this model, that needs no solve."""
        sample = _Sample(self.experiment, detectors, sources, self.cost, self.evaluations)
        self._point = sample.recall(self.model, known) if known else sample.at(self.model)
        finite_array("the data predicted at the starting model", self._point.residual)
        self._steps = self.experiment.rule.steps(sample.at, self._point)

    def switch(
        self,
        census: Census,
        directions: tuple[Array, Array],
        n_samples: int,
        rng: np.random.Generator,
    ) -> None:
        """Go on with optimized directions and orthogonal random ones (aslan2019 eq. 3.25–3.26)."""
        detectors, sources = (complemented(side, n_samples, rng) for side in directions)
        self.resample(detectors, sources, census)

    def grow(self, n_samples: int, rng: np.random.Generator) -> None:
        """Go on with a fresh random sample, or with the whole of a side that is no larger."""
        detectors, sources = (
            hutchinson_weights(size, n_samples, rng) if n_samples < size else np.eye(size)
            for size in self.shape
        )
        self.resample(detectors, sources)

    def step(self) -> bool:
        """Try one step. False means that this sample has no more to give."""
        outcome = next(self._steps, None)
        if outcome is not None:
            self._point, self.model = outcome[0], outcome[0].model
            self.iterations += 1
        return outcome is not None


@dataclass(frozen=True)
class _Sample:
    """aslan2019's problem 3.13 for one V and W, which counts its evaluations and their solves."""

    experiment: Experiment
    detectors: Array
    sources: Array
    cost: Solves
    evaluations: Evaluations

    def at(self, model: Array) -> Point:
        response = _Metered(self.experiment, self.cost, model, self.sources, "function")
        residual = response.data - self.experiment.data @ self.sources
        return self._point(model, residual, partial(response.jacobian, self.detectors, "jacobian"))

    def recall(self, model: Array, census: Census) -> Point:
        """`at`, combined from the `census` of that model. It is charged, but solves nothing."""
        v, w, n_frequencies = self.detectors, self.sources, self.experiment.n_frequencies
        self.cost.charge("function", w.shape[1] * n_frequencies)

        def jacobian() -> Array:
            self.cost.charge("jacobian", v.shape[1] * n_frequencies)
            return np.moveaxis(v.T @ np.moveaxis(census.jacobian, -1, 1) @ w, 1, -1)

        return self._point(model, census.residual @ w, jacobian)

    def _point(self, model: Array, residual: Array, jacobian: Callable[[], Array]) -> Point:
        self.evaluations.function_evaluations += 1

        def counted() -> Array:
            self.evaluations.jacobian_evaluations += 1
            return jacobian().reshape(-1, model.size)

        return Point(model, (self.detectors.T @ residual).ravel(), counted)


def random_weights(
    experiment: Experiment, n_samples: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rademacher V and W (aslan2019 eq. 3.6–3.7)."""
    detectors, sources = (hutchinson_weights(n, n_samples, rng) for n in experiment.data.shape[1:])
    return detectors, sources


class _Metered:
    """A `Response` that charges `cost` for what it is asked, and for what it really solves."""

    def __init__(
        self, experiment: Experiment, cost: Solves, model: Array, weights: Array, stage: str
    ) -> None:
        self._cost, self._n_frequencies, self._counted = cost, experiment.n_frequencies, 0
        self._response = experiment.respond(model, weights)
        self.data = self._response.data
        self._charge(stage, weights)

    def jacobian(self, weights: Array, stage: str) -> Array:
        jacobian = self._response.jacobian(weights)
        self._charge(stage, weights)
        return jacobian

    def _charge(self, stage: str, weights: Array) -> None:
        self._cost.charge(stage, weights.shape[1] * self._n_frequencies)
        self._cost.performed_solves += self._response.n_solves - self._counted
        self._counted = self._response.n_solves


class _SystemResponse:
    """A `Response` from any `System`. Its Jacobian takes one `perturb` for each parameter."""

    def __init__(self, problem: ManySourceProblem, model: Array, weights: Array) -> None:
        sources, self._receivers = problem.survey.sources, problem.survey.receivers
        self._system, self._n_parameters = CheckedSystem(problem.physics, model), model.size
        self._fields = self._system.solve(sources.spread(sources.block @ weights))
        self.data, self.n_solves = self._receivers.measure(self._fields)[None], weights.shape[1]

    def jacobian(self, weights: Array) -> Array:
        system, receivers = self._system, self._receivers
        adjoints = system.solve_transposed(receivers.spread(receivers.block @ weights))
        self.n_solves += weights.shape[1]
        columns = []
        for index in range(self._n_parameters):
            change = system.perturb(np.eye(1, self._n_parameters, index)[0], self._fields)
            rows = np.flatnonzero(change.any(axis=1))
            columns.append(-adjoints[rows].T @ change[rows])
        return np.stack(columns, axis=-1)[None]
