"""Smoothness of a model that lives on the equal cells of a unit square or cube."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.fft import dctn, idctn

from sketchinv._checks import Array


def inverse_laplacian(shape: tuple[int, ...]) -> Callable[[Array], Array]:
    """The preconditioner (1 − ∇²)⁻¹ with Neumann boundaries, applied by cosine transforms.

    roosta2014 Appendix A uses the Laplacian itself, which is singular; the shift is ours.
    """
    axes = [(2 * n * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2 for n in shape]
    return partial(_divide_cosine_modes, 1 + reduce(np.add.outer, axes))  # so that it pickles


def _divide_cosine_modes(eigenvalues: Array, vector: Array) -> Array:
    return idctn(dctn(vector.reshape(eigenvalues.shape)) / eigenvalues).ravel()


@dataclass(frozen=True)
class TotalVariation:
    """The `Penalty` weight × ∫ √(|∇m|² + rounding²) dx, by forward differences."""

    shape: tuple[int, ...]
    weight: float
    rounding: float = 0.1

    def value(self, model: Array) -> float:
        return self.weight * float(self._steepness(model).mean())

    def linearize(self, model: Array) -> tuple[Array, Any]:
        """The exact gradient, and the Hessian with the diffusivity 1/|∇m| held fixed."""
        diffusivity = np.tile(self.weight / model.size / self._steepness(model), len(self.shape))
        hessian = self._gradient.T @ sparse.diags_array(diffusivity) @ self._gradient
        return hessian @ model, hessian

    @cached_property
    def _gradient(self) -> Any:
        blocks = []
        for axis, n in enumerate(self.shape):
            factors = [sparse.eye_array(size) for size in self.shape]
            steps = np.append(np.full(n - 1, float(n)), 0)  # no flux through the far face
            factors[axis] = sparse.diags_array([-steps, steps[:-1]], offsets=[0, 1])
            blocks.append(reduce(sparse.kron, factors))
        return sparse.vstack(blocks, format="csr")

    def _steepness(self, model: Array) -> Array:
        slopes = (self._gradient @ model).reshape(len(self.shape), -1)
        return np.sqrt((slopes**2).sum(axis=0) + self.rounding**2)
