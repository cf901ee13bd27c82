"""A sparse direct solver for a positive definite nearest-neighbour stencil on a grid.

A plane of nodes cuts the grid into halves that do not touch, and each half is cut again (George's
nested dissection). Eliminating the halves before the plane keeps the factor small: n log n entries
for n nodes in 2D, and n^(4/3) in 3D. Nodes go in blocks, so that matrix products do the work.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from math import log2, prod
from typing import NamedTuple

import numpy as np

from sketchinv._checks import Array
from sketchinv_experiments._compiled import compiled_in_order

WIDEST = 32  # nodes in a block: the fastest of 8 to 32, on 64² and 16³ cells taken together
FEW_COLUMNS = 6  # fewer are copied one by one, since a loop over so few is mostly overhead


class Pattern(NamedTuple):
    """Where the factor's entries are. A node's *rank* is its place in the order of elimination.

    Block b has the ranks from `first[b]` to `first[b + 1]`. Its *panel* is a dense matrix with a
    column for each of them, and a row for each of them and for each later rank that they touch by
    then. `rows` lists those ranks from `row_start[b]`, and the panel is stored from `start[b]`.
    """

    row_nodes: Array  # the node of each entry of `rows`; unsigned, which indexes faster
    block_of: Array  # the block of each rank
    first: Array
    rows: Array
    row_start: Array
    start: Array


class DissectedFactorization:
    """Block LDLᵀ factors of a stencil.

    Parameters
    ----------
    diagonal
        The matrix's diagonal, in the shape of the grid.
    couplings
        For each axis, minus the entry that joins each node to the next one along that axis, in the
        shape of the grid and zero where there is no next node.
    """

    def __init__(self, diagonal: Array, couplings: Sequence[Array]) -> None:
        self._pattern, entries, places = _analyze(diagonal.shape)
        self._panels = np.zeros(self._pattern.start[-1])
        self._panels[places] = np.append(diagonal, np.negative(couplings))[entries]
        if not _factor(self._panels, *self._pattern[1:]):
            raise ValueError("the matrix is not positive definite")

    @staticmethod
    def bytes_needed(shape: Sequence[int]) -> float:
        """An estimate for a square or a cube, fitted to the true sizes of large ones."""
        n = prod(shape)
        return 8 * (2.5 * n * log2(n) if len(shape) == 2 else 5.4 * (n / max(shape)) ** 2)

    def solve(self, right_hand_sides: Array) -> Array:
        """Solve for the columns of an (n_nodes, k) array."""
        row_nodes, _, first, _, row_start, start = self._pattern
        if len(right_hand_sides) != first[-1]:
            raise ValueError(f"expected {first[-1]} rows, got {len(right_hand_sides)}")
        fields = right_hand_sides.astype(float, order="C", casting="same_kind")
        columns = fields.reshape(len(fields), -1)
        _substitute(columns, self._panels, first, row_nodes, row_start, start)
        return fields


LayeredFactorization = DissectedFactorization  # its name in version 0.1


def _blocks(nodes: Array, levels: Array) -> Iterator[Array]:
    """`nodes` in blocks, in the order of elimination.

    Each row of `levels` numbers a family of parallel planes, and has the plane of every node. The
    cut is the middle plane that holds the fewest nodes, which is often a diagonal one.
    """
    if len(nodes) > WIDEST:
        half = len(nodes) // 2
        sides = levels[:, nodes]
        sides -= np.partition(sides, half)[:, half, None]
        side = sides[np.count_nonzero(sides, axis=1).argmax()]
        yield from _blocks(nodes[side < 0], levels)
        yield from _blocks(nodes[side > 0], levels)
        nodes = nodes[side == 0]
    yield from (nodes[i : i + WIDEST] for i in range(0, len(nodes), WIDEST))


@lru_cache(maxsize=4)
def _analyze(shape: tuple[int, ...]) -> tuple[Pattern, Array, Array]:
    """The pattern; and which entries of the stacked diagonal and couplings go where in the panels."""
    n = prod(shape)
    grid = np.arange(n).reshape(shape)
    normals = [v for v in product((0, 1, -1), repeat=len(shape)) if v > (0,) * len(shape)]
    normals.sort(key=np.count_nonzero, reverse=True)  # diagonal planes win a tie
    blocks = list(_blocks(grid.ravel(), normals @ np.indices(shape).reshape(len(shape), n)))
    nodes, widths = np.concatenate(blocks), np.array([len(block) for block in blocks])
    first, block_of = np.append(0, widths.cumsum()), np.repeat(np.arange(len(blocks)), widths)

    # The matrix's lower triangle, by rank.
    rank = np.argsort(nodes).reshape(shape)
    entries, ends = [grid.ravel()], [[rank.ravel()] * 2]
    for axis in range(len(shape)):
        entries.append((axis + 1) * n + np.delete(grid, -1, axis).ravel())
        ends.append([np.delete(rank, end, axis).ravel() for end in (-1, 0)])
    column, row = np.sort(np.hstack(ends), axis=0)
    order = np.argsort(column)
    column, row = column[order], row[order]

    # Eliminating a block joins all that it touches, and the first of those blocks inherits the rest.
    touched = [[part] for part in np.split(row, np.searchsorted(column, first[1:-1]))]
    rows = []
    for width, parts in zip(widths, touched, strict=True):
        rows.append(np.unique(np.concatenate(parts)))
        if (later := rows[-1][width:]).size:
            touched[block_of[later[0]]].append(later)
    heights = np.array([len(part) for part in rows])
    row_start, start = np.append(0, heights.cumsum()), np.append(0, (heights * widths).cumsum())
    ranks = np.concatenate(rows)
    pattern = Pattern(nodes[ranks].astype(np.uint32), block_of, first, ranks, row_start, start)

    block, keys = block_of[column], np.repeat(np.arange(len(blocks)), heights) * n + ranks
    line = np.searchsorted(keys, block * n + row) - row_start[block]
    places = start[block] + line * widths[block] + column - first[block]
    return pattern, np.concatenate(entries)[order], places


@compiled_in_order
def _factor(
    panels: Array, block_of: Array, first: Array, rows: Array, row_start: Array, start: Array
) -> bool:
    """Turn each panel [D; B] into [D⁻¹; −B D⁻¹], and take B D⁻¹ Bᵀ from the later ones."""
    tallest = _tallest(row_start)
    scaled_space, update_space = np.empty(tallest * WIDEST), np.empty(tallest * WIDEST)
    for b in range(len(first) - 1):
        width = first[b + 1] - first[b]
        later = rows[row_start[b] + width : row_start[b + 1]]
        panel = _matrix(panels[start[b] :], width + len(later), width)
        if not _invert(panel[:width]):
            return False
        below, scaled = panel[width:], _matrix(scaled_space, len(later), width)
        np.dot(below, panel[:width], scaled)
        low = 0
        while low < len(later):  # later[low:high] are columns of one later block
            target, high = block_of[later[low]], low
            while high < len(later) and later[high] < first[target + 1]:
                high += 1
            update = _matrix(update_space, len(later) - low, high - low)
            np.dot(scaled[low:], below[low:high].T, update)
            line, stride = row_start[target], first[target + 1] - first[target]
            for i in range(len(update)):
                while rows[line] != later[low + i]:
                    line += 1
                offset = start[target] + (line - row_start[target]) * stride - first[target]
                for j in range(high - low):  # unsigned indices need no test for a negative one
                    panels[np.uintp(offset + later[np.uintp(low + j)])] -= update[i, j]
            low = high
        for i in range(len(later)):
            for j in range(width):
                below[i, j] = -scaled[i, j]
    return True


@compiled_in_order
def _invert(block: Array) -> bool:
    """Gauss–Jordan in place, from the lower triangle. False unless it is positive definite."""
    n = len(block)
    for i in range(n):
        for j in range(i):
            block[j, i] = block[i, j]
    pivot_row = np.empty(n)
    for p in range(n):
        pivot = block[p, p]
        if not pivot > 0:
            return False
        block[p, p] = 1.0
        for j in range(n):
            pivot_row[j] = block[p, j] / pivot
        for i in range(n):
            factor, block[i, p] = block[i, p], 0.0
            for j in range(n):
                block[i, j] -= factor * pivot_row[j]
        for j in range(n):
            block[p, j] = pivot_row[j]
    return True


@compiled_in_order
def _substitute(
    fields: Array, panels: Array, first: Array, row_nodes: Array, row_start: Array, start: Array
) -> None:
    """Overwrite right-hand sides with solutions: forward through the blocks, and then back."""
    n_blocks, k = len(first) - 1, fields.shape[1]
    tall, short = np.empty((_tallest(row_start), k)), np.empty((WIDEST, k))
    for b in range(n_blocks):
        width, members = first[b + 1] - first[b], row_nodes[row_start[b] : row_start[b + 1]]
        _gather(fields, members[:width], short)
        if short[:width].any():  # most blocks have no load, if the sources are a few electrodes
            below = _matrix(panels[start[b] :], len(members), width)[width:]
            np.dot(below, short[:width], tall[: len(below)])
            _scatter(fields, members[width:], tall, 1.0)
    for b in range(n_blocks - 1, -1, -1):
        width, members = first[b + 1] - first[b], row_nodes[row_start[b] : row_start[b + 1]]
        _gather(fields, members, tall)
        panel = _matrix(panels[start[b] :], len(members), width)
        np.dot(panel.T, tall[: len(members)], short[:width])
        _scatter(fields, members[:width], short, 0.0)


@compiled_in_order
def _gather(fields: Array, nodes: Array, out: Array) -> None:
    """out[:len(nodes)] = fields[nodes], with the longer loop inside."""
    if fields.shape[1] < FEW_COLUMNS:
        for j in range(fields.shape[1]):
            for i, node in enumerate(nodes):
                out[i, j] = fields[node, j]
    else:
        for i, node in enumerate(nodes):
            for j in range(fields.shape[1]):
                out[i, j] = fields[node, j]


@compiled_in_order
def _scatter(fields: Array, nodes: Array, values: Array, kept: float) -> None:
    """fields[nodes] = kept × fields[nodes] + values[:len(nodes)], likewise."""
    if fields.shape[1] < FEW_COLUMNS:
        for j in range(fields.shape[1]):
            for i, node in enumerate(nodes):
                fields[node, j] = kept * fields[node, j] + values[i, j]
    else:
        for i, node in enumerate(nodes):
            for j in range(fields.shape[1]):
                fields[node, j] = kept * fields[node, j] + values[i, j]


@compiled_in_order
def _matrix(space: Array, height: int, width: int) -> Array:
    return space[: height * width].reshape(height, width)


@compiled_in_order
def _tallest(row_start: Array) -> int:
    tallest = 0
    for b in range(len(row_start) - 1):
        tallest = max(tallest, row_start[b + 1] - row_start[b])
    return tallest
