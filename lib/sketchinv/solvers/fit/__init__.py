"""Regularized least squares that chooses its weight α (mead2013). `solver` is the way in.

- `solver`: `fit`, and mead2013 Algorithm 1, which runs a whole inversion for each α.
- `loop`: linearize, choose α, step, test. Algorithms 2, 3 and 4 are settings of it.
- `line_search`: our default way to shorten a step, and to calm an α that oscillates.
- `alpha_rules`: the χ² equation (2.3), and the other classic rules for α.
- `evidence`: the marginal likelihood of α.
- `guard`: whether the noise is understated, and the rules for α that act on the answer.
- `result`: the verdict on a finished run, and its error bars.
- `linear_problem`: one linearization, (2.5) or (2.15), decomposed so that any α is cheap.
- `roughness`: the penalty's matrix L, factored.
- `whitened_problem`: the user's model, data and noise, checked and counted.
"""

from sketchinv.solvers.fit.result import FitResult
from sketchinv.solvers.fit.solver import RULES, fit

__all__ = ["RULES", "FitResult", "fit"]
