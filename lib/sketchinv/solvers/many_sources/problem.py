"""The description of an inverse problem with many sources."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sketchinv._checks import Array, finite_array, fraction, has_shape, positive
from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.many_sources.noise import noise_quantile, whitened
from sketchinv.solvers.many_sources.protocol import CheckedSystem, Penalty, Physics
from sketchinv.solvers.many_sources.survey import Columns, Survey
from sketchinv.solvers.results import Solves


@dataclass(frozen=True, eq=False, repr=False)
class ManySourceProblem:
    """Find m such that ``receivers.T @ inverse(A(m)) @ sources`` matches `data` to the noise.

    Parameters
    ----------
    physics
        Takes a model and returns its `System`.
    sources, receivers
        Dense or sparse, of shapes (n_nodes, n_experiments) and (n_nodes, n_receivers).
    data
        Shape (n_receivers, n_experiments). Complex if the fields are.
    start
        The first model: real, of shape (n_parameters,).
    noise_std
        The noise's standard deviation: one number, one per experiment (roosta2015 eq. 1.9), or a
        matrix that broadcasts to `data`. For complex data its square is the mean of ``abs(noise)**2``.
    noise_covariance
        The covariance between receivers, the same in every experiment (roosta2015 eq. 1.8). If `noise_std`
        is given too, it scales each experiment's noise.
    observed
        Booleans in the shape of `data`, if experiments have different receivers. The other entries
        of `data` and `noise_std` are ignored and may be NaN.
    safety_factor
        The solvers stop at a misfit of this many times its expected value at the true model.
    confidence
        If given, it replaces `safety_factor`: they stop at the misfit that the true model stays
        below with this probability, by the χ² distribution.
    symmetric
        Declares that A equals its plain transpose, so that a field can serve a source and a receiver.
    preconditioner
        A symmetric positive definite map of model vectors, which smooths the steps.
    max_step
        The most that one step may change any parameter.
    penalty
        A regularization term, on the scale of `misfit`. The stopping test leaves it out.

    Attributes
    ----------
    survey
        The sources, receivers and data scaled to unit noise, which is what the solvers work on.

    References
    ----------
    roosta2015, section 1: Roosta-Khorasani, Székely and Ascher, https://doi.org/10.1137/14096311X.

    Examples
    --------
    Heat each of a rod's 8 nodes in turn, and read the temperature at both ends.

    >>> from sketchinv.solvers.many_sources.protocol import Rod
    >>> sources, receivers, truth = np.eye(8), np.eye(8)[:, [0, -1]], np.linspace(-2, 0, 8)
    >>> data = receivers.T @ Rod(truth).solve(sources)
    >>> problem = ManySourceProblem(Rod, sources, receivers, data, np.zeros(8), noise_std=0.01)
    >>> problem.tolerance  # 1.2 times the 16 data
    19.2
    >>> problem.misfit(truth) < problem.tolerance < problem.misfit(problem.start)
    True
    """

    physics: Physics
    sources: Any
    receivers: Any
    data: Array
    start: Array
    _: KW_ONLY
    noise_std: ArrayLike | None = None
    noise_covariance: ArrayLike | None = None
    observed: ArrayLike | None = None
    safety_factor: float = 1.2
    confidence: float | None = None
    symmetric: bool = False
    preconditioner: Callable[[Array], Array] | None = None
    max_step: float = np.inf
    penalty: Penalty | None = None
    _sources: Columns = field(init=False)
    _receivers: Columns = field(init=False)
    survey: Survey = field(init=False)

    def __post_init__(self) -> None:
        if not callable(self.physics):
            raise ValueError(f"physics must map a model to a System, got {self.physics!r}")
        positive("safety_factor", self.safety_factor)
        if self.confidence is not None:
            fraction("confidence", self.confidence)
        if not isinstance(self.symmetric, bool | np.bool_):
            raise ValueError(f"symmetric must be True or False, got {self.symmetric!r}")
        if self.max_step != np.inf:
            positive("max_step", self.max_step)
        object.__setattr__(self, "start", finite_array("start", self.start, (None,)).copy())
        self._check_regularization()
        field_type = complex if np.iscomplexobj(self.data) else float
        sources = _columns("sources", self.sources, None, field_type)
        receivers = _columns("receivers", self.receivers, sources.n_nodes, field_type)
        object.__setattr__(self, "_sources", sources)
        object.__setattr__(self, "_receivers", receivers)
        survey = whitened(
            sources, receivers, self.data, self.observed, self.noise_std, self.noise_covariance
        )
        object.__setattr__(self, "survey", replace(survey, symmetric=self.symmetric))

    @property
    def tolerance(self) -> float:
        """ρ, the `misfit` at which to stop: `safety_factor` times the number of data, or by `confidence`."""
        if self.confidence is not None:
            return noise_quantile([self.survey], self.confidence)
        return float(self.safety_factor * self.survey.n_data)

    def predict(self, model: ArrayLike) -> Array:
        """The data that `model` gives, from one solve for each independent source."""
        system = CheckedSystem(self.physics, finite_array("model", model, self.start.shape))
        return self._sources.data(system.solve, self._receivers)

    def misfit(self, model: ArrayLike) -> float:
        """The exact sum of squared residuals, in units of the noise. No solver is charged for it."""
        checked = finite_array("model", model, self.start.shape)
        iterate = Iterate(self.physics, self.survey, checked, Solves())
        return iterate.misfit(self.survey.compressed, "plot")

    def _check_regularization(self) -> None:
        if not (self.penalty is None or isinstance(self.penalty, Penalty)):
            raise ValueError(f"penalty needs the methods value and linearize, got {self.penalty!r}")
        if self.preconditioner is None:
            return
        if not callable(self.preconditioner):
            raise ValueError("preconditioner must be a function; for a matrix M, pass M.dot")
        probe = np.cos(np.arange(self.start.size))
        smoothed = finite_array(
            "the preconditioner's result", self.preconditioner(probe.copy()), probe.shape
        )
        if probe @ smoothed <= 0:
            raise ValueError("preconditioner must be positive definite")


def _columns(name: str, matrix: Any, n_nodes: int | None, field_type: type) -> Columns:
    if not sparse.issparse(matrix):
        matrix = finite_array(name, matrix, real=False)
    has_shape(name, matrix, (n_nodes, None))
    columns = Columns.of(matrix)
    if not columns.block.any():
        raise ValueError(f"{name} are all zero")
    if np.iscomplexobj(columns.block) and field_type is not complex:
        raise ValueError(f"{name} are complex, but the data are real")
    block = finite_array(name, columns.block, real=False)
    return replace(columns, block=block, field_type=field_type)
