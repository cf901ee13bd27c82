import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sketchinv import fit
from sketchinv_experiments.chi_squared.plots import velocity_maps
from sketchinv_experiments.chi_squared.runs import prior_error, secant_search
from sketchinv_experiments.crosswell import examples as tomography
from sketchinv_experiments.soil import examples as soil


def test_inversions_match_the_textbook_sweep(shared):
    times, sweep = (
        pd.read_csv(shared / f"reference/crosswell_{name}.csv", comment="#")
        for name in ("times", "alpha_sweep")
    )
    np.testing.assert_allclose(tomography.ALPHAS, sweep.alpha, rtol=1e-5)
    result = tomography.invert(
        tomography.TextbookRays(),
        times.t_noisy_book,
        "laplacian",
        **tomography.ALGORITHMS["discrepancy"],
    )
    np.testing.assert_allclose(result.search["value"], sweep.chi2_misfit[8:], rtol=1e-5)
    error = np.linalg.norm(result.model - tomography.TRUTH)
    assert error == pytest.approx(sweep.error_book_figure[8], rel=1e-5)


def test_occam_skips_only_ill_conditioned_weights():
    jacobian, weights = soil.METER.jacobian(soil.PRIOR) / soil.NOISE_STD, soil.occam_weights()
    largest, *_, least = np.linalg.svd(jacobian, compute_uv=False) ** 2
    squares = np.array([weights[0] ** 2 / weights[1], weights[0]]) ** 2
    skipped, kept = (largest + squares) / (least + squares)
    assert kept < 1e15 <= skipped


@pytest.mark.parametrize("shapes", tomography.SHAPES)
def test_true_models_have_their_contrasts(shapes):
    change = 1 / (tomography.BACKGROUND * tomography.true_slowness(shapes, [0.2, -0.05])) - 1
    np.testing.assert_allclose([change.max(), change.min()], [0.2, -0.05], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"shapes": "blobs"}, "shapes"),
        ({"contrasts": [0.1]}, "contrasts"),
        ({"contrasts": [0, -1]}, "exceed"),
    ],
)
def test_impossible_true_models_are_refused(arguments, word):
    with pytest.raises(ValueError, match=word):
        tomography.true_slowness(**arguments)


def test_rays_of_few_sweeps_forget_the_call_before():
    distances = np.linalg.norm(tomography.RECEIVERS - tomography.SOURCES, axis=1)
    unbent = tomography.TextbookRays(sweeps=0).jacobian(tomography.TRUTH)
    np.testing.assert_allclose(unbent.sum(axis=1), distances)
    rays = tomography.TextbookRays(sweeps=10)
    first = rays.times(tomography.TRUTH)
    np.testing.assert_array_equal(rays.times(tomography.TRUTH), first)
    assert tomography.TIMES.mean() < first.mean()


def test_differences_in_uniform_rock_give_the_lengths_of_straight_rays():
    differenced = tomography.DifferencedRays(1e-9).jacobian(tomography.PRIOR)
    np.testing.assert_allclose(
        differenced, tomography.TextbookRays().jacobian(tomography.PRIOR), atol=0.01
    )


def test_the_secant_search_finds_a_known_weight():
    def invert(alpha):  # the misfit is 100 (α² / (1 + α²))², which is 25 at α = 1
        return fit(lambda x: x, [10.0], 1.0, [0.0], rule="fixed", alpha=alpha)

    runs = secant_search(invert, np.geomspace(0.1, 2, 8), 25)
    assert runs[-1].alpha == pytest.approx(1, rel=0.01)


def test_the_prior_error_has_white_second_differences():
    rng, second = np.random.default_rng(0), soil.ROUGHNESS["smooth"]
    draws = np.array([prior_error(second, 11, rng) for _ in range(1000)])
    np.testing.assert_allclose(np.cov(second @ draws.T), np.eye(9), atol=4 * np.sqrt(2 / 1000))


def test_the_textbook_weights_scale_with_the_noise():
    data = soil.noisy_readings(np.random.default_rng(0))
    np.testing.assert_allclose(tomography.textbook_weights(0.002), tomography.ALPHAS / 2)
    models = [
        soil.invert(
            data,
            "smooth",
            noise_std=noise,
            rule="fixed",
            alpha=soil.occam_weights(noise_std=noise)[-1],
        ).model
        for noise in (0.1, 1.0)
    ]
    np.testing.assert_allclose(*models, rtol=1e-6)


def test_velocity_maps_do_not_saturate():
    velocity = np.tile(2900 + tomography.NODES, 8)
    figure = velocity_maps({"trend": 1 / velocity, "truth": tomography.TRUTH}, span=True)
    np.testing.assert_allclose(figure.axes[0].images[0].get_clim(), [2900 * 0.85, 2900 + 1640])
    plt.close(figure)
