import numpy as np
import pandas as pd
import pytest

from sketchinv_experiments.crosswell import examples as tomography
from sketchinv_experiments.crosswell.pseudo_bending import integrate
from sketchinv_experiments.crosswell.rays import Bilinear, Crosswell, Grid, Rays

GRID = Grid(np.linspace(-20, 120, 15), np.linspace(-30, 180, 12))
X, Z = (values.ravel() for values in np.meshgrid(GRID.x, GRID.z))


@pytest.fixture
def ends():
    """Rays of every direction and length."""
    return np.random.default_rng(0).uniform(0, [100, 150], (2, 40, 2))


@pytest.fixture
def slowness():
    return 1 / (2000 + 3 * Z + 300 * np.sin(X / 30) * np.cos(Z / 40))


def test_uniform_ground_gives_distance_over_velocity(ends):
    survey, uniform = Crosswell(*ends, GRID), np.full(GRID.size, 1 / 1500)
    distance = np.linalg.norm(ends[1] - ends[0], axis=1)
    np.testing.assert_allclose(survey.times(uniform), distance / 1500, rtol=1e-13)
    np.testing.assert_allclose(survey.jacobian(uniform).sum(axis=1), distance, rtol=1e-13)


@pytest.mark.parametrize("gradient", [(0, 8), (-5, 0), (4, 6)])
def test_linear_gradient_converges_to_the_closed_form(ends, gradient):
    speeds, size = 1000 + ends @ gradient, np.linalg.norm(gradient)
    square = np.sum((ends[1] - ends[0]) ** 2, axis=1)
    exact = np.arccosh(1 + size**2 * square / (2 * speeds[0] * speeds[1])) / size
    model = 1 / (1000 + gradient[0] * X + gradient[1] * Z)
    coarse, fine = (
        np.abs(Crosswell(*ends, GRID, n).trace(model, 1e-12).times() / exact - 1).max()
        for n in (16, 64)
    )
    assert fine < 2e-5
    assert coarse / fine == pytest.approx(16, rel=0.1)
    textbook = Crosswell(*ends, GRID, 16).pseudo_bend(model).times()
    np.testing.assert_allclose(textbook, exact, rtol=5e-3)


def test_compiled_sweeps_are_those_of_array_arithmetic(ends, slowness):
    survey, field = Crosswell(*ends, GRID, 16), Bilinear(GRID, 1 / slowness)
    start = Rays(GRID, 1 / slowness, 1.5 * survey.straight - 25 - 40j)  # partly off the grid
    points, moving = start.points.copy(), np.ones(40, dtype=bool)
    for _ in range(30):
        half = (points[:, 2:] - points[:, :-2]) / 2
        speed, by_x, by_z = field(points[:, :-2] + half)
        angle = np.arcsin((half.conj() * (by_x + 1j * by_z)).imag / speed)
        change = points[:, :-2] + half * (1 + 1.2j * np.tan(angle / 2)) - points[:, 1:-1]
        far = np.linalg.norm(change, axis=1) >= 1e-4 * np.linalg.norm(points, axis=1)
        points[moving, 1:-1] += change[moving]
        moving &= far
    assert 0 < moving.sum() < 40
    np.testing.assert_allclose(survey.pseudo_bend(slowness, start, 30).points, points, rtol=1e-12)


def test_compiled_sums_are_those_of_array_arithmetic(ends, slowness):
    points = 1.5 * Crosswell(*ends, GRID).trace(slowness).points - 25 - 40j  # partly off the grid
    rays = Rays(GRID, 1 / slowness, points)
    times, lengths = integrate(points, rays.velocity, GRID.x, GRID.z)
    np.testing.assert_allclose(times, rays.times(), rtol=1e-12)
    np.testing.assert_allclose(lengths, rays.jacobian(exact=False).toarray(), atol=1e-10)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_sweeps_through_an_impossible_model_give_nan(ends, bad):
    rays = Crosswell(*ends, GRID).pseudo_bend(np.full(GRID.size, bad))
    assert np.isnan(rays.times()).all()
    assert np.isnan(integrate(rays.points, rays.velocity, GRID.x, GRID.z)[0]).all()


def test_times_are_reciprocal(ends, slowness):
    there, back = (Crosswell(*pair, GRID).times(slowness) for pair in (ends, ends[::-1]))
    np.testing.assert_allclose(there, back, rtol=1e-6)


def test_jacobian_passes_the_taylor_test(ends, slowness, taylor_ratio):
    survey = Crosswell(*ends, GRID, 100)
    direction = slowness * np.cos(X / 25 + Z / 50)
    assert taylor_ratio(survey, slowness, 0.04 * direction, 1e-12) == pytest.approx(16, rel=0.15)


def test_transposed_jacobian_is_the_gradient_of_weighted_times(ends, slowness):
    rng = np.random.default_rng(1)
    weights, direction = rng.standard_normal(40), slowness * rng.standard_normal(GRID.size)
    rays = Crosswell(*ends, GRID).trace(slowness)
    ahead, behind = (
        weights @ Rays(GRID, 1 / (slowness + h * direction), rays.points).times()
        for h in (1e-5, -1e-5)
    )
    assert (rays.jacobian().T @ weights) @ direction == pytest.approx((ahead - behind) / 2e-5, 1e-7)


def test_bending_never_lengthens_the_time_in_rough_ground(ends):
    rough = np.exp(0.5 * np.random.default_rng(2).standard_normal(GRID.size))
    survey = Crosswell(*ends, GRID)
    bent, straight = survey.times(rough), survey.trace(rough, tolerance=np.inf).times()
    assert np.all(bent <= straight)
    assert np.mean(bent / straight) < 0.98


def test_a_model_changed_in_place_is_traced_again(ends, slowness):
    survey = Crosswell(*ends, GRID)
    before = survey.times(slowness)
    slowness *= 2
    np.testing.assert_allclose(survey.times(slowness), 2 * before)


def test_times_match_the_textbook(shared):
    reference = pd.read_csv(shared / "reference/crosswell_times.csv", comment="#")
    np.testing.assert_allclose(tomography.TIMES, reference.t_book, atol=1e-9, rtol=0)
    survey = tomography.least_time_rays()
    straight = survey.trace(tomography.TRUTH, tolerance=np.inf).times()
    np.testing.assert_allclose(straight, reference.t_straight, atol=1e-9, rtol=0)
    # Pseudo-bending ends near the path of least time, but not on it.
    excess = reference.t_converged - survey.times(tomography.TRUTH)
    assert excess.min() > -1e-4
    assert excess.abs().mean() < 0.2 * tomography.NOISE_STD


def test_impossible_slowness_gives_nan_times(ends, slowness):
    slowness[3] = -1
    survey = Crosswell(*ends, GRID)
    assert np.isnan(survey.times(slowness)).all()
    with pytest.raises(ValueError, match="slowness must be positive"):
        survey.jacobian(slowness)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Grid([0, 1, 3], [0, 1]), "x must hold two or more evenly spaced"),
        (lambda: Grid([0, 1], [0]), "z must hold two or more"),
        (lambda: Crosswell([[0, 0]], [[0, 0]], GRID), "ray 0 has its source at its receiver"),
        (lambda: Crosswell([[0, 0]], [[500, 0]], GRID), "receiver of ray 0 lies outside"),
        (lambda: Crosswell([[0, 0]], [[9, 0], [9, 1]], GRID), "receivers has shape"),
        (lambda: Crosswell([[0, 0]], [[9, 0]], GRID).times(np.ones(3)), "slowness has shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
