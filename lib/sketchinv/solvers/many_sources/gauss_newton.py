"""The stabilized Gauss–Newton step (roosta2014 Appendix A), shared by every sampling strategy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sketchinv._checks import Array, count, finite_array, fraction
from sketchinv.solvers.many_sources.counted_solves import Linearization
from sketchinv.solvers.many_sources.joint import Joint, JointIterate, Sample
from sketchinv.solvers.many_sources.survey import energy

PCG_ITERATIONS = 20  # the papers' usual limit
SUFFICIENT_DECREASE = 1e-4  # the share of the slope's predicted fall that a line search asks for
MAX_HALVINGS = 8  # of a step, in that search
STALL = 1e-4  # a step on all the data has stalled if the objective falls by less than this share


@dataclass(frozen=True)
class Step:
    """A direction, the objective's slope along it, and the PCG iterations that it took.

    Attributes
    ----------
    promised
        The fall of the linearized misfit.
    finished
        Whether PCG reached `max_step` or a low enough misfit, so that more iterations are of no use.
    forgone
        How much further its last iteration would have lowered that misfit without `max_step`.
    """

    direction: Array
    slope: float
    pcg_iterations: int
    promised: float
    finished: bool
    forgone: float

    def lengths(self) -> Iterator[float]:
        """The lengths that a line search tries: 1, ½, ¼, … Uphill there are none."""
        return (0.5**halvings for halvings in range(MAX_HALVINGS + 1 if self.slope < 0 else 0))


@dataclass(frozen=True)
class Iteration:
    """A move from `start` to `end`, by `length` times `step`, and what it did to its own sample.

    `decrease` is the share by which the misfit plus the penalty fell. If the line search found no
    length, `end` is `start`.
    """

    start: JointIterate
    end: JointIterate
    step: Step
    length: float
    misfit_before: float
    misfit: float
    decrease: float


@dataclass(frozen=True)
class GaussNewton:
    """A few PCG iterations on the normal equations. Stopping them early is what regularizes.

    The defaults are the stable form. That of roosta2014 has both switches off:

    - Plain PCG's residuals lose their orthogonality, so that round-off changes the step by several
      percent. With `reorthogonalize` it cannot, but each iteration resolves more.
    - A long step drives a bounded transfer function into saturation, from which it is slow to
      return, so no parameter may move by more than `max_step`. With `truncate`, PCG stops on reaching
      that limit. Without, it runs to its end, and the line search starts from the length that fits.

    PCG also ends once its residual r has fallen by `pcg_tolerance`: in the 2-norm, or with
    `preconditioned_norm` in √(rᵀM⁻¹r), where M is the preconditioner. That comes sooner.
    """

    pcg_iterations: int
    pcg_tolerance: float = 1e-3
    reorthogonalize: bool = True
    truncate: bool = True
    preconditioned_norm: bool = False

    def __post_init__(self) -> None:
        count("pcg_iterations", self.pcg_iterations)
        fraction("pcg_tolerance", self.pcg_tolerance)

    def iterate(self, start: JointIterate, sample: Sample) -> Iteration:
        """One `step` on a sample, halved until the objective falls enough (roosta2014 eq. 20)."""
        problem, sample = start.problem, start.compressed(sample)
        linear = start.linearize(sample, most_products=2 * self.pcg_iterations + 1)
        step = self.step(problem, start.model, linear, max_step=problem.max_step)
        before = energy(linear.residual) + sum(batch.offset for batch in sample)
        objective = before + problem.penalty_at(start.model)
        for length in step.lengths():
            trial = start.moved(length * step.direction)
            misfit = trial.misfit(sample, "line_search")
            value = misfit + problem.penalty_at(trial.model)
            if value <= objective + SUFFICIENT_DECREASE * length * step.slope:
                decrease = 1 - value / objective if objective else 0.0
                return Iteration(start, trial, step, length, before, misfit, decrease)
        return Iteration(start, start, step, 0.0, before, before, 0.0)

    def step(
        self,
        problem: Joint,
        model: Array,
        linear: Linearization,
        *,
        max_step: float,
        suffices: Callable[[list[float]], bool] = lambda misfits: misfits[-1] <= 0,
    ) -> Step:
        """Reduce the linearized objective, stopping early if the list of its misfits `suffices`."""
        finite_array("the predicted data", linear.residual, real=False)
        # Half the gradient and half the Hessian throughout, since the misfit has no factor ½.
        gradient = finite_array(
            "the gradient", linear.apply_transposed(linear.residual), model.shape
        )
        hessian = None
        if problem.penalty is not None:
            penalty_gradient, hessian = problem.penalty.linearize(model.copy())
            gradient = gradient + penalty_gradient / 2
        smooth = problem.preconditioner or np.asarray
        step, search = np.zeros_like(model), np.zeros_like(model)
        remainder, residual = -gradient, linear.residual
        earlier = np.empty((2, self.pcg_iterations, model.size))  # remainders, and smoothed ones
        previous_size, done, finished, forgone = np.inf, 0, False, 0.0
        misfits = [energy(residual)]
        limit = max_step if self.truncate else np.inf
        while done < self.pcg_iterations:
            smoothed = smooth(remainder.copy())
            size = float(remainder @ smoothed)
            norm = np.sqrt(abs(size)) if self.preconditioned_norm else np.linalg.norm(remainder)
            if not done:
                small_enough = self.pcg_tolerance * norm
            if not size > 0 or norm <= small_enough:
                break
            if self.reorthogonalize:
                earlier[:, done] = remainder / size, smoothed
            search, previous_size, done = smoothed + size / previous_size * search, size, done + 1
            change = linear.apply(search)
            curved = linear.apply_transposed(change)
            if hessian is not None:
                curved = curved + hessian @ search / 2
            length, room = size / (search @ curved), _room(step, search, limit)
            forgone = float(size * max(float(length - room), 0.0) ** 2 / length)
            step += min(length, room) * search
            residual = residual + min(length, room) * change
            remainder = remainder - length * curved
            if self.reorthogonalize:
                remainder -= (earlier[1, :done] @ remainder) @ earlier[0, :done]
            misfits.append(energy(residual))
            if finished := bool(length >= room or suffices(misfits)):
                break
        if not self.truncate and (longest := abs(step).max()) > max_step:
            step = step * (max_step / longest)
        promised = misfits[0] - misfits[-1]
        return Step(step, float(2 * gradient @ step), done, promised, finished, forgone)


def _room(step: Array, search: Array, max_step: float) -> float:
    """How far `step` can move along `search` before one of its entries reaches ±`max_step`."""
    if max_step == np.inf:
        return np.inf
    moving = search != 0
    return float(np.min((np.copysign(max_step, search) - step)[moving] / search[moving]))
