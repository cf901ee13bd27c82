import numpy as np
import pytest
from scipy.optimize import minimize

from sketchinv.estimators.directions import complemented, optimized_directions
from sketchinv.estimators.weights import hutchinson_weights


def sampled(jacobian, detectors, sources):
    """(Wᵀ ⊗ Vᵀ) J, formed literally, with the rows of J in the paper's order."""
    return np.kron(sources.T, detectors.T) @ jacobian.reshape(-1, jacobian.shape[2], order="F")


def orthonormal(rng, *shape):
    return np.linalg.qr(rng.standard_normal(shape))[0]


@pytest.mark.parametrize("n_fixed", [0, 2], ids=["Theorem 3.1", "Theorem 3.3"])
def test_misfit_gradient_and_hessian_are_unbiased(n_fixed):
    rng, n = np.random.default_rng(0), 3000
    both = rng.standard_normal((6, 7, 3)) + 1  # two columns of J, and r
    fixed = [orthonormal(rng, size, n_fixed) for size in (6, 7)]
    draws = []
    for _ in range(n):
        v, w = (
            complemented(f, 4, rng) if n_fixed else hutchinson_weights(len(f), 4, rng)
            for f in fixed
        )
        small = sampled(both, v, w)
        draws.append(np.concatenate([small.T @ small, v @ v.T, w @ w.T], axis=None))
    whole = both.reshape(-1, 3)
    expected = np.concatenate([whole.T @ whole, np.eye(6), np.eye(7)], axis=None)
    errors = np.std(draws, axis=0) / np.sqrt(n)
    assert np.all(abs(np.mean(draws, axis=0) - expected) <= 4 * errors + 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_theorem_3_2_one_sweep_keeps_the_whole_norm_if_that_is_possible(seed):
    rng = np.random.default_rng(seed)
    core, v, w = rng.standard_normal((2, 3, 5)), orthonormal(rng, 8, 2), orthonormal(rng, 9, 3)
    jacobian = np.einsum("abk,ia,jb->ijk", core, v, w)
    found = optimized_directions(jacobian, 2, 3, max_sweeps=1)
    assert np.linalg.norm(sampled(jacobian, *found)) == pytest.approx(np.linalg.norm(jacobian))
    for side in found:
        np.testing.assert_allclose(side.T @ side, np.eye(side.shape[1]), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_general_optimizer_finds_the_same_maximum(seed):
    rng = np.random.default_rng(seed)
    decay = np.multiply.outer(0.6 ** np.arange(5), 0.6 ** np.arange(6))[..., None]
    jacobian = rng.standard_normal((5, 6, 4)) * decay

    def loss(x):
        v, w = (np.linalg.qr(part)[0] for part in np.split(x.reshape(11, 2), [5]))
        return -np.sum(sampled(jacobian, v, w) ** 2)

    peer = minimize(loss, rng.standard_normal(22))
    assert loss(np.vstack(optimized_directions(jacobian, 2, 2))) == pytest.approx(peer.fun)


def test_impossible_sizes_are_named():
    with pytest.raises(ValueError, match="cannot find"):
        optimized_directions(np.ones((3, 4, 2)), 4, 1)
    with pytest.raises(ValueError, match="n_samples must be an integer of at least 3"):
        complemented(np.eye(5, 2), 2, np.random.default_rng(0))
