"""Tests for an implementation of the `System` protocol."""

import numpy as np

from sketchinv._checks import Array, finite_array, generator, has_shape
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.protocol import system_at

ADJOINT_TOLERANCE = 1e-6  # leaves room for an iterative solver
DERIVATIVE_TOLERANCE = 1e-4


def check_derivatives(problem: ManySourceProblem, *, rng: np.random.Generator | int = 0) -> None:
    """Raise ValueError, naming the method at fault, unless the physics is consistent at the start.

    On random vectors, it checks that `solve_transposed` is the transpose of `solve`, that
    `correlate` is the adjoint of `perturb`, and that `perturb` agrees with central differences.
    """
    rng, survey, model = generator(rng), problem.survey, problem.start
    sources, receivers = (
        side.spread(side.block @ rng.standard_normal((side.block.shape[1], 2)))
        for side in (survey.sources, survey.receivers)
    )
    system, direction = system_at(problem.physics, model), rng.standard_normal(model.size)
    fields = finite_array("the result of solve", system.solve(sources), sources.shape)
    adjoints = system.solve_transposed(receivers)
    has_shape("the result of solve_transposed", adjoints, sources.shape)
    if not _difference(receivers.T @ fields, adjoints.T @ sources) <= ADJOINT_TOLERANCE:
        raise ValueError("solve_transposed is not the transpose of solve")

    change = finite_array("the result of perturb", system.perturb(direction, fields), sources.shape)
    expected = -adjoints.T @ change
    errors = []
    for length in (abs(model).max() or 1.0) * 10.0 ** -np.arange(3, 9):
        ahead, behind = (problem.physics(model + t * direction) for t in (length, -length))
        slope = receivers.T @ (ahead.solve(sources) - behind.solve(sources)) / (2 * length)
        errors.append(_difference(slope, expected))
    if not min(errors) <= DERIVATIVE_TOLERANCE:
        raise ValueError(
            f"perturb differs from finite differences by {min(errors):.2g}, relatively"
        )

    gradient = finite_array(
        "the result of correlate", system.correlate(adjoints, fields), model.shape
    )
    if not _difference(gradient @ direction, np.sum(adjoints * change)) <= ADJOINT_TOLERANCE:
        raise ValueError("correlate is not the adjoint of perturb")


def _difference(a: Array, b: Array) -> float:
    scale = max(np.linalg.norm(a), np.linalg.norm(b))
    return float(np.linalg.norm(a - b) / scale) if scale else 0.0
