"""Inverting a PDE with many sources. `solver` is the way in.

The methods:

- `roosta_loop`: roosta2014 Algorithms 1 and 2, and roosta2015 Algorithm 1.
- `roosta_variants`: the sixteen variants of those, as data for that loop.
- `aslan_sample_average`: aslan2019 section 3. Its Algorithm 3.1 is `estimators.directions`.
- `aslan_strategy`: our driver, which runs that method on any problem.
- `two_sided/`: our own method.

What they share:

- `problem`, `protocol` and `derivative_check`: how a user describes a PDE, and tests the description.
- `joint`: several problems that share a model, made to act as one.
- `noise`: the scaling to unit noise, and what such noise looks like.
- `survey`: sources, receivers and data, and their weighted combinations.
- `counted_solves`: the fields at one model, and the count of the solves behind them.
- `gauss_newton`: one step (roosta2014 Appendix A).
- `log`: the history, the callback and the result.
- `plateau`: the end of a run whose misfit levels off, which `solver` attaches to the log.
"""
