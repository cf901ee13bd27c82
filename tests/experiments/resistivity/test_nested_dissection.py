import numpy as np
import pytest
from scipy import sparse

from sketchinv_experiments.resistivity.nested_dissection import DissectedFactorization


def stencil(shape, rng):
    """A random diagonally dominant stencil, and its sparse matrix."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    couplings, upper = [], 0
    for axis in range(len(shape)):
        coupling = np.exp(2 * rng.standard_normal(shape))
        np.moveaxis(coupling, axis, 0)[-1] = 0
        ends = nodes.ravel(), np.roll(nodes, -1, axis).ravel()
        upper = upper + sparse.csr_array((coupling.ravel(), ends))
        couplings.append(coupling)
    diagonal = (upper + upper.T).sum(axis=0) + 0.01
    return diagonal.reshape(shape), couplings, sparse.diags_array(diagonal) - upper - upper.T


@pytest.mark.parametrize("shape", [(1, 1), (70,), (2, 90), (41, 37), (9, 1, 8), (9, 10, 11)])
@pytest.mark.parametrize("columns", [(), (0,), (2,), (9,)])
def test_solutions_satisfy_the_equations(shape, columns):
    rng = np.random.default_rng(0)
    diagonal, couplings, matrix = stencil(shape, rng)
    loads = rng.standard_normal((*columns, diagonal.size)).T
    loads[1 : len(loads) // 2] = 0  # blocks without a load are skipped
    fields = DissectedFactorization(diagonal, couplings).solve(loads)
    np.testing.assert_allclose(matrix @ fields, loads, atol=1e-8)


@pytest.mark.parametrize("shape", [(129, 129), (17, 17, 17)])
def test_the_memory_estimate_holds(shape):
    factors = DissectedFactorization(*stencil(shape, np.random.default_rng(0))[:2])
    assert factors._panels.nbytes == pytest.approx(factors.bytes_needed(shape), rel=0.35)


def test_bad_systems_are_refused():
    diagonal, couplings, _ = stencil((8, 8), np.random.default_rng(0))
    with pytest.raises(ValueError, match="expected 64 rows"):
        DissectedFactorization(diagonal, couplings).solve(np.ones((63, 1)))
    with pytest.raises(ValueError, match="not positive definite"):
        DissectedFactorization(diagonal / 2, couplings)
