"""The two-sided method's test of the tolerance, which holds over a whole run."""

from collections.abc import Sequence

import numpy as np

from sketchinv._checks import fraction
from sketchinv.estimators.sample_sizes import sample_size
from sketchinv.estimators.weights import gaussian_weights
from sketchinv.solvers.many_sources.two_sided.corner import Corner
from sketchinv.solvers.many_sources.two_sided.rotated_residual import RotatedResidual
from sketchinv.solvers.results import EXACT


class StoppingTest:
    """Certifies that the misfit is within the tolerance, or gives up as soon as that looks unlikely.

    It solves for more and more combinations of one side, which ends in the exact misfit. If more are
    left than a Gaussian estimate needs (roosta2015 eq. 3.12a), it estimates those alone. The j-th
    estimate of a run gets δ/2ʲ, so that all of them together fail with probability below δ.
    """

    def __init__(
        self, tolerance: float, epsilon: float, delta: float, rng: np.random.Generator
    ) -> None:
        self._tolerance, self._rng = tolerance, rng
        self._epsilon, self._delta = fraction("epsilon", epsilon), fraction("delta", delta)
        self._n_estimates = 0

    def run(self, parts: Sequence[RotatedResidual]) -> str | None:
        """The guarantee that `parts` earn together, or None."""
        n_probes = sample_size(self._epsilon, self._delta / 2 ** (self._n_estimates + 1), "lower")
        while (misfit := sum(part.misfit for part in parts)) <= self._tolerance:
            if not (unfinished := [part for part in parts if part.n_left]):
                return EXACT
            large = [p for p in unfinished if isinstance(p, Corner) and p.worth_probing(n_probes)]
            expected = sum(part.expected for part in large)
            allowed = (1 - self._epsilon) * (self._tolerance - misfit + expected)
            if large == unfinished and expected < allowed:
                self._n_estimates += 1
                estimate = sum(
                    p.probe(gaussian_weights(p.n_left, n_probes, self._rng)) for p in large
                )
                risk = f"a run passes a misfit above the tolerance with probability below {self._delta}"
                return risk if estimate <= allowed else None
            for part in [part for part in unfinished if part not in large] or large:
                part.look_further("stopping_test")
        return None
