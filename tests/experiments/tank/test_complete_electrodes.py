from dataclasses import replace

import numpy as np
import pytest

from sketchinv import ManySourceProblem, check_derivatives
from sketchinv_experiments.tank import outlines
from sketchinv_experiments.tank.complete_electrodes import CompleteElectrodeModel
from sketchinv_experiments.tank.instrument import Instrument, bridging, in_parallel
from sketchinv_experiments.tank.mesh import Tank, at_level, pixel_centers

TANK = Tank(8, 22.5, 10.0)
PAIRS = np.eye(8) - np.roll(np.eye(8), 1, axis=0)


@pytest.fixture(scope="module")
def physics():
    return CompleteElectrodeModel(TANK.mesh(0.15, 0.1))


def series_resistance(tank, impedance, radius=0.0, contrast=1.0, n_terms=400):
    """A disc with a concentric core, by Galerkin's method in the exact solutions r^k exp(ikθ)."""
    k = np.arange(-n_terms, n_terms + 1)
    echo = (contrast - 1) / (contrast + 1) * radius ** (2.0 * abs(k))
    width = np.radians(tank.width)

    def over_electrodes(order):
        phases = np.exp(1j * order[..., None] * tank.angles)
        return phases * width * np.sinc(order * width / (2 * np.pi))[..., None] / impedance

    wall = over_electrodes(np.arange(-2 * n_terms, 2 * n_terms + 1)).sum(axis=1)
    body = (
        np.diag(2 * np.pi * abs(k) * (1 + echo) / (1 - echo)) + wall[k - k[:, None] + 2 * n_terms]
    )
    coupling = over_electrodes(k)
    admittance = np.eye(tank.n_electrodes) * width / impedance
    admittance -= (coupling.T @ np.linalg.solve(body, coupling.conj())).real
    return np.linalg.pinv(admittance, rtol=1e-9)


def test_it_converges_to_the_analytic_disc_at_nearly_second_order():
    """The current jumps at each electrode's edge, which makes the error h² log(1/h)."""
    exact, errors = series_resistance(TANK, 0.2), []
    for spacing in np.radians(22.5) / np.array([4, 8, 16]):
        ours = CompleteElectrodeModel(TANK.mesh(spacing, spacing)).resistance(1.0, 0.2)
        errors.append(np.linalg.norm(ours - exact) / np.linalg.norm(exact))
    assert errors[-1] < 2e-3
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1.75, abs=0.25)


@pytest.mark.parametrize("contrast", [0.01, 100])
def test_a_blurred_core_changes_the_voltages_as_the_analytic_one_does(contrast):
    physics = CompleteElectrodeModel(TANK.mesh(0.045, 0.033))
    cover = outlines.Cover(outlines.circle(0, 0.4), physics.centers, 0.04)
    power, conductivity = 1 if contrast < 1 else -1, np.ones(physics.n_triangles)
    conductivity[cover.near] = (1 + (contrast**power - 1) * cover.shares) ** power
    ours = physics.resistance(conductivity, 0.05) - physics.resistance(1.0, 0.05)
    exact = series_resistance(TANK, 0.05, 0.4, contrast) - series_resistance(TANK, 0.05)
    assert np.linalg.norm(ours - exact) < 0.04 * np.linalg.norm(exact)


def test_reciprocity_and_scaling(physics):
    rng = np.random.default_rng(0)
    conductivity, impedance = rng.lognormal(size=physics.n_triangles), rng.lognormal(-3, size=8)
    resistance = physics.resistance(conductivity, impedance)
    assert resistance == pytest.approx(resistance.T, abs=1e-12)
    assert physics.resistance(5 * conductivity, impedance / 5) == pytest.approx(resistance / 5)


def test_adjoint_and_taylor(physics):
    rng, sources = np.random.default_rng(1), physics.electrodes @ PAIRS
    model = physics.model(rng.lognormal(size=physics.n_triangles), rng.lognormal(-3, size=8))
    system, direction = physics(model), rng.standard_normal(model.size)
    fields = system.solve(sources)
    data = sources.T @ fields
    check_derivatives(
        ManySourceProblem(physics, sources, sources, data, start=model, noise_std=1.0)
    )

    slope = np.tensordot(direction, system.sensitivities(fields, fields, np.arange(model.size)), 1)
    remainders = [
        np.linalg.norm(sources.T @ physics(model + t * direction).solve(sources) - data - t * slope)
        for t in (1e-2, 1e-3)
    ]
    assert remainders[0] / remainders[1] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("tank", [Tank(), Tank(21, 15, 0), Tank(16, 2, 350, clockwise=True)])
def test_the_electrodes_lie_where_they_are_said_to(tank):
    mesh = tank.mesh(0.15, 0.05)
    for index, edges in enumerate(mesh.boundaries.values()):
        center = tank.first + (-1 if tank.clockwise else 1) * 360 * index / tank.n_electrodes
        nodes = np.array([1, 1j]) @ mesh.p[:, mesh.facets[:, edges].ravel()]
        angles = np.angle(nodes / np.exp(1j * np.radians(center)), deg=True)
        assert [angles.min(), angles.max()] == pytest.approx([-tank.width / 2, tank.width / 2])


def test_a_level_removes_the_first_electrodes():
    assert at_level(PAIRS, PAIRS, 1).all()
    kept = np.array([0, 0, 1, 1, 1, 1, 1, 0], bool)
    assert (at_level(PAIRS, PAIRS, 2) == np.outer(kept, kept)).all()


@pytest.fixture(scope="module")
def instrument():
    strengths, gains, contacts = np.random.default_rng(2).uniform(0, 0.1, (3, 8))
    return Instrument(PAIRS, PAIRS[:, :7], strengths, gains, contacts, np.array([0.05]))


def test_the_instrument_obeys_kirchhoffs_laws(physics, instrument):
    resistance = physics.resistance(1.0, 0.1)
    voltages = instrument.read(in_parallel(resistance, bridging(8, 0.2))).voltages
    # Nodes 0 to 7 are the terminals, and 8 to 15 the electrodes behind the contacts.
    network = np.kron([[1, -1], [-1, 1]], np.diag(1 / instrument.contacts))
    network[8:, 8:] += np.linalg.pinv(resistance, rtol=1e-9) + 0.2 * PAIRS @ PAIRS.T
    network[:8, :8] += 0.05 * np.eye(8)
    for k, currents in enumerate(PAIRS.T):
        free, potentials = np.arange(16) != currents.argmin(), np.zeros(16)
        loads = np.pad(currents * (1 + instrument.strengths[k]), (0, 8))
        potentials[free] = np.linalg.solve(network[np.ix_(free, free)], loads[free])
        assert voltages[k] == pytest.approx(potentials[:8] * (1 + instrument.gains) @ PAIRS[:, :7])


def test_the_instruments_slopes(physics, instrument):
    resistance, rng = physics.resistance(1.0, 0.1), np.random.default_rng(3)
    readings = instrument.read(resistance)
    for name, slopes in readings.slopes().items():
        step = 1e-7 * rng.standard_normal(slopes.shape[-1])
        moved = replace(instrument, **{name: getattr(instrument, name) + step}).read(resistance)
        assert moved.voltages - readings.voltages == pytest.approx(slopes @ step, abs=1e-12), name
    step = 1e-7 * rng.standard_normal((8, 8))
    step += step.T
    expected = np.einsum("kmi,ij,kj->km", readings.receivers, step, readings.currents)
    change = instrument.read(resistance + step).voltages - readings.voltages
    assert change == pytest.approx(expected, abs=1e-12)


def test_a_cover_has_the_area_and_the_center_of_a_polygon():
    corners = 0.1 + 0.2j + 0.4 * np.exp(-0.5j * np.pi * np.arange(5))  # a square, run clockwise
    outline, points = outlines.through(corners), pixel_centers(100).ravel()
    cover = outlines.Cover(outline, points, 0.05)
    assert outlines.area(outline) == pytest.approx(0.32, rel=0.01)
    assert cover.shares.sum() * 0.02**2 == pytest.approx(0.32, rel=0.01)
    assert np.average(points[cover.near], weights=cover.shares) == pytest.approx(
        0.1 + 0.2j, abs=1e-3
    )
