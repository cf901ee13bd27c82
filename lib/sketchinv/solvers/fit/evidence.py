"""How well the data support each α: their marginal likelihood, with the model integrated out.

Take the noise to be c times that stated, and the entries of L(x − x_p) to be independent with the
standard deviation c/α. Then −2 log of the data's density is, up to a constant, the *deviance*

    functional(α) / c² + (m − n + q) log c² + Σ log(1 + s²/α²),

summed over the generalized singular values s. The χ² rule looks at the first term only. The last, a
log-determinant, counts against a prior so wide that it could have explained any data.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sketchinv._checks import Array
from sketchinv.solvers.fit import alpha_rules
from sketchinv.solvers.fit.linear_problem import Linearized

# The bounds on c, for a noise that is as stated, at least as stated, or of any size.
STATED, AT_LEAST_STATED, UNKNOWN = (1.0, 1.0), (1.0, np.inf), (1e-150, np.inf)
# Differences of deviance. Each is the square of a number of standard deviations.
DOUBTFUL, IMPLAUSIBLE = 4.0, 9.0
# A model is swollen, or mostly magnified noise, if it is this many times as far from the prior as
# that of the smallest plausible α. The noise that it has gained then outweighs its signal.
_SWOLLEN = 1.5
_FINE = np.linspace(0, 1, 48)  # a finer grid across the plausible α, as shares of their log range


class Evidence:
    """The deviance of an undamped problem on the ascending weights `grid`.

    At each α, the factor c on the noise is the likeliest within `scales`.
    """

    def __init__(self, linear: Linearized, grid: Array, scales: tuple[float, float]) -> None:
        self.linear, self.grid, self._scales = linear, grid, scales

    @cached_property
    def likeliest(self) -> alpha_rules.Choice:
        """The α of the least deviance."""
        return alpha_rules.least(self.deviance, self.grid)

    @property
    def noise_scale(self) -> float:
        """The factor c at the likeliest α."""
        return float(np.sqrt(self._variance(self.linear.functional(self.likeliest.alpha))))

    def deviance(self, alpha: ArrayLike) -> Array:
        functional = self.linear.functional(alpha)
        variance, unfitted = self._variance(functional), self.linear.unfitted(alpha)
        log_determinant = self.linear.freedom * np.log(variance) - np.log(unfitted).sum(axis=-1)
        return functional / variance + log_determinant

    def _variance(self, functional: Array) -> Array:
        low, high = self._scales
        return np.minimum(np.maximum(functional / max(self.linear.freedom, 1), low**2), high**2)

    @cached_property
    def plausible(self) -> tuple[Array, Array]:
        """Weights, evenly spaced in log α, whose deviance is near the least; and their deviances."""
        coarse = self.deviance(self.grid)
        near = np.flatnonzero(coarse <= coarse.min() + IMPLAUSIBLE)
        low, high = self.grid[max(near[0] - 1, 0)], self.grid[min(near[-1] + 1, self.grid.size - 1)]
        alphas = low * (high / low) ** _FINE
        values = self.deviance(alphas)
        kept = values <= values.min() + IMPLAUSIBLE
        return alphas[kept], values[kept]

    @cached_property
    def least(self) -> float:
        """The least deviance."""
        return float(self.plausible[1].min())

    def too_small(self, alpha: float) -> bool:
        """Whether `alpha` is below the likeliest, with a deviance over DOUBTFUL above the least."""
        alphas, values = self.plausible
        below = alpha < alphas[values.argmin()]
        return bool(below and self.deviance(alpha) > self.least + DOUBTFUL)

    def swelling(self, alpha: float) -> float:
        """How many times as far from the prior the model of `alpha` is as any plausible α's."""
        smallest = self.plausible[0][0]
        if alpha >= smallest:
            return 1.0
        units = self.linear.penalty.scale
        far, near = (np.linalg.norm(units * self.linear.solve(a)) for a in (alpha, smallest))
        return float(far / near) if near else 1.0

    def swollen(self, alpha: float) -> bool:
        """Whether the model of `alpha` is mostly magnified noise."""
        return self.swelling(alpha) > _SWOLLEN

    def posterior(self) -> tuple[Array, Array]:
        """The plausible weights and their probabilities, under Jeffreys's prior for α.

        That prior is flat in log α among the singular values, and falls away above them all.
        """
        alphas, values = self.plausible
        squares = self.linear.singular_values**2
        fitted = squares / (squares + alphas[:, None] ** 2)
        density = np.exp((self.least - values) / 2)
        if fitted.size:
            density *= np.sqrt(np.vecdot(fitted, fitted))
        return alphas, density / density.sum()
