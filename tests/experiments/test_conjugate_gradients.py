from functools import reduce

import numpy as np
import pytest

from sketchinv_experiments.conjugate_gradients import FastDiagonalization, conjugate_gradients


def neumann(n):
    differences = np.diff(np.eye(n), axis=0)
    return differences.T @ differences


def kronecker_sum(shape, shift, rng):
    stiffnesses, masses = [neumann(n) for n in shape], [rng.uniform(0.5, 1, n) for n in shape]
    matrix = shift * np.diag(reduce(np.kron, masses))
    for axis, stiffness in enumerate(stiffnesses):
        factors = [stiffness if i == axis else np.diag(m) for i, m in enumerate(masses)]
        matrix = matrix + reduce(np.kron, factors)
    return matrix, FastDiagonalization(stiffnesses, masses, shift)


@pytest.mark.parametrize("shape", [(9,), (5, 7), (3, 5, 4)])
@pytest.mark.parametrize("shift", [0.3, 0.3 + 0.2j])
def test_fast_diagonalization_gives_the_inverse_and_its_blocks(shape, shift):
    rng = np.random.default_rng(0)
    matrix, fast = kronecker_sum(shape, shift, rng)
    inverse, n = np.linalg.inv(matrix), len(matrix)
    np.testing.assert_allclose(fast(np.eye(n)), inverse, atol=1e-12)
    rows, columns = (np.sort(rng.choice(n, k, replace=False)) for k in (4, 3))
    block = fast.between(rows, columns)(np.eye(3))
    np.testing.assert_allclose(block, inverse[np.ix_(rows, columns)], atol=1e-12)


def test_fast_diagonalization_solves_a_balanced_neumann_problem():
    rng = np.random.default_rng(1)
    matrix, fast = kronecker_sum((6, 5), 0.0, rng)
    loads = rng.standard_normal((30, 5000))  # more columns than are transformed at a time
    loads -= loads.mean(axis=0)
    np.testing.assert_allclose(matrix @ fast(loads), loads, atol=1e-11)


@pytest.mark.parametrize("shift", [0.1, 0.1 + 0.2j])
def test_every_column_reaches_its_own_tolerance_and_preconditioning_saves_work(shift):
    rng = np.random.default_rng(2)
    matrix, fast = kronecker_sum((12, 11), shift, rng)
    matrix += np.diag(rng.uniform(0, 0.1, 132))
    loads = (rng.standard_normal((132, 4)) * [1e8, 1, 1e-8, 0]).astype(matrix.dtype)
    exact, products = np.linalg.solve(matrix, loads), []

    def operator(columns):
        products[-1] += columns.shape[1]
        return matrix @ columns

    near = exact * (1 + 1e-7 * rng.standard_normal(exact.shape))
    for options in ({}, {"preconditioner": fast}, {"preconditioner": fast, "start": near}):
        products.append(0)
        errors = np.linalg.norm(conjugate_gradients(operator, loads, **options) - exact, axis=0)
        assert np.all(errors <= 1e-8 * np.linalg.norm(exact, axis=0))
    assert products[0] > 4 * products[1] > 4 * products[2]


def test_failure_is_reported():
    matrix = neumann(50) + 1e-6 * np.eye(50)
    with pytest.raises(ValueError, match="did not reach"):
        conjugate_gradients(matrix.__matmul__, np.eye(50, 1), max_iterations=3)
    with pytest.raises(ValueError, match="not finite"):
        conjugate_gradients(matrix.__matmul__, np.full((50, 1), np.nan))


def test_leaving_out_rough_modes_errs_within_the_bound():
    fast = FastDiagonalization([neumann(12), neumann(9)], shift=0.1)
    error = np.linalg.norm(fast(np.eye(108)) - fast.between(None, None, 2.5)(np.eye(108)), 2)
    assert 0.5 / 2.5 < error <= 1 / 2.5
