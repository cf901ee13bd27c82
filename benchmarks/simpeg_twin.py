"""Example E.1 in SimPEG's fastest configuration, with the same data, bounds and preconditioner."""

import contextlib
import io
import logging
import warnings
from itertools import product

import discretize
import numpy as np
import simpeg
from pymatsolver import SolverLU
from scipy.sparse.linalg import LinearOperator
from simpeg.electromagnetics.static import resistivity as dc

from sketchinv._checks import Array
from sketchinv_experiments.resistivity.examples import Setup

SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
logging.getLogger("SimPEG").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="simpeg|pymatsolver|discretize|scipy.sparse")


class Twin(dc.Simulation3DNodal):
    """Nodal, miniaturized, with dipole receivers whose mean is removed as in our survey.

    SimPEG's cells run along x first and ours along y, so its mesh is ours with the axes swapped.
    """

    def __init__(self, setup: Setup, n_electrodes: int) -> None:
        n = len(setup.truth)
        points = np.array([(y, x / n) for y in (0.0, 1.0) for x in range(1, n)])
        receivers = [dc.receivers.Dipole(points, np.zeros_like(points))]
        heights = np.arange(1, n_electrodes + 1) / (n_electrodes + 1)
        pairs = product(heights, repeat=2)
        sources = [dc.sources.Dipole(receivers, (a, 0.0), (b, 1.0)) for a, b in pairs]
        transfer = setup.transfer
        bounded = simpeg.maps.LogisticSigmoidMap(
            nP=n * n, lower_bound=transfer.low, upper_bound=transfer.high
        )
        super().__init__(
            discretize.TensorMesh([n, n]),
            survey=dc.Survey(sources),
            sigmaMap=bounded
            * simpeg.maps.Weighting(weights=np.full(n * n, 2 / transfer.half_range)),
            bc_type="Neumann",
            miniaturize=True,
            solver=SolverLU,
            solver_opts=SYMMETRIC,
        )
        self.n_receivers = len(points)

    def _mini_survey_data(self, d_mini: Array) -> Array:
        return self._centred(super()._mini_survey_data(d_mini))

    def _mini_survey_dataT(self, v: Array) -> Array:
        return super()._mini_survey_dataT(self._centred(v))

    def _centred(self, values: Array) -> Array:
        table = values.reshape(-1, self.n_receivers)
        return (table - table.mean(axis=1, keepdims=True)).ravel()


def invert(twin: Twin, setup: Setup, cg_iterations: int) -> Array:
    """Inexact Gauss–Newton down to the problem's tolerance, regularized by stopping early."""
    problem = setup.problem
    data = simpeg.data.Data(
        twin.survey, problem.data.T.ravel(), standard_deviation=problem.noise_std
    )
    optimizer = simpeg.optimization.InexactGaussNewton(
        maxIter=30, maxStep=problem.max_step, cg_maxiter=cg_iterations, cg_rtol=1e-3
    )
    optimizer.approxHinv = LinearOperator((problem.start.size,) * 2, problem.preconditioner)
    objective = simpeg.inverse_problem.BaseInvProblem(
        simpeg.data_misfit.L2DataMisfit(data, twin),
        simpeg.regularization.Smallness(twin.mesh),
        optimizer,
        beta=0.0,
        init_bfgs=False,
    )
    target = simpeg.directives.TargetMisfit(chifact=problem.safety_factor)
    with contextlib.redirect_stdout(io.StringIO()):
        return simpeg.inversion.BaseInversion(objective, [target]).run(problem.start)
