"""The three public solvers, a folder each, and the `results` and `derivatives` that they share.

- `many_sources`: `invert_many_sources`, with the methods of roosta2014, roosta2015 and aslan2019.
- `fit`: regularized least squares that chooses its weight, with the methods of mead2013.
- `least_squares`: plain nonlinear least squares in a trust region.
"""
