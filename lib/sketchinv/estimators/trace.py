"""Trace estimates with a guarantee: that of roosta2015 Corollary 2.5, and an adaptive one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchinv._checks import fraction, generator, one_of
from sketchinv.estimators.adaptive_trace import adaptive_trace
from sketchinv.estimators.products import Products
from sketchinv.estimators.sample_sizes import sample_size

BLOCK_ENTRIES = 2**21  # 16 MiB of probes at a time, or two probes if that is larger


@dataclass(frozen=True)
class TraceEstimate:
    """An estimated trace, and the number of products with the operator that it took."""

    value: float
    n_samples: int


def estimate_trace(
    operator: Any,
    *,
    epsilon: float,
    delta: float,
    rng: np.random.Generator | int,
    method: str = "gaussian",
) -> TraceEstimate:
    """Estimate the trace of a square operator from products with it.

    Parameters
    ----------
    operator
        Real, or complex Hermitian, of shape (n, n): an array, a sparse matrix, or anything with
        `shape` and `matvec`, such as a SciPy or PyLops LinearOperator. "gaussian" needs its
        symmetric part to be positive semidefinite. "adaptive" takes any.
    epsilon, delta
        The relative error is at most `epsilon` with probability at least 1 − `delta`.
    rng
        A generator or a seed for the probes.
    method
        "gaussian" is roosta2015's estimator. It always takes `sample_size(epsilon, delta)` products,
        even if that is more than n. "adaptive" treats the large eigenvalues exactly and samples the
        rest, or returns the exact trace where that is cheaper. It takes at most 1.25 n products, and
        far fewer than "gaussian" when `epsilon` is small.

    Raises
    ------
    ValueError
        Also if the probes show that the operator is not of such a kind. They cannot prove that it is.

    References
    ----------
    F. Roosta-Khorasani, G. J. Székely and U. Ascher. Assessing stochastic algorithms for large scale
    nonlinear least squares problems using extremal probabilities of linear combinations of gamma
    random variables. SIAM/ASA J. Uncertainty Quantification 3, 61–90, 2015.

    "adaptive" builds on D. Persson, A. Cortinovis and D. Kressner. Improved variants of the Hutch++
    algorithm for trace estimation. SIAM J. Matrix Anal. Appl. 43(3), 1162–1185, 2022.

    Examples
    --------
    >>> import numpy as np
    >>> estimate = estimate_trace(np.diag(np.arange(1001.0)), epsilon=0.1, delta=0.1, rng=0)
    >>> abs(estimate.value / 500_500 - 1) < 0.1, estimate.n_samples
    (True, 540)
    """
    epsilon, delta = fraction("epsilon", epsilon), fraction("delta", delta)
    estimator = METHODS[one_of("method", method, METHODS)]
    products = Products(operator, BLOCK_ENTRIES, semidefinite=method == "gaussian")
    value = float(estimator(products, epsilon, delta, generator(rng)))
    if not np.isfinite(value):
        raise ValueError("operator is so large that the sum overflows; scale it down")
    return TraceEstimate(value, products.count)


def _gaussian_trace(
    products: Products, epsilon: float, delta: float, rng: np.random.Generator
) -> float:
    """The mean of wᵀAw over enough probes for any operator (roosta2015 equation 2.1)."""
    total = 0.0
    for probes in products.probes(sample_size(epsilon, delta), rng):
        total += np.einsum("ij,ij->j", probes, products(probes, random=True)).sum()
    return total / products.count


METHODS = {"gaussian": _gaussian_trace, "adaptive": adaptive_trace}
