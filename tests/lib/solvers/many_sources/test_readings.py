"""Lists of four-point readings, and single data that are wrong."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from sketchinv import invert_many_sources
from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.results import Solves

STRATEGIES = ["two-sided", "vanilla"]


def as_list(case, n=150, **changes):
    """`n` readings, each with a pair of sources and a pair of receivers of its own."""
    rng = np.random.default_rng(0)
    for side in "sources", "receivers":
        nodes = getattr(case, side)[:, ::3]
        first, second = np.transpose([rng.choice(nodes.shape[1], 2, False) for _ in range(n)])
        setattr(case, side, nodes[:, first] - nodes[:, second])
    case.clean = case.predict(case.truth)
    noise_std = 0.01 * (abs(case.clean) + np.median(abs(case.clean)))
    return case.problem(noise_std, observed=np.eye(n, dtype=bool), **changes)


def spoiled(problem, *places, size=60):
    data = problem.data.copy()
    for place in places:
        data[place] += size * np.broadcast_to(problem.noise_std, data.shape)[place]
    return replace(problem, data=data)


@pytest.mark.parametrize("most_products", [0, 1000], ids=["by solving", "by reciprocity"])
@pytest.mark.parametrize("kind", ["river", "waves"])
def test_a_list_is_linearized_in_its_readings_alone(kind, most_products, river, waves):
    case = river if kind == "river" else waves(9)
    problem, direction = as_list(case), np.random.default_rng(1).standard_normal(400)
    iterate = Iterate(problem.physics, problem.survey, problem.start, Solves())
    linear = iterate.linearize(problem.survey.whole, most_products)

    def residual(length):
        return ((case.predict(length * direction) - problem.data) / problem.noise_std).diagonal()

    slope = (residual(1e-5) - residual(-1e-5)) / 2e-5
    np.testing.assert_allclose(linear.residual, residual(0), atol=1e-8)
    np.testing.assert_allclose(linear.apply(direction), slope, atol=1e-5)
    gradient = linear.apply_transposed(linear.residual)
    assert gradient @ direction == pytest.approx(np.vdot(residual(0), slope).real, rel=1e-5)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_list_is_fitted_by_the_steps_of_the_literal_method(waves, strategy):
    case = waves(9)
    problem = as_list(case)
    result = invert_many_sources(problem, strategy)
    assert result.converged
    assert result.history[-1]["misfit"] == pytest.approx(case.misfit(problem, result.model))
    if strategy == "vanilla":
        literal = invert_many_sources(problem, strategy, shortcuts=False)
        np.testing.assert_allclose(result.model, literal.model, atol=1e-8)
        assert result.cost.nominal_solves == literal.cost.nominal_solves


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("kind", ["plain", "relative", "complex", "list"])
def test_outliers_end_the_run_and_are_named(river, waves, strategy, kind):
    case = waves(12) if kind in ("complex", "list") else river
    noise_std = 0.02 * abs(case.clean) if kind == "relative" else None
    problem = as_list(case) if kind == "list" else case.problem(noise_std)
    places = [(5, 5), (20, 20)]
    result = invert_many_sources(spoiled(problem, *places), strategy)
    assert not result.converged and len(result.history) < 12
    assert all(f"data[{i}, {j}]" in result.stop_reason for i, j in places)
    worst = result.largest_residuals[:2]
    assert sorted((datum["receiver"], datum["experiment"]) for datum in worst) == places


def test_an_outlier_in_one_of_several_problems_is_named(waves):
    problems = [waves(8).problem(), spoiled(waves(12).problem(), (3, 9), size=90)]
    result = invert_many_sources(problems)
    assert "data[3, 9] of problem 1" in result.stop_reason
    assert result.largest_residuals[0]["problem"] == 1


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(3))
def test_slow_steps_on_clean_data_blame_no_datum(river, strategy, seed):
    problem = river.problem(seed=seed, max_step=0.2)
    understated = replace(problem, noise_std=problem.noise_std / 8)
    for changed, options in (problem, {"pcg_iterations": 2}), (understated, {}):
        result = invert_many_sources(changed, strategy, max_iterations=15, **options)
        assert "dominate" not in result.stop_reason


@pytest.mark.parametrize("strategy", [*STRATEGIES, "roosta2015-iv", "aslan2019"])
def test_every_result_lists_its_largest_residuals(river, strategy):
    problem = river.problem()
    result = invert_many_sources(problem, strategy, max_iterations=2)
    assert river.physics.n_solves == result.cost.performed_solves  # none is solved unasked
    residuals = (river.predict(result.model) - problem.data) / problem.noise_std
    listed = pickle.loads(pickle.dumps(result)).largest_residuals
    values = [datum["residual"] for datum in listed]
    np.testing.assert_allclose(values, [residuals[d["receiver"], d["experiment"]] for d in listed])
    np.testing.assert_allclose(np.abs(values), np.sort(abs(residuals), axis=None)[:-11:-1])
