"""The penalty on a section's gradient, which learns from a model where its beds and edges run.

Rays between two holes hardly see changes from hole to hole, so a penalty that is the same in all
directions smears a bed into an X. Weighting the gradient by the inverse of its own local covariance,
the structure tensor, smooths along a bed and lets the model jump across it, at any dip.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter

from sketchinv._checks import Array
from sketchinv_experiments.crosswell.rays import Grid

# Where the model is flat, these stand in for its gradients: a share of the whole section's
# covariance, which carries the dip there, and a little in all directions, which bounds the weights.
_SECTION_SHARE, _FLOOR = 0.3, 0.01
_WINDOW = 1.0  # the standard deviation, in cells, of the neighborhood of a covariance
_FLAT = 1e-6  # a range of log slowness below this is round-off, and has no direction


def roughness(grid: Grid, model: Array | None = None) -> sparse.csr_array:
    """L, such that ‖Lm‖² = ∬ ∇mᵀ W ∇m dx dz for nodal values m.

    W is the identity without a `model`. With one, its determinant has a geometric mean of 1 over
    the section, so that α keeps its scale.
    """
    by_x, by_z = _corner_gradients(grid)
    if model is None or np.ptp(model) < _FLAT:
        return sparse.vstack([by_x, by_z], format="csr")
    gradients = np.reshape([by_x @ model, by_z @ model], (2, 4, grid.z.size - 1, grid.x.size - 1))
    local = np.einsum("iczx,jczx->zxij", gradients, gradients)
    local = gaussian_filter(local, _WINDOW, axes=(0, 1)).reshape(-1, 2, 2)
    overall = local.mean(axis=0)
    covariance = (local + _SECTION_SHARE * overall) / np.trace(overall) + _FLOOR * np.eye(2)
    variances, directions = np.linalg.eigh(covariance)
    weights = directions * np.sqrt(np.exp(np.log(variances).mean()) / variances)[:, None]
    rows = [
        sparse.diags_array(on_x) @ by_x + sparse.diags_array(on_z) @ by_z
        for on_x, on_z in np.tile(weights.T, 4)
    ]
    return sparse.vstack(rows, format="csr")


@lru_cache(maxsize=1)
def _corner_gradients(grid: Grid) -> tuple[sparse.csr_array, sparse.csr_array]:
    """∂/∂x and ∂/∂z at the four corners of each cell, times the root of a quarter of its area."""
    (top, bottom), (left, right) = (
        [sparse.eye_array(size - 1, size, k=shift) for shift in (0, 1)] for size in grid.shape
    )
    corners = [(row, column) for row in (top, bottom) for column in (left, right)]
    by_x = sparse.vstack([sparse.kron(row, right - left) for row, _ in corners], format="csr")
    by_z = sparse.vstack([sparse.kron(bottom - top, column) for _, column in corners], format="csr")
    aspect = np.sqrt(grid.spacing[1] / grid.spacing[0])
    return by_x * aspect / 2, by_z / aspect / 2
