from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from sketchinv.solvers.many_sources.protocol import CheckedSystem
from sketchinv_experiments.resistivity.examples import survey
from sketchinv_experiments.resistivity.forward import Grid, ResistivitySystem, dipoles
from sketchinv_experiments.resistivity.transfer import LogTransfer, Transfer

TRANSFERS = {
    "logarithm": LogTransfer(0.1, 1.0),
    "bounds": Transfer(0.08, 1.2),
    "level set": Transfer(0.1, 1.0, theta=1 / 4),
}


def manufactured_error(n_cells, ndim):
    """For u = Π cos(πxᵢ) and σ = exp(x₀), which satisfy the insulating boundary condition."""
    grid = Grid(n_cells, ndim)
    x = np.array(np.meshgrid(*[np.linspace(0, 1, n_cells + 1)] * ndim, indexing="ij"))
    exact, others = np.cos(np.pi * x).prod(axis=0), np.cos(np.pi * x[1:]).prod(axis=0)
    density = np.exp(x[0]) * (ndim * np.pi**2 * exact + np.pi * np.sin(np.pi * x[0]) * others)
    volumes = np.where((x == 0) | (x == 1), 0.5, 1).prod(axis=0) / n_cells**ndim
    solve = grid.solver(np.exp(grid.cell_centres()[0]).ravel())
    error = solve((density * volumes).reshape(-1, 1)).ravel() - exact.ravel()
    return np.ptp(error)


@pytest.mark.parametrize(("ndim", "n_cells"), [(2, 16), (3, 8)])
def test_convergence_is_second_order(ndim, n_cells):
    order = np.log2(manufactured_error(n_cells, ndim) / manufactured_error(2 * n_cells, ndim))
    assert order == pytest.approx(2, abs=0.1)


def test_layers_in_series_obey_ohms_law():
    grid = Grid(4, 2)
    conductivity = np.repeat([1.0, 0.5, 0.1, 2.0], 4)
    current = np.zeros(grid.node_shape)
    current[0] = np.array([1, 2, 2, 2, 1]) / 8
    current[-1] = -current[0]
    potential = grid.solver(conductivity)(current.reshape(-1, 1)).reshape(grid.node_shape)
    np.testing.assert_allclose(potential[0] - potential[-1], (1 + 2 + 10 + 0.5) / 4)


@pytest.fixture(params=[2, 3])
def case(request):
    grid = Grid(4, request.param)
    sources, receivers = (side.toarray() for side in survey(grid, 4, 3 if grid.ndim == 2 else 2))
    return grid, sources, receivers, np.random.default_rng(0)


@pytest.mark.parametrize("memory", [0, 2**30], ids=["iterative", "direct"])
def test_solvers_agree_with_sparse_lu(case, memory):
    grid, sources, _, rng = case
    conductivity = np.exp(rng.standard_normal(4**grid.ndim))
    pinned = sparse.csr_array(grid.operator(conductivity))[1:, 1:]
    expected = np.pad(splu(pinned.tocsc()).solve(sources[1:]), ((1, 0), (0, 0)))
    np.testing.assert_allclose(grid.solver(conductivity, memory)(sources), expected, atol=1e-7)


def test_reciprocity(case):
    grid, sources, receivers, rng = case
    solve = grid.solver(np.exp(rng.standard_normal(4**grid.ndim)))
    np.testing.assert_allclose(
        receivers.T @ solve(sources), solve(receivers).T @ sources, atol=1e-11
    )


@pytest.mark.parametrize("transfer", TRANSFERS.values(), ids=TRANSFERS)
def test_adjoint_and_taylor(case, transfer):
    grid, sources, receivers, rng = case
    physics = partial(ResistivitySystem, grid, transfer)
    model, direction = 0.1 * rng.standard_normal((2, 4**grid.ndim))
    system = physics(model)
    fields = system.solve(sources)
    change = -receivers.T @ system.solve(system.perturb(direction, fields))

    weights = rng.standard_normal(change.shape)
    gradient = -system.correlate(system.solve_transposed(receivers @ weights), fields)
    assert gradient @ direction == pytest.approx(np.sum(weights * change), rel=1e-10)

    remainders = [
        np.linalg.norm(
            receivers.T @ (physics(model + t * direction).solve(sources) - fields) - t * change
        )
        for t in (1e-2, 1e-3)
    ]
    assert np.log10(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(("ndim", "n_cells"), [(2, 11), (3, 5)])
def test_compiled_products_are_those_of_the_sparse_operator(ndim, n_cells):
    grid, transfer, rng = Grid(n_cells, ndim), TRANSFERS["bounds"], np.random.default_rng(0)
    model, direction = rng.standard_normal((2, n_cells**ndim))
    fields, adjoints = (rng.standard_normal((k, grid.n_nodes)).T for k in (7, 3))
    system, mixture = ResistivitySystem(grid, transfer, model), rng.standard_normal((3, 7))
    expected = grid.operator(transfer.derivative(model) * direction) @ fields
    np.testing.assert_allclose(system.perturb(direction, fields), expected, atol=1e-12)
    measured = system.perturb_measured(direction, fields, adjoints)
    np.testing.assert_allclose(measured, adjoints.T @ expected, atol=1e-11)
    gradient = system.correlate_mixed(mixture, adjoints, fields)
    np.testing.assert_allclose(gradient, system.correlate(adjoints @ mixture, fields), atol=1e-11)
    assert gradient @ direction == pytest.approx(np.sum(mixture * measured))
    with pytest.raises(ValueError, match="fields has shape"):
        system.perturb(direction, fields[1:])


def test_a_subclass_is_not_bypassed_and_gets_copies():
    class Doubled(ResistivitySystem):
        def perturb(self, direction, fields):
            fields *= 2
            return super().perturb(direction, fields)

    fields, model = np.random.default_rng(0).standard_normal((25, 2)), np.ones(16)
    doubled, plain = (
        CheckedSystem(partial(kind, Grid(4, 2), TRANSFERS["bounds"]), model).perturb_measured(
            model, fields, fields
        )
        for kind in (Doubled, ResistivitySystem)
    )
    np.testing.assert_allclose(doubled, 2 * plain)


def test_electrodes_off_the_grid_are_refused():
    with pytest.raises(ValueError, match="not a node"):
        dipoles(Grid(4, 2), np.array([[0, 0.3]]), np.array([[1, 0.5]]))
