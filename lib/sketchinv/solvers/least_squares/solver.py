"""Nonlinear least squares for a dense problem of up to a few thousand parameters."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketchinv._checks import (
    Array,
    call_model,
    count,
    dense,
    finite_array,
    finite_vector,
    fraction,
    has_shape,
    one_of,
    positive,
)
from sketchinv.solvers.derivatives import FiniteDifferences, jacobian_matrix
from sketchinv.solvers.least_squares.trust_region import METHODS, Point, trial_steps
from sketchinv.solvers.results import Evaluations, Result

EPSILON = float(np.finfo(float).eps)
_SLOW_AFTER = 100  # trial steps; round-off in the differences may be why a run takes more


def least_squares(
    residual: Callable[[Array], ArrayLike],
    start: ArrayLike,
    *,
    jacobian: Callable[[Array], Any] | None = None,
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
    if not callable(residual) or not (jacobian is None or callable(jacobian)):
        raise ValueError("residual and jacobian must be functions of the model")
    one_of("method", method, METHODS)
    fraction("tolerance", tolerance)
    count("max_iterations", max_iterations)
    goal = 0.0 if target is None else positive("target", target)
    function = _Function(residual, jacobian, finite_vector("start", start))
    point, history = function.first, []
    steps = islice(_descend(function, method, tolerance), max_iterations)
    while point.misfit > goal and (step := next(steps, None)):
        point, radius = step
        history.append({"misfit": point.misfit, "radius": radius, "model": point.model})
    if point.misfit <= goal:
        converged, reason = True, "reached the target" if goal else "the residual is zero"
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
        )
        for taken, step in enumerate(steps, 1):
            yield step
            point = step[0]
            if function.is_round_off:
                return
            if taken == _SLOW_AFTER and function.find_round_off(point):
                break
        else:
            if point.misfit < 0.99 * first.misfit:
                continue
            if function.is_stationary(point, tolerance) or not function.find_round_off(point):
                return


def _checked_shape(shape: tuple[int, ...], n_parameters: int) -> tuple[int, ...]:
    """Return the residual's `shape`, unless it points to a common mistake."""
    if not shape and n_parameters > 1:
        raise ValueError(
            "the output of residual has shape (); return the residuals, not their sum of squares"
        )
    if len(shape) == 2 and shape[0] == shape[1] > 1:
        raise ValueError(
            f"the output of residual has shape {shape}, as when a column is subtracted from a row; "
            "if a square array is meant, flatten it with ravel()"
        )
    return shape


class _Function:
    """The user's residual and Jacobian, checked and counted."""

    def __init__(
        self,
        residual: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], Any] | None,
        start: Array,
    ) -> None:
        self._residual, self._jacobian, self.cost = residual, jacobian, Evaluations()
        self._shape: tuple[int, ...] | None = None
        self._differences = FiniteDifferences(lambda model: self.at(model).residual, start.size)
        self.norms = np.zeros(start.size)
        self.is_round_off = False  # whether the residual at the last Jacobian was only round-off
        self._terms = np.zeros(1)  # |J| |x| there: the size of the terms that cancel in a residual
        self._last: tuple[Array | None, Array] = (None, np.empty(0))
        self.first = self.at(start)
        finite_array("the residual at start", self.first.residual)
        if self.first.misfit == np.inf:
            raise ValueError("the misfit overflows at start; rescale the residual")

    def at(self, model: Array) -> Point:
        self.cost.function_evaluations += 1
        values, precision = call_model("residual", self._residual, model)
        if self._shape is None:
            self._shape = _checked_shape(values.shape, model.size)
        has_shape("the output of residual", values, self._shape)
        self._differences.precision = max(self._differences.precision, precision)
        values = values.ravel()
        return Point(model, values, partial(self._jacobian_at, model, values, self._shape))

    def scales(self, jacobian: Array) -> Array:
        """The largest norm that each column has had, as in MINPACK."""
        self.norms = np.maximum(self.norms, np.linalg.norm(jacobian, axis=0))
        return np.where(self.norms > 0, self.norms, 1.0)

    def is_stationary(self, point: Point, tolerance: float) -> bool:
        """Whether the residual is orthogonal to every column, or is itself only round-off."""
        jacobian, precision = point.jacobian(), self._differences.precision
        allowed = 100 * np.sqrt(max(tolerance, precision) * point.misfit)
        allowed += 1e3 * precision * np.linalg.norm(abs(jacobian) @ abs(point.model))
        orthogonal = abs(point.residual @ jacobian) <= allowed * np.linalg.norm(jacobian, axis=0)
        return self.is_round_off or bool(orthogonal.all())

    def find_round_off(self, point: Point) -> bool:
        """Measure the residual's precision; return whether it is far coarser than was assumed."""
        found = self._differences.find_round_off(point.model, abs(point.residual) + self._terms)
        if found:
            self._last = None, np.empty(0)
        return found

    def _jacobian_at(self, model: Array, values: Array, shape: tuple[int, ...]) -> Array:
        if self._last[0] is model:
            return self._last[1]
        self.cost.jacobian_evaluations += 1
        if self._jacobian is None:
            matrix = self._differences.jacobian(model, values, abs(values) + self._terms)
        else:
            matrix = self._jacobian(model.copy())
        matrix = dense(jacobian_matrix("the Jacobian", matrix, shape, model.size))
        self._last, self._terms = (model, matrix), abs(matrix) @ abs(model)
        # A model that tends to zero has no size to judge round-off by, so it takes the start's.
        start, precision = abs(self.first.model), self._differences.precision
        vanished = np.all(abs(model) <= precision**0.5 * np.where(start, start, 1))
        terms = abs(matrix) @ np.maximum(abs(model), start) if vanished else self._terms
        self.is_round_off = bool(np.linalg.norm(values) <= precision * np.linalg.norm(terms))
        return matrix
