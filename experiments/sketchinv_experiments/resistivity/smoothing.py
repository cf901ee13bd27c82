"""Smoothness of a model that lives on the equal cells of a unit square or cube."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.fft import dct, dctn, idctn
from scipy.linalg import cho_solve_banded, cholesky_banded

from sketchinv._checks import Array, positive

SHORT_AXIS = 100  # cells, up to which a cosine transform is quicker as a matrix product


def inverse_laplacian(shape: tuple[int, ...]) -> Callable[[Array], Array]:
    """The preconditioner (1 − ∇²)⁻¹ with Neumann boundaries, applied by cosine transforms.

    roosta2014 Appendix A uses the Laplacian itself, which is singular; the shift is ours.
    """
    axes = [(2 * n * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2 for n in shape]
    eigenvalues = 1 + reduce(np.add.outer, axes)
    if max(shape) > SHORT_AXIS:
        return partial(_divide_cosine_modes, eigenvalues)  # a partial, so that it pickles
    transforms = [dct(np.eye(n), norm="ortho") for n in shape]
    return partial(_divide_by_matrices, eigenvalues.ravel(), transforms)


def _divide_cosine_modes(eigenvalues: Array, vector: Array) -> Array:
    return idctn(dctn(vector.reshape(eigenvalues.shape)) / eigenvalues).ravel()


def _divide_by_matrices(eigenvalues: Array, transforms: list[Array], vector: Array) -> Array:
    for matrix in transforms:  # each product transforms the first axis and makes it the last
        vector = vector.reshape(len(matrix), -1).T @ matrix
    vector = vector.ravel() / eigenvalues
    for matrix in transforms[::-1]:
        vector = matrix @ vector.reshape(-1, len(matrix)).T
    return vector.ravel()


@dataclass(frozen=True)
class TotalVariation:
    """The `Penalty` weight × ∫ √(|∇m|² + rounding²) dx, by forward differences."""

    shape: tuple[int, ...]
    weight: float
    rounding: float = 0.1

    def __post_init__(self) -> None:
        positive("rounding", self.rounding)

    def value(self, model: Array) -> float:
        return self.weight * float(self.steepness(model).mean())

    def linearize(self, model: Array) -> tuple[Array, Any]:
        """The exact gradient, and the Hessian with the diffusivity 1/|∇m| held fixed."""
        diffusivity = np.tile(self.weight / model.size / self.steepness(model), len(self.shape))
        hessian = self._gradient.T @ sparse.diags_array(diffusivity) @ self._gradient
        return hessian @ model, hessian

    def steepness(self, model: Array) -> Array:
        """The integrand, √(|∇m|² + rounding²), in each cell."""
        slopes = (self._gradient @ model).reshape(len(self.shape), -1)
        return np.sqrt((slopes**2).sum(axis=0) + self.rounding**2)

    @cached_property
    def _gradient(self) -> Any:
        blocks = []
        for axis, n in enumerate(self.shape):
            factors = [sparse.eye_array(size) for size in self.shape]
            steps = np.append(np.full(n - 1, float(n)), 0)  # no flux through the far face
            factors[axis] = sparse.diags_array([-steps, steps[:-1]], offsets=[0, 1])
            blocks.append(reduce(sparse.kron, factors))
        return sparse.vstack(blocks, format="csr")


class BandedFactorization:
    """A stencil's Cholesky factor, from its diagonal and minus its entries towards each next cell."""

    def __init__(self, diagonal: Array, couplings: Sequence[Array]) -> None:
        strides = _strides(diagonal.shape)
        bands = np.zeros((strides[0] + 1, diagonal.size), order="F")
        bands[0] = diagonal.ravel()
        for stride, coupling in zip(strides, couplings, strict=True):
            bands[stride] -= coupling.ravel()
        self._factor = cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, vector: Array) -> Array:
        return cho_solve_banded((self._factor, True), vector, check_finite=False)


class LaggedDiffusivity:
    """A total variation `Penalty` that also supplies the preconditioner which suits it.

    A few PCG iterations with `inverse_laplacian` can only make smooth steps, so edges hardly form,
    whatever the penalty asks for. `precondition` is (1 − ∇·c∇)⁻¹ instead, where c is the penalty's
    diffusivity 1/|∇m|, scaled to a mean of 1: it smooths within plateaus and not across edges.

    It belongs to the model last passed to `linearize`, as each Gauss–Newton step does first. For a
    uniform model, and before any call, it equals `inverse_laplacian`. `factorization` may be a
    quicker class with the interface of `BandedFactorization`.
    """

    def __init__(
        self, penalty: TotalVariation, factorization: Callable[..., Any] = BandedFactorization
    ) -> None:
        positive("the weight of total variation", penalty.weight)
        self._penalty, self._factorization = penalty, factorization
        self.value = penalty.value
        self.linearize(np.zeros(np.prod(penalty.shape)))

    def linearize(self, model: Array) -> tuple[Array, Any]:
        penalty, shape = self._penalty, self._penalty.shape
        gradient, hessian = penalty.linearize(model)
        scaled = hessian / np.mean(penalty.weight / model.size / penalty.steepness(model))
        couplings = [
            -np.pad(scaled.diagonal(stride), (0, stride)).reshape(shape) * (n > 1)
            for n, stride in zip(shape, _strides(shape), strict=True)
        ]
        self._factors = self._factorization(1 + scaled.diagonal().reshape(shape), couplings)
        return gradient, hessian

    def precondition(self, vector: Array) -> Array:
        return self._factors.solve(vector)


def _strides(shape: tuple[int, ...]) -> Array:
    return np.cumprod([1, *shape[:0:-1]])[::-1]
