"""The two-sided method's loop: a step, the stopping test, and what the step teaches the next."""

from dataclasses import replace

import numpy as np

from sketchinv._checks import Array, finite_array
from sketchinv.solvers.many_sources.counted_solves import Iterate, stacked
from sketchinv.solvers.many_sources.gauss_newton import (
    PCG_ITERATIONS,
    STALL,
    SUFFICIENT_DECREASE,
    GaussNewton,
    Step,
)
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.noise import Residuals, has_pattern, scatter
from sketchinv.solvers.many_sources.plateau import PlateauLog
from sketchinv.solvers.many_sources.two_sided.carried import Carried
from sketchinv.solvers.many_sources.two_sided.corner import Corner
from sketchinv.solvers.many_sources.two_sided.principal_survey import PrincipalSurvey
from sketchinv.solvers.many_sources.two_sided.rotated_residual import RotatedResidual
from sketchinv.solvers.many_sources.two_sided.stopping_test import StoppingTest
from sketchinv.solvers.results import Inversion

SLOW_SHARE = 0.1  # a step is slow if it removes less than this share of the misfit above the noise
SAMPLED_DECREASE = 0.25  # replaces `SUFFICIENT_DECREASE` for a step that saw only part of the data
IDLE_PCG_ITERATIONS, IDLE_PCG_SHARE = 3, 0.01  # so many that gain less than this only fit noise
# A large survey of full rank begins on this share of each side, if that leaves so many data. It
# turns to all of them when the misfit is down to so many times that of the noise.
THINNED_SHARE, THINNED_LEAST_DATA, THINNED_UNTIL = 0.25, 300, 10
# Any small sample fits a model closely enough if the tolerance exceeds the noise's misfit by this
# much for each parameter.
SLACK_PER_PARAMETER = 100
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
    surveys = [PrincipalSurvey.of(survey) for survey in problem.surveys]

    def may_go_on() -> bool:
        return not log.ended and len(log.history) < max_iterations

    if thinned := _thinned(problem, surveys):
        descent = Descent(problem, thinned, model, solver, log, thinned=True)
        while descent.misfit > THINNED_UNTIL * problem.n_data and not descent.slow and may_go_on():
            descent.step()
        if log.ended:
            return log.result(None, stalled=False)
        model = descent.model
    descent = Descent(problem, surveys, model, solver, log)
    guarantee = test.run(descent.parts)
    log.revise(descent.misfit, descent.exact)
    while not (guarantee or descent.stalled) and may_go_on():
        guarantee = descent.step(test)
    return log.result(guarantee, descent.stalled)


class Descent:
    """Steps on some `surveys`, which may be `thinned` copies of the problem's own.

    Slow progress has three remedies:

    1. More data. After a `slow` step, the next one solves for more combinations.
    2. More PCG. It starts with as few iterations as vanilla's, since solving a poor linearization
       well leaves artifacts. They double, up to what `solver` allows, while they hold steps back.
    3. Stopping. The `log` ends idle steps on all the data, or the run has `stalled` as vanilla would.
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
        self._problem, self._log, self._thinned = problem, log, thinned
        self._most_pcg, self._max_step = solver.pcg_iterations, problem.max_step
        self._solver = replace(solver, pcg_iterations=min(PCG_ITERATIONS, self._most_pcg))
        self._scale = problem.n_data / sum(survey.original.n_data for survey in surveys)
        self.slow = self.stalled = self._enlarge = self._held_back = self._long_pcg = False
        self.parts: Parts = []
        for part, survey in zip(problem.parts, surveys, strict=True):
            iterate = Iterate(part.physics, survey.original, model, log.cost)
            allowed = _allowed(problem, survey)
            if not thinned and _corner_serves(problem, survey):
                slack = allowed - survey.offset - survey.floor.sum()
                self.parts.append(Corner(survey, iterate, max(slack, 0)))
            else:
                slack = allowed - survey.original.n_data
                self.parts.append(Carried(survey, iterate, max(slack, 0)))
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

    def step(self, test: StoppingTest | None = None) -> str | None:
        """Take one step and log it. Return the guarantee that it earns from the `test`, if any."""
        problem, parts = self._problem, [part.prepared(self._enlarge) for part in self.parts]
        n_sources, n_receivers = np.sum([part.sizes for part in parts], axis=0).tolist()
        sees_all, before = all(part.sees_all for part in parts), _objective(problem, parts)
        excess = sum(seen - noise for seen, noise in (part.score for part in parts))
        step = self._direction(parts, sees_all)
        found, length = line_search(problem, parts, step, before, sees_all)
        self.parts = found or parts
        gain = before - _objective(problem, self.parts)

        self.slow = gain <= SLOW_SHARE * max(excess, STALL * before)
        self._enlarge = self.slow and length in (0, 1)  # a shortened step blames the linearization
        # PCG held the step back if much of the excess is left, and it foresaw over half of that.
        much_left = SLOW_SHARE * excess < excess - gain < 2 * (excess - step.promised)
        lengthened = much_left and length == 1 and not step.finished and self._lengthen_pcg()
        self.stalled = sees_all and gain <= STALL * before and not lengthened
        # A shortened step bounds the next, like a trust region. With all the data one halving is
        # let pass, to keep up with vanilla.
        if length == 1:
            self._max_step = min(2 * self._max_step, problem.max_step)
        elif 0 < length < (0.5 if sees_all else 1):
            self._max_step = length * abs(step.direction).max()

        guarantee = test.run(self.parts) if test else None
        self._log.add(
            self.model,
            self.misfit,
            self.exact,
            n_sources=n_sources,
            n_receivers=n_receivers,
            pcg_iterations=step.pcg_iterations,
            step_length=length,
        )
        residuals = self._residuals if sees_all and not self._thinned else None
        self._log.judge(self._scale * gain, step, length, residuals)
        return guarantee

    def _direction(self, parts: Parts, sees_all: bool) -> Step:
        """PCG down to the noise. Until it is lengthened, it is vanilla's or stops once it is idle."""
        linears, levels = zip(*(part.linearize() for part in parts), strict=True)
        linear, n = stacked(linears), IDLE_PCG_ITERATIONS
        little = min(IDLE_PCG_SHARE, scatter(1, linear.residual.size) / 2)

        def suffices(misfits: list[float]) -> bool:
            if sees_all and not self._long_pcg:
                return misfits[-1] <= 0
            idle = len(misfits) > n and misfits[-1 - n] < (1 + little) * misfits[-1]
            return misfits[-1] <= sum(levels) or (idle and not self._long_pcg)

        return self._solver.step(
            self._problem, self.model, linear, max_step=self._max_step, suffices=suffices
        )

    def _lengthen_pcg(self) -> bool:
        """Note that PCG held a step back. From the second time on, double it if that can help."""
        n, repeated = min(2 * self._solver.pcg_iterations, self._most_pcg), self._held_back
        self._held_back, at_limit = True, self._long_pcg and n == self._solver.pcg_iterations
        if not repeated or at_limit or not has_pattern(self._residuals()):
            return False
        self._solver = replace(self._solver, pcg_iterations=n)
        self._long_pcg, self._held_back = True, False
        return True

    def _residuals(self) -> list[Residuals]:
        return [part.residuals() for part in self.parts]


def line_search(
    problem: Joint, parts: Parts, step: Step, objective: float, sees_all: bool
) -> tuple[Parts | None, float]:
    """Halve the step until the objective falls enough. Return that point, or None, and the length.

    A step that saw only part of the data must deliver a good share of the fall that it predicts. It
    is halved more than once only while it is plainly too long: otherwise its sample is at fault.
    """
    share = SUFFICIENT_DECREASE if sees_all else SAMPLED_DECREASE
    for length in step.lengths():
        trial = [part.moved(length * step.direction) for part in parts]
        value = _objective(problem, trial)
        if value <= objective + share * length * step.slope:
            return trial, length
        if not sees_all and length < 1 and value <= objective - length * step.slope:
            break
    return None, 0.0


def _objective(problem: Joint, parts: Parts) -> float:
    return sum(part.score[0] for part in parts) + problem.penalty_at(parts[0].iterate.model)


def _allowed(problem: Joint, survey: PrincipalSurvey) -> float:
    """A survey's share of the tolerance."""
    return problem.tolerance * survey.original.n_data / problem.n_data


def _corner_serves(problem: Joint, survey: PrincipalSurvey) -> bool:
    """Whether a corner holds the data, or the parameters are so few that any sample fixes them."""
    slack = _allowed(problem, survey) - survey.original.n_data
    few_parameters = SLACK_PER_PARAMETER * problem.start.size <= slack
    return survey.simple or (survey.original.weights is None and few_parameters)


def _thinned(problem: Joint, surveys: list[PrincipalSurvey]) -> list[PrincipalSurvey] | None:
    """Some of the sources and receivers as they are, for surveys that no corner serves."""
    if problem.penalty is not None or any(_corner_serves(problem, survey) for survey in surveys):
        return None
    sizes = [[round(THINNED_SHARE * n) for n in survey.data.shape] for survey in surveys]
    thinned = [survey.original.thinned(*n) for survey, n in zip(surveys, sizes, strict=True)]
    if min(survey.n_data for survey in thinned) < THINNED_LEAST_DATA:
        return None
    return [PrincipalSurvey.of(survey, fill_gaps=False) for survey in thinned]
