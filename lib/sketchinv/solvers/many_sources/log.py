"""The record of a run: its history, who watches it, and what it returns however it ends."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.noise import Residuals, has_pattern
from sketchinv.solvers.results import Inversion, Solves

Callback = Callable[[dict[str, Any]], Any]

# Steps are idle if together they gain less than chance would move the misfit (the quantile `LIKELY`),
# less than `TRIFLE` of it, and less than `HOPELESS` of what is left above the tolerance.
LIKELY, TRIFLE, HOPELESS = 0.84, 0.05, 0.2
# A few make a plateau if the residuals are plain noise, of a size that a user might `MISJUDGE`.
STEPS_ON_NOISE, MISJUDGE = 2, 5
# Otherwise a nonlinear problem may crawl for dozens of steps and then recover. So it takes more of
# them, and they end a run early only if together they gain less than the share `STANDSTILL`.
STEPS_OTHERWISE, STANDSTILL = 10, 0.005
SIGNIFICANT = 0.99  # a misfit beyond this quantile is more than noise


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


class Log:
    """Collects the steps of one run."""

    def __init__(
        self, problem: Joint, callback: Callback | None = None, finds_plateaus: bool = False
    ) -> None:
        self._problem, self._callback = problem, callback
        # A penalty already keeps the noise out of the model, and may slow the misfit's fall.
        self._finds_plateaus, self._n_busy = finds_plateaus and problem.penalty is None, 0
        self.cost, self._start_misfit = Solves(), np.nan
        self.history: list[dict[str, Any]] = []
        self._gains: list[float] = []
        self._cancelled = self._on_plateau = self._only_noise = self._idle = False
        self._bar: Any = None

    @property
    def ended(self) -> bool:
        """Whether the callback or a plateau has ended the run."""
        return self._cancelled or self._on_plateau

    def add(
        self,
        model: Array,
        misfit: float,
        exact: bool,
        progress: Progress | None = None,
        **details: Any,
    ) -> None:
        """Record a step, with the `misfit` that it reached or the solver's best estimate of that."""
        record = details | {
            "nominal_solves": self.cost.nominal_solves,
            "performed_solves": self.cost.performed_solves,
            "model": model,
            "misfit": misfit,
            "misfit_is_exact": exact,
        }
        self.history.append(record)
        if progress and self._finds_plateaus:
            self._look_for_plateau(progress)
        if self._bar is not None:
            ratio = misfit / self._problem.tolerance
            status = f"misfit/tolerance {ratio:.3g}, {self.cost.performed_solves} solves"
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update()
        if self._callback is not None:
            try:
                answer = self._callback(record | {"model": model.copy()})
            except StopIteration:
                answer = True
            self._cancelled = answer is True or answer is np.True_

    def revise(self, misfit: float, exact: bool) -> None:
        """Replace the misfit of the latest model, which may be the start, by a better figure."""
        if self.history:
            self.history[-1] |= {"misfit": misfit, "misfit_is_exact": exact}
        else:
            self._start_misfit = misfit

    def result(self, guarantee: str | None, stalled: bool) -> Inversion:
        """The result of a run that earned `guarantee`, or else stalled or ended otherwise."""
        n_steps = len(self.history)
        if guarantee:
            return self._after(n_steps, self._success(), guarantee)
        if self._cancelled:
            return self._after(n_steps, f"the callback stopped it after {n_steps} iterations")
        if self._gains and (stalled or self._on_plateau or self._idle):
            return self._at_plateau()
        if stalled:
            cause = "noise understated" + (
                "" if self._problem.penalty is None else ", or the penalty too strong"
            )
            reason = f"stalled above the tolerance with its largest sample; is the {cause}?"
            return self._after(n_steps, reason)
        reason = f"did not pass its test of the tolerance in {n_steps} iterations"
        return self._after(n_steps, reason)

    @contextmanager
    def watching(self, progress: bool) -> Iterator[None]:
        """Show a bar if asked, and give any exception or interrupt the `result` so far."""
        if progress:
            try:
                from tqdm.auto import tqdm
            except ImportError:
                raise ValueError("progress=True needs the package tqdm") from None
            self._bar = tqdm(desc="Inverting", unit=" steps")
        try:
            yield
        except BaseException as error:
            n_steps = len(self.history)
            reason = f"ended by {type(error).__name__} after {n_steps} iterations"
            vars(error)["result"] = self._after(n_steps, reason)
            if n_steps:
                error.add_note(
                    f"The {n_steps} iterations so far are in this exception's attribute `result`. "
                    "In a notebook or a console, that is sys.last_value.result."
                )
            raise
        finally:
            if self._bar is not None:
                self._bar.close()

    def _success(self) -> str:
        problem = self._problem
        if self.history and not self._start_misfit <= problem.tolerance:
            return "passed the stopping test"
        reason = "the start already passes the stopping test"
        if self.history:
            return f"{reason}, and so does the step that this strategy always takes"
        reason += ", so no step was taken"
        if self._start_misfit > problem.noise_quantile(SIGNIFICANT):
            reason += "; yet its misfit is more than the noise explains, so try confidence=0.99"
        return reason

    def _look_for_plateau(self, progress: Progress) -> None:
        self._gains.append(progress.gain)
        problem, misfit = self._problem, self.history[-1]["misfit"]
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

    def _after(
        self, n_steps: int, reason: str, guarantee: str | None = None, misfit: float | None = None
    ) -> Inversion:
        start: dict[str, Any] = {"model": self._problem.start, "misfit": self._start_misfit}
        record = self.history[n_steps - 1] if n_steps else start
        reached = record["misfit"] if misfit is None else misfit
        return Inversion(
            model=record["model"],
            history=self.history,
            cost=self.cost,
            converged=bool(guarantee),
            stop_reason=reason,
            guarantee=guarantee or "none",
            noise_scale=float(np.sqrt(reached / self._problem.n_data)),
        )
