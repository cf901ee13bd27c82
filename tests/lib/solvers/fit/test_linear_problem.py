"""The theorems of Mead and Hammerquist (2013), against dense algebra on random linear problems."""

import numpy as np
import pytest
from numpy.linalg import inv, solve
from scipy import linalg, sparse, stats

from sketchinv import fit
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.roughness import Roughness

SHAPES = [(12, 7), (9, 9), (6, 11)]


def one_step(seed, m, n, **options):
    """One step from a start away from the prior, with full covariances for data and prior."""
    rng = np.random.default_rng(seed)
    jacobian, data = rng.standard_normal((m, n)), rng.standard_normal(m)
    prior, start = rng.standard_normal((2, n))
    c_noise, c_prior = (stats.wishart.rvs(k + 3, np.eye(k) / k, random_state=rng) for k in (m, n))
    result = fit(
        lambda x: jacobian @ x,
        data,
        c_noise,
        prior,
        jacobian=lambda x: jacobian,
        roughness=linalg.cholesky(inv(c_prior)) / 0.7,
        rule="fixed",
        alpha=0.7,
        start=start,
        max_iterations=1,
        **options,
    )
    return result, jacobian, data - jacobian @ start, start, start - prior, c_noise, c_prior


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_theorem_2(seed, shape):
    result, j, r, start, offset, c_noise, c_prior = one_step(seed, *shape, method="gauss-newton")
    q = j.T @ solve(c_noise, j) + inv(c_prior)
    step = solve(q, j.T @ solve(c_noise, r) - solve(c_prior, offset))  # (2.4)
    np.testing.assert_allclose(result.model, start + step, atol=1e-10)
    k = r + j @ offset
    expected = k @ solve(j @ c_prior @ j.T + c_noise, k)  # (2.8)
    assert result.history[0]["functional"] == pytest.approx(expected, rel=1e-10)
    departure = offset + step
    assert result.misfit + departure @ solve(c_prior, departure) == pytest.approx(expected, 1e-10)
    np.testing.assert_allclose(result.std, np.sqrt(inv(q).diagonal()), rtol=1e-9)


@pytest.mark.parametrize("damping", [0.1, 1.0, 5.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_theorem_4(damping, shape):
    result, j, r, start, offset, c_noise, c_prior = one_step(
        4, *shape, method="levenberg-marquardt", damping=damping
    )
    identity = np.eye(shape[1])
    damped = inv(c_prior) + damping**2 * identity
    q = j.T @ solve(c_noise, j) + damped
    step = solve(q, j.T @ solve(c_noise, r) - solve(c_prior, offset))  # (2.14)
    np.testing.assert_allclose(result.model, start + step, atol=1e-10)
    b = solve(damped, inv(c_prior))
    s, k = offset @ solve(c_prior, (b - identity) @ offset), r + j @ b @ offset
    (record,) = result.history
    assert record["damping_term"] == pytest.approx(s, rel=1e-9)
    quadratic = k @ solve(j @ b @ c_prior @ j.T + c_noise, k)
    assert record["functional"] == pytest.approx(quadratic - s, rel=1e-10)


def test_damping_term_with_a_singular_roughness():
    roughness, offset = np.diff(np.eye(8), 2, axis=0), np.random.default_rng(0).standard_normal(8)
    precision = 3**2 * roughness.T @ roughness
    b = solve(precision + 0.5**2 * np.eye(8), precision)
    expected = offset @ precision @ (b - np.eye(8)) @ offset
    options = {"rule": "fixed", "alpha": 3, "method": "levenberg-marquardt", "damping": 0.5}
    result = fit(lambda x: x, np.ones(8), 1, 0, start=offset, roughness=roughness, **options)
    assert result.history[0]["damping_term"] == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_corollary_3_functional_is_chi_squared(shape):
    """It is a quadratic form, whose covariance-weighted matrix must project on m − n + q axes."""
    m, n = shape
    matrix, roughness = (
        np.random.default_rng(1).standard_normal(shape),
        np.diff(np.eye(n), 2, axis=0),
    )
    penalty, alpha = Roughness(roughness), 2.0
    white = np.hstack([np.eye(m), matrix @ np.linalg.pinv(roughness) / alpha])
    basis = linalg.sqrtm(white @ white.T)

    def form(target):
        return Linearized(matrix, target, penalty).functional(alpha)

    quadratic = [[(form(a + b) - form(a - b)) / 4 for a in basis] for b in basis]
    freedom = Linearized(matrix, basis[0], penalty).freedom
    assert freedom == m - 2
    np.testing.assert_allclose(np.linalg.eigvalsh(quadratic), [0] * 2 + [1] * freedom, atol=1e-9)


@pytest.mark.parametrize("shape", [*SHAPES, (450, 410), (410, 450)])
@pytest.mark.parametrize("kind", ["identity", "differences", "redundant", "sparse"])
def test_one_decomposition_solves_every_weight(shape, kind):
    rng, n = np.random.default_rng(2), shape[1]
    matrix, target = rng.standard_normal(shape), rng.standard_normal(shape[0])
    first = np.diff(np.eye(n), axis=0)
    roughness = {"identity": np.eye(n), "redundant": np.vstack([first, 2 * first])}.get(kind, first)
    store = sparse.csr_array if kind == "sparse" else np.asarray
    linear = Linearized(store(matrix), target, Roughness(store(roughness)))
    for alpha in 0.3, 30.0:
        covariance = inv(matrix.T @ matrix + alpha**2 * roughness.T @ roughness)
        model = covariance @ (matrix.T @ target)
        np.testing.assert_allclose(linear.solve(alpha), model, atol=1e-7)
        assert linear.misfit(alpha) == pytest.approx(np.sum((matrix @ model - target) ** 2), 1e-6)
        np.testing.assert_allclose(
            linear.standard_deviation(alpha) ** 2, covariance.diagonal(), 1e-6
        )


@pytest.mark.parametrize("shape", [(410, 430), (430, 410)])
def test_a_large_matrix_keeps_its_small_singular_values(shape):
    rng, values = np.random.default_rng(3), np.geomspace(1e11, 1, 410)
    left, right = (np.linalg.qr(rng.standard_normal((size, 410)))[0] for size in shape)
    target = rng.standard_normal(shape[0])
    linear = Linearized(left * values @ right.T, target, Roughness(np.eye(shape[1])))
    np.testing.assert_allclose(linear.singular_values, values, rtol=1e-4)
    expected = right @ (values / (values**2 + 9) * (target @ left))
    np.testing.assert_allclose(linear.solve(3), expected, atol=1e-5)


@pytest.mark.parametrize("alpha", [0, 1e-9, 0.02, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_direct_minimum_is_that_of_the_svd(shape, alpha):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal(shape) * np.geomspace(1, 1e-6, shape[1])
    roughness = Roughness(np.diff(np.eye(shape[1]), axis=0))
    linear = Linearized(matrix, rng.standard_normal(shape[0]), roughness)
    offset, least = linear.minimum(alpha)
    assert ("_svd" in vars(linear)) == (alpha < 0.01)
    np.testing.assert_allclose(offset, linear.solve(alpha), rtol=1e-8)
    assert least == pytest.approx(linear.functional(alpha), rel=1e-9)
