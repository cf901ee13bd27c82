"""Ending a run whose misfit has leveled off above the tolerance. This is our own addition.

That happens when the noise is understated, or a few data are wrong. Further steps would only fit
those errors, and roughen the model.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from sketchinv.solvers.many_sources.gauss_newton import Iteration, Step
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.log import Callback, Log
from sketchinv.solvers.many_sources.noise import Residuals, has_pattern, largest, scatter
from sketchinv.solvers.results import Inversion

# The latest steps are idle if together they gain less than the `scatter` of the misfit. With few data
# that is wide, so they must also gain less than these shares of the misfit and of its excess over
# the tolerance.
IDLE_SHARE_OF_MISFIT, IDLE_SHARE_OF_EXCESS = 0.05, 0.2
# So many idle steps end a run. Residuals with a pattern may yet be fitted, after dozens of slow
# steps. So they get more steps, which must together gain less than this share of the misfit.
IDLE_STEPS_ON_NOISE, IDLE_STEPS_ON_PATTERN, STANDSTILL_SHARE = 2, 10, 0.005
# Outliers are at most this share of the data, or three. Each has a residual so many times the noise,
# stated or apparent. They end a slow run if they hold this share of its excess over the tolerance.
OUTLIER_SHARE, OUTLIER_SIZE, OUTLIER_DOMINANCE = 0.02, 5, 2 / 3


class PlateauLog(Log):
    """A `Log` that ends its run on a plateau, and then returns the first model on it."""

    def __init__(self, problem: Joint, callback: Callback | None = None) -> None:
        super().__init__(problem, callback)
        self._gains: list[float] = []
        self._n_bounded = 0  # the steps up to the last that `max_step` held back
        self._on_plateau = self._only_noise = self._idle = False
        self._outliers = ""

    @property
    def ended(self) -> bool:
        return self._cancelled or self._on_plateau or bool(self._outliers)

    def observe(self, iteration: Iteration) -> None:
        gain = iteration.misfit_before - iteration.misfit
        self.judge(gain, iteration.step, iteration.length, iteration.end.residuals)

    def judge(
        self,
        gain: float,
        step: Step,
        length: float,
        residuals: Callable[[], list[Residuals]] | None,
    ) -> None:
        """Decide whether the step last added, which lowered the misfit by `gain`, is on a plateau.

        Only a step on all the data can be. For it, `residuals` gives those of each survey.
        """
        problem, misfit = self._problem, self.history[-1]["misfit"]
        if problem.penalty is not None:  # it keeps the noise out, and may slow the misfit's fall
            return
        self._gains.append(gain)
        worthwhile = IDLE_SHARE_OF_EXCESS * (misfit - problem.tolerance)
        if length == 1 and step.forgone > worthwhile:  # not idle, only kept short by `max_step`
            self._n_bounded = len(self._gains)
        elif residuals and gain < worthwhile and (length < 1 or step.forgone <= gain / 2):
            self._outliers = _dominant(residuals(), misfit - problem.tolerance)
        little = min(scatter(misfit, problem.n_data), IDLE_SHARE_OF_MISFIT * misfit, worthwhile)
        n_idle = int(np.count_nonzero(np.cumsum(self._gains[self._n_bounded :][::-1]) < little))
        self._idle = n_idle >= IDLE_STEPS_ON_PATTERN
        if residuals and n_idle >= IDLE_STEPS_ON_NOISE:
            self._only_noise = has_pattern(residuals()) is False
            still = sum(self._gains[-IDLE_STEPS_ON_PATTERN:]) < STANDSTILL_SHARE * misfit
            self._on_plateau = self._only_noise or (still and self._idle)

    def result(self, guarantee: str | None, stalled: bool) -> Inversion:
        if self._outliers and not (guarantee or self._cancelled):
            return self._after(len(self.history), self._outliers)
        level = stalled or self._on_plateau or self._idle
        if self._gains and level and not (guarantee or self._cancelled):
            return self._at_plateau()
        return super().result(guarantee, stalled)

    def _at_plateau(self) -> Inversion:
        """The earliest iterate that fits as well as the last, to within chance.

        The later ones only fitted noise. Summing gains compares like with like where the misfits in
        the history are estimates.
        """
        problem, last = self._problem, self.history[-1]["misfit"]
        chance = last * (self._most_noise / problem.n_data - 1)
        above_last = np.append(np.cumsum(self._gains[::-1])[::-1], 0)
        n_steps = int(np.argmax(above_last <= chance))
        misfit = last + above_last[n_steps]
        if n_steps and self.history[n_steps - 1]["misfit_is_exact"]:
            misfit = self.history[n_steps - 1]["misfit"]
        cause = "the residuals look like noise, so it is probably understated"
        if not self._only_noise:
            cause = "the noise is understated, or no model near this one explains the data"
        reason = (
            f"stalled above the tolerance, at a noise level of "
            f"{np.sqrt(misfit / problem.n_data):.3g} times the stated one; {cause}. The model "
            f"is iterate {n_steps} of {len(self.history)}, the first on that plateau"
        )
        return self._after(n_steps, reason, misfit=misfit)


def _dominant(surveys: list[Residuals], excess: float) -> str:
    """Why to stop, if outliers hold most of the `excess` of misfit; or else nothing."""
    sizes = np.sort(np.concatenate([abs(s.by_datum[s.by_datum != 0]) for s in surveys]))
    few = sizes[sizes > OUTLIER_SIZE * max(np.median(sizes) / ndtri(0.75), 1)]
    if few.size > (most := max(3, int(OUTLIER_SHARE * sizes.size))):
        few = few[-min(most, 10) :]  # so many may be a model's poor fit: only the very worst count
    if not few @ few > OUTLIER_DOMINANCE * excess > 0:
        return ""
    name = "data[{receiver}, {experiment}]" + " of problem {problem}" * (len(surveys) > 1)
    names = ", ".join(name.format(**datum) for datum in largest(surveys)[: few.size])
    return (
        f"a few data dominate the misfit: {names}. The first is off by {few[-1]:.3g} times its "
        "noise; check it, and leave it out of `observed` if it is wrong"
    )
