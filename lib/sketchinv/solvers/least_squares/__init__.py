"""Nonlinear least squares. `solver` is the way in, and `trust_region` holds the steps."""

from sketchinv.solvers.least_squares.solver import least_squares

__all__ = ["least_squares"]
