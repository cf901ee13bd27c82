"""The optical flux of 12 simultaneous sources on 32³ nodes, against SciPy's SuperLU."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import splu
from timing import Comparison, interleaved

from sketchinv._checks import Array
from sketchinv.estimators.weights import hutchinson_weights
from sketchinv_experiments.optics.examples import set_up
from sketchinv_experiments.optics.forward import OpticalSystem

N_NODES, N_OPTODES, N_SOURCES = 32, 15, 12
# SuperLU's fastest settings for a symmetric matrix that needs no pivoting.
SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


def run() -> list[Comparison]:
    rng = np.random.default_rng(0)
    setup = set_up("ellipsoids", N_NODES, 2, rng)  # for its media alone
    tissue, model = setup.scanner.tissue, setup.problem.start
    optodes = tissue.slab.optodes(np.linspace(0.1, 0.9, N_OPTODES), 0)
    sources = optodes @ hutchinson_weights(optodes.shape[1], N_SOURCES, rng)
    media: dict[str, tuple[Array, Callable[[], Array]]] = {
        "level set": (setup.absorption(model), lambda: OpticalSystem(tissue, model).solve(sources)),
        "every node different": (setup.truth, partial(tissue.slab.solve, setup.truth, sources)),
    }
    comparisons = []
    for name, (absorption, ours) in media.items():
        matrix = tissue.slab.matrix(absorption).tocsc()  # the peer is not charged for this

        def peer(matrix: Array = matrix) -> Array:
            return splu(matrix, **SYMMETRIC).solve(sources)

        exact = peer()
        error = np.linalg.norm(ours() - exact) / np.linalg.norm(exact)
        comparisons.append(
            Comparison(
                f"Optical forward, 32³, 12 sources, {name}",
                "SciPy SuperLU, symmetric mode",
                *interleaved(ours, peer, rounds=3),
                target=40,
                detail=f"a new medium each call; the fluxes at all nodes differ by {error:.0e}, relatively",
            )
        )
    return comparisons
