"""Least-squares solvers, sampling strategies and regularization rules. They know no physics."""
