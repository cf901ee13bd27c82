"""Gauss–Newton on the few source and receiver combinations that hold the misfit.

This is not in the papers, but joins their parts: the data's singular vectors as weights
(roosta2014), combined receivers (aslan2019), a stopping test with a guarantee (roosta2015), and a
χ² level at which to stop each linearized solve (after mead2013).
"""

from functools import partial
from typing import Any

import numpy as np

from sketchinv._checks import Array, finite_array, fraction
from sketchinv.estimators.sample_sizes import sample_size
from sketchinv.estimators.weights import gaussian_weights
from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.many_sources.gauss_newton import (
    MAX_HALVINGS,
    GaussNewton,
    line_search,
    penalty_at,
)
from sketchinv.solvers.many_sources.principal_survey import (
    RECEIVERS,
    SOURCES,
    PrincipalSurvey,
    Residual,
)
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.roosta_loop import STALL
from sketchinv.solvers.results import EXACT, Inversion, Solves

# One set of constants serves every problem. They were chosen on the papers' DC examples.
IGNORED_EXCESS = 0.1  # a step may leave out this share of the misfit above the noise,
IGNORED_SLACK = 0.25  # or this share of the room between the noise and the tolerance
AIM = 0.01  # a linearized solve stops at this share of its misfit, or at the noise
SLOW = 0.1  # a step that removes less of the excess than this enlarges both sides
PATIENCE = 3  # stalled steps in a row, with all the data, that end a run


def invert_two_sided(
    problem: ManySourceProblem,
    rng: np.random.Generator,
    *,
    pcg_iterations: int = 40,
    max_iterations: int = 100,
    epsilon: float = 0.1,
    delta: float = 0.1,
) -> Inversion:
    """Step with k sources and k' receivers for k + k' solves, enlarging each side as needed.

    PCG costs no solves, by reciprocity. No solve is skipped or shared, so the nominal and the
    performed count are equal. `epsilon` and `delta` matter only to a random stopping test.
    """
    if problem.survey.observed is not None:
        raise ValueError(
            "two-sided adds experiments together, which needs the same receivers in all of them; "
            "with missing data use a subset strategy or vanilla"
        )
    gauss_newton = GaussNewton(pcg_iterations, pcg_tolerance=1e-6)
    survey, cost = PrincipalSurvey.of(problem.survey), Solves()
    # The side of lower rank leads, since the stopping test may have to exhaust it.
    lead = min((SOURCES, RECEIVERS), key=survey.rank)
    test = StoppingTest(problem.tolerance, lead, epsilon, delta, rng)
    slack = max(problem.tolerance - survey.offset - survey.floor.sum(), 0)
    sizes = {1 - lead: 1, lead: 1}
    current = Residual(survey, Iterate(problem.physics, problem.survey, problem.start, cost))
    current.reveal(lead, 1, "fitting")
    finite_array("the data predicted at start", current.excess(1 - lead))
    max_step, n_stalled = problem.max_step, 0
    history: list[dict[str, Any]] = []
    guarantee = test.run(current)
    while guarantee is None and len(history) < max_iterations and n_stalled < PATIENCE:
        for side, size in sizes.items():
            needed = _n_needed(current.excess(side), slack)
            sizes[side] = min(max(size, needed), _enlarged(size))
            current.reveal(side, sizes[side], "fitting")
        linear, model, n = current.linearize(), current.iterate.model, sizes[lead]
        enough = max(linear.residual.size, AIM * np.sum(linear.residual**2))
        step = gauss_newton.step(problem, model, linear, max_step=max_step, enough=enough)
        # Judged at every combination of the other side, including those that the step ignored.
        before, evaluate = current.energy(lead, n), partial(_try, problem, current, lead, n)
        found, length = line_search(evaluate, before + penalty_at(problem, model), step)
        current = found or current
        gain = before - current.energy(lead, n)
        # The bound on the next step acts as a trust region.
        taken = max(length, 0.5**MAX_HALVINGS) * abs(step.direction).max()
        max_step = taken if length < 1 and taken else min(2 * max_step, problem.max_step)
        guarantee = test.run(current)
        history.append(
            {
                "n_sources": sizes[SOURCES],
                "n_receivers": sizes[RECEIVERS],
                "pcg_iterations": step.pcg_iterations,
                "step_length": length,
                "nominal_solves": cost.nominal_solves,
                "performed_solves": cost.performed_solves,
                "model": current.iterate.model,
            }
        )
        exhausted = all(size == survey.rank(side) for side, size in sizes.items())
        n_stalled = n_stalled + 1 if exhausted and gain <= STALL * before else 0
        # A shortened step blames the linearization; a full or failed one that gains little, the
        # sample.
        if length in (0, 1) and gain <= SLOW * max(
            before - n * survey.rank(1 - lead), STALL * before
        ):
            sizes = {side: min(_enlarged(size), survey.rank(side)) for side, size in sizes.items()}
    return Inversion.of(current.iterate.model, history, cost, guarantee, n_stalled == PATIENCE)


class StoppingTest:
    """Certifies that the misfit is within the tolerance, or gives up as soon as that looks unlikely.

    It reveals more and more combinations of one side, which ends in the exact misfit. If more are
    left than a Gaussian estimate needs (roosta2015 eq. 3.12a), it estimates those alone. The j-th
    estimate of a run gets δ/2ʲ, so that all of them together fail with probability below δ.
    """

    def __init__(
        self, tolerance: float, side: int, epsilon: float, delta: float, rng: np.random.Generator
    ) -> None:
        self._tolerance, self._side, self._rng = tolerance, side, rng
        self._epsilon, self._delta = fraction("epsilon", epsilon), fraction("delta", delta)
        self._n_estimates = 0

    def run(self, residual: Residual) -> str | None:
        """The guarantee that `residual` earns, or None."""
        side, survey = self._side, residual.survey
        risk = self._delta / 2 ** (self._n_estimates + 1)
        n_probes = sample_size(self._epsilon, risk, "lower")
        screened = 2 * _enlarged(residual.n_solved(side))  # a cheap look before the costly one
        while True:
            n = residual.n_solved(side)
            room = self._tolerance - survey.offset - residual.energy(side, n)
            n_left, floor = survey.rank(side) - n, residual.unrevealed_floor(side)
            if not floor <= room:
                return None
            if n_left == 0:
                return EXACT
            if n >= screened and n_left > n_probes and floor < (1 - self._epsilon) * room:
                break
            residual.reveal(side, _enlarged(n), "stopping_test")
        self._n_estimates += 1
        weights = gaussian_weights(n_left, n_probes, self._rng)
        if residual.probe(side, weights, "stopping_test") <= (1 - self._epsilon) * room:
            return f"a run passes a misfit above the tolerance with probability below {self._delta}"
        return None


def _n_needed(excess: Array, slack: float) -> int:
    """The fewest leading combinations that leave out no more of the excess misfit than allowed."""
    cumulative = np.cumsum(excess)
    allowed = max(IGNORED_EXCESS * cumulative[-1], IGNORED_SLACK * slack)
    return int(np.argmax(cumulative[-1] - cumulative <= allowed)) + 1


def _enlarged(size: int) -> int:
    """Growth is limited because a long tail of small residuals often goes with the leading ones."""
    return size + size // 2 + 3


def _try(
    problem: ManySourceProblem, start: Residual, side: int, n: int, change: Array
) -> tuple[float, Residual]:
    trial = Residual(start.survey, start.iterate.moved(change))
    trial.reveal(side, n, "line_search")
    return trial.energy(side, n) + penalty_at(problem, trial.iterate.model), trial
