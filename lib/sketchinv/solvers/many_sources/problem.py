"""The description of an inverse problem with many sources."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from sketchinv._checks import Array, finite_array, has_shape, positive
from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.many_sources.protocol import Penalty, Physics, system_at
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
        Real, dense or sparse, of shapes (n_nodes, n_experiments) and (n_nodes, n_receivers).
    data
        Shape (n_receivers, n_experiments).
    start
        The first model, of shape (n_parameters,).
    noise_std
        The noise's standard deviation: one number, or one per experiment (roosta2015 eq. 1.9).
    noise_covariance
        The covariance between receivers, the same in every experiment (eq. 1.8). If `noise_std`
        is given too, it scales each experiment's noise.
    observed
        Booleans in the shape of `data`, if experiments have different receivers. The other entries
        of `data` are ignored and may be NaN.
    safety_factor
        The solvers stop at a misfit of this many times its expected value at the true model.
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
        if self.max_step != np.inf:
            positive("max_step", self.max_step)
        object.__setattr__(self, "start", finite_array("start", self.start, (None,)))
        self._check_regularization()
        sources = _columns("sources", self.sources, None)
        receivers = _columns("receivers", self.receivers, sources.n_nodes)
        object.__setattr__(self, "_sources", sources)
        object.__setattr__(self, "_receivers", receivers)
        object.__setattr__(self, "survey", self._whitened_survey())

    @property
    def tolerance(self) -> float:
        """ρ, the `misfit` at which to stop: `safety_factor` times the number of data."""
        survey = self.survey
        n_data = survey.data.size if survey.observed is None else survey.observed.sum()
        return float(self.safety_factor * n_data)

    def predict(self, model: ArrayLike) -> Array:
        """The data that `model` gives, from one solve for each independent source."""
        system = system_at(self.physics, finite_array("model", model, self.start.shape))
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
            "the preconditioner's result", self.preconditioner(probe), probe.shape
        )
        if probe @ smoothed <= 0:
            raise ValueError("preconditioner must be positive definite")

    def _whitened_survey(self) -> Survey:
        sources, receivers = self._sources, self._receivers
        shape = (receivers.block.shape[1], sources.block.shape[1])
        if np.ma.is_masked(self.data):
            raise ValueError(
                "data has masked entries; pass a plain array, and the mask's inverse as observed"
            )
        data, observed = np.asarray(self.data), None
        has_shape("data (receivers by experiments)", data, shape)
        if self.observed is not None:
            observed = np.asarray(self.observed)
            has_shape("observed", observed, shape)
            if observed.dtype != bool or not observed.any():
                raise ValueError("observed must hold booleans, at least one of them True")
            data = np.where(observed, data, 0)
            observed = None if observed.all() else observed
        data = finite_array("data", data)
        if self.noise_std is None and self.noise_covariance is None:
            raise ValueError("give noise_std or noise_covariance: the noise decides when to stop")
        if self.noise_std is not None:
            per_experiment = shape[1:] if np.ndim(self.noise_std) else ()
            deviations = finite_array("noise_std", self.noise_std, per_experiment)
            positive("noise_std", float(deviations.min()))
            sources, data = replace(sources, block=sources.block / deviations), data / deviations
        if self.noise_covariance is not None:
            if observed is not None:
                raise ValueError("noise_covariance needs every receiver in every experiment")
            root = _square_root(
                finite_array("noise_covariance", self.noise_covariance, shape[:1] * 2)
            )
            whitened = solve_triangular(root, receivers.block.T, lower=True).T
            receivers, data = (
                replace(receivers, block=whitened),
                solve_triangular(root, data, lower=True),
            )
        return Survey(sources, receivers, data, observed)


def _columns(name: str, matrix: Any, n_nodes: int | None) -> Columns:
    if not sparse.issparse(matrix):
        matrix = finite_array(name, matrix)
    has_shape(name, matrix, (n_nodes, None))
    columns = Columns.of(matrix)
    if not columns.block.any():
        raise ValueError(f"{name} are all zero")
    return replace(columns, block=finite_array(name, columns.block))


def _square_root(covariance: Array) -> Array:
    if abs(covariance - covariance.T).max() > 1e-10 * abs(covariance).max():
        raise ValueError("noise_covariance must be symmetric")
    try:
        return cholesky(covariance, lower=True)
    except LinAlgError:
        raise ValueError("noise_covariance must be positive definite") from None
