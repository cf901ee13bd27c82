import numpy as np
import pytest
from scipy.integrate import quad

from sketchinv_experiments.crosswell import first_arrivals
from sketchinv_experiments.crosswell.first_arrivals import FirstArrivals
from sketchinv_experiments.crosswell.rays import Crosswell, Grid

GRID = Grid(np.linspace(0, 20, 11), np.linspace(0, 12, 25))
X, Z = (values.ravel() for values in np.meshgrid(GRID.x, GRID.z))
ENDS = np.random.default_rng(0).uniform(0, [20, 7], (2, 60, 2))


def bed(contrast):
    """Slownesses for a velocity of 1 down to z = 8, and of `contrast` from z = 8.5."""
    return 1 / np.interp(Z, [8, 8.5], [1, contrast])


def test_uniform_ground_gives_distance_over_velocity():
    times = FirstArrivals(*ENDS, GRID).times(np.full(GRID.size, 0.5))
    np.testing.assert_allclose(times, np.linalg.norm(ENDS[1] - ENDS[0], axis=1) / 2, rtol=2e-5)


def test_a_linear_gradient_gives_the_closed_form():
    ends, gradient = ENDS * [0.7, 0.7] + 2, np.array([0.03, 0.1])
    speeds, size = 1 + ends @ gradient, np.linalg.norm(gradient)
    square = np.sum((ends[1] - ends[0]) ** 2, axis=1)
    exact = np.arccosh(1 + size**2 * square / (2 * speeds[0] * speeds[1])) / size
    times = FirstArrivals(*ends, GRID).times(1 / (1 + gradient @ [X, Z]))
    np.testing.assert_allclose(times, exact, rtol=1e-4)


@pytest.mark.parametrize("contrast", [2, 5])
@pytest.mark.parametrize(("n_segments", "tolerance"), [(None, 1e-2), (300, 2e-3)])
def test_head_waves_overtake_the_direct_wave(contrast, n_segments, tolerance):
    """The head wave takes Δx / v₂, and a delay of ∫ √(1/v² − 1/v₂²) dz on each leg."""
    offset, depth = abs(ENDS[1, :, 0] - ENDS[0, :, 0]), (8 - ENDS[..., 1]).sum(axis=0)
    ramp = quad(lambda z: np.sqrt((1 + 2 * z * (contrast - 1)) ** -2 - contrast**-2), 0, 0.5)[0]
    head = offset / contrast + depth * np.sqrt(1 - contrast**-2) + 2 * ramp
    direct = np.linalg.norm(ENDS[1] - ENDS[0], axis=1)
    exact = np.minimum(head, direct)
    times = FirstArrivals(*ENDS, GRID, n_segments).times(bed(contrast))
    np.testing.assert_allclose(times, exact, rtol=tolerance)
    assert np.max(Crosswell(*ENDS, GRID).times(bed(contrast)) / exact) > 1.2


def across(depths):
    return FirstArrivals(np.c_[0 * depths, depths], np.c_[0 * depths + 20, depths[::-1]], GRID, 200)


def test_the_jacobian_of_detours_passes_the_taylor_test(taylor_ratio):
    survey = across(np.linspace(4.5, 6.5, 8))
    slowness = 1 + np.exp(-(((X - 10) / 4) ** 2) - ((Z - 4.5) / 2) ** 2)
    direction = slowness * np.cos(X / 6 + Z / 4)
    rays = survey.trace(slowness, 1e-9)
    assert rays.points.imag.max(axis=1).min() > 7.5
    assert taylor_ratio(survey, slowness, 0.08 * direction, 1e-9) == pytest.approx(16, rel=0.25)


def test_the_jacobian_of_head_waves_matches_central_differences():
    """Along a crease, bending stops too early to show the second order of a Taylor test."""
    survey, slowness = across(np.linspace(4, 7.5, 8)), bed(2) * (1 + np.maximum(Z - 8.5, 0) / 5)
    direction = slowness * np.cos(X / 6 + Z / 4)
    ahead, behind = (survey.times(slowness + h * direction) for h in (0.1, -0.1))
    np.testing.assert_allclose(survey.jacobian(slowness) @ direction, (ahead - behind) / 0.2, 0.03)


def test_in_rough_ground_times_are_reciprocal_and_no_later_than_bending_finds():
    rough = np.exp(0.3 * np.random.default_rng(1).standard_normal(GRID.size))
    there, back = (FirstArrivals(*pair, GRID, 200).times(rough) for pair in (ENDS, ENDS[::-1]))
    np.testing.assert_allclose(there, back, rtol=1e-3)
    ratio = there / Crosswell(*ENDS, GRID, 200).times(rough)
    assert ratio.max() < 1.01
    assert ratio.mean() < 0.99


def test_the_order_and_batches_of_the_search_do_not_matter(monkeypatch):
    ends = np.array([ENDS[0], np.repeat(ENDS[1, :10], 6, axis=0)])
    expected = FirstArrivals(*ends[::-1], GRID).times(bed(2))
    monkeypatch.setattr(first_arrivals, "_ORIGINS", 3)
    rays = FirstArrivals(*ends, GRID).trace(bed(2))
    np.testing.assert_allclose(rays.times(), expected, rtol=1e-4)
    np.testing.assert_allclose(rays.points[:, [0, -1]].T, ends @ [1, 1j], atol=1e-9)


def test_an_impossible_contrast_is_refused():
    with pytest.raises(ValueError, match="within a factor of"):
        FirstArrivals(*ENDS, GRID).trace(bed(1e9))
