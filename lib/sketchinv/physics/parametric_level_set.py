"""Shapes described by a few radial basis functions (aslan2019 equations 2.2 and 2.3).

The level-set function is φ(x) = Σ αⱼ ψ(‖βⱼ(x − χⱼ)‖†), with ‖y‖† = √(‖y‖² + γ²) and Wendland's
ψ(r) = (1 − r)⁴(4r + 1), which vanishes beyond r = 1. The shape is where φ exceeds a cut-off.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from sketchinv._checks import Array, finite_array, positive

DILATION_UNIT = 10.0  # a model holds β in this unit, which makes all its entries of order one


def pack(heights: ArrayLike, dilations: ArrayLike, centres: ArrayLike) -> Array:
    """The model vector for α, β and the rows χ of `centres`, one basis function after another."""
    centres = finite_array("centres", centres, (None, None))
    columns = (heights, np.divide(dilations, DILATION_UNIT), *centres.T)
    return np.column_stack(np.broadcast_arrays(*columns)).ravel()


def checkerboard(n_per_side: int, ndim: int, height: float, dilation: float) -> Array:
    """Evenly spaced basis functions of alternating sign, negative in the corners (Figure 4.1)."""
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

    def function(self, model: Array) -> Array:
        """φ, in the shape of the grid. Each term is evaluated only in the box around its support."""
        values = np.zeros(self.shape)
        for height, dilation, centre in zip(*self.unpack(model), strict=True):
            squares = [(dilation * (x - c)) ** 2 for x, c in zip(self.axes, centre, strict=True)]
            inside = [np.flatnonzero(square < 1) for square in squares]
            if all(index.size for index in inside):
                box = tuple(slice(index[0], index[-1] + 1) for index in inside)
                parts = [square[part] for square, part in zip(squares, box, strict=True)]
                radius = np.sqrt(reduce(np.add.outer, parts, self.rounding**2))
                values[box] += height * _wendland(radius)
        return values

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

    def derivatives(self) -> Iterator[tuple[Array, Array]]:
        """For each basis function, the positions in `edge` that it covers, and the derivatives of
        the indicator there with respect to its parameters, of shape (n_covered, 2 + ndim)."""
        level_set = self._level_set
        indices = np.unravel_index(self.edge, level_set.shape)
        points = np.array([axis[i] for axis, i in zip(level_set.axes, indices, strict=True)])
        for height, dilation, centre in zip(*level_set.unpack(self._model), strict=True):
            offsets = points - centre[:, None]
            squares = np.sum(offsets**2, axis=0)
            covered = np.flatnonzero(dilation**2 * squares < 1 - level_set.rounding**2)
            offsets, squares = offsets.take(covered, axis=1), squares[covered]
            radius = np.sqrt(dilation**2 * squares + level_set.rounding**2)
            gap = 1 - radius
            common = -20 * height * dilation * gap * gap * gap  # αβ ψ′(r)/r
            rows = (
                _wendland(radius),
                DILATION_UNIT * common * squares,
                *(-dilation * common * offsets),
            )
            yield covered, (self._slope[covered] * np.array(rows)).T

    def jacobian(self) -> Array:
        """The same derivatives as one dense (n_nodes, n_parameters) array."""
        matrix = np.zeros((self.indicator.size, self._model.size))
        for index, (covered, block) in enumerate(self.derivatives()):
            size = block.shape[1]
            matrix[self.edge[covered], index * size : (index + 1) * size] = block
        return matrix


def _wendland(radius: Array) -> Array:
    gap = 1 - radius
    gap *= gap > 0
    factor = 5 - 4 * gap
    gap *= gap
    gap *= gap
    gap *= factor
    return gap
