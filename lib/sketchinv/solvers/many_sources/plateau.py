"""Ending a run whose misfit has leveled off above the tolerance. This is not in the papers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sketchinv.solvers.many_sources.gauss_newton import Iteration
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.log import SIGNIFICANT, Callback, Log
from sketchinv.solvers.many_sources.noise import Residuals, has_pattern
from sketchinv.solvers.results import Inversion

# Steps are idle if together they gain less than chance would move the misfit (the quantile `LIKELY`),
# less than `TRIFLE` of it, and less than `HOPELESS` of what is left above the tolerance.
LIKELY, TRIFLE, HOPELESS = 0.84, 0.05, 0.2
# A few make a plateau if the residuals are plain noise, of a size that a user might `MISJUDGE`.
STEPS_ON_NOISE, MISJUDGE = 2, 5
# Otherwise a nonlinear problem may crawl for dozens of steps and then recover. So it takes more of
# them, and they end a run early only if together they gain less than the share `STANDSTILL`.
STEPS_OTHERWISE, STANDSTILL = 10, 0.005


@dataclass(frozen=True)
class Progress:
    """What a step tells of a plateau.

    Attributes
    ----------
    gain
        How far it lowered the misfit.
    forgone
        What more it could have promised, had `max_step` not cut it short.
    residuals
        If it used all the data, a function that gives their residuals for each survey.
    """

    gain: float
    forgone: float
    residuals: Callable[[], list[Residuals]] | None


class PlateauLog(Log):
    """A `Log` that ends its run on a plateau, and then returns the first model on it."""

    def __init__(self, problem: Joint, callback: Callback | None = None) -> None:
        super().__init__(problem, callback)
        self._gains: list[float] = []
        self._n_busy = 0
        self._on_plateau = self._only_noise = self._idle = False

    @property
    def ended(self) -> bool:
        return self._cancelled or self._on_plateau

    def observe(self, iteration: Iteration) -> None:
        forgone = iteration.step.forgone if iteration.length == 1 else 0.0
        gain = iteration.misfit_before - iteration.misfit
        self.judge(Progress(gain, forgone, iteration.end.residuals))

    def judge(self, progress: Progress) -> None:
        """Decide whether the step last added has reached a plateau."""
        problem, misfit = self._problem, self.history[-1]["misfit"]
        if problem.penalty is not None:  # it keeps the noise out, and may slow the misfit's fall
            return
        self._gains.append(progress.gain)
        hopeless = HOPELESS * (misfit - problem.tolerance)
        if progress.forgone > hopeless:  # on its way, in steps that `max_step` keeps short
            self._n_busy = len(self._gains)
        little = min(self._chance(LIKELY), TRIFLE * misfit, hopeless)
        n_idle = int(np.count_nonzero(np.cumsum(self._gains[self._n_busy :][::-1]) < little))
        self._idle = n_idle >= STEPS_OTHERWISE
        if progress.residuals and n_idle >= STEPS_ON_NOISE:
            plausible = misfit < MISJUDGE**2 * problem.n_data
            self._only_noise = plausible and has_pattern(progress.residuals()) is False
            still = self._idle and sum(self._gains[-STEPS_OTHERWISE:]) < STANDSTILL * misfit
            self._on_plateau = self._only_noise or still

    def result(self, guarantee: str | None, stalled: bool) -> Inversion:
        leveled_off = self._gains and (stalled or self._on_plateau or self._idle)
        if leveled_off and not (guarantee or self._cancelled):
            return self._at_plateau()
        return super().result(guarantee, stalled)

    def _at_plateau(self) -> Inversion:
        """The earliest iterate that fits as well as the last, to within chance.

        The later ones only fitted noise. Summing gains compares like with like where the misfits in
        the history are estimates.
        """
        above_last = np.append(np.cumsum(self._gains[::-1])[::-1], 0)
        n_steps = int(np.argmax(above_last <= self._chance(SIGNIFICANT)))
        misfit = self.history[-1]["misfit"] + above_last[n_steps]
        if n_steps and self.history[n_steps - 1]["misfit_is_exact"]:
            misfit = self.history[n_steps - 1]["misfit"]
        cause = "the residuals look like noise, so it is probably understated"
        if not self._only_noise:
            cause = "the noise is understated, or no model near this one explains the data"
        reason = (
            f"stalled above the tolerance, at a noise level of "
            f"{np.sqrt(misfit / self._problem.n_data):.3g} times the stated one; {cause}. The model "
            f"is iterate {n_steps} of {len(self.history)}, the first on that plateau"
        )
        return self._after(n_steps, reason, misfit=misfit)

    def _chance(self, probability: float) -> float:
        """How far chance lifts a misfit above its mean, if the last one is all noise."""
        problem = self._problem
        return self.history[-1]["misfit"] * (
            problem.noise_quantile(probability) / problem.n_data - 1
        )
