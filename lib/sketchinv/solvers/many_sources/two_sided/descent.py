"""The two-sided method's loop: a step, the stopping test, and what the step teaches the next."""

from dataclasses import replace

import numpy as np

from sketchinv._checks import Array, finite_array
from sketchinv.solvers.many_sources.counted_solves import Iterate, stacked
from sketchinv.solvers.many_sources.gauss_newton import (
    PCG_ITERATIONS,
    SUFFICIENT_DECREASE,
    GaussNewton,
    Step,
)
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.noise import Residuals, has_pattern
from sketchinv.solvers.many_sources.plateau import PlateauLog, Progress
from sketchinv.solvers.many_sources.roosta_loop import STALL
from sketchinv.solvers.many_sources.two_sided.carried import Carried
from sketchinv.solvers.many_sources.two_sided.corner import Corner
from sketchinv.solvers.many_sources.two_sided.principal_survey import PrincipalSurvey
from sketchinv.solvers.many_sources.two_sided.rotated_residual import RotatedResidual
from sketchinv.solvers.many_sources.two_sided.stopping_test import StoppingTest
from sketchinv.solvers.results import Inversion

SLOW = 0.1  # after a step that removes less of the excess misfit than this, the next uses more data
UNFINISHED = 0.1  # PCG holds a run back if it leaves this share of the excess, and foresaw half
HELD_BACK = 2  # steps that must show this before PCG runs twice as long
SAMPLED_DECREASE = 0.25  # replaces `SUFFICIENT_DECREASE` for a step that saw only part of the data
SHRINK = 0.25  # the most that one step tightens the bound on the next
AMPLE = 100  # room below the tolerance, for each parameter, that a small sample will not use up
PATIENCE = 3  # stalled steps in a row, with all the data, that end a run
# A large survey begins on the share `THIN` of each side, if that leaves `ENOUGH_DATA`. It stays there
# while the misfit is over `FAR` times the noise's, and each step removes the share `BRISK` of it.
THIN, ENOUGH_DATA, FAR, BRISK = 0.25, 300, 10, 0.4
Parts = list[RotatedResidual]  # one for each survey


def invert_two_sided(
    problem: Joint,
    rng: np.random.Generator,
    log: PlateauLog,
    *,
    pcg_iterations: int = 160,
    max_iterations: int = 100,
    epsilon: float = 0.1,
    delta: float = 0.1,
) -> Inversion:
    """Step with k sources and k' receivers for k + k' solves, enlarging each side as needed.

    PCG costs no solves, by reciprocity. `epsilon` and `delta` matter only to a random stopping test.
    """
    solver = GaussNewton(pcg_iterations, pcg_tolerance=1e-6)
    test, model = StoppingTest(problem.tolerance, epsilon, delta, rng), problem.start
    surveys = [PrincipalSurvey.of(part.survey) for part in problem.parts]

    def may_go_on() -> bool:
        return not log.ended and len(log.history) < max_iterations

    if thinned := _thinned(problem, surveys):
        run = Descent(problem, thinned, model, solver, log, thinned=True)
        while run.misfit > FAR * problem.n_data and may_go_on():
            before = run.misfit
            run.record(*run.step())
            if run.misfit > (1 - BRISK) * before:
                break
        if log.ended:
            return log.result(None, stalled=False)
        model = run.model
    run = Descent(problem, surveys, model, solver, log)
    guarantee = test.run(run.parts)
    log.revise(run.misfit, run.exact)
    while not guarantee and run.n_stalled < PATIENCE and may_go_on():
        progress, details = run.step()
        guarantee = test.run(run.parts)
        run.record(progress, details)
    return log.result(guarantee, run.n_stalled == PATIENCE)


class Descent:
    """Steps on some `surveys`, and what one step teaches the next.

    PCG starts with as few iterations as vanilla's, since solving a poor linearization well leaves
    artifacts. They double, up to what `solver` allows, while they are what holds the run back.
    """

    def __init__(
        self,
        problem: Joint,
        surveys: list[PrincipalSurvey],
        model: Array,
        solver: GaussNewton,
        log: PlateauLog,
        thinned: bool = False,
    ) -> None:
        self._problem, self._log, self._solver, self._thinned = problem, log, solver, thinned
        self._scale = problem.n_data / sum(survey.original.n_data for survey in surveys)
        self._max_step, self._enlarge = problem.max_step, False
        self.n_stalled = self._n_held_back = self._n_doublings = 0
        self.parts: Parts = []
        for part, survey in zip(problem.parts, surveys, strict=True):
            iterate = Iterate(part.physics, survey.original, model, log.cost)
            allowed, n_data = _allowed(problem, survey), survey.original.n_data
            if not thinned and _corner_serves(problem, survey):
                slack = allowed - survey.offset - survey.floor.sum()
                self.parts.append(Corner(survey, iterate, max(slack, 0)))
            else:
                self.parts.append(Carried(survey, iterate, max(allowed - n_data, 0)))
            self.parts[-1].look_further("fitting")
        if not log.history:
            log.revise(float(finite_array("the misfit of start", self.misfit)), self.exact)

    @property
    def model(self) -> Array:
        return self.parts[0].iterate.model

    @property
    def misfit(self) -> float:
        """That of the whole problem, as far as these surveys tell."""
        return self._scale * sum(part.misfit for part in self.parts)

    @property
    def exact(self) -> bool:
        return not (self._thinned or any(part.n_left for part in self.parts))

    def step(self) -> tuple[Progress, dict[str, float]]:
        """Take one step, and return what `record` needs to know of it."""
        problem, parts = self._problem, [part.prepared(self._enlarge) for part in self.parts]
        n_sources, n_receivers = np.sum([part.sizes for part in parts], axis=0).tolist()
        thorough, before = all(part.thorough for part in parts), _objective(problem, parts)
        excess = sum(score - noise for score, noise in (part.score for part in parts))
        linear, levels = zip(*(part.linearize() for part in parts), strict=True)
        limit = min(self._solver.pcg_iterations, PCG_ITERATIONS * 2**self._n_doublings)
        solver, brief = replace(self._solver, pcg_iterations=limit), not self._n_doublings
        step = solver.step(
            problem,
            self.model,
            stacked(linear),
            max_step=self._max_step,
            enough=0 if thorough and brief else sum(levels),  # as vanilla, or to the noise
            stop_when_idle=brief and not thorough,
        )
        found, length = line_search(problem, parts, step, before, thorough)
        self.parts = found or parts
        gain = before - _objective(problem, self.parts)

        # A failed step, or a full one that gains little, blames the sample while that can grow. A
        # shortened one blames the linearization, and tightens the bound like a trust region. With
        # all the data one halving is let pass, to keep up with vanilla.
        self._enlarge = length in (0, 1) and gain <= SLOW * max(excess, STALL * before)
        if length == 1:
            self._max_step = min(2 * self._max_step, problem.max_step)
        elif (length < 0.5 if thorough else length > 0) and step.direction.any():
            self._max_step = max(length, SHRINK) * abs(step.direction).max()
        held_back = UNFINISHED * excess < excess - gain < 2 * (excess - step.promised)
        self._n_held_back += length == 1 and held_back and not step.finished
        if self._n_held_back >= HELD_BACK and has_pattern(self._residuals()):
            self._n_held_back, self._n_doublings = 0, self._n_doublings + 1
        self.n_stalled = self.n_stalled + 1 if thorough and gain <= STALL * before else 0
        progress = Progress(
            self._scale * gain,
            step.forgone if length == 1 else 0.0,
            self._residuals if thorough and not self._thinned else None,
        )
        return progress, {
            "n_sources": n_sources,
            "n_receivers": n_receivers,
            "pcg_iterations": step.pcg_iterations,
            "step_length": length,
        }

    def record(self, progress: Progress, details: dict[str, float]) -> None:
        self._log.add(self.model, self.misfit, self.exact, **details)
        self._log.judge(progress)

    def _residuals(self) -> list[Residuals]:
        return [part.residuals() for part in self.parts]


def _allowed(problem: Joint, survey: PrincipalSurvey) -> float:
    """A survey's share of the tolerance."""
    return problem.tolerance * survey.original.n_data / problem.n_data


def _corner_serves(problem: Joint, survey: PrincipalSurvey) -> bool:
    """Whether a corner holds the data, or the parameters are so few that any sample fixes them."""
    room = _allowed(problem, survey) - survey.original.n_data
    return survey.simple or (survey.original.weights is None and AMPLE * problem.start.size <= room)


def _thinned(problem: Joint, surveys: list[PrincipalSurvey]) -> list[PrincipalSurvey] | None:
    """Some of the sources and receivers as they are, for surveys that no corner serves."""
    if problem.penalty is not None or any(_corner_serves(problem, survey) for survey in surveys):
        return None
    thinned = [s.original.thinned(*(round(THIN * n) for n in s.data.shape)) for s in surveys]
    if min(survey.n_data for survey in thinned) < ENOUGH_DATA:
        return None
    return [PrincipalSurvey.of(survey) for survey in thinned]


def _objective(problem: Joint, parts: Parts) -> float:
    return sum(part.score[0] for part in parts) + problem.penalty_at(parts[0].iterate.model)


def line_search(
    problem: Joint, parts: Parts, step: Step, objective: float, thorough: bool
) -> tuple[Parts | None, float]:
    """Halve the step until the objective falls enough. Return that point, or None, and the length.

    A step that saw only part of the data must deliver a good share of the fall that it predicts. It
    is halved more than once only while it is plainly too long: otherwise its sample is at fault.
    """
    share = SUFFICIENT_DECREASE if thorough else SAMPLED_DECREASE
    for length in step.lengths():
        trial = [part.moved(length * step.direction) for part in parts]
        value = _objective(problem, trial)
        if value <= objective + share * length * step.slope:
            return trial, length
        if not thorough and length < 1 and value <= objective - length * step.slope:
            break
    return None, 0.0
