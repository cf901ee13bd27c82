from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import LinearOperator, cg
from scipy.stats import chi2

from sketchinv.solvers.many_sources.counted_solves import Linearization
from sketchinv.solvers.many_sources.gauss_newton import GaussNewton
from sketchinv.solvers.many_sources.roosta_loop import STALL, invert_by_sampling
from sketchinv.solvers.many_sources.roosta_variants import STRATEGIES, Check, roosta2014, roosta2015
from sketchinv_experiments.resistivity.comparisons import buried_sources
from sketchinv_experiments.resistivity.examples import EXAMPLES, set_up
from sketchinv_experiments.resistivity.smoothing import (
    LaggedDiffusivity,
    TotalVariation,
    inverse_laplacian,
)


@pytest.fixture(scope="module")
def problem():
    return set_up(
        EXAMPLES["Example 1"], 8, 7, np.random.default_rng(0), total_variation=1e-3
    ).problem


def invert(problem, name, **options):
    return invert_by_sampling(problem, STRATEGIES[name], np.random.default_rng(1), **options)


def with_gaps(problem):
    observed = np.random.default_rng(2).random(problem.data.shape) < 0.7
    return replace(problem, data=np.where(observed, problem.data, np.nan), observed=observed)


def assert_shortcuts_change_nothing(problem, name):
    quick, literal = (invert(problem, name, max_iterations=7, shortcuts=s) for s in (True, False))
    for ours, theirs in zip(quick.history, literal.history, strict=True):
        np.testing.assert_allclose(ours["model"], theirs["model"], atol=1e-6)
    assert quick.cost.by_stage == literal.cost.by_stage
    assert literal.cost.performed_solves == literal.cost.nominal_solves == quick.cost.nominal_solves
    assert quick.cost.performed_solves < literal.cost.performed_solves


@pytest.mark.parametrize("name", STRATEGIES)
def test_shortcuts_give_the_literal_iterates_and_counts(problem, name):
    assert_shortcuts_change_nothing(problem, name)


@pytest.mark.parametrize("name", ["vanilla", "roosta2014-1-subset", "roosta2014-2-subset"])
def test_different_receivers_work_with_subsets(problem, name):
    gappy = with_gaps(problem)
    assert_shortcuts_change_nothing(gappy, name)
    result = invert(gappy, name)
    assert result.converged
    assert gappy.misfit(result.model) <= 1.2 * gappy.observed.sum()


@pytest.mark.parametrize("weights", ["gaussian", "hutchinson", "tsvd"])
def test_different_receivers_are_refused_by_sums(problem, weights):
    with pytest.raises(ValueError, match="same receivers"):
        invert(with_gaps(problem), f"roosta2014-1-{weights}")


def test_work_follows_equation_11(problem):
    result = invert(problem, "roosta2014-1-gaussian")
    expected = sum(2 * (step["pcg_iterations"] + 1) * step["n_samples"] for step in result.history)
    assert result.cost.by_stage["fitting"] == expected


@pytest.mark.parametrize(
    ("name", "stage", "factor"),
    [
        ("roosta2014-1-hutchinson", "uncertainty_check", 1),
        ("roosta2014-2-hutchinson", "cross_validation", 1),
        ("roosta2015-iv", "cross_validation", 0.95 / 1.05),
        ("roosta2015-viii", "cross_validation", 1.05 / 0.95),
    ],
)
def test_sample_doubles_exactly_when_its_check_fails(problem, name, stage, factor):
    history = invert(problem, name).history
    expected = [min(step["n_samples"] * (2 if step[stage] > factor else 1), 49) for step in history]
    assert [step["n_samples"] for step in history] == [1, *expected[:-1]]
    assert max(expected) > 1


def test_variants_follow_section_3_3():
    second, seventh = STRATEGIES["roosta2015-ii"], STRATEGIES["roosta2015-vii"]
    assert (second.uncertainty, second.stopping) == (
        Check("gaussian", 64, 0.9),
        Check("gaussian", 337, 1.1),
    )
    assert (seventh.uncertainty, seventh.stopping) == (
        Check("gaussian", 44, 1.1),
        Check("gaussian", 320, 0.9),
    )
    assert second.cross_validation.n_samples == seventh.cross_validation.n_samples == 239
    assert second.cross_validation.factor < 1 < seventh.cross_validation.factor


def test_short_gaussian_draws_have_the_covariance_of_long_ones(problem):
    survey, n = problem.survey, 40_000
    batch = survey.combine_gaussian(n, np.random.default_rng(3))
    drawn, whole = (
        np.vstack([batch.sources, batch.data]),
        np.vstack([survey.sources.block, survey.data]),
    )
    assert len(whole) < survey.n_experiments  # so that the shortcut is in use
    expected = whole @ whole.T
    standard_error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / n)
    assert (abs(drawn @ drawn.T - expected) < 5 * standard_error).all()


def test_step_is_scipys_pcg_until_it_meets_the_bound(problem):
    rng = np.random.default_rng(4)
    jacobian, residual = rng.standard_normal((30, 64)), rng.standard_normal(30)
    linear = Linearization(residual, jacobian.__matmul__, jacobian.T.__matmul__)
    smooth = LinearOperator((64, 64), problem.preconditioner, dtype=float)
    expected = cg(jacobian.T @ jacobian, -jacobian.T @ residual, M=smooth, maxiter=4, rtol=0)[0]
    plain = replace(problem, penalty=None)
    step = GaussNewton(4).step(plain, plain.start, linear, max_step=np.inf)
    np.testing.assert_allclose(step.direction, expected, atol=1e-9)
    bound = abs(expected).max() / 2
    step = GaussNewton(4).step(plain, plain.start, linear, max_step=bound)
    assert abs(step.direction).max() == pytest.approx(bound)


def test_preconditioner_inverts_the_shifted_laplacian():
    values = np.random.default_rng(5).standard_normal((6, 6))
    padded = np.pad(values, 1, mode="edge")
    neighbours = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
    image = values + 36 * (4 * values - neighbours)
    np.testing.assert_allclose(inverse_laplacian((6, 6))(image.ravel()), values.ravel(), atol=1e-12)


def test_total_variation_of_a_jump_and_its_gradient():
    jump = np.repeat([0.0, 0, 3, 3], 4)
    assert TotalVariation((4, 4), weight=2, rounding=1e-9).value(jump) == pytest.approx(6)
    penalty = TotalVariation((4, 4), weight=2)
    model, direction = np.random.default_rng(6).standard_normal((2, 16))
    slope = (
        penalty.value(model + 1e-6 * direction) - penalty.value(model - 1e-6 * direction)
    ) / 2e-6
    assert penalty.linearize(model)[0] @ direction == pytest.approx(slope, rel=1e-6)


def test_tsvd_goes_on_with_all_the_data_when_its_vectors_run_out():
    whole = set_up(EXAMPLES["E.1"], 16, 15, np.random.default_rng(0), layout=buried_sources).problem
    few = replace(whole, receivers=whole.receivers[:, [3, 20]], data=whole.data[[3, 20]])
    result = invert(few, "roosta2014-1-tsvd")
    assert result.converged
    assert {row["n_samples"] for row in result.history} == {1, 2, 64}


def test_an_experiment_without_receivers_is_harmless(problem):
    observed = np.zeros(problem.data.shape, bool)
    observed[:, ::5] = True
    assert invert(replace(problem, observed=observed), "roosta2014-2-subset").converged


def test_a_soft_stopping_test_states_its_real_risk():
    """With 44 probes, χ²₄₄ / 44 is below 0.9 more often than the nominal 0.3."""
    assert (
        f"at most {chi2.cdf(0.9 * 44, 44):.2g};" in roosta2015("ii", stopping=(0.1, 0.3)).guarantee
    )


def test_plain_pcg_in_the_loop_is_scipys(problem):
    """One vanilla iteration, against SciPy's cg on a Jacobian from central differences."""
    plain = replace(problem, penalty=None, max_step=np.inf)
    start, scale = plain.start, plain.noise_std
    differences = [plain.predict(start + h) - plain.predict(start - h) for h in 1e-5 * np.eye(64)]
    jacobian = np.reshape(differences, (64, -1)).T / 2e-5 / scale
    residual = (plain.predict(start) - plain.data).ravel() / scale
    smooth = LinearOperator((64, 64), plain.preconditioner, dtype=float)
    expected = cg(jacobian.T @ jacobian, -jacobian.T @ residual, M=smooth, maxiter=4, rtol=0)[0]
    options = {"pcg_iterations": 4, "reorthogonalize": False, "truncate": False}
    (step,) = invert(plain, "vanilla", max_iterations=1, **options).history
    np.testing.assert_allclose(step["model"], step["step_length"] * expected, rtol=1e-4, atol=1e-6)


def test_plain_pcg_parts_from_the_stable_form_in_a_long_solve(problem):
    loose = replace(problem, penalty=None, start=invert(problem, "vanilla").model)
    plain, stable = (
        invert(loose, "vanilla", max_iterations=1, reorthogonalize=choice).model
        for choice in (False, True)
    )
    assert abs(plain - stable).max() > 1e-3


@pytest.mark.parametrize(
    ("strategy", "factor"),
    [
        (roosta2014(2, "gaussian", kappa=0.5), 0.5),
        (roosta2015("iv", kappa=0.5), 0.5 * 0.95 / 1.05),
        (roosta2015("viii", kappa=0.5), 0.5 * 1.05 / 0.95),
    ],
)
def test_kappa_sets_the_decrease_that_keeps_the_sample(problem, strategy, factor):
    result = invert_by_sampling(problem, strategy, np.random.default_rng(1))
    steps = pd.DataFrame(result.history)
    expected = np.minimum(steps.n_samples * np.where(steps.cross_validation > factor, 2, 1), 49)
    assert list(steps.n_samples) == [1, *expected[:-1]]
    assert steps.cross_validation[:-1].between(factor, 2 * factor).any()  # κ = 1 would pass it
    assert result.converged


def test_a_shrinking_epsilon_is_charged_its_growing_sample(problem):
    strategy = roosta2015("i", (0.2, 0.3), shrink=0.5, least_epsilon=0.08)
    n = np.arange(1, 200)
    sizes = [n[chi2.cdf(n * (1 - e), n) <= 0.3][0] for e in (0.2, 0.1, 0.08, 0.08)]
    result = invert_by_sampling(problem, strategy, np.random.default_rng(1), max_iterations=4)
    assert result.cost.by_stage["cross_validation"] == 2 * sum(sizes)
    assert strategy.cross_validation_at(50).factor == pytest.approx(0.92 / 1.08)


def test_both_remedies_end_a_deadlock():
    """From a model that fits, no step can gain the two thirds that ε = 0.5 demands."""
    fresh = set_up(EXAMPLES["E.1"], 16, 7, np.random.default_rng(0)).problem
    fitted = replace(fresh, start=invert(fresh, "vanilla").model, max_step=0.01)

    def stops(breaks_deadlock, **schedule):
        strategy = replace(
            roosta2015("iv", (0.5, 0.3), **schedule), breaks_deadlock=breaks_deadlock
        )
        return invert_by_sampling(
            fitted, strategy, np.random.default_rng(1), max_iterations=12
        ).converged

    assert not stops(False)
    assert stops(True)
    assert stops(False, shrink=0.1, least_epsilon=0.005)


def test_a_repeated_step_starts_from_the_model_before_it(problem):
    strategy = replace(roosta2015("viii"), repeats_failed_steps=True)
    history = invert_by_sampling(problem, strategy, np.random.default_rng(1)).history
    failed = [step["cross_validation"] > 1.05 / 0.95 for step in history[1:]]
    unmoved = [np.array_equal(a["model"], b["model"]) for a, b in pairwise(history)]
    assert any(failed)
    assert unmoved == failed


def test_a_run_that_cannot_fit_stalls_with_its_largest_sample(problem):
    hopeless = replace(problem, safety_factor=0.1)
    result = invert(hopeless, "roosta2014-1-subset")
    assert "stalled" in result.stop_reason
    assert result.history[-1]["n_samples"] == 49
    assert result.history[-1]["decrease"] < STALL
    with pytest.raises(ValueError, match="below the noise"):
        invert(hopeless, "roosta2015-i")
    assert not invert(hopeless, "roosta2015-i", refuse_hopeless=False, max_iterations=3).converged


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: roosta2014(1, "gaussian", kappa=0.5), "Algorithm 1 lacks"),
        (lambda: roosta2014(2, "gaussian", kappa=0), "kappa"),
        (lambda: roosta2015("i", kappa=1.5), "kappa must be at most 1"),
        (lambda: roosta2015("i", shrink=2), "shrink"),
        (lambda: roosta2015("i", shrink=0.5, least_epsilon=0), "least_epsilon"),
        (lambda: roosta2015("ix"), "unknown variant"),
        (lambda: TotalVariation((4, 4), 1, rounding=0), "rounding"),
        (lambda: LaggedDiffusivity(TotalVariation((4, 4), 0)), "weight"),
    ],
)
def test_bad_constants_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("shape", [(5, 7), (3, 4, 5), (101, 2), (4, 1)])
def test_lagged_diffusivity_inverts_its_operator(shape):
    model, vector = np.random.default_rng(7).standard_normal((2, np.prod(shape)))
    penalty = TotalVariation(shape, weight=3)
    lagged = LaggedDiffusivity(penalty)
    np.testing.assert_allclose(lagged.precondition(vector), inverse_laplacian(shape)(vector))
    hessian = lagged.linearize(model)[1].toarray()
    scale = np.mean(3 / model.size / penalty.steepness(model))
    expected = np.linalg.solve(np.eye(model.size) + hessian / scale, vector)
    np.testing.assert_allclose(lagged.precondition(vector), expected)
