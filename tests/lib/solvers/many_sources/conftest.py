from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import splu

from sketchinv import ManySourceProblem


class Square:
    """Small problems on 20 × 20 nodes with A(m) = fixed + diag(factor · exp(m)), and a bump to find."""

    n = 20
    x, y = (a.ravel() for a in np.meshgrid(*[np.arange(1, 21) / 21] * 2, indexing="ij"))
    second = 21**2 * sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    first = 21 / 2 * sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(n, n))
    bump = np.exp(-((x - 0.5) ** 2 + (y - 0.6) ** 2) / 0.02)

    def __init__(self, fixed, factor, height, sources, receivers):
        class Physics:
            n_solves = 0

            def __init__(self, model):
                self.diagonal = factor * np.exp(model)
                self.matrix = sparse.csc_array(fixed + sparse.diags_array(self.diagonal))
                self.factors = splu(self.matrix)

            def solve(self, sources):
                Physics.n_solves += sources.shape[1]
                return self.factors.solve(sources)

            def solve_transposed(self, sources):
                Physics.n_solves += sources.shape[1]
                return self.factors.solve(sources, "T")

            def perturb(self, direction, fields):
                return (self.diagonal * direction)[:, None] * fields

            def correlate(self, adjoints, fields):
                return self.diagonal * np.sum(adjoints * fields, axis=1)

        self.physics, self.truth = Physics, height * self.bump
        self.sources, self.receivers = (np.eye(400)[:, nodes] for nodes in (sources, receivers))
        self.clean = self.predict(self.truth)
        self.size = np.sqrt(np.mean(abs(self.clean) ** 2))

    def predict(self, model):
        """By a dense solve, which shares nothing with the library."""
        return self.receivers.T @ np.linalg.solve(
            self.physics(model).matrix.toarray(), self.sources
        )

    def problem(self, noise_std=None, seed=62, **changes):
        noise_std = 0.005 * self.size if noise_std is None else noise_std
        noise = np.random.default_rng(seed).standard_normal((2, *self.clean.shape))
        noise = (noise[0] + 1j * noise[1]) / np.sqrt(2) if np.iscomplexobj(self.clean) else noise[0]
        problem = ManySourceProblem(
            self.physics,
            self.sources,
            self.receivers,
            self.clean + noise_std * noise,
            np.zeros(400),
            noise_std=noise_std,
            preconditioner=lambda m: gaussian_filter(m.reshape(20, 20), 1.0).ravel(),
            max_step=1.0,
            safety_factor=1.1,
        )
        return replace(problem, **changes)

    def misfit(self, problem, model):
        residual = abs(self.predict(model) - problem.data) / problem.noise_std
        return np.sum(residual[... if problem.observed is None else problem.observed] ** 2)

    def error(self, model):
        return np.linalg.norm(model - self.truth) / np.linalg.norm(self.truth)


@pytest.fixture
def river():
    """Unsymmetric and real, with 100 sources upstream. Its data have low rank."""
    x, y, fixed = (
        Square.x,
        Square.y,
        sparse.kronsum(Square.second, Square.second + 5 * Square.first),
    )
    return Square(fixed, 20, 1.5, x < 0.25, (x > 0.3) & ((x > 0.9) | (abs(y - 0.5) > 0.4)))


@pytest.fixture
def waves():
    """Symmetric and complex, for a wavenumber. A ring of nodes sends and listens; the rank is full."""
    radius = np.hypot(Square.x - 0.5, Square.y - 0.5)
    ring, damping = abs(radius - 0.33) < 0.025, 1 + 3j * np.clip(radius - 0.38, 0.02, None)
    laplacian = sparse.kronsum(Square.second, Square.second)
    return lambda wavenumber: Square(laplacian, -(wavenumber**2) * damping, 0.3, ring, ring)
