from dataclasses import replace

import numpy as np
import pytest

from sketchinv import ManySourceProblem, check_derivatives, invert_many_sources
from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.many_sources.two_sided.corner import Corner
from sketchinv.solvers.many_sources.two_sided.principal_survey import PrincipalSurvey
from sketchinv.solvers.many_sources.two_sided.stopping_test import StoppingTest
from sketchinv.solvers.results import EXACT, Solves


def transport(n_nodes=40, n_sources=60, n_receivers=25, seed=0):
    """A non-symmetric model that counts its own solves, and its true parameters."""
    rng = np.random.default_rng(seed)
    base = 2.2 * np.eye(n_nodes) - 1.3 * np.eye(n_nodes, k=1) - 0.7 * np.eye(n_nodes, k=-1)
    shapes = np.cos(np.outer(np.linspace(0, np.pi, n_nodes), np.arange(5)))

    class Transport:
        n_solves = 0

        def __init__(self, model):
            self.decay = 0.2 * np.exp(shapes @ model)
            self.matrix = base + np.diag(self.decay)

        def solve(self, sources):
            Transport.n_solves += sources.shape[1]
            return np.linalg.solve(self.matrix, sources)

        def solve_transposed(self, sources):
            Transport.n_solves += sources.shape[1]
            return np.linalg.solve(self.matrix.T, sources)

        def perturb(self, direction, fields):
            return (self.decay * (shapes @ direction))[:, None] * fields

        def correlate(self, adjoints, fields):
            return shapes.T @ (self.decay * np.sum(adjoints * fields, axis=1))

    truth = np.array([0.5, -0.6, 0.4, 0.3, -0.2])
    sources, receivers = (
        rng.standard_normal((n_nodes, n_sources)),
        rng.standard_normal((n_nodes, n_receivers)),
    )
    data = receivers.T @ Transport(truth).solve(sources)
    data += 0.1 * rng.standard_normal(data.shape)
    Transport.n_solves = 0
    return ManySourceProblem(
        Transport, sources, receivers, data, np.zeros(5), noise_std=0.1, max_step=1
    ), truth


def literal_residual(problem, model):
    return problem.receivers.T @ problem.physics(model).solve(problem.sources) - problem.data


@pytest.mark.parametrize(
    "strategy", ["two-sided", "vanilla", "roosta2014-2-tsvd", "roosta2015-iv", "aslan2019"]
)
@pytest.mark.parametrize(
    "sizes", [(40, 60, 25), (40, 15, 70)], ids=["more sources", "more receivers"]
)
def test_strategies_recover_a_users_model_and_count_every_solve(strategy, sizes):
    problem, truth = transport(*sizes)
    result = invert_many_sources(problem, strategy, rng=1)
    assert result.cost.performed_solves == problem.physics.n_solves
    assert result.converged
    np.testing.assert_allclose(result.model, truth, atol=0.03)
    if result.guarantee == EXACT:
        assert np.sum((literal_residual(problem, result.model) / 0.1) ** 2) <= problem.tolerance


def test_noise_models_give_the_misfits_of_equations_1_8_and_1_9():
    problem, truth = transport()
    rng, residual = np.random.default_rng(2), literal_residual(problem, truth)
    root = rng.standard_normal((25, 50))
    covariance, deviations = root @ root.T, rng.uniform(0.5, 2, 60)
    correlated = replace(problem, noise_std=None, noise_covariance=covariance)
    assert correlated.misfit(truth) == pytest.approx(
        np.sum(residual * np.linalg.solve(covariance, residual))
    )
    assert replace(problem, noise_std=deviations).misfit(truth) == pytest.approx(
        np.sum((residual / deviations) ** 2)
    )


@pytest.mark.parametrize("strategy", ["two-sided", "roosta2015-iv"])
def test_both_noise_models_invert(strategy):
    problem, truth = transport()
    rng, clean = np.random.default_rng(3), literal_residual(problem, truth) + problem.data
    covariance = 0.8 ** abs(np.subtract.outer(np.arange(25), np.arange(25)))
    deviations = np.geomspace(0.03, 3, 60)
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal(clean.shape) * deviations
    noisy = replace(problem, data=clean + noise, noise_std=deviations, noise_covariance=covariance)
    result = invert_many_sources(noisy, strategy, rng=rng)
    assert result.converged
    np.testing.assert_allclose(result.model, truth, atol=0.03)


@pytest.mark.parametrize(
    "strategy", ["two-sided", "vanilla", "roosta2014-1-gaussian", "roosta2015-i", "aslan2019"]
)
def test_an_unreachable_tolerance_stops_and_says_so(strategy):
    result = invert_many_sources(replace(transport()[0], noise_std=0.01), strategy, rng=1)
    assert (result.converged, result.guarantee) == (False, "none")
    assert "tolerance" in result.stop_reason


def test_a_start_that_fits_is_kept():
    problem, truth = transport()
    result = invert_many_sources(replace(problem, start=truth))
    assert (result.converged, result.history, result.cost.performed_solves) == (True, [], 25)


def test_a_large_full_rank_survey_gets_the_random_test():
    problem, _ = transport(150, 150, 150)
    result = invert_many_sources(replace(problem, safety_factor=2), epsilon=0.4, delta=0.2)
    assert "probability below 0.2" in result.guarantee


def test_the_random_test_is_wrong_no_more_often_than_its_risk():
    """A rank-one residual, just above the tolerance and hidden in the last combination."""
    problem, truth = transport(60, 60, 60)
    exact = replace(problem, data=literal_residual(problem, truth) + problem.data)
    survey = PrincipalSurvey.of(exact.survey)
    survey.data[-1, -1] += 100.01
    survey.floor[:] = 0
    rng, passes = np.random.default_rng(4), []
    for _ in range(300):
        corner = Corner(survey, Iterate(exact.physics, exact.survey, truth, Solves()), slack=0)
        passes.append(StoppingTest(100**2, 0.4, 0.4, rng).run([corner]) is not None)
    assert np.mean(passes) == pytest.approx(0.2, abs=4 * np.sqrt(0.2 * 0.8 / 300))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": np.full((25, 60), np.nan)}, "data must be finite"),
        ({"data": np.zeros((60, 25))}, r"data .* shape \(60, 25\), expected \(25, 60\)"),
        ({"receivers": np.ones((39, 25))}, "receivers has shape"),
        ({"sources": np.zeros((40, 60))}, "sources are all zero"),
        ({"noise_std": None}, "give noise_std"),
        ({"noise_std": 0}, "noise_std must be a positive"),
        ({"noise_std": np.ones(25)}, "noise_std has shape"),
        ({"noise_covariance": -np.eye(25)}, "positive definite"),
        ({"data": np.ma.masked_equal(np.eye(25, 60), 1)}, "masked entries"),
        ({"preconditioner": np.eye(5)}, "must be a function"),
        ({"preconditioner": np.negative}, "positive definite"),
        ({"preconditioner": np.diag}, "result has shape"),
        ({"penalty": 0.1}, "value and linearize"),
        ({"observed": np.ones((25, 60))}, "booleans"),
    ],
)
def test_bad_problems_are_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        replace(transport()[0], **change)


def test_unknown_strategies_and_options_are_named():
    problem, _ = transport()
    with pytest.raises(ValueError, match="unknown strategy 'roosta2015-ix'"):
        invert_many_sources(problem, "roosta2015-ix")
    with pytest.raises(ValueError, match="unknown option of vanilla 'epsilon'"):
        invert_many_sources(problem, "vanilla", epsilon=0.1)


@pytest.mark.parametrize("method", ["solve_transposed", "perturb", "correlate"])
def test_check_derivatives_names_the_faulty_method(method):
    problem, _ = transport()
    check_derivatives(problem)
    right = getattr(problem.physics, method)
    faulty = type(
        "Faulty", (problem.physics,), {method: lambda *arguments: 1.01 * right(*arguments)}
    )
    with pytest.raises(ValueError, match=f"^{method} "):
        check_derivatives(replace(problem, physics=faulty))


def test_predict_needs_one_solve_for_each_independent_source():
    problem, truth = transport()
    predicted = problem.predict(truth)
    assert problem.physics.n_solves == 40
    np.testing.assert_allclose(
        predicted - problem.data, literal_residual(problem, truth), atol=1e-10
    )


def test_physics_without_the_protocol_is_named():
    with pytest.raises(ValueError, match="ndarray, which has no method solve"):
        invert_many_sources(replace(transport()[0], physics=np.diag))


def test_a_strict_check_below_the_noise_is_refused():
    with pytest.raises(ValueError, match=r"raise safety_factor above 1\.11"):
        invert_many_sources(replace(transport()[0], safety_factor=1.05), "roosta2015-i")


def test_aslan2019_can_grow_its_sample_instead_of_optimizing_it():
    problem, truth = transport()
    result = invert_many_sources(problem, "aslan2019", n_samples=1, n_optimized=0)
    assert result.converged
    assert result.history[-1]["n_switches"] > 0
    assert result.cost.performed_solves == result.cost.nominal_solves == problem.physics.n_solves
    np.testing.assert_allclose(result.model, truth, atol=0.03)


@pytest.mark.parametrize("margin", [0.999, 1.1])
def test_the_exact_stopping_test_passes_nothing_above_the_tolerance(margin):
    problem, truth = transport()
    level = np.mean((literal_residual(problem, truth) / 0.1) ** 2)
    result = invert_many_sources(replace(problem, start=truth, safety_factor=margin * level))
    assert (result.history == []) is (margin > 1)
