import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sketchinv import estimate_trace, sample_size
from sketchinv.estimators import trace, weights

FACTOR = np.random.default_rng(0).standard_normal((4, 12)) + np.linspace(0, 2, 12)
MATRIX = FACTOR.T @ FACTOR


def estimate(operator, rng=1):
    return estimate_trace(operator, epsilon=0.2, delta=0.1, rng=rng)


def test_estimate_is_unbiased():
    rng = np.random.default_rng(2)
    values = [estimate(MATRIX, rng).value for _ in range(400)]
    standard_error = np.sqrt(2 * np.sum(MATRIX**2) / (400 * sample_size(0.2, 0.1)))
    assert abs(np.mean(values) - np.trace(MATRIX)) < 4 * standard_error


@pytest.mark.parametrize(
    "wrap", [sparse.csr_array, sparse.coo_matrix, aslinearoperator, np.ndarray.tolist]
)
def test_every_kind_of_operator_gives_the_same_estimate(wrap):
    assert estimate(wrap(MATRIX)).value == pytest.approx(estimate(MATRIX).value, rel=1e-12)


def test_blocks_are_bounded_and_change_nothing(monkeypatch):
    expected, widths = estimate(MATRIX), []

    def multiply(block):
        widths.append(block.shape[1])
        return MATRIX @ block

    monkeypatch.setattr(trace, "BLOCK_ENTRIES", 7 * 12)
    result = estimate(LinearOperator(MATRIX.shape, multiply, matmat=multiply, dtype=float))
    assert (max(widths), sum(widths)) == (7, result.n_samples)
    assert result.value == pytest.approx(expected.value, rel=1e-12)


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (np.ones((2, 3)), "square"),
        (np.full((2, 2), np.nan), "finite"),
        (sparse.csr_array(np.full((2, 2), np.nan)), "finite"),
        (np.diag([1.0, -1.0]), "semidefinite"),
        (1j * np.eye(2), "complex"),
    ],
)
def test_bad_operators_are_named(operator, cause):
    with pytest.raises(ValueError, match=cause):
        estimate(operator)


@pytest.mark.parametrize("name", ["gaussian", "hutchinson", "subset"])
def test_weights_are_unbiased(name):
    rng, draw = np.random.default_rng(3), getattr(weights, f"{name}_weights")
    values = np.array([np.sum((FACTOR @ draw(12, 3, rng)) ** 2) for _ in range(5000)])
    standard_error = values.std(ddof=1) / np.sqrt(len(values))
    assert standard_error < 0.01 * np.trace(MATRIX)  # else the test could not see a bias
    assert abs(values.mean() - np.trace(MATRIX)) < 4 * standard_error
