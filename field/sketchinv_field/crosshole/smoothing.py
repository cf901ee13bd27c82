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
    the section, so that α keeps its scale. The integral is the mean over each cell's corners, where
    the gradient is the cell's mean one plus or minus a twist. So a cell needs only three rows.
    """
    slopes, twist, aspect = _cell_gradients(grid)
    weights = np.broadcast_to(np.eye(2), (twist.shape[0], 2, 2))
    if model is not None and np.ptp(model) >= _FLAT:
        gradients, twists = np.array([slope @ model for slope in slopes]), twist @ model
        local = np.einsum("ic,jc->cij", gradients, gradients)
        local += twists[:, None, None] ** 2 * np.diag(aspect**2)
        local = local.reshape(grid.z.size - 1, grid.x.size - 1, 2, 2)
        local = gaussian_filter(local, _WINDOW, axes=(0, 1)).reshape(-1, 2, 2)
        overall = local.mean(axis=0)
        covariance = (local + _SECTION_SHARE * overall) / np.trace(overall) + _FLOOR * np.eye(2)
        variances, directions = np.linalg.eigh(covariance)
        weights = directions * np.sqrt(np.exp(np.log(variances).mean()) / variances)[:, None]
    scale = sparse.diags_array
    rows = [scale(on_x) @ slopes[0] + scale(on_z) @ slopes[1] for on_x, on_z in weights.T]
    rows.append(scale(np.linalg.norm(weights * aspect[:, None], axis=(1, 2))) @ twist)
    return sparse.vstack(rows, format="csr")


@lru_cache(maxsize=1)
def _cell_gradients(grid: Grid) -> tuple[list[sparse.csr_array], sparse.csr_array, Array]:
    """Each cell's mean ∂/∂x and ∂/∂z times the root of its area; its twist; and its factor in each."""
    (top, bottom), (left, right) = (
        [sparse.eye_array(size - 1, size, k=shift) for shift in (0, 1)] for size in grid.shape
    )
    aspect = np.sqrt(grid.spacing[1] / grid.spacing[0]) ** np.array([1, -1])
    pairs = (top + bottom, right - left), (bottom - top, left + right), (bottom - top, right - left)
    by_x, by_z, twist = (sparse.kron(*pair, format="csr") / 2 for pair in pairs)
    return [by_x * aspect[0], by_z * aspect[1]], twist, aspect
