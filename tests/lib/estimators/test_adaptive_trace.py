"""The adaptive estimator's cost, its guarantee, and each step of the proof in docs/trace.md."""

import tracemalloc

import numpy as np
import pytest
from scipy import fft, sparse, stats
from scipy.sparse.linalg import LinearOperator

from sketchinv import estimate_trace
from sketchinv.estimators import adaptive_trace, trace
from sketchinv.estimators.adaptive_trace import deviation, enough_probes, norm_bound
from sketchinv.estimators.products import Products

REMAINDERS = {"rank 1": [1.0], "uneven": [1, 0.3, 0.1], "even": [1.0] * 6}


def adaptive(operator, epsilon=0.01, delta=0.01, rng=0):
    return estimate_trace(operator, epsilon=epsilon, delta=delta, rng=rng, method="adaptive")


def rotated(eigenvalues, widths=None):
    def multiply(block):
        if widths is not None:
            widths.append(block.shape[1])
        scaled = eigenvalues[:, None] * fft.dct(block, axis=0, norm="ortho")
        return fft.idct(scaled, axis=0, norm="ortho")

    return LinearOperator((len(eigenvalues),) * 2, None, matmat=multiply, dtype=float)


def at_most(failures, risk):
    """False once in 10,000 times, if each trial fails with probability `risk`."""
    return np.sum(failures) <= stats.binom.isf(1e-4, len(failures), risk)


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("form", [sparse.diags_array, rotated])
def test_one_percent_takes_at_most_600_products(power, form):
    eigenvalues = np.arange(1.0, 4097) ** -power
    result = adaptive(form(eigenvalues))
    assert result.n_samples <= 600
    assert result.value == pytest.approx(eigenvalues.sum(), rel=0.01)


@pytest.mark.parametrize("size", [1, 100])
def test_a_small_matrix_gets_its_exact_trace(size):
    assert adaptive(np.eye(size)) == trace.TraceEstimate(size, size)
    assert adaptive(np.ones((size, size)), 0.5, 0.5) == trace.TraceEstimate(size, size)


@pytest.mark.parametrize("size", [129, 200, 450])
@pytest.mark.parametrize("epsilon", [1e-200, 0.003, 0.01, 0.03, 0.1])
def test_products_are_counted_and_never_far_exceed_the_size(size, epsilon):
    i = np.arange(1.0, size + 1)
    for eigenvalues in (i**0, 1 / i, 0.9**i, 1.0 * (i < size / 8), np.where(i < 12, 1e3, 1)):
        widths = []
        result = adaptive(rotated(eigenvalues, widths), epsilon)
        assert sum(widths) == result.n_samples <= 1.25 * size
        assert result.value == pytest.approx(eigenvalues.sum(), rel=max(epsilon, 1e-12))


@pytest.mark.parametrize("rank", [0, 1, 8, 9, 60])
@pytest.mark.parametrize("form", [sparse.diags_array, rotated])
def test_low_rank_is_cheap_and_exact(rank, form):
    eigenvalues = np.zeros(2000)
    eigenvalues[:rank] = np.geomspace(1, 1e-4, rank)
    result = adaptive(form(eigenvalues), epsilon=1e-9)
    assert result.value == pytest.approx(eigenvalues.sum(), rel=1e-12)
    assert result.n_samples <= 2.25 * rank + 32


def test_the_basis_stays_orthonormal_over_many_decades():
    eigenvalues = 0.5 ** np.arange(1000)
    products = Products(rotated(eigenvalues), trace.BLOCK_ENTRIES)
    basis, known = adaptive_trace._deflate(products, 1e-16, 0.01, np.random.default_rng(0))
    assert abs(basis.T @ basis - np.eye(basis.shape[1])).max() < 1e-13
    assert known == pytest.approx(2, rel=1e-13)


def test_memory_is_bounded(monkeypatch):
    size = 30_000
    monkeypatch.setattr(trace, "BLOCK_ENTRIES", size)
    monkeypatch.setattr(adaptive_trace, "BASIS_ENTRIES", size)
    operator = sparse.diags_array(1 / np.arange(1, size + 1))
    tracemalloc.start()
    result = adaptive(operator, epsilon=0.03)
    vectors = tracemalloc.get_traced_memory()[1] / (8 * size)
    tracemalloc.stop()
    assert vectors < 30 and result.n_samples > 90
    assert result.value == pytest.approx(operator.trace(), rel=0.03)


@pytest.mark.parametrize(
    "top", [[1e3], [50.0] * 9, [1.0] * 30, 0.8 ** np.arange(40), [1.0] * 8 + [0.2] * 8]
)
def test_failure_rate_on_spectra_that_outlast_the_first_block(top):
    eigenvalues = np.full(600, 1e-3)
    eigenvalues[: len(top)] = top
    rng, operator = np.random.default_rng(1), sparse.diags_array(eigenvalues)
    results = [adaptive(operator, 0.2, 0.2, rng) for _ in range(100)]
    assert max(r.n_samples for r in results) < 600  # else they would be exact
    assert at_most([abs(r.value / eigenvalues.sum() - 1) > 0.2 for r in results], 0.2)


def general_operators(size=600):
    rng, i = np.random.default_rng(4), np.arange(1.0, size + 1)
    seen = rng.standard_normal((40, size)) / i[:40, None]
    differences = np.diff(np.eye(size), axis=0)
    return {
        "logarithm": sparse.diags_array(np.log(100 / i**2 + 0.01)),
        "either sign": sparse.diags_array(np.cos(i) + 0.6),
        "resolution": np.linalg.solve(seen.T @ seen + differences.T @ differences, seen.T @ seen),
        "shift": sparse.diags_array([-1.0, 2.0], offsets=[0, 1], shape=(size, size)),
    }


@pytest.mark.parametrize("name", ["logarithm", "either sign", "resolution", "shift"])
def test_failure_rate_on_indefinite_and_unsymmetric_operators(name):
    operator, rng = general_operators()[name], np.random.default_rng(5)
    results = [adaptive(operator, 0.2, 0.2, rng) for _ in range(40)]
    assert np.median([r.n_samples for r in results]) < 300  # else they would be exact
    assert at_most([abs(r.value / operator.trace() - 1) > 0.2 for r in results], 0.2)


@pytest.mark.parametrize("total", [0, 1e-3])
def test_a_trace_that_cancels_is_summed_exactly(total):
    result = adaptive(sparse.diags_array([1.0, -1.0] * 200 + [total]), 0.3, 0.3)
    assert result.value == pytest.approx(total, abs=1e-12)


@pytest.mark.parametrize("eigenvalues", REMAINDERS.values(), ids=REMAINDERS)
class TestProof:
    @staticmethod
    def running_means(weights, n):
        squares = np.random.default_rng(2).standard_normal((4000, n, len(weights))) ** 2
        return np.cumsum(squares @ weights, axis=1) / np.arange(1, n + 1)

    def test_step_1_bounds_the_moment_generating_function(self, eigenvalues):
        norm = np.linalg.norm(eigenvalues)
        for theta in np.linspace(-0.499, 0.499, 40) / norm:
            scaled = theta * np.array(eigenvalues)
            exact = np.sum(-scaled - np.log1p(-2 * scaled) / 2)
            assert exact <= (theta * norm) ** 2 / (1 - 2 * abs(theta) * norm)

    def test_step_1_holds_for_all_long_samples_at_once(self, eigenvalues):
        errors = self.running_means(np.array(eigenvalues), 100)[:, 19:] - sum(eigenvalues)
        bound = deviation(np.linalg.norm(eigenvalues), 20, 0.05)
        assert at_most(errors.max(axis=1) > bound, 0.05)
        assert at_most(errors.min(axis=1) < -bound, 0.05)
        assert not at_most(errors.max(axis=1) > bound / 2, 0.05)  # so the test has teeth

    def test_steps_2_and_3_bound_the_norm_and_the_trace(self, eigenvalues):
        typical = np.sqrt(self.running_means(np.square(eigenvalues), 10)[:, -1])
        most = np.array([norm_bound(value, 10, 0.05) for value in typical])
        too_low = most < np.linalg.norm(eigenvalues)
        assert at_most(too_low, 0.05)
        assert len(eigenvalues) > 1 or at_most(~too_low, 0.95)  # tight at rank 1
        least = self.running_means(np.array(eigenvalues), 10)[:, -1] - deviation(most, 10, 0.05)
        assert at_most((least > sum(eigenvalues)) & ~too_low, 0.05)

    def test_step_4_seldom_stops_early_even_without_deflation(self, eigenvalues, monkeypatch):
        monkeypatch.setattr(adaptive_trace, "DEFLATION_SHARE", 0)
        monkeypatch.setattr(adaptive_trace, "TRIAL_SHARE", 4)
        monkeypatch.setattr("sketchinv.estimators.products.MOST_COMPARED", 2)  # for speed
        norm, total = np.linalg.norm(eigenvalues), sum(eigenvalues)
        enough = enough_probes(norm, 0.5 * total, 0.2 / 4)
        assert deviation(norm, enough, 0.2 / 4) == pytest.approx(0.5 * total)
        operator = sparse.diags_array(np.pad(eigenvalues, (0, 400 - len(eigenvalues))))
        rng = np.random.default_rng(3)
        results = [adaptive(operator, 0.5, 0.2, rng) for _ in range(100)]
        assert np.median([r.n_samples for r in results]) < 400  # else they would be exact
        assert at_most([r.n_samples < enough for r in results], 0.2 / 2)
        assert at_most([abs(r.value / total - 1) > 0.5 for r in results], 0.2)
