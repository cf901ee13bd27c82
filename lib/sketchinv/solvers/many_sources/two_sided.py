"""Gauss–Newton on the few source and receiver combinations that matter.

This is not in the papers, but joins their parts: the data's singular vectors as weights
(roosta2014), combined receivers (aslan2019), a stopping test with a guarantee (roosta2015), and a
χ² level at which to stop each linearized solve (after mead2013). One set of constants, here and in
`corner` and `carried`, serves every problem.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sketchinv._checks import Array, finite_array, fraction
from sketchinv.estimators.sample_sizes import sample_size
from sketchinv.estimators.weights import gaussian_weights
from sketchinv.solvers.many_sources.carried import Carried
from sketchinv.solvers.many_sources.corner import Corner
from sketchinv.solvers.many_sources.counted_solves import Iterate, stacked
from sketchinv.solvers.many_sources.gauss_newton import (
    PCG_ITERATIONS,
    GaussNewton,
    line_search,
    penalty_at,
)
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.log import Log
from sketchinv.solvers.many_sources.noise import looks_like_noise
from sketchinv.solvers.many_sources.principal_survey import PrincipalSurvey
from sketchinv.solvers.many_sources.roosta_loop import STALL
from sketchinv.solvers.many_sources.rotated_residual import RotatedResidual
from sketchinv.solvers.results import EXACT, Inversion

SLOW = 0.1  # after a step that removes less of the excess misfit than this, the next uses more data
UNFINISHED = 0.1  # PCG holds a run back if it leaves this share of the excess, and foresaw half
SHRINK = 0.25  # the most that one step tightens the bound on the next
AMPLE = 100  # room below the tolerance, for each parameter, that a small sample will not use up
PATIENCE = 3  # stalled steps in a row, with all the data, that end a run
Parts = list[RotatedResidual]  # one for each survey


def invert_two_sided(
    problem: Joint,
    rng: np.random.Generator,
    log: Log,
    *,
    pcg_iterations: int = 40,
    max_iterations: int = 100,
    epsilon: float = 0.1,
    delta: float = 0.1,
) -> Inversion:
    """Step with k sources and k' receivers for k + k' solves, enlarging each side as needed.

    PCG costs no solves, by reciprocity. It starts with as few iterations as vanilla's, since solving
    a poor linearization well leaves artifacts, and gets all its `pcg_iterations` once it is what
    holds the run back. `epsilon` and `delta` matter only to a random stopping test.
    """
    full = GaussNewton(pcg_iterations, pcg_tolerance=1e-6)
    brief = replace(full, pcg_iterations=min(pcg_iterations, PCG_ITERATIONS))
    solver, test = brief, StoppingTest(problem.tolerance, epsilon, delta, rng)
    parts = _begin(problem, log)
    guarantee, log.start_misfit = test.run(parts), _misfit(parts)
    max_step, enlarge, n_stalled = problem.max_step, False, 0
    while (
        not (guarantee or log.ended or n_stalled == PATIENCE) and len(log.history) < max_iterations
    ):
        parts = [part.prepared(enlarge) for part in parts]
        n_sources, n_receivers = np.sum([part.sizes for part in parts], axis=0).tolist()
        thorough, before = all(part.thorough for part in parts), _objective(problem, parts)
        excess = sum(score - noise for score, noise in (part.score for part in parts))
        linear, levels = zip(*(part.linearize() for part in parts), strict=True)
        enough = 0 if thorough and solver is brief else sum(levels)  # as vanilla, or to the noise
        model = parts[0].iterate.model
        step = solver.step(
            problem,
            model,
            stacked(linear),
            max_step=max_step,
            enough=enough,
            wary=solver is brief and not thorough,
        )
        found, length = line_search(partial(_try, problem, parts), before, step, wary=not thorough)
        parts = found or parts
        gain = before - _objective(problem, parts)

        # A shortened step blames the linearization, and tightens the bound like a trust region. A
        # failed one, or a full one that gains little, blames the sample while that can grow.
        enlarge = length in (0, 1) and gain <= SLOW * max(excess, STALL * before)
        if length == 1:
            max_step = min(2 * max_step, problem.max_step)
        elif (length or thorough) and step.direction.any():
            max_step = max(length, SHRINK) * abs(step.direction).max()
        held_back = UNFINISHED * excess < excess - gain < 2 * (excess - step.promised)
        if solver is brief and length == 1 and held_back and not step.finished:
            solver = brief if looks_like_noise(_matrices(parts)) else full

        guarantee = test.run(parts)
        log.add(
            parts[0].iterate.model,
            _misfit(parts),
            exact=not any(part.n_left for part in parts),
            n_sources=n_sources,
            n_receivers=n_receivers,
            pcg_iterations=step.pcg_iterations,
            step_length=length,
        )
        log.gained(gain, partial(_matrices, parts) if thorough else None)
        n_stalled = n_stalled + 1 if thorough and gain <= STALL * before else 0
    return log.result(guarantee, n_stalled == PATIENCE)


class StoppingTest:
    """Certifies that the misfit is within the tolerance, or gives up as soon as that looks unlikely.

    It solves for more and more combinations of one side, which ends in the exact misfit. If more are
    left than a Gaussian estimate needs (roosta2015 eq. 3.12a), it estimates those alone. The j-th
    estimate of a run gets δ/2ʲ, so that all of them together fail with probability below δ.
    """

    def __init__(
        self, tolerance: float, epsilon: float, delta: float, rng: np.random.Generator
    ) -> None:
        self._tolerance, self._rng = tolerance, rng
        self._epsilon, self._delta = fraction("epsilon", epsilon), fraction("delta", delta)
        self._n_estimates = 0

    def run(self, parts: Parts) -> str | None:
        """The guarantee that `parts` earn together, or None."""
        n_probes = sample_size(self._epsilon, self._delta / 2 ** (self._n_estimates + 1), "lower")
        while (misfit := _misfit(parts)) <= self._tolerance:
            if not (unfinished := [part for part in parts if part.n_left]):
                return EXACT
            large = [p for p in unfinished if isinstance(p, Corner) and p.worth_probing(n_probes)]
            expected = sum(part.expected for part in large)
            allowed = (1 - self._epsilon) * (self._tolerance - misfit + expected)
            if large == unfinished and expected < allowed:
                self._n_estimates += 1
                estimate = sum(
                    p.probe(gaussian_weights(p.n_left, n_probes, self._rng)) for p in large
                )
                risk = f"a run passes a misfit above the tolerance with probability below {self._delta}"
                return risk if estimate <= allowed else None
            for part in [part for part in unfinished if part not in large] or large:
                part.look_further("stopping_test")
        return None


def _begin(problem: Joint, log: Log) -> Parts:
    """A corner serves if it holds the data, or if the parameters are so few that any sample fixes them."""
    parts: Parts = []
    for part in problem.parts:
        survey, n_data = PrincipalSurvey.of(part.survey), part.survey.n_data
        allowed = problem.tolerance * n_data / problem.n_data
        few = part.survey.weights is None and AMPLE * problem.start.size <= allowed - n_data
        iterate = Iterate(part.physics, part.survey, problem.start, log.cost)
        if survey.simple or few:
            parts.append(
                Corner(survey, iterate, max(allowed - survey.offset - survey.floor.sum(), 0))
            )
        else:
            parts.append(Carried(survey, iterate, max(allowed - n_data, 0)))
        parts[-1].look_further("fitting")
    finite_array("the misfit of start", _misfit(parts))
    return parts


def _misfit(parts: Parts) -> float:
    return sum(part.misfit for part in parts)


def _matrices(parts: Parts) -> list[Array]:
    return [part.matrix() for part in parts]


def _objective(problem: Joint, parts: Parts) -> float:
    return sum(part.score[0] for part in parts) + penalty_at(problem, parts[0].iterate.model)


def _try(problem: Joint, parts: Parts, change: Array) -> tuple[float, Parts]:
    trial = [part.moved(change) for part in parts]
    return _objective(problem, trial), trial
