"""Optimized simultaneous sources and detectors, and random ones beside them (aslan2019 section 3.2)."""

import numpy as np
from scipy.linalg import qr

from sketchinv._checks import Array, count, finite_array
from sketchinv.estimators.weights import hutchinson_weights


def optimized_directions(
    jacobian: Array, n_detectors: int, n_sources: int, *, max_sweeps: int = 100
) -> tuple[Array, Array]:
    """Orthonormal V and W that locally maximize ‖(Wᵀ ⊗ Vᵀ) J‖ (aslan2019 Algorithm 3.1).

    `jacobian` is indexed [detector, source, parameter]. V gets `n_detectors` columns and W gets
    `n_sources`. Each sweep finds the best W for V and then the best V for W, so the norm never falls.
    """
    jacobian = finite_array("jacobian", jacobian, (None, None, None))
    sizes = count("n_detectors", n_detectors), count("n_sources", n_sources)
    if any(size > most for size, most in zip(sizes, jacobian.shape, strict=False)):
        raise ValueError(f"cannot find {sizes} directions for a Jacobian of shape {jacobian.shape}")
    jacobian = np.ascontiguousarray(jacobian)
    detectors, kept = _leading(jacobian, n_detectors)[0], 0.0
    for _ in range(count("max_sweeps", max_sweeps)):
        sources = _leading(np.tensordot(detectors, jacobian, (0, 0)).swapaxes(0, 1), n_sources)[0]
        previous = kept
        detectors, kept = _leading(sources.T @ jacobian, n_detectors)
        if kept - previous <= 1e-12 * kept:
            break
    return detectors, sources


def complemented(directions: Array, n_samples: int, rng: np.random.Generator) -> Array:
    """Orthonormal `directions`, then random columns orthogonal to them, `n_samples` in all.

    The result W has E[W Wᵀ] = I, like plain random weights (aslan2019 eq. 3.25, Theorem 3.3).
    """
    size, n_fixed = directions.shape
    n_random = count("n_samples", n_samples, minimum=n_fixed + 1) - n_fixed
    complement = qr(directions)[0][:, n_fixed:]
    return np.hstack([directions, complement @ hutchinson_weights(size - n_fixed, n_random, rng)])


def _leading(tensor: Array, n: int) -> tuple[Array, float]:
    """The first `n` left singular vectors of the unfolded `tensor`, and their squared values' sum."""
    unfolded = tensor.reshape(len(tensor), -1)
    squares, vectors = np.linalg.eigh(unfolded @ unfolded.T)
    vectors = vectors[:, ::-1][:, :n]
    # The complement's basis depends on these signs, which LAPACK leaves open.
    signs = np.where(np.sqrt(np.arange(1, len(vectors) + 1)) @ vectors < 0, -1, 1)
    return vectors * signs, float(squares[-n:].sum())
