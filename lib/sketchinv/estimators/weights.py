"""Random weight matrices W for which the mean of ‖B W‖² is ‖B‖², whatever B is.

Each function returns shape (size, n_samples), already divided by √n_samples, so that
E[W Wᵀ] = I (roosta2014 section 3.1; aslan2019 equation 3.8).
"""

import numpy as np

from sketchinv._checks import Array


def gaussian_weights(size: int, n_samples: int, rng: np.random.Generator) -> Array:
    """Standard normal entries: the only weights that `sample_size` speaks for."""
    # Drawn a column at a time, so that drawing in blocks gives the same columns.
    weights = rng.standard_normal((n_samples, size)).T
    weights /= np.sqrt(n_samples)
    return weights


def hutchinson_weights(size: int, n_samples: int, rng: np.random.Generator) -> Array:
    """Rademacher entries, ±1 with equal probability: the least variance of any i.i.d. entries."""
    signs = 2.0 * rng.integers(2, size=(n_samples, size)).T - 1.0
    return signs / np.sqrt(n_samples)


def subset_weights(
    size: int, n_samples: int, rng: np.random.Generator, *, replace: bool = False
) -> Array:
    """Scaled columns of the identity, each picking a single experiment.

    roosta2014 draws the columns independently, as `replace` does. Drawing without replacement is
    also unbiased, never solves an experiment twice, and is exact when n_samples equals size.
    """
    weights = np.zeros((size, n_samples))
    chosen = rng.choice(size, n_samples, replace=replace)
    weights[chosen, np.arange(n_samples)] = np.sqrt(size / n_samples)
    return weights
