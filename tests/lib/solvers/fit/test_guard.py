"""The marginal likelihood against dense Gaussian densities, and the failures that it prevents."""

import numpy as np
import pytest
from scipy import linalg, stats

from sketchinv import fit
from sketchinv.solvers.fit.loop import METHODS
from sketchinv_experiments.chi_squared.classic_problems import discretize
from sketchinv_experiments.soil import examples as soil


def classic(name, seed, size=100, excess=1.0, **options):
    """A fit with a stated noise of 1%, which the true one exceeds by a factor; and its error."""
    matrix, truth = discretize(name, size)
    noise = 0.01 * np.linalg.norm(matrix @ truth) / np.sqrt(size)
    data = matrix @ truth + excess * noise * np.random.default_rng(seed).standard_normal(size)
    result = fit(matrix.dot, data, noise, np.zeros(size), jacobian=lambda x: matrix, **options)
    return result, np.linalg.norm(result.model - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("n_data", [12, 30])
def test_the_rule_maximizes_the_density_of_the_data(order, n_data):
    matrix, truth = discretize("gravity", 30)
    matrix, roughness = matrix[:n_data], np.diff(np.eye(30), order, axis=0)
    data = matrix @ truth + 0.02 * np.random.default_rng(0).standard_normal(n_data)
    options = {"jacobian": lambda x: matrix, "roughness": roughness, "rule": "marginal-likelihood"}
    result = fit(matrix.dot, data, 0.02, 0, **options)
    contrasts = linalg.null_space((matrix @ linalg.null_space(roughness)).T).T
    spread = contrasts @ matrix @ np.linalg.pinv(roughness)

    def density(alpha):
        covariance = spread @ spread.T / alpha**2 + 0.02**2 * np.eye(len(spread))
        return stats.multivariate_normal.logpdf(contrasts @ data, cov=covariance)

    alphas = result.alpha * np.array([0.01, 0.5, 0.99, 1, 1.01, 2, 100])
    assert (result.converged, result.outcome, result.noise_scale) == (True, "met", 1)
    assert np.argmax([density(alpha) for alpha in alphas]) == 3
    nearby = np.argsort(abs(np.log(result.search["alpha"] / result.alpha)))[:9]
    exact = [-2 * density(alpha) for alpha in result.search["alpha"][nearby]]
    assert np.ptp(result.search["value"][nearby] - exact) < 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alphas", [None, [1e-12, 1e6]])
def test_the_guard_refuses_a_root_that_fits_the_noise(method, alphas):
    published, blown_up = classic("baart", 20, guard=False, alphas=alphas)
    assert (published.outcome, published.refused_alpha) == ("met", None)
    assert blown_up > 1e4
    result, error = classic("baart", 20, method=method, alphas=alphas)
    assert result.converged and error < 0.3
    if method != "levenberg-marquardt":  # whose damping moves the root
        assert result.outcome == "guarded" and "the guard refused" in result.stop_reason
        assert result.refused_alpha == pytest.approx(published.alpha)


def test_the_guard_leaves_an_ordinary_root_alone():
    (guarded, _), (published, _) = (classic("shaw", 0, guard=guard) for guard in (True, False))
    assert (guarded.outcome, guarded.refused_alpha) == ("met", None)
    np.testing.assert_array_equal(guarded.model, published.model)


@pytest.mark.parametrize("rule", ["chi2", "marginal-likelihood"])
@pytest.mark.parametrize("name", ["baart", "deriv2", "phillips"])
def test_understated_noise_is_reported_even_if_the_equation_has_a_root(name, rule):
    result, error = classic(name, 1, excess=3, rule=rule)
    assert result.outcome == "cannot fit" and "noise" in result.stop_reason
    assert result.noise_scale == pytest.approx(3, rel=0.2)
    assert error < 1


@pytest.mark.parametrize("name", ["deriv2", "phillips"])
def test_both_guarded_rules_reach_one_verdict_on_the_noise(name):
    verdicts = set()
    for excess in np.geomspace(1, 10, 25):
        ours, likeliest = (
            classic(name, 2, 30, excess, rule=rule)[0] for rule in ("chi2", "marginal-likelihood")
        )
        verdicts.add(likeliest.outcome)
        if likeliest.outcome == "cannot fit":
            assert ours.outcome == "cannot fit"
            assert (ours.alpha, ours.noise_scale) == (likeliest.alpha, likeliest.noise_scale)
    assert verdicts == {"met", "cannot fit"}


@pytest.mark.parametrize("rule", ["chi2", "marginal-likelihood"])
@pytest.mark.parametrize("confidence", [0.95, None])
def test_a_rough_model_that_the_data_resolve_is_not_taken_for_noise(rule, confidence):
    truth = 1.0 * (abs(np.arange(100) - 30) < 10)
    data = truth + 1e-3 * np.random.default_rng(0).standard_normal(100)
    options = {"roughness": np.diff(np.eye(100), 2, axis=0), "jacobian": lambda x: np.eye(100)}
    result = fit(np.copy, data, 1e-3, 0, rule=rule, confidence=confidence, **options)
    assert (result.outcome, result.noise_scale) == ("met", 1)
    assert abs(result.model - truth).max() < 0.01


@pytest.mark.parametrize("rule", ["discrepancy", "occam", "gcv", "l-curve"])
def test_the_other_rules_never_converge_to_a_swollen_model(rule):
    bounds = {"alphas": [1e-9, 1e-4]} if rule == "l-curve" else {}
    runs = [classic("baart", seed, 24, rule=rule, **bounds) for seed in range(12)]
    assert max(error for _, error in runs) > 10
    for result, error in runs:
        assert result.converged or error > 1
        if error > 10:
            assert not result.converged and result.outcome != "met"
            assert "the model fits the noise" in result.stop_reason


@pytest.mark.parametrize("rule", ["gcv", "l-curve"])
@pytest.mark.parametrize("excess", [1e-3, 5])
def test_rules_that_ignore_the_size_of_the_noise_are_not_judged_by_it(rule, excess):
    result, error = classic("gravity", 1, excess=excess, rule=rule)
    assert result.converged and error < 0.3


def test_a_nonlinear_fit_is_guarded_too():
    rng = np.random.default_rng(0)
    draws = [soil.READINGS + 0.14 * rng.standard_normal(18) for _ in range(6)]
    published, guarded = (
        [soil.invert(data, "smooth", guard=guard) for data in draws] for guard in (False, True)
    )
    assert max(abs(result.model - soil.TRUTH).max() for result in published) > 300
    assert max(abs(result.model - soil.TRUTH).max() for result in guarded) < 100
    assert all(result.converged for result in guarded)


@pytest.mark.parametrize("rule", ["chi2", "marginal-likelihood"])
def test_intervals_cover_a_truth_drawn_from_the_prior(rule):
    matrix, rng, shares = discretize("gravity", 40)[0], np.random.default_rng(0), []
    for truth in rng.standard_normal((150, 40)):
        data = matrix @ truth + 0.02 * rng.standard_normal(40)
        result = fit(matrix.dot, data, 0.02, np.zeros(40), jacobian=lambda x: matrix, rule=rule)
        shares.append(np.mean(abs(result.model - truth) < 1.96 * result.std))
    assert abs(np.mean(shares) - 0.95) < 3 * stats.sem(shares) < 0.035


@pytest.mark.parametrize("rule", ["chi2", "gcv", "l-curve", "occam"])
def test_intervals_allow_for_understated_noise(rule):
    matrix = np.vander(np.linspace(-1, 1, 200), 3)
    data = matrix @ [5, -4, 3] + 0.1 * np.random.default_rng(0).standard_normal(200)
    result = fit(matrix.dot, data, 0.01, np.zeros(3), rule=rule)
    least_squares_std = 0.1 * np.sqrt(np.linalg.inv(matrix.T @ matrix).diagonal())
    np.testing.assert_allclose(result.std, least_squares_std, rtol=0.15)
