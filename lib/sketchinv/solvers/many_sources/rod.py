"""The smallest useful `System`, for the examples in the docstrings and as a pattern to copy."""

import numpy as np

from sketchinv._checks import Array


class Rod:
    """Heat in a rod that leaks it: −u″ + exp(m) u = source, with one m at each of its nodes."""

    def __init__(self, model: Array) -> None:
        n, self.leak = model.size, np.exp(model)
        self.matrix = np.diag(2 + self.leak) - np.eye(n, k=1) - np.eye(n, k=-1)

    def solve(self, sources: Array) -> Array:
        return np.linalg.solve(self.matrix, sources)

    def solve_transposed(self, sources: Array) -> Array:
        return np.linalg.solve(self.matrix.T, sources)

    def perturb(self, direction: Array, fields: Array) -> Array:
        return (self.leak * direction)[:, None] * fields

    def correlate(self, adjoints: Array, fields: Array) -> Array:
        return self.leak * np.sum(adjoints * fields, axis=1)
