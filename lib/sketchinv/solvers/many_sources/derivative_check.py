"""Tests for an implementation of the `System` protocol."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from sketchinv._checks import Array, finite_array, generator
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.protocol import CheckedSystem

TRANSPOSE_TOLERANCE, DERIVATIVE_TOLERANCE = 1e-6, 1e-4  # relative, for exact solves
MARGIN = 10  # a test also allows so many times the error that it measures in the solves
EXACT_SOLVE_ERROR = 1e-11  # a solver with a larger relative error is inexact,
INEXACT_BIAS = 0.01  # and its derivative may be wrong by this much more
LARGEST_ERROR = 0.05  # a relative error beyond this leaves nothing to test
# Lengths of the differences, over the model's size. The long ones serve inexact solves.
LENGTHS = 10.0 ** -np.array([3, 4, 5, 6, 7, 8, 2.5, 2, 1.5, 1])


def check_derivatives(
    problem: ManySourceProblem | Sequence[ManySourceProblem], *, rng: np.random.Generator | int = 0
) -> None:
    """Raise ValueError, naming the method at fault, unless the physics is consistent at the start.

    On random vectors, it checks that `perturb` agrees with central differences of `solve`, that
    `solve_transposed` is the transpose of `solve`, that `correlate` is the adjoint of `perturb`, and
    any declared symmetry. It first measures how exact the solves are, and allows for that, so an
    iterative or single-precision solver passes.

    Examples
    --------
    >>> from sketchinv.solvers.many_sources.protocol import Rod
    >>> survey = np.eye(8), np.eye(8), np.zeros((8, 8))  # sources, receivers and data
    >>> check_derivatives(ManySourceProblem(Rod, *survey, np.zeros(8), noise_std=1))
    >>> class WrongSign(Rod):
    ...     def correlate(self, adjoints, fields):
    ...         return -super().correlate(adjoints, fields)
    >>> check_derivatives(ManySourceProblem(WrongSign, *survey, np.zeros(8), noise_std=1))
    Traceback (most recent call last):
    ValueError: correlate is not the adjoint of perturb
    """
    rng, parts = generator(rng), Joint.of(problem).parts
    for index, part in enumerate(parts):
        try:
            _check(part, rng)
        except ValueError as error:
            if len(parts) > 1:
                raise ValueError(f"{error} (in problem {index} of the list)") from error
            raise


def _check(problem: ManySourceProblem, rng: np.random.Generator) -> None:
    survey, model = problem.survey, problem.start
    is_complex = np.iscomplexobj(survey.data)

    def mixtures(n: int) -> Array:
        weights = rng.standard_normal((n, 3))
        return weights * np.exp(2j * np.pi * rng.random((n, 3))) if is_complex else weights

    sides = survey.sources, survey.receivers
    sources, receivers = (side.spread(side.block @ mixtures(side.block.shape[1])) for side in sides)
    system, direction = CheckedSystem(problem.physics, model), rng.standard_normal(model.size)
    fields, error = _solved("solve", system.solve, sources, receivers)
    adjoints, adjoint_error = _solved(
        "solve_transposed", system.solve_transposed, receivers, sources
    )
    allowed = TRANSPOSE_TOLERANCE + MARGIN * (error + adjoint_error)
    transposes = _difference(receivers.T @ fields, adjoints.T @ sources) <= allowed

    def data_at(length: float) -> Array:
        moved = CheckedSystem(problem.physics, model + length * direction)
        return survey.receivers.measure(moved.solve(sources))

    change = finite_array("the result of perturb", system.perturb(direction, fields), real=False)
    # An iteration that stops early is wrong in its derivative by more than in its value.
    bias = allowed + (INEXACT_BIAS if error > EXACT_SOLVE_ERROR else 0)
    slope = -survey.receivers.measure(system.solve(change))
    mismatch = _mismatch(data_at, slope, abs(model).max() or 1.0, bias)
    if mismatch and not transposes:
        raise ValueError("solve agrees neither with solve_transposed nor with perturb")
    if mismatch:
        raise ValueError(f"perturb differs from finite differences by {mismatch:.2g}, relatively")
    advice = "; neither may conjugate anything" if is_complex else ""
    if not transposes:
        raise ValueError(f"solve_transposed is not the transpose of solve{advice}")

    gradient = finite_array(
        "the result of correlate", system.correlate(adjoints, fields), real=False
    )
    gap = abs(gradient @ direction - np.sum(adjoints * change))
    if not gap <= DERIVATIVE_TOLERANCE * np.linalg.norm(gradient):
        raise ValueError(f"correlate is not the adjoint of perturb{advice}")
    if survey.symmetric:
        swapped = system.solve(receivers)
        if not _difference(receivers.T @ fields, swapped.T @ sources) <= allowed:
            raise ValueError("symmetric is True, but the PDE's matrix is not symmetric")


def _solved(
    name: str, solve: Callable[[Array], Array], columns: Array, readers: Array
) -> tuple[Array, float]:
    """The fields of `columns`, and their relative error as `readers` see it.

    Mixing the columns before or after an exact solve gives the same, so any gap is the solver's error.
    """
    fields = finite_array(f"the result of {name}", solve(columns), real=False)
    mixtures = np.cos(np.arange(9.0) ** 2).reshape(3, 3)
    again = np.hstack([solve(columns @ mixtures[:, part]) for part in (slice(1), slice(1, None))])
    error = _difference(readers.T @ again, readers.T @ fields @ mixtures)
    if not error <= LARGEST_ERROR / MARGIN:
        raise ValueError(
            f"{name} is not linear in its sources, by {error:.2g} relatively; if it iterates, tighten "
            "its tolerance"
        )
    return fields, error


def _mismatch(
    data_at: Callable[[float], Array], slope: Array, scale: float, allowed: float
) -> float:
    """0 if central differences confirm `slope` as well as they can, and else their relative gap."""
    quotients = {}
    for length in scale * LENGTHS:
        # A long difference may leave the models that the physics takes.
        refusals = (Exception,) if length > scale * LENGTHS[0] else ()
        with suppress(*refusals), np.errstate(all="ignore"):
            quotient = (data_at(length) - data_at(-length)) / (2 * length)
            if _difference(quotient, slope) <= DERIVATIVE_TOLERANCE + allowed:
                return 0.0
            if np.isfinite(quotient).all() and quotient.any():
                quotients[length] = quotient
    # The differences are as exact as the two neighboring lengths that agree best.
    pairs = list(pairwise(quotients[length] for length in sorted(quotients)))
    if not pairs:
        raise ValueError("solve does not depend on the model, or fails beside the start")
    best = min(pairs, key=lambda pair: _difference(*pair))
    doubt, gap = _difference(*best), min(_difference(quotient, slope) for quotient in best)
    if doubt > LARGEST_ERROR and gap <= MARGIN * doubt:
        raise ValueError(
            f"solve is too inexact to test perturb: its finite differences scatter by {doubt:.2g}"
        )
    return 0.0 if gap <= 2 * doubt else gap


def _difference(a: Array, b: Array) -> float:
    scale = max(np.linalg.norm(a), np.linalg.norm(b))
    return float(np.linalg.norm(a - b) / scale) if scale else 0.0
