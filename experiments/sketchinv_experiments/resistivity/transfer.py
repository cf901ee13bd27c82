"""The map from an unconstrained model to a bounded conductivity."""

from dataclasses import dataclass

import numpy as np

from sketchinv._checks import Array


@dataclass(frozen=True)
class Transfer:
    """ψ(m) = α tanh(m / (α θ)) + (low + high) / 2, with α = (high − low) / 2 (roosta2014 eq. 16).

    `theta` = 1 merely enforces the bounds (eq. 17). With `theta` equal to the grid spacing, ψ is a
    step smoothed over one cell, and m acts as a level-set function (eq. 18).
    """

    low: float
    high: float
    theta: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.low < self.high and self.theta > 0):
            raise ValueError(f"expected 0 < low < high and theta > 0, got {self}")

    @property
    def half_range(self) -> float:
        return (self.high - self.low) / 2

    def __call__(self, model: Array) -> Array:
        return self.low + self.half_range * (1 + self._tanh(model))

    def derivative(self, model: Array) -> Array:
        return (1 - self._tanh(model) ** 2) / self.theta

    def _tanh(self, model: Array) -> Array:
        return np.tanh(model / (self.half_range * self.theta))


@dataclass(frozen=True)
class LogTransfer(Transfer):
    """The same function between the logarithms of the bounds, so that ψ(m) is log σ.

    roosta2014 applies ψ to σ itself. Here m = 0 is the geometric mean of the bounds.
    """

    @property
    def half_range(self) -> float:
        return float(np.log(self.high / self.low) / 2)

    def __call__(self, model: Array) -> Array:
        return self.low * np.exp(self.half_range * (1 + self._tanh(model)))

    def derivative(self, model: Array) -> Array:
        return self(model) * super().derivative(model)
