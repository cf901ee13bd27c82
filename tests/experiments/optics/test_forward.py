import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from sketchinv import check_derivatives
from sketchinv_experiments.conjugate_gradients import reduce_residuals
from sketchinv_experiments.optics.examples import STARTS, set_up
from sketchinv_experiments.optics.forward import (
    LIGHT_SPEED,
    OpticalSystem,
    Scanner,
    Scatterer,
    Slab,
    Tissue,
)
from sketchinv_experiments.optics.level_set import ParametricLevelSet, pack

SIZE, DIFFUSION = 5.0, 0.05


def medium(ndim, inside=0.15):
    tissue = Tissue(Slab({2: 25, 3: 11}[ndim], ndim, SIZE, DIFFUSION), inside, 0.05)
    rng = np.random.default_rng(ndim)
    return tissue, STARTS[ndim] + 0.03 * rng.standard_normal(STARTS[ndim].size), rng


@pytest.mark.parametrize("frequency", [0.0, 3e8])
@pytest.mark.parametrize(("ndim", "sizes"), [(2, (20, 40, 80)), (3, (10, 20, 40))])
def test_a_manufactured_solution_converges_at_second_order(ndim, sizes, frequency):
    # cos(k(z − L/2)) meets the Robin condition when 2Dk tan(kL/2) = 1.
    k = brentq(lambda k: 2 * DIFFUSION * k * np.tan(k * SIZE / 2) - 1, 0, 0.999 * np.pi / SIZE)
    errors = []
    for n in sizes:
        slab = Slab(n, ndim, SIZE, DIFFUSION)
        *lateral, z = slab.coordinates()
        exact = np.prod(np.sin(np.pi * np.array(lateral)), axis=0) * np.cos(k * SIZE * (z - 0.5))
        absorption = 0.05 + 0.1 * lateral[0] * z
        rate = DIFFUSION * ((ndim - 1) * (np.pi / SIZE) ** 2 + k**2) + absorption
        if frequency:
            rate = rate + 2j * np.pi * frequency / LIGHT_SPEED
        flux = slab.solve(absorption, (slab.volumes * (rate * exact).ravel())[:, None], frequency)
        errors.append(abs(flux.ravel() - exact.ravel()).max())
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.15)


@pytest.mark.parametrize("frequency", [0.0, 3e8])
@pytest.mark.parametrize(("ndim", "inside"), [(2, 0.15), (2, 0.01), (2, 50.0), (3, 0.15)])
def test_solves_agree_with_a_sparse_factorization(ndim, inside, frequency):
    tissue, model, rng = medium(ndim, inside)
    matrix = tissue.slab.matrix(tissue.absorption(tissue.level_set.at(model).indicator), frequency)
    sources = rng.standard_normal((matrix.shape[0], 4)) * [1e6, 1, 1e-6, 0]
    exact = spsolve(matrix.tocsc(), sources.astype(matrix.dtype))
    errors = OpticalSystem(tissue, model, frequency).solve(sources) - exact
    assert np.all(
        np.linalg.norm(errors[:, :3], axis=0) < 1e-8 * np.linalg.norm(exact[:, :3], axis=0)
    )
    assert abs(errors[:, 3]).max() < 1e-8


@pytest.mark.parametrize("frequency", [0.0, 3e8])
def test_correlate_is_the_adjoint_of_perturb(frequency):
    tissue, model, rng = medium(2)
    system, direction = OpticalSystem(tissue, model, frequency), rng.standard_normal(model.size)
    sources, detectors = rng.standard_normal((2, 625, 3))
    fields, adjoints = system.solve(sources), system.solve_transposed(detectors)
    np.testing.assert_allclose(detectors.T @ fields, adjoints.T @ sources, rtol=1e-7)
    change = np.sum(adjoints * system.perturb(direction, fields))
    assert system.correlate(adjoints, fields) @ direction == pytest.approx(change)


@pytest.mark.parametrize(("ndim", "inside"), [(2, 0.15), (2, 0.01), (3, 0.15)])
def test_the_scanner_passes_a_taylor_test_at_several_frequencies(ndim, inside):
    tissue, model, rng = medium(ndim, inside)
    sides = (tissue.slab.optodes(np.linspace(0.1, 0.9, 3), face) for face in (0, -1))
    scanner = Scanner(tissue, *sides, frequencies=(0, 1e8, 3e8))
    w, v = rng.standard_normal((2, 3 ** (ndim - 1), 2))
    scan, direction = scanner.scan(model), rng.standard_normal(model.size)
    literal = scanner.simulate(tissue.absorption(tissue.level_set.at(model).indicator))
    assert scan.data.shape == (5, len(v), len(w))
    np.testing.assert_allclose(scan.data, literal, atol=1e-8 * abs(literal).max())
    slope = scan.jacobian(v, w) @ direction
    remainders = [
        np.linalg.norm(
            v.T @ (scanner.scan(model + t * direction).data - scan.data) @ w - t * slope,
            axis=(1, 2),
        )
        for t in (2e-4, 1e-4)
    ]
    np.testing.assert_allclose(remainders[0] / remainders[1], 4, rtol=0.1)


@pytest.mark.parametrize("frequency", [0.0, 3e8])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_loose_scan_solves_less_and_its_data_err_quadratically(tolerance, frequency):
    tissue, model, _ = medium(2)
    sides = (tissue.slab.optodes(np.linspace(0.1, 0.9, 24), face) for face in (0, -1))
    scanner, norm = Scanner(tissue, *sides, frequencies=[frequency]), np.linalg.norm
    loose, tight = scanner.scan(model, tolerance), scanner.scan(model)
    assert loose.n_solves < tight.n_solves
    assert norm(loose.data - tight.data) < 100 * tolerance**2 * norm(tight.data)
    rough, exact = (scan.jacobian(np.eye(24), np.eye(24)) for scan in (loose, tight))
    assert norm(rough - exact) < 10 * tolerance * norm(exact)


@pytest.mark.parametrize("frequency", [0.0, 3e8])
@pytest.mark.parametrize("shape", [(23, 2), (24, 2), (7, 3), (4, 4)])
@pytest.mark.parametrize("share", [0.02, 0.3, 1.0])
def test_greens_function_between_scattered_nodes_is_a_block_of_the_inverse(shape, share, frequency):
    slab, rng = Slab(*shape, SIZE, DIFFUSION), np.random.default_rng(0)
    n = slab.volumes.size
    inverse = np.linalg.inv(slab.matrix(np.full(n, 0.05), frequency).toarray())
    rows = np.flatnonzero(rng.random(n) < share)
    columns = n // 3 + np.flatnonzero(rng.random(n // 3) < share)
    loads, green = rng.standard_normal((len(columns), 2)), slab.uniform_inverse(0.05, frequency)
    for at in (rows, columns, rows[:1]):
        exact = inverse[np.ix_(at, columns)] @ loads
        np.testing.assert_allclose(
            green(loads, columns, at), exact, atol=1e-11 * inverse.real.max()
        )


@pytest.mark.parametrize("frequency", [0.0, 3e8])
@pytest.mark.parametrize(
    ("n_nodes", "ndim", "n_optodes", "tolerance"),
    [(41, 2, 12, 2e-2), (40, 2, 12, 3e-2), (25, 2, 12, 1e-3), (12, 3, 9, 1e-3), (15, 3, 9, 0.1)],
)
def test_a_loose_solve_takes_the_iterates_of_plain_conjugate_gradients(
    n_nodes, ndim, n_optodes, tolerance, frequency
):
    # The larger tolerances leave out modes, and 9² sources have their Gram matrix shrunk.
    slab = Slab(n_nodes, ndim, SIZE, DIFFUSION)
    x, *_, z = slab.coordinates()
    bodies = (np.hypot(x - 0.6, z - 0.4) < 0.2) | (np.hypot(x - 0.12, z - 0.8) < 0.08)
    scatterer = Scatterer(slab, 0.05 + 0.1 * bodies.ravel(), 0.05, frequency)
    support, root = scatterer.support, np.sqrt(scatterer.excess)
    green = slab.uniform_inverse(0.05, frequency)
    incident = green(slab.optodes(np.linspace(0.1, 0.9, n_optodes), 0).toarray())[support]
    limit = tolerance * np.linalg.norm(root * incident)
    within = green.between(support, support, 0.1 / tolerance)
    tails = [np.linalg.norm(root * incident[:, k:]) for k in range(incident.shape[1])]
    bright = root * incident * (np.array(tails) >= limit / 3)
    _, values, right = np.linalg.svd(bright, full_matrices=False)
    right = right[values > limit]
    loads, limits = root * incident @ right.conj().T, np.full(len(right), limit)
    plain = reduce_residuals(lambda w: w + root * within(root * w), loads, limits)[0] / root @ right
    flux, shadow, mixing = scatterer.scatter(incident, tolerance)
    assert len(mixing) == len(right) < incident.shape[1]
    for ours, literal in ((flux, plain), (shadow, within(scatterer.excess * plain))):
        np.testing.assert_allclose(ours @ mixing, literal, atol=1e-10 * abs(plain).max())


def test_the_level_set_is_the_published_sum():
    axes, rng = [np.linspace(0, 1, 30), np.linspace(0, 1, 20)], np.random.default_rng(0)
    heights, dilations, centres = (
        rng.normal(size=6),
        rng.normal(size=6) * 5,
        rng.normal(size=(6, 2)),
    )
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)[..., None, :]
    r = np.sqrt(np.sum((dilations[:, None] * (points - centres)) ** 2, axis=-1) + 1e-6)
    expected = np.where(r < 1, (1 - r) ** 4 * (4 * r + 1), 0) @ heights
    assert abs(expected).max() > 0.1
    ours = ParametricLevelSet(axes).function(pack(heights, dilations, centres))
    np.testing.assert_allclose(ours, expected, atol=1e-14)


def test_a_shape_that_has_vanished_is_the_background():
    tissue, model, _ = medium(2)
    optodes = tissue.slab.optodes([0.3, 0.6], 0)
    scanner = Scanner(tissue, optodes, optodes)
    scan = scanner.scan(0 * model)
    np.testing.assert_allclose(scan.data, scanner.simulate(np.full(625, 0.05)))
    assert not scan.jacobian(np.eye(2), np.eye(2)).any()


@pytest.mark.parametrize(("anomaly", "n_nodes"), [("lobed", 25), ("ellipsoids", 11)])
def test_examples_are_consistent_and_stop_at_delta(anomaly, n_nodes):
    setup = set_up(anomaly, n_nodes, 4, np.random.default_rng(0), noise=0.5)
    problem = setup.problem
    check_derivatives(problem)
    noise = problem.data - setup.scanner.simulate(setup.truth)[0]
    share = np.sum((noise / problem.noise_std) ** 2) / problem.tolerance
    assert share == pytest.approx(0.5**2, rel=1e-2)


def test_starts_have_the_published_signs():
    assert [int(np.sum(STARTS[d][:: d + 2] > 0)) for d in (2, 3)] == [12, 13]


def test_bad_input_is_named():
    tissue, model, _ = medium(2)
    with pytest.raises(ValueError, match="expected 4 a basis function"):
        OpticalSystem(tissue, model[:-1])
    with pytest.raises(ValueError, match="none negative"):
        tissue.slab.solve(-np.ones(625), np.ones((625, 1)))
    with pytest.raises(ValueError, match="624 rows, expected 625"):
        OpticalSystem(tissue, model).solve(np.ones((624, 1)))
    with pytest.raises(ValueError, match="between 0 and 1"):
        tissue.slab.optodes([2.0], 0)
    with pytest.raises(ValueError, match="must be below cutoff"):
        ParametricLevelSet(tissue.slab.axes, width=0.2)


@pytest.mark.parametrize(("anomaly", "n_nodes", "n_optodes"), [("lobed", 41, 16), ("ring", 11, 4)])
@pytest.mark.parametrize(
    ("diffusion", "inside"),
    [(0.2, 0.15), (0.05, 0.15), (0.02, 0.15), (0.01, 0.15), (0.003, 0.15), (0.05, 1.0)],
)
def test_a_loose_scan_agrees_with_a_direct_solve_however_faint_the_light(
    anomaly, n_nodes, n_optodes, diffusion, inside
):
    rng, norm, tolerance = np.random.default_rng(0), np.linalg.norm, 1e-3
    setup = set_up(anomaly, n_nodes, n_optodes, rng, diffusion=diffusion, inside=inside)
    scanner, tissue = setup.scanner, setup.scanner.tissue
    one_body = pack(0.5, 2.0, [[0.5] * setup.truth.ndim])
    for model in (setup.problem.start, one_body):
        matrix = tissue.slab.matrix(setup.absorption(model)).tocsc()
        adjoints, fields = (
            spsolve(matrix, side.toarray()) for side in (scanner.detectors, scanner.sources)
        )
        slopes = tissue.level_set.at(model).jacobian()
        slopes *= (inside - tissue.outside) * tissue.slab.volumes[:, None]
        data = scanner.detectors.T @ fields
        jacobian = -np.einsum("ni,nj,nk->ijk", adjoints, fields, slopes, optimize=True)
        scan, every = scanner.scan(model, tolerance), np.eye(len(data))
        assert norm(scan.data[0] - data) < 25 * tolerance**2 * norm(data)
        assert norm(scan.jacobian(every, every)[0] - jacobian) < 10 * tolerance * norm(jacobian)
