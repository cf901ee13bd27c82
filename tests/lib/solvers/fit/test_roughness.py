"""Large penalties, against dense algebra and within their memory."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sketchinv import fit
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.roughness import Roughness

SIDE, N = 21, 441


def differences(size, stencil):
    return sparse.diags_array(
        np.array(stencil, float), offsets=range(len(stencil)), shape=(size - len(stencil) + 1, size)
    ).tocsr()


def gradient(side):
    first, same = differences(side, [-1, 1]), sparse.eye_array(side)
    return sparse.vstack([sparse.kron(first, same), sparse.kron(same, first)]).tocsr()


RNG = np.random.default_rng(0)
# Each with the dimension of its null space, and whether the banded method can take it.
PENALTIES = {
    "diagonal": (sparse.diags_array(np.geomspace(0.1, 10, N)), 0, True),
    "second differences": (differences(N, [1, -2, 1]), 2, True),
    "third differences": (differences(N, [1, -3, 3, -1]), 3, True),
    "gradient": (gradient(SIDE), 1, True),
    "shuffled": (gradient(SIDE)[:, RNG.permutation(N)] * RNG.uniform(0.1, 10, N), 1, True),
    "laplacian": (gradient(SIDE).T @ gradient(SIDE), 1, True),
    "two parts and three free": (
        sparse.block_diag([gradient(20), sparse.csr_array((2, 3)), differences(38, [-1, 1])]),
        5,
        True,
    ),
    "unstable sweep": (differences(N, [-0.9, 1]), 1, False),
    "a full row": (sparse.vstack([gradient(SIDE), np.ones((1, N)) / N]), 0, False),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_a_large_sparse_penalty_agrees_with_the_normal_equations(name):
    roughness, nullity, banded = PENALTIES[name]
    rng = np.random.default_rng(1)
    matrix, target = sparse.random_array((30, N), density=0.5, rng=rng), rng.standard_normal(30)
    penalty = Roughness(roughness)
    assert penalty.rank == N - nullity
    assert (len(penalty._blocks) > 1) == banded
    y = rng.standard_normal(penalty.rank)
    assert penalty(penalty.expand(y)) == pytest.approx(y @ y)
    np.testing.assert_allclose(penalty.coordinates(penalty.expand(y)), y, atol=1e-4)
    linear = Linearized(matrix.tocsr(), target, penalty)
    covariance = np.linalg.inv((matrix.T @ matrix + 9 * roughness.T @ roughness).toarray())
    np.testing.assert_allclose(linear.solve(3), covariance @ (matrix.T @ target), atol=1e-6)
    tolerance = 1e-2 if name == "third differences" else 1e-5  # its prior variances reach 10¹³
    np.testing.assert_allclose(linear.standard_deviation(3) ** 2, covariance.diagonal(), tolerance)


@pytest.mark.parametrize(
    ("roughness", "nullity"), [(None, 0), (differences(3600, [1, -2, 1]), 2), (gradient(60), 1)]
)
def test_memory_follows_the_jacobian(roughness, nullity):
    m, n = 30, 3600
    matrix = sparse.eye_array(n, format="csr")[np.linspace(0, n - 1, m).astype(int)]
    data = np.sin(np.linspace(0, 6, m))
    tracemalloc.start()
    result = fit(
        matrix.dot, data, 0.01, np.zeros(n), jacobian=lambda x: matrix, roughness=roughness
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n**2 / 6  # a sixth of one n × n array
    assert (result.converged, result.degrees_of_freedom) == (True, m - nullity)
    penalty = sparse.eye_array(n) if roughness is None else roughness.T @ roughness
    normal = splu(sparse.csc_array(1e4 * matrix.T @ matrix + result.alpha**2 * penalty))
    np.testing.assert_allclose(result.model, normal.solve(1e4 * matrix.T @ data), atol=1e-4)
    known = fit(
        matrix.dot,
        data,
        0.01,
        np.zeros(n),
        jacobian=lambda x: matrix,
        roughness=roughness,
        rule="fixed",
        alpha=result.alpha,
    )
    for index in 0, 1000, n - 1:
        variance = normal.solve(np.eye(1, n, index)[0])[index]
        assert known.std[index] ** 2 == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize(
    ("size", "order", "alpha"),
    [(400, 4, 1e9), (401, 4, 1e9), (450, 4, 1e9), (450, 4, 1), (200, 6, 1e9), (100, 8, 1e7)],
)
def test_high_differences_keep_their_rank(size, order, alpha):
    data = np.cos(np.linspace(0, 8, size)) + 0.1 * np.random.default_rng(2).standard_normal(size)
    same, roughness = np.eye(size), np.diff(np.eye(size), order, axis=0)
    options = {"jacobian": lambda x: same, "roughness": roughness, "rule": "fixed", "alpha": alpha}
    result = fit(same.dot, data, 0.1, 0, **options)
    rows, target = np.vstack([alpha * roughness, same / 0.1]), np.r_[0 * data[order:], data / 0.1]
    best = linalg.lstsq(rows, target, lapack_driver="gelsy")[0]
    assert (result.converged, result.degrees_of_freedom) == (True, size - order)
    ours, least = (np.sum((rows @ model - target) ** 2) for model in (result.model, best))
    assert ours == pytest.approx(least, rel=1e-5)


def test_a_weight_that_magnifies_round_off_has_not_converged():
    data, roughness = np.cos(np.linspace(0, 2, 50)), np.diff(np.eye(50), 4, axis=0)
    result = fit(lambda x: x, data, 0.1, 0, roughness=roughness, rule="fixed", alpha=1e18)
    assert not result.converged
    assert "round-off" in result.stop_reason
