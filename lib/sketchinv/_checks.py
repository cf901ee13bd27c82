"""Input checks shared by the public functions. Each error names the value and the expectation."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array = NDArray[Any]


def finite_array(
    name: str, value: ArrayLike, shape: tuple[int | None, ...] | None = None, *, real: bool = True
) -> Array:
    """Return `value` as a finite, non-empty array. None in `shape` allows any length."""
    unmasked(name, value)
    try:
        if real and np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)
    except (TypeError, ValueError) as error:
        kind = "real numbers" if real else "numbers"
        raise ValueError(f"{name} must be an array of {kind}: {error}") from None
    if shape is not None:
        has_shape(name, array, shape)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    bad = ~np.isfinite(array)
    if bad.any():
        first = [int(i) for i in np.argwhere(np.atleast_1d(bad))[0]]
        raise ValueError(
            f"{name} must be finite, but holds {bad.sum()} NaN or infinite value(s), "
            f"the first at index {first}"
        )
    return array


def unmasked(name: str, value: ArrayLike) -> ArrayLike:
    """Return `value` unless it has masked entries, which conversion to an array would uncover."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; masks are not supported, so leave them out")
    return value


def finite_vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Return `value` as a new finite vector. A number stands for `size` copies of it, or for one."""
    array = finite_array(name, value)
    if not array.ndim:
        return np.full(size or 1, array)
    if array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}, but must be a vector; flatten it")
    has_shape(name, array, (size,))
    return array.copy()


def dense(matrix: Any) -> Array:
    """Return a dense or sparse matrix as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def covariance_root(name: str, covariance: Array) -> Array:
    """The lower Cholesky factor of a covariance matrix, if that is definite beyond round-off.

    The factorization alone is no test: round-off lets it succeed for many singular matrices.
    """
    std = np.sqrt(abs(covariance.diagonal()))
    correlation = covariance / np.outer(*[np.where(std, std, 1)] * 2)
    if abs(correlation - correlation.conj().T).max() > 1e-10:
        raise ValueError(f"{name} is not symmetric (Hermitian, if complex)")
    values = np.linalg.eigvalsh(correlation)
    if values[0] <= 10 * np.sqrt(len(values)) * np.finfo(float).eps * values[-1]:
        raise ValueError(f"{name} is not positive definite. Is it estimated from too few repeats?")
    return np.linalg.cholesky(covariance)


def has_shape(name: str, array: Any, shape: tuple[int | None, ...]) -> None:
    """Check the shape of a dense or sparse array. None in `shape` allows any length."""
    actual = tuple(array.shape)
    if len(actual) != len(shape) or any(
        wanted not in (None, length) for wanted, length in zip(shape, actual, strict=True)
    ):
        expected = ", ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} has shape {actual}, expected ({expected})")


def positive(name: str, value: float) -> float:
    """Return `value` if it is a finite number above zero."""
    if not (isinstance(value, Real) and 0 < value < np.inf):
        raise ValueError(f"{name} must be a positive finite number, got {value!r}")
    return float(value)


def fraction(name: str, value: float) -> float:
    """Return `value` if it lies in the open interval (0, 1)."""
    if not (isinstance(value, Real) and 0 < value < 1):
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return float(value)


def count(name: str, value: int, minimum: int = 1) -> int:
    """Return `value` if it is an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def one_of(name: str, value: str, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return value


def generator(rng: np.random.Generator | int) -> np.random.Generator:
    """Return `rng` itself, or a generator seeded with it."""
    if not isinstance(rng, np.random.Generator | Integral):
        raise ValueError(f"rng must be a numpy.random.Generator or an integer seed, got {rng!r}")
    return np.random.default_rng(rng)
