import numpy as np
import pandas as pd
import pytest

from sketchinv.examples import soil, tomography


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
