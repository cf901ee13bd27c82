"""Physics as users write it: in place, iterative, in single precision, or wrong."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import gmres, splu, spsolve

from sketchinv import check_derivatives, invert_many_sources


def solving_by(physics, solve):
    class Changed(physics):
        def solve(self, sources):
            return solve(self.matrix, sources)

        def solve_transposed(self, sources):
            return solve(self.matrix.T.tocsc(), sources)

    return Changed


def iterating(tolerance):
    return lambda matrix, b: np.column_stack([gmres(matrix, v, rtol=tolerance)[0] for v in b.T])


def single(matrix, sources):
    return splu(matrix.astype("f4")).solve(sources.astype("f4"))


@pytest.mark.parametrize("strategy", ["two-sided", "vanilla", "roosta2014-1-gaussian"])
def test_functions_that_overwrite_their_arguments_and_answers_change_nothing(river, strategy):
    problem, buffers = river.problem(), {}

    def careless(function):
        def wrapped(*arguments):
            answer = function(*arguments)
            for argument in arguments:
                argument[:] = np.nan
            if not isinstance(answer, np.ndarray):
                return answer
            buffer = buffers.setdefault((function.__name__, answer.shape), np.empty(answer.shape))
            buffer[:] = answer
            return buffer

        return wrapped

    def physics(model):
        system = careless(river.physics)(model)
        for name in "solve", "solve_transposed", "perturb", "correlate":
            setattr(system, name, careless(getattr(system, name)))
        return system

    changed = replace(problem, physics=physics, preconditioner=careless(problem.preconditioner))
    check_derivatives(changed)
    ours, right = (invert_many_sources(p, strategy).model for p in (changed, problem))
    np.testing.assert_allclose(ours, right, atol=1e-8)


@pytest.mark.parametrize("solve", [spsolve, single])
def test_flat_and_single_precision_answers_invert(river, solve):
    problem = river.problem(physics=solving_by(river.physics, solve))
    check_derivatives(problem)
    assert river.misfit(problem, invert_many_sources(problem).model) <= problem.tolerance


@pytest.mark.parametrize("solve", [iterating(1e-5), single], ids=["iterative", "single"])
@pytest.mark.parametrize("method", ["solve_transposed", "perturb", "correlate"])
def test_inexact_solves_pass_but_hide_no_fault(river, solve, method):
    physics = solving_by(river.physics, solve)
    check_derivatives(river.problem(physics=physics))
    right = getattr(physics, method)
    faulty = type("Faulty", (physics,), {method: lambda *arguments: 1.05 * right(*arguments)})
    with pytest.raises(ValueError, match=f"^{method} "):
        check_derivatives(river.problem(physics=faulty))


def test_a_useless_or_wrong_solve_takes_the_blame(river):
    with pytest.raises(ValueError, match=r"^solve is not linear.*tighten"):
        check_derivatives(river.problem(physics=solving_by(river.physics, iterating(0.1))))
    swapped = type("Swapped", (river.physics,), {"solve": lambda s, b: 1.1 * s.factors.solve(b)})
    with pytest.raises(ValueError, match=r"^solve agrees neither"):
        check_derivatives(river.problem(physics=swapped))


@pytest.mark.parametrize(
    ("method", "wrong"),
    [
        ("solve_transposed", lambda s, b: s.factors.solve(b, "H")),
        ("correlate", lambda s, a, u: s.diagonal * np.sum(a.conj() * u, axis=1)),
        ("correlate", lambda s, a, u: (s.diagonal * np.sum(a * u, axis=1)).real),
    ],
)
def test_a_conjugate_or_a_real_part_is_named(waves, method, wrong):
    case = waves(10)
    with pytest.raises(ValueError, match=f"^{method} "):
        check_derivatives(case.problem(physics=type("Faulty", (case.physics,), {method: wrong})))
