"""Compiled products with a network of conductances on the edges of a grid.

`edges[axis, i]` belongs to the edge from node i to node i + `strides[axis]`, and is zero, or is to
be ignored, where the grid has no such edge. Fields are C-ordered, (n_nodes, k). No shape is checked.
"""

import numpy as np

from sketchinv._checks import Array
from sketchinv_experiments._compiled import compiled

BAND = 48  # nodes at a time, so that what lies between a stencil and a product stays in the cache


@compiled
def currents(edges: Array, strides: Array, fields: Array, first: int, out: Array) -> None:
    """Fill `out` with the net current that leaves each node from `first` on."""
    n, k = fields.shape
    for i in range(len(out)):
        node = first + i
        for j in range(k):
            out[i, j] = 0.0
        for axis in range(len(strides)):
            before, after = max(node - strides[axis], 0), min(node + strides[axis], n - 1)
            back, on = edges[axis, before] * (node >= strides[axis]), edges[axis, node]
            for j in range(k):
                here = fields[node, j]
                out[i, j] += back * (here - fields[before, j]) + on * (here - fields[after, j])


@compiled
def add_drops(edges: Array, strides: Array, fields: Array, first: int, weights: Array) -> None:
    """The adjoint of `currents`: add to `edges` the gradient of sum(`weights` × currents)."""
    n, k = fields.shape
    for i in range(len(weights)):
        node = first + i
        for axis in range(len(strides)):
            before, after = max(node - strides[axis], 0), min(node + strides[axis], n - 1)
            back = on = 0.0
            for j in range(k):
                back += weights[i, j] * (fields[node, j] - fields[before, j])
                on += weights[i, j] * (fields[node, j] - fields[after, j])
            edges[axis, before] += back * (node >= strides[axis])
            edges[axis, node] += on


@compiled
def measured_currents(edges: Array, strides: Array, fields: Array, adjoints: Array) -> Array:
    """`adjoints`ᵀ times the `currents` at all nodes."""
    shape = adjoints.shape[1], fields.shape[1]
    total, term, band = np.zeros(shape), np.empty(shape), np.empty((BAND, shape[1]))
    for first in range(0, len(fields), BAND):
        part = adjoints[first : first + BAND]
        currents(edges, strides, fields, first, band[: len(part)])
        np.dot(part.T, band[: len(part)], term)
        for i in range(shape[0]):
            for j in range(shape[1]):
                total[i, j] += term[i, j]
    return total


@compiled
def add_mixed_drops(
    edges: Array, strides: Array, fields: Array, adjoints: Array, mixture: Array
) -> None:
    """`add_drops` at all nodes, with `adjoints` times `mixture` as the weights."""
    band = np.empty((BAND, fields.shape[1]))
    for first in range(0, len(fields), BAND):
        part = adjoints[first : first + BAND]
        np.dot(part, mixture, band[: len(part)])
        add_drops(edges, strides, fields, first, band[: len(part)])
