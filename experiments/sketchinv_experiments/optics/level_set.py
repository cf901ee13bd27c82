"""Shapes described by a few radial basis functions (aslan2019 equations 2.2 and 2.3).

The level-set function is φ(x) = Σ αⱼ ψ(‖βⱼ(x − χⱼ)‖†), with ‖y‖† = √(‖y‖² + γ²) and Wendland's
ψ(r) = (1 − r)⁴(4r + 1), which vanishes beyond r = 1. The shape is where φ exceeds a cut-off.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from sketchinv._checks import Array, finite_array, positive
from sketchinv_experiments._compiled import compiled

DILATION_UNIT = 10.0  # a model holds β in this unit, which makes all its entries of order one


def pack(heights: ArrayLike, dilations: ArrayLike, centres: ArrayLike) -> Array:
    """The model vector for α, β and the rows χ of `centres`, one basis function after another."""
    centres = finite_array("centres", centres, (None, None))
    columns = (heights, np.divide(dilations, DILATION_UNIT), *centres.T)
    return np.column_stack(np.broadcast_arrays(*columns)).ravel()


def checkerboard(n_per_side: int, ndim: int, height: float, dilation: float) -> Array:
    """A lattice of basis functions of alternating sign, negative in its corners (aslan2019 Figure 4.1)."""
    places = np.array(list(product(range(n_per_side), repeat=ndim)))
    signs = np.where(places.sum(axis=1) % 2, 1, -1)
    return pack(height * signs, dilation, (places + 1) / (n_per_side + 1))


@dataclass(frozen=True, eq=False)
class ParametricLevelSet:
    """Level sets on a tensor grid, whose nodes are flattened in C order.

    Parameters
    ----------
    axes
        The increasing coordinates of the nodes along each axis, in the unit box.
    cutoff
        c, the level of the shape's boundary.
    width
        ε: the smoothed Heaviside function rises from 0 to 1 between c − ε and c + ε.
    rounding
        γ, which makes the norm differentiable at a centre.
    """

    axes: Sequence[Array]
    cutoff: float = 0.15
    width: float = 0.05
    rounding: float = 1e-3

    def __post_init__(self) -> None:
        positive("rounding", self.rounding)
        if positive("width", self.width) >= positive("cutoff", self.cutoff):
            raise ValueError(
                f"width {self.width} must be below cutoff {self.cutoff}, or the shape would reach "
                "beyond every basis function"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def unpack(self, model: Array) -> tuple[Array, Array, Array]:
        """α, β and χ: the inverse of `pack`."""
        model, size = finite_array("model", model, (None,)), 2 + len(self.axes)
        if model.size % size:
            raise ValueError(f"model has {model.size} entries, expected {size} a basis function")
        rows = model.reshape(-1, size)
        return rows[:, 0], DILATION_UNIT * rows[:, 1], rows[:, 2:]

    @cached_property
    def points(self) -> Array:
        """The coordinates of every node, (ndim, n_nodes)."""
        grids = np.meshgrid(*self.axes, indexing="ij")
        return np.array(grids, dtype=float).reshape(len(grids), -1)

    def function(self, model: Array) -> Array:
        """φ, in the shape of the grid. Each term is evaluated only on its support."""
        n = self.shape[-1]
        lines, last = self.points[:-1, ::n].copy(), self.points[-1, :n]
        heights, dilations, centres = (part.copy() for part in self.unpack(model))
        values = _sum_of_terms(lines, last, heights, dilations, centres, self.rounding)
        return values.reshape(self.shape)

    def at(self, model: Array) -> "Shape":
        return Shape(self, model)


class Shape:
    """The smoothed indicator function Hε(φ − c) of one model, and its derivatives.

    Attributes
    ----------
    indicator
        Between 0 and 1, of shape (n_nodes,).
    edge
        The nodes at which it is strictly between; elsewhere its derivatives vanish.
    """

    def __init__(self, level_set: ParametricLevelSet, model: Array) -> None:
        self._level_set, self._model = level_set, model
        level = (level_set.function(model).ravel() - level_set.cutoff) / level_set.width
        # Within this margin of ±1 the indicator is 0 or 1 to round-off.
        self.edge = np.flatnonzero(abs(level) < 1 - 1e-5)
        self.indicator = (level > 0).astype(float)
        t = level[self.edge]
        self.indicator[self.edge] = (1 + t + np.sin(np.pi * t) / np.pi) / 2
        self._slope = (1 + np.cos(np.pi * t)) / (2 * level_set.width)

    def derivatives(self, weights: Array | float = 1.0) -> Iterator[tuple[Array, Array]]:
        """For each basis function, the positions in `edge` that it covers, and the derivatives of
        the indicator there with respect to its parameters, of shape (n_covered, 2 + ndim).

        They are multiplied by `weights`, one for each node of `edge`.
        """
        level_set, slopes = self._level_set, weights * self._slope
        points = level_set.points.take(self.edge, axis=1)
        for height, dilation, centre in zip(*level_set.unpack(self._model), strict=True):
            term = height, dilation, centre.copy(), level_set.rounding
            covered, rows = _term_derivatives(points, slopes, *term)
            yield covered, rows.T

    def jacobian(self) -> Array:
        """The same derivatives as one dense (n_nodes, n_parameters) array."""
        matrix = np.zeros((self.indicator.size, self._model.size))
        for index, (covered, block) in enumerate(self.derivatives()):
            size = block.shape[1]
            matrix[self.edge[covered], index * size : (index + 1) * size] = block
        return matrix


@compiled
def _wendland(radius: float) -> float:
    gap = max(1 - radius, 0.0)
    return (gap * gap) * (gap * gap) * (5 - 4 * gap)


@compiled
def _sum_of_terms(
    lines: Array, last: Array, heights: Array, dilations: Array, centres: Array, rounding: float
) -> Array:
    """φ on the grid `lines`, (ndim − 1, n_lines), that run along the `last` axis."""
    values, squares = np.zeros((lines.shape[1], len(last))), np.empty(len(last))
    for j in range(len(heights)):
        height, dilation, first, stop = heights[j], dilations[j], len(last), 0
        for i in range(len(last)):
            squares[i] = (dilation * (last[i] - centres[j, -1])) ** 2
            if squares[i] < 1:
                first, stop = min(first, i), i + 1
        reached = squares[first:stop]
        for line in range(len(values)):
            square = rounding**2
            for axis in range(len(lines)):
                square += (dilation * (lines[axis, line] - centres[j, axis])) ** 2
            if square < 1:
                row = values[line, first:stop]
                for i in range(len(row)):
                    row[i] += height * _wendland(np.sqrt(square + reached[i]))
    return values


@compiled
def _term_derivatives(
    points: Array, slopes: Array, height: float, dilation: float, centre: Array, rounding: float
) -> tuple[Array, Array]:
    """The `points` that one term covers, and `slopes` times its derivatives by α, β and χ there."""
    squares, covered, n = np.zeros(len(slopes)), np.empty(len(slopes), np.int64), 0
    for axis in range(len(centre)):
        coordinates, middle = points[axis], centre[axis]
        for i in range(len(slopes)):
            squares[i] += (coordinates[i] - middle) ** 2
    for i in range(len(slopes)):
        covered[n] = i
        n += dilation**2 * squares[i] < 1 - rounding**2
    rows = np.empty((2 + len(centre), n))
    for k in range(n):
        i = covered[k]
        radius = np.sqrt(dilation**2 * squares[i] + rounding**2)
        common = -20 * height * dilation * (1 - radius) ** 3 * slopes[i]  # αβ ψ′(r)/r
        rows[0, k] = slopes[i] * _wendland(radius)
        rows[1, k] = DILATION_UNIT * common * squares[i]
        for axis in range(len(centre)):
            rows[2 + axis, k] = -dilation * common * (points[axis, i] - centre[axis])
    return covered[:n], rows
