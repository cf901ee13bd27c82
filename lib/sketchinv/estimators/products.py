"""Counted and checked products with a user's square operator."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from sketchinv._checks import Array, finite_array

# How far from Hermitian and semidefinite the products may be, relative to the largest seen. This
# is wide enough for single precision and for operators that hide an iterative solver.
SLACK = 0.01
MOST_COMPARED = 128  # vectors of one block that are checked against one another, at a cubic cost


class Products:
    """Multiplies real vectors by the real part of an operator A, which is real or Hermitian.

    That part has A's trace, and is semidefinite if A is. So whatever is proved for real operators
    holds for Hermitian ones. A block holds `block_entries` numbers, or two vectors. If A must be
    `semidefinite`, that is asked only of its symmetric part, since wᵀAw sees no other.
    """

    def __init__(self, operator: Any, block_entries: int, semidefinite: bool = False) -> None:
        if not (issparse(operator) or (hasattr(operator, "matvec") and hasattr(operator, "shape"))):
            if callable(operator):
                raise ValueError(
                    "operator is a function, whose size is unknown; wrap it as "
                    "scipy.sparse.linalg.LinearOperator((n, n), matvec=function, dtype=float)"
                )
            operator = finite_array("operator", operator, real=False)
        shape = tuple(operator.shape)
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
            raise ValueError(f"operator must be square and not empty, but has shape {shape}")
        self.size = int(shape[0])
        self.width = max(2, block_entries // self.size)
        self.count = 0
        self._operator = operator
        self._type = complex if np.dtype(getattr(operator, "dtype", None)).kind == "c" else float
        self._semidefinite = semidefinite
        self._largest = 0.0  # of ‖Av‖ / ‖v‖ so far

    def probes(self, number: int, rng: np.random.Generator) -> Iterator[Array]:
        """`number` standard normal columns, in blocks whose width does not change them."""
        for done in range(0, number, self.width):
            yield rng.standard_normal((min(self.width, number - done), self.size)).T

    def __call__(self, vectors: Array, *, random: bool) -> Array:
        """Re(A) times `vectors`, which are `random` probes or else orthonormal, as columns."""
        handed = vectors.astype(self._type)  # a copy, which the operator may overwrite
        if not hasattr(self._operator, "matvec"):
            output = self._operator @ handed
        elif _takes_blocks(self._operator):
            output = self._operator.matmat(handed)
        else:
            output = np.column_stack([np.array(self._operator.matvec(v)) for v in handed.T])
        images = finite_array("the operator's output", output, vectors.shape, real=False)
        self.count += vectors.shape[1]
        if images.any() and (self._semidefinite or np.iscomplexobj(images)):
            self._check(vectors, images, random)
        return images.real

    def _check(self, vectors: Array, images: Array, random: bool) -> None:
        """Refuse the operator if VᵀAV is clearly not of the kind that is needed."""
        peak, lengths = np.abs(images).max(), np.linalg.norm(vectors, axis=0)
        images = images / peak  # so that no square overflows or underflows
        self._largest = max(self._largest, peak * np.max(np.linalg.norm(images, axis=0) / lengths))
        m = min(len(lengths), self.size, MOST_COMPARED)
        # A few random directions see only this share of any fault, and of any rounding error.
        allowed = SLACK * self._largest * (np.sqrt(m / self.size) if random else 1)
        small = vectors[:, :m].T @ images[:, :m] / np.outer(lengths[:m], lengths[:m])
        hermitian = (small + small.conj().T) / 2
        if images.imag.any() and peak * np.linalg.norm(small - hermitian, 2) > allowed:
            raise ValueError(
                "operator is complex but not Hermitian, so its trace may be complex. Estimate those "
                "of the real operators v ↦ (Av).real and v ↦ (Av).imag"
            )
        forms = np.einsum("ij,ij->j", vectors, images.real) / lengths**2
        least = peak * min(forms.min(), np.linalg.eigvalsh(hermitian)[0])
        if self._semidefinite and least < -allowed:
            raise ValueError(
                "operator is not positive semidefinite: vᴴAv is negative for some v. Use "
                "method='adaptive', which does not need it to be"
            )


def _takes_blocks(operator: Any) -> bool:
    """Whether `operator` is SciPy's, and it and all its parts have a block product of their own.

    The one that SciPy and PyLops supply gathers the results of `matvec` without copying them,
    which goes wrong if `matvec` returns the same buffer every time.
    """
    if not isinstance(operator, LinearOperator):
        return False
    parts = [part for part in getattr(operator, "args", ()) if isinstance(part, LinearOperator)]
    return (
        type(operator)._matmat is not LinearOperator._matmat
        and getattr(operator, "_CustomLinearOperator__matmat_impl", True) is not None
        and all(map(_takes_blocks, parts))
    )
