"""Inverting a PDE with many sources. `solver` is the way in.

The methods:

- `roosta_loop`: roosta2014 Algorithms 1 and 2, and roosta2015 Algorithm 1.
- `roosta_variants`: the sixteen variants of those, as data for that loop.
- `aslan_sample_average`: aslan2019 section 3. Its Algorithm 3.1 is `estimators.directions`.
- `two_sided`: our own method. It knows part of a `rotated_residual` of a `principal_survey`, and
  steps by its `corner` or with `carried` fields.

What they share:

- `problem`, `protocol` and `derivative_check`: how a user describes a PDE, and tests the description.
- `joint`: several problems that share a model.
- `noise`: the scaling to unit noise, and what such noise looks like.
- `survey`: sources, receivers and data, and their weighted combinations.
- `counted_solves`: the fields at one model, and the count of the solves behind them.
- `gauss_newton` and `smoothing`: one step (roosta2014 Appendix A), and what keeps it smooth.
- `log`: the history, the callback, the plateau, and the result.
"""

from sketchinv.solvers.many_sources.solver import invert_many_sources

__all__ = ["invert_many_sources"]
