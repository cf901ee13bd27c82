"""The linear problem behind every step of `fit`, decomposed once so that any α is cheap.

With z the departure of the model from the prior, a step minimises ‖b − Az‖² + α²‖Lz‖², which is
mead2013 equations 2.5 and 2.12 after whitening. The damping of its equation 2.15 is more rows
of A and b. In the coordinates y = Lz, and with the null space of L fitted exactly, one singular
value decomposition diagonalises the problem for all α.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sketchinv._checks import Array
from sketchinv.solvers.fit.roughness import Roughness, column_norms

_EPSILON = np.finfo(float).eps
_LARGEST_DIRECT_SVD = 400
_CLEAR = 1e-8  # an eigenvalue of a Gram matrix keeps eight digits down to this share of the largest
_CANCELLED = 1e-10  # a difference this far below its terms may keep only two good digits
_DIRECT = 1e-6  # an α² this share of ‖A‖² leaves ten digits in a direct solution
_ROWS_AT_ONCE = 64  # of an n × n matrix that is never stored


class Linearized:
    """‖b − Az‖² + α²‖Lz‖² for A = `matrix` and b = `target`.

    If `damped`, the last n rows of both are the damping, not data. The methods that return a value of
    the minimiser take one α or an array of them. For α = 0 `penalty` may be None: L is then the
    norms of A's columns, so that the parameters' units cannot push a singular value into round-off.
    `freedom` is the number of rows of A less the dimension of the null space of L: m − n + q.
    """

    def __init__(
        self, matrix: Any, target: Array, penalty: Roughness | None, damped: bool = False
    ) -> None:
        self.damped, self._given = damped, (matrix, target, penalty)
        self.penalty = penalty = penalty or Roughness(np.diag(column_norms(matrix, empty=1)))
        self.freedom = len(target) - penalty.null.shape[1]
        basis, self._lift = _free_fit(matrix, penalty.null)
        standard = penalty.standardize(matrix)
        self._coupling, self._free = basis.T @ standard, basis.T @ target
        if basis.size:
            standard -= basis @ self._coupling
        self._standard: Any = standard  # A in the coordinates y, until its SVD replaces it
        self._rest = target - basis @ self._free

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array, float]:
        """The singular values, their right vectors, b along their left ones, and `floor`."""
        (left, values, right), self._standard = _singular_triplets(self._standard), None
        noise = np.sqrt(np.vdot(self._coupling, self._coupling))
        kept = values > 10 * _EPSILON * values.max(initial=noise)
        kept[self.freedom :] = False
        left = left[:, kept]
        along = left.T @ self._rest
        return values[kept], right[kept].T, along, float(((self._rest - left @ along) ** 2).sum())

    singular_values = property(lambda self: self._svd[0], doc="Those of (A, L) above round-off.")
    _right = property(lambda self: self._svd[1])
    _coefficients = property(lambda self: self._svd[2])
    floor = property(lambda self: self._svd[3], doc="The part of ‖b‖² that no z can fit.")

    @cached_property
    def _without_damping(self) -> "Linearized":
        matrix, target, penalty = self._given
        return Linearized(matrix[: -matrix.shape[1]], target[: -matrix.shape[1]], penalty)

    def undamped(self) -> "Linearized":
        """The problem of the data alone, for the rules that count its rows as measurements."""
        return self._without_damping if self.damped else self

    def span(self) -> tuple[float, float]:
        """The range of α outside which the minimiser hardly changes."""
        if not (values := self.singular_values).size:
            return 1.0, 1.0
        longest = float(np.linalg.norm(self._coefficients / values))
        return 1e-2 / max(1 / values[-1], longest), 1e3 * values[0]

    def unfitted(self, alpha: ArrayLike) -> Array:
        """α² / (s² + α²): the share of each singular component that stays in the residual."""
        square = np.square(alpha)[..., None]
        return square / (self.singular_values**2 + square)

    def components(self, alpha: ArrayLike) -> Array:
        """Lz along the right singular vectors."""
        values = self.singular_values
        return values * self._coefficients / (values**2 + np.square(alpha)[..., None])

    def functional(self, alpha: ArrayLike) -> Array:
        """The least value of the functional: rᵀP⁻¹r of mead2013 Theorem 2. It rises with α."""
        return self.floor + self.unfitted(alpha) @ self._coefficients**2

    def misfit(self, alpha: ArrayLike) -> Array:
        """‖b − Az‖² at the minimiser."""
        return self.floor + self.unfitted(alpha) ** 2 @ self._coefficients**2

    def solve(self, alpha: float) -> Array:
        """The minimiser z."""
        return self._expand(self._right @ self.components(alpha)) + self._lift @ self._free

    def minimum(self, alpha: float) -> tuple[Array, float]:
        """`solve` and `functional`.

        If no search has needed the SVD, one solve with AAᵀ + α²I is far quicker, unless A is tall or
        α so small that digits would be lost.
        """
        a, square = self._standard, alpha**2
        if a is None or len(a) > 2 * a.shape[1] or not _DIRECT * np.vdot(a, a) < square < np.inf:
            return self.solve(alpha), float(self.functional(alpha))
        w = np.linalg.solve(a @ a.T + square * np.eye(len(a)), self._rest)
        return self._expand(w @ a) + self._lift @ self._free, float(square * w @ self._rest)

    def _expand(self, y: Array) -> Array:
        """The z with Lz = y whose image under A is orthogonal to that of the null space of L."""
        return self.penalty.expand(y) - self._lift @ (self._coupling @ y)

    def bend(self, step: Array, alpha: float, share: float) -> Array:
        """Shorten `step` as Levenberg–Marquardt damping of ‖L·step‖ would, to about `share` of it.

        Components that the data determine poorly shrink most. The null space of L, which such
        damping cannot reach, shrinks by √share.
        """
        y = self.penalty.coordinates(step)
        along = self._right.T @ y
        unseen = y - self._right @ along
        curvature = np.append(self.singular_values**2, 0) + alpha**2
        sizes = np.append(along, np.linalg.norm(unseen))
        dampings = np.geomspace(*self.span(), 200)[:, None] ** 2 + alpha**2
        factors = curvature / (curvature + dampings)
        lengths = np.linalg.norm(factors * sizes, axis=1)
        factor = factors[np.argmin(np.abs(lengths - share * np.linalg.norm(y)))]
        shortened = self._right @ (factor[:-1] * along) + factor[-1] * unseen
        return self._expand(shortened) + np.sqrt(share) * (step - self._expand(y))

    @cached_property
    def _modes(self) -> Array:
        """The z of each right singular vector, (n, k)."""
        return self._expand(self._right)

    def shifts(self, alpha: float, others: Array) -> Array:
        """How the minimizer moves from `alpha` to each of the weights `others`, (n, any)."""
        return self._modes @ (self.components(others) - self.components(alpha)).T

    def standard_deviation(self, alpha: ArrayLike, shares: ArrayLike = 1.0) -> Array:
        """The root of the diagonal of (AᵀA + α²LᵀL)⁻¹; infinite where that has none.

        Given several α, the diagonals are averaged with the weights `shares`.
        """
        squares, shares = np.atleast_1d(np.square(alpha)), np.atleast_1d(shares)
        variance = self._modes**2 @ (shares @ (1 / (self.singular_values**2 + squares[:, None])))
        variance += np.vecdot(self._lift, self._lift)
        if self.singular_values.size < self.penalty.rank:
            prior = float(shares @ (1 / squares)) if squares.all() else np.inf
            unseen = self._unseen(variance / prior)
            variance[unseen > 0] += prior * unseen[unseen > 0]
        return np.sqrt(variance)

    def scatter(self, alpha: float) -> Array:
        """The standard deviation that the noise alone gives each entry of the minimiser."""
        gains = self.singular_values / (self.singular_values**2 + alpha**2)
        return np.sqrt(self._modes**2 @ gains**2 + np.vecdot(self._lift, self._lift))

    def _unseen(self, beside: Array) -> Array:
        """Each parameter's variance at α = 1 in the directions that the data do not see.

        It is the prior's whole variance less that along the modes. Where this difference has lost
        its digits, and is not negligible `beside` the rest, it is summed directly instead.
        """
        lift, coupling, size = self._lift, self._coupling, len(self._lift)
        whole = self.penalty.variance() + np.vecdot(lift @ (coupling @ coupling.T), lift)
        unseen = whole - 2 * np.vecdot(lift, self.penalty.expand(coupling.T))
        unseen -= np.vecdot(self._modes, self._modes)
        lost = np.flatnonzero(unseen + beside < _CANCELLED * whole)
        for start in range(0, lost.size, _ROWS_AT_ONCE):
            chosen = lost[start : start + _ROWS_AT_ONCE]
            rows = self.penalty.standardize(1.0 * (chosen[:, None] == np.arange(size)))
            rows -= lift[chosen] @ coupling
            squares = np.sum((rows - self._modes[chosen] @ self._right.T) ** 2, axis=1)
            unseen[chosen] = np.where(squares > _EPSILON * np.vecdot(rows, rows), squares, 0)
        return unseen


def _free_fit(matrix: Any, null: Array) -> tuple[Array, Array]:
    """An orthonormal basis of A times the null space of L, and the z that A maps to each column."""
    if not null.size:
        return np.zeros((matrix.shape[0], 0)), null
    size = column_norms(abs(matrix) @ abs(null), empty=1)
    basis, values, rotation = np.linalg.svd(matrix @ null / size, full_matrices=False)
    if np.count_nonzero(values > 1e-11) < null.shape[1]:
        raise ValueError(
            "the Jacobian and roughness share a null vector: some change of the model alters "
            "neither the data nor the penalty. Add rows to roughness that penalize it"
        )
    return basis, null / size @ rotation.T / values


def _singular_triplets(matrix: Array) -> tuple[Array, Array, Array]:
    """A thin SVD. The Gram matrix gives the large singular values of a large matrix several times
    faster. It loses the small ones, which come from an SVD of what is left."""
    if min(matrix.shape) <= _LARGEST_DIRECT_SVD:
        return np.linalg.svd(matrix, full_matrices=False)
    if matrix.shape[0] > matrix.shape[1]:
        right, values, left = _singular_triplets(matrix.T)
        return left.T, values, right.T
    squares, left = np.linalg.eigh(matrix @ matrix.T)
    left, squares = left[:, ::-1], squares[::-1]
    right, n = left.T @ matrix, np.count_nonzero(squares > _CLEAR * squares[0])
    right[:n] /= np.sqrt(squares[:n, None])
    rest = right[n:] - right[n:] @ right[:n].T @ right[:n]
    rotation, small, right[n:] = np.linalg.svd(rest, full_matrices=False)
    left = np.hstack([left[:, :n], left[:, n:] @ rotation])
    return left, np.r_[np.sqrt(squares[:n]), small], right
