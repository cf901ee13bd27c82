"""Nonlinear least squares for a dense problem of up to a few thousand parameters."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketchinv._checks import (
    Array,
    count,
    dense,
    finite_array,
    finite_vector,
    fraction,
    has_shape,
    one_of,
    positive,
)
from sketchinv.solvers.derivatives import UserFunction
from sketchinv.solvers.least_squares.trust_region import METHODS, Point, trial_steps
from sketchinv.solvers.results import Evaluations, Result

EPSILON = float(np.finfo(float).eps)
_SLOW_AFTER = 100  # trial steps; round-off in the differences may be why a run takes more


def least_squares(
    residual: Callable[[Array], ArrayLike],
    start: ArrayLike,
    *,
    jacobian: Callable[[Array], Any] | None = None,
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
    method: str = "tregs",
    target: float | None = None,
    tolerance: float = 1e-14,
    max_iterations: int = 2000,
) -> Result[Evaluations]:
    """Minimize the misfit ‖residual(model)‖² in a trust region.

    Parameters are measured by their effect on the residual, so their units do not matter.

    Parameters
    ----------
    residual
        Maps a model, of shape (n,), to m real numbers, as a vector or an array to be flattened. A
        trial model at which it is not finite is rejected.
    start
        The first model. A number stands for a model of shape (1,).
    jacobian
        Maps a model to the (m, n) derivative of `residual`: dense, sparse or an operator, which is
        written out. Finite differences by default.
    bounds
        (low, high), each a number or (n,), as in SciPy. `residual` is called only between them.
    method
        "tregs" takes the well-determined components of a step whole and drops those that look like
        noise, which suits an ill-posed problem with a `target`. "levenberg-marquardt" damps them all.
    target
        Stop as soon as the misfit is this small (the discrepancy principle). If it is given, a
        minimum above it does not count as converged.
    tolerance
        Stop when no step can remove more than this share of the misfit.
    max_iterations
        The most trial steps.

    Returns
    -------
    Result
        With `model`, `converged`, `stop_reason`, a `history` of the misfit and radius, and a `cost`
        whose `function_evaluations` include those for finite differences.

    References
    ----------
    "tregs" is our reconstruction of the method outlined in S. Aslan, E. de Sturler and M. E. Kilmer.
    Randomized approach to nonlinear inversion combining random and optimized simultaneous sources
    and detectors. arXiv:1706.05586.

    Examples
    --------
    >>> result = least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1.0])
    >>> print(result.model.round(6), result.converged)
    [1. 1.] True
    """
    one_of("method", method, METHODS)
    fraction("tolerance", tolerance)
    count("max_iterations", max_iterations)
    goal = 0.0 if target is None else positive("target", target)
    function = _Function(residual, jacobian, finite_vector("start", start), bounds)
    point, history = function.first, []
    steps = islice(_descend(function, method, tolerance), max_iterations)
    while point.misfit > goal and (step := next(steps, None)):
        point, radius = step
        history.append({"misfit": point.misfit, "radius": radius, "model": point.model})
    blocked = function.undefined_at >= function.cost.jacobian_evaluations - 1
    if point.misfit <= goal:
        converged, reason = True, "reached the target" if goal else "the residual is zero"
    elif blocked and not function.is_stationary(point, tolerance):
        converged, reason = False, "stalled against a region of NaN or infinity; pass bounds"
    elif len(history) == max_iterations:
        converged, reason = False, f"did not converge in {max_iterations} iterations"
    elif point is function.first and not point.jacobian().any():
        converged, reason = False, "the Jacobian is zero at the start; try another"
    elif not function.is_stationary(point, tolerance):
        converged, reason = False, "stalled on a slope; is the residual smooth, the Jacobian right?"
    elif goal:
        converged, reason = False, "reached a local minimum above the target"
    else:
        converged, reason = True, "no step can reduce the misfit further"
    return Result(
        model=point.model,
        history=history,
        cost=function.cost,
        converged=converged,
        stop_reason=reason,
    )


def _descend(function: "_Function", method: str, tolerance: float) -> Iterator[tuple[Point, float]]:
    """Trial steps, restarted if they stall after progress: the parameters' scales may be stale."""
    point = function.first
    while True:
        first, function.norms = point, np.zeros(point.model.size)
        scales = function.scales(first.jacobian())
        radius = float(np.linalg.norm(scales * first.model) + np.sqrt(first.misfit) / 100)
        steps = trial_steps(
            function.at,
            first,
            method,
            radius,
            cutoff=EPSILON,
            tolerance=tolerance,
            scale=function.scales,
            bounds=function.bounds,
        )
        for taken, step in enumerate(steps, 1):
            yield step
            point = step[0]
            if function.is_round_off:
                return
            if taken == _SLOW_AFTER and function.is_coarse(point):
                break
        else:
            if point.misfit < 0.99 * first.misfit:
                continue
            if function.is_stationary(point, tolerance) or not function.is_coarse(point):
                return
        point = function.at(point.model)  # whose Jacobian will allow for the round-off


def _checked_bounds(bounds: Any, start: Array) -> Array:
    """`bounds`, a pair or SciPy's `Bounds`, as a (2, n) array."""
    try:
        low, high = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        pair = np.array([np.broadcast_to(side, start.shape) for side in (low, high)], float)
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be (low, high), each a number or {start.shape}") from None
    if wrong := np.flatnonzero((pair[0] >= pair[1]) | (start != start.clip(*pair))).tolist():
        raise ValueError(f"bounds need low < high with start between, unlike parameters {wrong}")
    return pair


class _Function(UserFunction):
    """The user's residual and Jacobian, within the bounds."""

    def __init__(self, residual: Any, jacobian: Any, start: Array, bounds: Any) -> None:
        super().__init__("residual", residual, jacobian, start.size)
        self.bounds, self.norms = _checked_bounds(bounds, start), np.zeros(start.size)
        self._shape: tuple[int, ...] | None = None
        self.is_round_off = False  # whether the residual at the last Jacobian was only round-off
        self._terms = np.zeros(1)  # |J| |x| there: the size of the terms that cancel in a residual
        self.first = self.at(start)
        finite_array("the residual at start", self.first.residual)
        if self.first.misfit == np.inf:
            raise ValueError("the misfit overflows at start; rescale the residual")

    def __call__(self, model: Array) -> Array:
        values = super().__call__(model)
        if self._shape is None:
            self._shape = shape = values.shape
            if not shape and model.size > 1:
                raise ValueError("residual must return the residuals, not their sum of squares")
            if len(shape) == 2 and shape[0] == shape[1] > 1:
                raise ValueError(
                    f"the output of residual has shape {shape}, as when a column is subtracted from "
                    "a row; if a square array is meant, flatten it with ravel()"
                )
        has_shape("the output of residual", values, self._shape)
        return values

    def at(self, model: Array) -> Point:
        output = self(model)
        return Point(model, output.ravel(), cache(partial(self._jacobian_at, model, output)))

    def scales(self, jacobian: Array) -> Array:
        """The largest norm that each column has had, as in MINPACK."""
        self.norms = np.maximum(self.norms, np.linalg.norm(jacobian, axis=0))
        return np.where(self.norms > 0, self.norms, 1.0)

    def is_stationary(self, point: Point, tolerance: float) -> bool:
        """Whether the residual is orthogonal to each column that no bound holds, or is round-off."""
        jacobian = point.jacobian()
        allowed = 100 * np.sqrt(max(tolerance, self.precision) * point.misfit)
        allowed += 1e3 * self.precision * np.linalg.norm(abs(jacobian) @ abs(point.model))
        slope, norms = point.residual @ jacobian, np.linalg.norm(jacobian, axis=0)
        room = abs(np.where(slope > 0, *self.bounds) - point.model).clip(max=1e150)
        return self.is_round_off or all((abs(slope) <= allowed * norms) | (room * norms <= allowed))

    def is_coarse(self, point: Point) -> bool:
        """Measure the residual's precision; return whether it is far coarser than was assumed."""
        return self.find_round_off(point.model, abs(point.residual) + self._terms)

    def _jacobian_at(self, model: Array, output: Array) -> Array:
        values = output.ravel()
        matrix = dense(self.derivative(model, output, abs(values) + self._terms))
        self._terms = abs(matrix) @ np.minimum(abs(model), self.reach)
        # A model that tends to zero has no size to judge round-off by, so it takes the start's.
        start = abs(self.first.model)
        vanished = np.all(abs(model) <= self.precision**0.5 * np.where(start, start, 1))
        terms = abs(matrix) @ np.maximum(abs(model), vanished * start)
        self.is_round_off = bool(np.linalg.norm(values) <= self.precision * np.linalg.norm(terms))
        return matrix
