"""The Green's function A₀⁻¹ of a uniform slab between chosen nodes, and iterations on it.

A load is expanded in the eigenvectors of every axis but the first, x. That leaves a tridiagonal
system along x for each mode. The nodes are packed into small dense boxes, so that the expansion is
a few matrix products that skip the empty part of the grid. The loops are compiled, and take one
load at a time, which then stays in the processor's cache.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sketchinv._checks import Array
from sketchinv_experiments._compiled import compiled
from sketchinv_experiments.conjugate_gradients import FastDiagonalization

BAND = 10  # lines in a box of a square: fewer skip more empty nodes, but make slower products
MAX_ITERATIONS = 1000


class Boxes(NamedTuple):
    """Nodes in dense boxes of rows by depths. A box is a plane of a cube, or a band of a square.

    Row t of `starts` says where box t begins among all the boxes' entries, rows and depths.
    """

    places: Array  # of each node among the entries
    starts: Array
    across: Array  # the eigenvectors along y at each row; in a square it has no column
    down: Array  # those along z at each depth


class Block(NamedTuple):
    """A₀⁻¹ from the nodes of `columns` to those of `rows`, with room for the modes' amplitudes."""

    rows: Boxes
    columns: Boxes
    coupling: float  # minus the off-diagonal entry along x
    pivots: Array  # their reciprocals, (n_x, n_other_modes)
    amplitudes: Array  # of the same shape


class Green(FastDiagonalization):
    """Fast diagonalization that eliminates along x, and skips the nodes that are not asked for.

    K₁ must be a multiple of the second difference with zero ends, and the diagonal M₁ uniform.
    """

    def __init__(
        self, stiffnesses: Sequence[Array], masses: Sequence[Array], shift: complex
    ) -> None:
        super().__init__(stiffnesses, masses, shift)
        self.dtype = self._gains.dtype
        self._bases = [np.ascontiguousarray(vectors, self.dtype) for vectors in self._vectors]
        self._coupling = float(-stiffnesses[0][0, 1])
        others = reduce(np.add.outer, self._values[1:])
        diagonal = 2 * self._coupling + masses[0][0] * (others + shift)
        pivots = [0 * diagonal]  # row i + 1 belongs to the i-th x
        for _ in masses[0]:
            pivots.append(1 / (diagonal - self._coupling**2 * pivots[-1]))
        self._pivots = np.array(pivots)

    def __call__(self, loads: Array, nodes: Array | None = None, at: Array | None = None) -> Array:
        """The flux `at` some nodes for the columns of `loads` on `nodes`; None is all nodes."""
        if np.iscomplexobj(loads) and self.dtype == float:
            return self(loads.real, nodes, at) + 1j * self(loads.imag, nodes, at)
        return _fluxes(self.block(at, nodes), np.ascontiguousarray(loads.T, self.dtype)).T

    def block(self, rows: Array | None, columns: Array | None, highest: float = np.inf) -> Block:
        """The part of the inverse between two sorted lists of nodes. None stands for all nodes.

        Modes with an eigenvalue above `highest` along y or z are left out, at an error of at most
        1/`highest` in the norm of the masses.
        """
        modes = self._modes_up_to(highest)
        n_x, plane = len(self._gains), self._gains[0].size
        sides = [self._everywhere if side is None else side for side in (rows, columns)]
        ends = [side[end] // plane for side in sides if len(side) for end in (0, -1)] or [0]
        x = np.arange(min(ends), max(ends) + 1)
        _, *middle, down = (v[:, part] for v, part in zip(self._bases, modes, strict=True))
        across = reduce(np.kron, middle) if middle else np.empty((BAND, 0), self.dtype)
        n_lines = len(x) * plane // len(down)
        outward = inward = _pack(sides[0] - x[0] * plane, n_lines, across, down)
        if columns is not rows:
            inward = _pack(sides[1] - x[0] * plane, n_lines, across, down)
        kept = self._pivots[:, *modes[1:]]
        pivots, beyond = kept[x + 1].reshape(len(x), -1), kept[n_x - 1 - x[-1]].ravel()
        # The last pivot also eliminates the planes beyond, which mirror as many first ones.
        pivots[-1] = 1 / (1 / pivots[-1] - self._coupling**2 * beyond)
        return Block(outward, inward, self._coupling, pivots, np.empty_like(pivots))

    @cached_property
    def _everywhere(self) -> Array:
        return np.arange(self._gains.size)


def _pack(nodes: Array, n_lines: int, across: Array, down: Array) -> Boxes:
    """Boxes for `nodes`, which lie on the first `n_lines` vertical lines of the grid."""
    height, n_depths = len(across), len(down)
    line = nodes // n_depths
    box = line // height
    depth = nodes + (box - line) * n_depths  # in a table of boxes by depths
    rows, depths = (np.zeros((-(-n_lines // height), n), bool) for n in (height, n_depths))
    rows.ravel()[line if across.size else slice(n_lines)] = depths.ravel()[depth] = True
    for used in (rows, depths):
        used[:, 0] |= ~used.any(axis=1)  # BLAS takes no empty matrix
    row_ranks, depth_ranks = rows.cumsum(axis=1), depths.cumsum(axis=1)
    heights, widths = row_ranks[:, -1], depth_ranks[:, -1]
    starts = np.zeros((len(rows) + 1, 3), np.int64)
    starts[1:] = np.cumsum([heights * widths, heights, widths], axis=1).T
    line_starts = starts[:-1, :1] + (row_ranks - 1) * widths[:, None] - 1
    places = (line_starts.take(line) + depth_ranks.take(depth)).astype(np.uint32)
    return Boxes(places, starts, across[rows.nonzero()[1]], down[depths.nonzero()[1]])


@compiled
def _transform(boxes: Boxes, entries: Array, amplitudes: Array, inward: bool) -> None:
    """From the boxes' `entries` to the `amplitudes` of the modes at each x, or back."""
    starts = boxes.starts
    for t in range(len(starts) - 1):
        rows = slice(starts[t, 1], starts[t + 1, 1])
        across, down = boxes.across[rows], boxes.down[starts[t, 2] : starts[t + 1, 2]]
        box = entries[starts[t, 0] : starts[t + 1, 0]].reshape(len(across), len(down))
        if across.size:
            plane = amplitudes[t].reshape(across.shape[1], down.shape[1])
            lines = np.empty((len(across), down.shape[1]), box.dtype)
        else:
            plane = lines = amplitudes[rows]
        if inward:
            np.dot(box, down, lines)
            if across.size:
                np.dot(across.T, lines, plane)
        else:
            if across.size:
                np.dot(across, plane, lines)
            np.dot(lines, down.T, box)


@compiled
def _eliminate(block: Block) -> None:
    """Thomas's algorithm, in place, for all the other axes' modes at once."""
    amplitudes, previous = block.amplitudes, block.amplitudes[0]
    for i in range(len(amplitudes)):
        line, pivots, coupling = amplitudes[i], block.pivots[i], block.coupling if i else 0.0
        for m in range(len(line)):
            line[m] = (line[m] + coupling * previous[m]) * pivots[m]
        previous = line
    for i in range(len(amplitudes) - 2, -1, -1):
        line, pivots = amplitudes[i], block.pivots[i]
        for m in range(len(line)):
            line[m] += block.coupling * pivots[m] * previous[m]
        previous = line


@compiled
def _apply(block: Block, loads: Array, fluxes: Array) -> None:
    """From the entries of the columns' boxes to those of the rows' boxes."""
    for stage in range(2):  # a loop, so that `_transform` is compiled into this function once
        boxes, entries = (block.rows, fluxes) if stage else (block.columns, loads)
        _transform(boxes, entries, block.amplitudes, stage == 0)
        if stage == 0:
            _eliminate(block)


def _fluxes(block: Block, loads: Array) -> Array:
    padded, fluxes = (np.zeros(b.starts[-1, 0], loads.dtype) for b in (block.columns, block.rows))
    # If every entry is a node, they are in order already.
    placed, picked = (
        slice(None) if len(b.places) == b.starts[-1, 0] else b.places.astype(np.intp)
        for b in (block.columns, block.rows)
    )
    result = np.empty((len(loads), len(block.rows.places)), loads.dtype)
    for load, flux in zip(loads, result, strict=True):
        padded[placed] = load
        _apply(block, padded, fluxes)
        flux[:] = fluxes[picked]
    return result


@compiled
def scatter_loads(block: Block, root: Array, loads: Array, limit: float) -> Array:
    """The rows w that solve (I + RGR)w = each row of `loads`, which is overwritten with RGRw.

    G is the `block`, and R the diagonal `root`. Conjugate gradients, without conjugation, go from
    zero until the residual's norm is within `limit`.
    """
    places, n, size, dtype = block.rows.places, len(root), block.rows.starts[-1, 0], loads.dtype
    padded, fluxes = np.zeros(size, dtype), np.zeros(size, dtype)
    residual, direction, image = np.zeros(n, dtype), np.zeros(n, dtype), np.zeros(n, dtype)
    solutions, zero = np.zeros(loads.shape, dtype), dtype.type(0)
    for k in range(len(loads)):
        load, solution, energy, square, ratio = loads[k], solutions[k], zero, 0.0, zero
        for i in range(n):
            residual[i] = load[i]
            energy += load[i] * load[i]
            square += load[i].real ** 2 + load[i].imag ** 2
        for iteration in range(MAX_ITERATIONS + 1):
            if square <= limit**2:
                break
            if iteration == MAX_ITERATIONS or not square < np.inf:
                raise ValueError("the optical solver did not converge, or a value is not finite")
            for i in range(n):
                direction[i] = residual[i] + ratio * direction[i]
                padded[places[i]] = root[i] * direction[i]
            _apply(block, padded, fluxes)
            curvature = zero
            for i in range(n):
                image[i] = direction[i] + root[i] * fluxes[places[i]]
                curvature += direction[i] * image[i]
            length, previous, energy, square = energy / curvature, energy, zero, 0.0
            for i in range(n):
                solution[i] += length * direction[i]
                residual[i] -= length * image[i]
                energy += residual[i] * residual[i]
                square += residual[i].real ** 2 + residual[i].imag ** 2
            ratio = energy / previous
        for i in range(n):
            load[i] -= residual[i] + solution[i]
    return solutions
