import numpy as np
import pytest
from scipy import optimize, sparse, stats
from scipy.sparse.linalg import aslinearoperator

from sketchinv import fit
from sketchinv.solvers.fit import RULES
from sketchinv.solvers.fit.alpha_rules import fixed
from sketchinv.solvers.fit.line_search import RelaxedRule
from sketchinv.solvers.fit.loop import METHODS

M, N, NOISE = 40, 20, 0.01
PLACES = np.linspace(0, 1, N)
BLUR = np.exp(-(((np.linspace(0, 1, M)[:, None] - PLACES) / 0.15) ** 2)) / 5
TRUTH = np.sin(5 * PLACES) * PLACES
ERRORS = NOISE * np.random.default_rng(0).standard_normal(M)
SECOND = np.diff(np.eye(N), 2, axis=0)
LINEAR = {"forward": lambda x: BLUR @ x, "jacobian": lambda x: BLUR, "data": BLUR @ TRUTH + ERRORS}
CURVED = {
    "forward": lambda x: BLUR @ np.exp(x),
    "jacobian": lambda x: BLUR * np.exp(x),
    "data": BLUR @ np.exp(TRUTH) + ERRORS,
}


def run(problem=CURVED, **options):
    return fit(**{"noise_std": NOISE, "prior": np.zeros(N)} | problem | options)


def tikhonov(alpha, roughness):
    """The linear problem's misfit, penalty and influence matrix, by the normal equations."""
    matrix, data = BLUR / NOISE, LINEAR["data"] / NOISE
    inverse = np.linalg.solve(matrix.T @ matrix + alpha**2 * roughness.T @ roughness, matrix.T)
    model = inverse @ data
    return np.sum((matrix @ model - data) ** 2), np.sum((roughness @ model) ** 2), matrix @ inverse


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("roughness", "freedom"), [(np.eye(N), M), (SECOND, M - 2)])
@pytest.mark.parametrize("confidence", [None, 0.95])
def test_chi2_brings_the_functional_to_its_target(method, roughness, freedom, confidence):
    result = run(roughness=roughness, confidence=confidence, method=method)
    target = stats.chi2.ppf(confidence, freedom) if confidence else freedom
    assert (result.converged, result.outcome, result.degrees_of_freedom) == (True, "met", freedom)
    misfit = np.sum((CURVED["forward"](result.model) - CURVED["data"]) ** 2) / NOISE**2
    assert result.misfit == pytest.approx(misfit)
    penalty = result.alpha**2 * np.sum((roughness @ result.model) ** 2)
    assert misfit + penalty == pytest.approx(target, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_fixed_weight_agrees_with_scipy(method):
    def residual(x):
        return np.append((CURVED["forward"](x) - CURVED["data"]) / NOISE, 30 * SECOND @ x)

    expected = optimize.least_squares(residual, np.zeros(N), "3-point", ftol=1e-14, xtol=1e-14)
    result = run(roughness=SECOND, rule="fixed", alpha=30, method=method, tolerance=1e-7)
    np.testing.assert_allclose(result.model, expected.x, atol=1e-6)
    covariance = np.linalg.inv(expected.jac.T @ expected.jac)
    np.testing.assert_allclose(result.std**2, covariance.diagonal(), rtol=1e-4)


@pytest.mark.parametrize("rule", ["discrepancy", "occam"])
def test_discrepancy_rules_bring_the_misfit_to_the_number_of_data(rule):
    result = run(roughness=SECOND, rule=rule)
    assert (result.converged, result.outcome) == (True, "met")
    assert result.misfit == pytest.approx(M, rel=2e-3)


@pytest.mark.parametrize("rule", ["gcv", "l-curve", "chi2"])
def test_damping_does_not_count_as_data(rule):
    """The noise is understated, so that "chi2" has to estimate it."""
    plain, damped = (
        run(noise_std=NOISE / 10, roughness=SECOND, rule=rule, method=method)
        for method in ("line-search", "levenberg-marquardt")
    )
    assert damped.alpha == pytest.approx(plain.alpha, rel=1e-2)
    assert damped.noise_scale == pytest.approx(plain.noise_scale, rel=1e-3)


def test_damping_recovers_from_a_tiny_value():
    result = fit(
        np.arctan, [0], 1, [3], rule="fixed", alpha=0, method="levenberg-marquardt", damping=1e-40
    )
    assert result.converged
    assert result.model == pytest.approx([0], abs=1e-8)


def test_given_weights_are_searched_as_published():
    alphas = np.geomspace(1, 1000, 25)
    misfits = np.array([tikhonov(alpha, SECOND)[0] for alpha in alphas])
    occam, closest = (
        run(LINEAR, roughness=SECOND, rule=rule, alphas=alphas) for rule in ("occam", "discrepancy")
    )
    assert occam.alpha == alphas[misfits <= M].max()
    assert closest.alpha == alphas[np.argmin(np.abs(misfits - M))]


@pytest.mark.parametrize("roughness", [np.eye(N), SECOND])
def test_gcv_and_l_curve_agree_with_brute_force(roughness):
    alphas = np.geomspace(0.1, 300, 600)
    misfit, penalty, influence = zip(*(tikhonov(a, roughness) for a in alphas), strict=True)
    score = np.array(misfit) / (M - np.trace(influence, axis1=1, axis2=2)) ** 2
    dx, dy = np.gradient(np.log([misfit, penalty]) / 2, axis=1)
    curvature = (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy) ** 3
    for rule, values in ("gcv", score), ("l-curve", curvature):
        best = np.argmin(values) if rule == "gcv" else np.argmax(values)
        result = run(LINEAR, roughness=roughness, rule=rule, alphas=alphas)
        assert result.outcome == "met"
        assert result.alpha == pytest.approx(alphas[best], rel=0.02)
        searched = np.interp(result.search["alpha"], alphas, values)
        np.testing.assert_allclose(result.search["value"][1:-1], searched[1:-1], 0.02, 1e-3)


@pytest.mark.parametrize("stated", [NOISE / 30, 30 * NOISE])
def test_noise_rule_solves_equation_2_3(stated):
    result = run(LINEAR, noise_std=stated, rule="noise", alpha=2.0)
    found, data = stated * result.noise_scale, LINEAR["data"]
    covariance = BLUR @ BLUR.T / 2.0**2 + found**2 * np.eye(M)
    assert data @ np.linalg.solve(covariance, data) == pytest.approx(M, rel=1e-8)
    assert found == pytest.approx(NOISE, rel=0.35)
    assert result.alpha == pytest.approx(2.0)
    known = run(LINEAR, noise_std=found, rule="fixed", alpha=2.0)
    np.testing.assert_allclose([result.model, result.std], [known.model, known.std], atol=1e-9)


def test_posterior_deviation_is_calibrated_on_draws_from_the_prior():
    rng, scores = np.random.default_rng(1), []
    for truth in rng.standard_normal((150, N)) / 20:
        data = CURVED["forward"](truth) + NOISE * rng.standard_normal(M)
        result = run(data=data, rule="fixed", alpha=20)
        scores.append(np.mean(((result.model - truth) / result.std) ** 2))
    assert abs(np.mean(scores) - 1) < 4 * stats.sem(scores)


def test_unseen_parameter_has_infinite_deviation_without_a_penalty():
    result = fit(lambda x: x[[0, 0, 0, 0]], [1, 2, 3, 4], 2, [0, 7], rule="fixed", alpha=0)
    np.testing.assert_allclose([result.model, result.std], [[2.5, 7], [1, np.inf]], rtol=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_differences_replace_the_jacobian_in_any_unit(rule, unit):
    alpha = 30 if rule in ("fixed", "noise") else None
    expected = run(rule=rule, alpha=alpha, roughness=SECOND)
    result = run(
        forward=lambda x: CURVED["forward"](x / unit),
        jacobian=None,
        roughness=SECOND,
        rule=rule,
        alpha=alpha and alpha / unit,
    )
    assert result.converged
    assert result.alpha * unit == pytest.approx(expected.alpha, rel=0.01)
    np.testing.assert_allclose(result.model / unit, expected.model, atol=2e-3)


def test_sparse_matrices_and_every_form_of_noise_agree():
    expected = run(roughness=SECOND).model
    stored = {"jacobian": lambda x: sparse.coo_matrix(BLUR * np.exp(x))}
    for noise in NOISE, np.full(M, NOISE), NOISE**2 * np.eye(M):
        result = run(noise_std=noise, roughness=sparse.csr_array(SECOND), **stored)
        np.testing.assert_allclose(result.model, expected, atol=1e-8)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("layout", [(4, 10), (40, 1), (2, 4, 5)])
def test_data_of_any_shape_are_flattened(layout, flat):
    noise = NOISE * np.linspace(1, 2, M)
    expected, output = run(noise_std=noise), (M,) if flat else layout
    for stated in noise, noise.reshape(layout), np.diag(noise**2):
        result = run(
            forward=lambda x: CURVED["forward"](x).reshape(output),
            jacobian=lambda x: CURVED["jacobian"](x).reshape(*output, N),
            data=CURVED["data"].reshape(layout),
            noise_std=stated,
        )
        np.testing.assert_allclose(result.model, expected.model, atol=1e-8)
        np.testing.assert_allclose(result.predicted, expected.predicted.reshape(layout))


def test_noise_shaped_as_square_data_is_no_covariance():
    data, noise = np.array([[1.0, 2], [3, 4]]), np.array([[2.0, 1], [1, 2]])
    for stated in noise, noise[0], noise[:, :1]:
        result = fit(lambda x: np.full((2, 2), x), data, stated, 0, rule="fixed", alpha=0)
        weights = np.broadcast_to(stated, (2, 2)) ** -2.0
        assert result.model == pytest.approx([np.average(data, weights=weights)])


def test_a_number_is_a_prior_and_an_operator_a_jacobian():
    expected = run(roughness=SECOND).model
    for options in (
        {"prior": 0},
        {"start": 0},
        {"jacobian": lambda x: aslinearoperator(CURVED["jacobian"](x))},
    ):
        np.testing.assert_allclose(run(roughness=SECOND, **options).model, expected, atol=1e-9)
    np.testing.assert_array_equal(run(prior=0, start=np.zeros(N)).model, run().model)


def test_cost_counts_the_calls():
    calls = []

    def counted(name):
        return lambda x: calls.append(name) or CURVED[name](x)

    cost = run(forward=counted("forward"), jacobian=counted("jacobian"), rule="discrepancy").cost
    assert cost.function_evaluations == calls.count("forward")
    assert cost.jacobian_evaluations == calls.count("jacobian")


@pytest.mark.parametrize("rule", ["chi2", "discrepancy", "occam"])
def test_no_root_is_reported(rule):
    understated, overstated = (run(noise_std=NOISE * f, rule=rule) for f in (0.1, 1000))
    assert (understated.outcome, overstated.outcome) == ("cannot fit", "prior fits")
    assert "has no root: no alpha fits the data" in understated.stop_reason
    assert "has no root: even the largest alpha fits" in overstated.stop_reason
    np.testing.assert_allclose(overstated.model, 0, atol=1e-4)


def test_chi2_without_a_root_estimates_the_noise_unless_alpha_is_bounded():
    result = run(noise_std=NOISE / 10, roughness=SECOND)
    assert result.noise_scale == pytest.approx(10, rel=0.35)
    assert np.abs(result.model - TRUTH).max() < 0.15
    bounded = run(noise_std=NOISE / 10, roughness=SECOND, alphas=[100, 1e4])
    assert (bounded.alpha, bounded.outcome, bounded.noise_scale) == (100, "cannot fit", 1)


@pytest.mark.parametrize("rule", ["gcv", "l-curve"])
def test_an_optimum_outside_the_search_is_reported(rule):
    result = run(rule=rule, alphas=[1e4, 1e5])
    assert result.outcome == "no optimum"
    assert "no optimum inside the search" in result.stop_reason


def test_steps_retreat_from_models_that_are_impossible():
    problem = {"data": np.log([0.01, 0.01]), "noise_std": 0.1, "prior": [1.0], "alpha": 0}
    for method in "line-search", "levenberg-marquardt":
        result = fit(lambda x: np.log(x[[0, 0]]), rule="fixed", method=method, **problem)
        assert result.converged
        assert result.model == pytest.approx([0.01], rel=1e-4)
    whole = fit(lambda x: np.log(x[[0, 0]]), rule="fixed", method="gauss-newton", **problem)
    assert not whole.converged
    assert "output of forward is not finite" in whole.stop_reason


def test_failures_to_converge_are_reported():
    short, wrong = run(max_iterations=1), run(jacobian=lambda x: -BLUR)
    assert not short.converged and "no convergence in 1 iteration" in short.stop_reason
    assert not wrong.converged and "is it right" in wrong.stop_reason


TIMES = np.linspace(0, 4, 50)


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES)


DECAY = decay([3, 0.7]) + NOISE * np.random.default_rng(0).standard_normal(50)


@pytest.mark.parametrize("end", [50, 100])
def test_a_model_lost_in_the_round_off_of_the_prior_has_not_converged(end):
    t = np.linspace(0, end, 51)
    data = 5 * np.exp(0.03 * t) + 0.1 * np.random.default_rng(0).standard_normal(51)
    result = fit(lambda x: x[0] * np.exp(x[1] * t), data, 0.1, [1, 1])
    assert not result.converged
    assert "round-off of the prior" in result.stop_reason


@pytest.mark.parametrize("options", [{"rule": "fixed", "alpha": 0}, {}, {"rule": "discrepancy"}])
@pytest.mark.parametrize("unit", [1e6, 1e9])
def test_heavy_damping_is_not_convergence(options, unit):
    options = options | {"method": "levenberg-marquardt"}
    result = fit(lambda x: decay(x / unit), DECAY, NOISE, [unit, unit], **options)
    assert result.converged
    assert result.model / unit == pytest.approx([3, 0.7], rel=0.01)


@pytest.mark.parametrize(
    "rounded", [lambda y: y.round(6), lambda y: np.char.mod("%.6e", y).astype(float)]
)
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_the_round_off_of_a_rounded_output_is_known_or_found(rounded, kind):
    result = fit(lambda x: rounded(decay(x)).astype(kind), DECAY, NOISE, [1, 1])
    assert result.converged
    assert result.model == pytest.approx(fit(decay, DECAY, NOISE, [1, 1]).model, rel=1e-4)


@pytest.mark.parametrize("digits", [2, 3, 4])
def test_a_coarsely_rounded_output_is_right_or_has_not_converged(digits):
    result = fit(lambda x: decay(x).round(digits), DECAY, NOISE, [1, 1])
    assert not result.converged or result.model == pytest.approx([3, 0.7], rel=0.01)


def test_line_search_waits_for_the_weight_of_the_rule():
    result = fit(decay, DECAY, 1, [1, 1], rule="noise", alpha=0.5)
    assert (result.converged, result.outcome) == (True, "met")
    penalty = 0.5**2 * np.sum((result.model - 1) ** 2)
    assert result.misfit / result.noise_scale**2 + penalty == pytest.approx(50, rel=3e-3)


def test_relaxation_settles_an_alpha_that_would_cycle():
    def rule(last_alpha):
        """Repeated as it is, this alternates between 0.1 and 10 around its fixed point of 1."""
        return fixed(1 / last_alpha)

    relaxed = RelaxedRule(rule)
    choices = [relaxed(10.0)]
    for _ in range(8):
        choices.append(relaxed(choices[-1].alpha))
    assert choices[2].provisional and not choices[-1].provisional
    assert choices[-1].alpha == pytest.approx(1)


def test_there_is_no_deviation_when_the_prior_fits():
    result = fit(decay, DECAY, NOISE, [3.003, 0.701])
    assert result.outcome == "prior fits"
    assert np.isnan(result.std).all()


def test_damping_may_fall_for_ever_without_a_penalty():
    options = {"method": "levenberg-marquardt", "tolerance": 0, "max_iterations": 340}
    result = fit(lambda x: x[0] * TIMES, 2 * TIMES, 1, 1, rule="fixed", alpha=0, **options)
    assert result.model == pytest.approx([2])
    assert np.isfinite([row["damping_term"] for row in result.history]).all()


@pytest.mark.parametrize("units", [1, np.geomspace(1e-9, 1e9, 50)])
def test_a_covariance_needs_more_repeats_than_data(units):
    def from_repeats(n, seed):
        covariance = np.cov(NOISE * np.random.default_rng(seed).standard_normal((50, n)))
        covariance *= np.outer(units, units)
        return fit(lambda x: decay(x) * units, DECAY * units, covariance, [1, 1])

    for seed in range(20):
        with pytest.raises(ValueError, match="not positive definite"):
            from_repeats(50, seed)
    assert from_repeats(200, 0).model == pytest.approx([3, 0.7], rel=0.01)


UNITS = [(1e-17, 1), (1e-15, 1), (1, 1e-20), (1e9, 1), (1e18, 1e-18), (1, 1e12)]
BEST = optimize.curve_fit(lambda _, *x: decay(x), TIMES, DECAY, [1, 1], [NOISE] * 50, True)


def in_units(units, guess=(2, 1), **options):
    return fit(lambda x: decay(x / units), DECAY, NOISE, np.multiply(guess, units), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units", UNITS)
def test_units_do_not_matter_without_a_penalty(units, method):
    result = in_units(units, rule="fixed", alpha=0, method=method)
    assert result.converged
    np.testing.assert_allclose(result.model / units, BEST[0], rtol=1e-5)
    np.testing.assert_allclose(result.std / units, np.sqrt(BEST[1].diagonal()), rtol=1e-3)


@pytest.mark.parametrize("guess", [(2, 1), (2.99, 0.701), (2, 0.701)])
@pytest.mark.parametrize(
    "options", [{}, {"rule": "marginal-likelihood"}, {"rule": "fixed", "alpha": 1}]
)
@pytest.mark.parametrize("units", UNITS)
def test_a_penalty_in_the_wrong_units_is_harmless_or_reported(units, options, guess):
    result = in_units(units, guess, **options)
    if not result.converged:
        assert "frozen" in result.stop_reason or "round-off" in result.stop_reason
    elif result.outcome != "prior fits":
        assert np.all(abs(result.model / units - BEST[0]) < 3 * result.std / units)
    assert in_units(units, guess, roughness=np.diag(np.reciprocal(units, dtype=float))).converged


def test_a_frozen_parameter_is_named():
    result = in_units((1, 1), roughness=np.diag([1, 1e6]), rule="fixed", alpha=1)
    assert not result.converged
    assert "frozen the parameters [1]" in result.stop_reason


@pytest.mark.parametrize("roughness", [None, SECOND])
@pytest.mark.parametrize("alpha", [1e-3, 10, 1e4, 1e9])
def test_neither_smoothing_nor_an_outlier_freezes_a_parameter(alpha, roughness):
    data = LINEAR["data"] + 20 * NOISE * (np.arange(M) == 7)
    options = {"roughness": roughness, "rule": "fixed", "alpha": alpha}
    result = run(LINEAR, data=data, prior=TRUTH + 0.01, **options)
    assert result.converged, result.stop_reason


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("allowed", [lambda x: x[0] < 2, lambda x: x[0] - x[1] < 1.5])
def test_a_region_of_nan_is_named(allowed, method):
    def forward(x):
        return decay(x) if allowed(x) else np.full(50, np.nan)

    result = fit(forward, DECAY, NOISE, [1, 1], rule="fixed", alpha=1, method=method)
    assert not result.converged
    assert "NaN" in result.stop_reason and "Jacobian" not in result.stop_reason


@pytest.mark.parametrize("rule", ["occam", "discrepancy"])
def test_a_rule_that_cannot_fit_for_a_region_of_nan_names_it(rule):
    def forward(x):
        return decay(x) if x[0] <= 1.2 else np.full(50, np.nan)

    options = {"rule": rule, "method": "gauss-newton"}
    assert fit(decay, DECAY, NOISE, [1, 1], **options).model[0] > 1.3
    assert "NaN" in fit(forward, DECAY, NOISE, [1, 1], **options).stop_reason


CENTRED = BLUR - BLUR.mean(axis=1, keepdims=True)  # blind to a constant, as SECOND is


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forward": lambda x: BLUR @ np.log(x)}, "forward at the starting model must be finite"),
        ({"forward": lambda x: BLUR @ x * 1j}, "forward must return real numbers"),
        ({"jacobian": lambda x: BLUR * np.nan}, "output of jacobian must be finite"),
        ({"jacobian": lambda x: 0 * BLUR}, "Jacobian is zero"),
        ({"data": np.full(M, np.nan)}, "data must be finite"),
        ({"data": np.ma.masked_greater(ERRORS, 0)}, "data has masked entries"),
        ({"forward": lambda x: np.ma.log(BLUR @ x)}, "forward has masked entries"),
        ({"noise_std": 0}, "noise_std must be positive, but holds 0"),
        ({"noise_std": -np.ones(M)}, "noise_std must be positive, but holds -1"),
        ({"noise_std": np.ones((M, M)) - np.eye(M)}, "not positive definite"),
        ({"noise_std": np.tri(M)}, "not symmetric"),
        ({"noise_std": np.ones(3)}, r"noise_std has shape \(3,\), expected \(40\)"),
        ({"forward": lambda x: x}, r"output of forward has shape \(20,\), expected \(40\)"),
        ({"jacobian": lambda x: BLUR.T}, r"jacobian has shape \(20, 40\), expected \(40, 20\)"),
        ({"roughness": np.eye(3)}, r"roughness has shape \(3, 3\), expected \(any, 20\)"),
        ({"data": CURVED["data"].reshape(4, 10), "noise_std": np.ones((10, 4))}, "noise_std has"),
        ({"forward": lambda x: (BLUR @ x).reshape(4, 10)}, "output of forward has shape"),
        ({"prior": np.zeros((4, 5))}, "must be a vector; flatten it"),
        ({"guard": "no"}, "guard must be True or False"),
        ({"start": [1, 2]}, "start has shape"),
        ({"roughness": 0 * SECOND}, "roughness is zero"),
        ({"jacobian": lambda x: CENTRED, "roughness": SECOND}, "share a null vector"),
        (
            {"forward": lambda x: CENTRED @ x, "jacobian": None, "roughness": SECOND},
            "share a null vector",
        ),
        (
            {"jacobian": lambda x: CENTRED, "roughness": SECOND, "method": "levenberg-marquardt"},
            "share a null vector",
        ),
        ({"data": [1, 2], "roughness": SECOND}, "needs more data"),
        ({"rule": "best"}, "unknown rule 'best'"),
        ({"method": "newton"}, "unknown method"),
        ({"rule": "fixed"}, "needs alpha"),
        ({"alpha": 1}, "chooses alpha itself"),
        ({"alphas": [0, 1]}, "different positive weights"),
        ({"confidence": 95}, "confidence must lie strictly between 0 and 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


@pytest.mark.parametrize("method", METHODS)
def test_step_tolerance_stops_after_the_first_short_step(method):
    options = {"rule": "fixed", "alpha": 3.0, "method": method, "tolerance": 0}
    models = [step["model"] for step in run(max_iterations=5, **options).history]
    lengths = np.linalg.norm(np.diff([np.zeros(N), *models], axis=0), axis=1)
    result = run(step_tolerance=1.01 * lengths[2], **options)
    assert result.converged and len(result.history) == 3
    np.testing.assert_array_equal(result.model, models[2])
    with pytest.raises(ValueError, match="step_tolerance"):
        run(step_tolerance=-1)
