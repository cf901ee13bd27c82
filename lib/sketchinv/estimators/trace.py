"""The Gaussian trace estimator, with the guarantee of roosta2015 Corollary 2.5."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from sketchinv._checks import finite_array, generator
from sketchinv.estimators.sample_sizes import sample_size

BLOCK_ENTRIES = 2**21  # 16 MiB of probes at a time, or a single probe if that is larger
ROUND_OFF = 1e-6


@dataclass(frozen=True)
class TraceEstimate:
    """An estimated trace, and the number of products with the operator that it took."""

    value: float
    n_samples: int


def estimate_trace(
    operator: Any, *, epsilon: float, delta: float, rng: np.random.Generator | int
) -> TraceEstimate:
    """Estimate the trace of a real positive semidefinite operator from products with it.

    Parameters
    ----------
    operator
        A square array, sparse matrix or LinearOperator.
    epsilon, delta
        The relative error is at most `epsilon` with probability at least 1 − `delta`.
    rng
        A generator or a seed for the probes.

    Raises
    ------
    ValueError
        Also if a probe shows that the operator is not semidefinite, which would void the
        guarantee. Probing cannot prove that it is.
    """
    n_samples = sample_size(epsilon, delta)
    rng = generator(rng)
    if not (issparse(operator) or isinstance(operator, LinearOperator)):
        operator = finite_array("operator", operator)
    if len(operator.shape) != 2 or operator.shape[0] != operator.shape[1]:
        raise ValueError(f"operator must be square, but has shape {operator.shape}")
    size = operator.shape[0]
    block = max(1, BLOCK_ENTRIES // max(size, 1))
    total = 0.0
    for done in range(0, n_samples, block):
        probes = rng.standard_normal((min(block, n_samples - done), size)).T
        images = finite_array("the operator's output", operator @ probes, probes.shape)
        forms = np.einsum("ij,ij->j", probes, images)
        scales = np.linalg.norm(probes, axis=0) * np.linalg.norm(images, axis=0)
        if np.any(forms < -ROUND_OFF * scales):
            raise ValueError(
                f"operator is not positive semidefinite: a probe gave wᵀAw = {forms.min():.3g}"
            )
        total += forms.sum()
    return TraceEstimate(float(total / n_samples), n_samples)
