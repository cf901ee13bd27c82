"""The record of a run: its history, who watches it, and what it returns however it ends."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.gauss_newton import Iteration
from sketchinv.solvers.many_sources.joint import Joint, JointIterate
from sketchinv.solvers.many_sources.noise import largest, noise_quantile
from sketchinv.solvers.results import Inversion, Solves

Callback = Callable[[dict[str, Any]], Any]

SIGNIFICANT = 0.99  # a misfit beyond this quantile is more than noise


class Log:
    """Collects the steps of one run."""

    def __init__(self, problem: Joint, callback: Callback | None = None) -> None:
        self._problem, self._callback, self._cancelled = problem, callback, False
        self.cost, self._start_misfit = Solves(), np.nan
        self._most_noise = noise_quantile(problem.surveys, SIGNIFICANT)
        self.history: list[dict[str, Any]] = []
        self._bar: Any = None

    @property
    def ended(self) -> bool:
        """Whether the run is to end, whatever its solver's own rules say."""
        return self._cancelled

    def add(self, model: Array, misfit: float, exact: bool, **details: Any) -> None:
        """Record a step, with the `misfit` that it reached or the solver's best estimate of that."""
        record = details | {
            "nominal_solves": self.cost.nominal_solves,
            "performed_solves": self.cost.performed_solves,
            "model": model,
            "misfit": misfit,
            "misfit_is_exact": exact,
        }
        self.history.append(record)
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

    def observe(self, iteration: Iteration) -> None:
        """A hook for subclasses, which gets each iteration on all the data once it has been added."""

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
        if stalled:
            penalty = "" if self._problem.penalty is None else ", or the penalty too strong"
            reason = "stalled above the tolerance with its largest sample; is the noise understated"
            return self._after(n_steps, f"{reason}{penalty}?")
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
        if self.history and not self._start_misfit <= self._problem.tolerance:
            return "passed the stopping test"
        reason = "the start already passes the stopping test"
        if self.history:
            return f"{reason}, and so does the step that this strategy always takes"
        reason += ", so no step was taken"
        if self._start_misfit > self._most_noise:
            reason += "; yet its misfit is more than the noise explains, so try confidence=0.99"
        return reason

    def _after(
        self, n_steps: int, reason: str, guarantee: str | None = None, misfit: float | None = None
    ) -> Inversion:
        start: dict[str, Any] = {"model": self._problem.start, "misfit": self._start_misfit}
        record = self.history[n_steps - 1] if n_steps else start
        reached = record["misfit"] if misfit is None else misfit
        there = replace(self._problem, start=record["model"].copy())
        return Inversion(
            model=record["model"],
            history=self.history,
            cost=self.cost,
            converged=bool(guarantee),
            stop_reason=reason,
            guarantee=guarantee or "none",
            noise_scale=float(np.sqrt(reached / self._problem.n_data)),
            _find_largest=lambda: largest(JointIterate.at_start(there, Solves(), True).residuals()),
        )
