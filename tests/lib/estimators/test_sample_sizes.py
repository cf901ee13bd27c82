import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import chi2, gamma

from sketchinv import sample_size
from sketchinv.estimators.gamma import (
    extremal_probabilities,
    mixture_probability,
    probability_below,
)
from sketchinv.estimators.sample_sizes import loose_sample_size


def by_scanning(epsilon, delta, side, rank):
    n = np.arange(1 if side == "lower" else int(1 / epsilon) + 1, 20_000)
    below = chi2.cdf(n * rank * (1 - epsilon), n * rank) * (side != "upper")
    above = chi2.sf(n * rank * (1 + epsilon), n * rank) * (side != "lower")
    return n[below + above <= delta][0]


@pytest.mark.parametrize("side", ["lower", "upper", "both"])
@pytest.mark.parametrize("rank", [1, 3, 50])
def test_search_finds_what_a_scan_finds(side, rank):
    for epsilon in (0.05, 0.1, 0.37, 0.9):
        for delta in (0.001, 0.1, 0.3, 0.33, 0.36, 0.6, 0.95):
            assert sample_size(epsilon, delta, side, rank) == by_scanning(
                epsilon, delta, side, rank
            )


@pytest.mark.parametrize(
    ("epsilon", "delta", "lower", "upper"),
    [(0.05, 0.3, 239, 200), (0.1, 0.3, 64, 44), (0.1, 0.1, 320, 337)],
)
def test_sizes_of_the_papers_checks(epsilon, delta, lower, upper):
    assert (sample_size(epsilon, delta, "lower"), sample_size(epsilon, delta, "upper")) == (
        lower,
        upper,
    )


def test_extreme_request_matches_the_normal_limit():
    z_squared = chi2.isf(1e-12, 1)
    assert sample_size(1e-4, 1e-12) == pytest.approx(2 * z_squared / 1e-4**2, rel=1e-4)


@pytest.mark.parametrize("shape", [9e4, 1.1e5, 1e8])
def test_far_lower_tail_matches_quadrature(shape):
    def density(z):  # of the standardized variable, up to a constant
        offset = z / np.sqrt(shape)
        return np.exp((shape - 1) * np.log1p(offset) - shape * offset)

    expected = quad(density, -15, -7, epsabs=0)[0] / quad(density, -15, 15)[0]
    assert probability_below(shape, 1 - 7 / np.sqrt(shape)) == pytest.approx(
        expected, rel=1e-8, abs=0
    )


def test_loose_bound():
    assert loose_sample_size(0.1, np.exp(-1.0001)) == 801


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, 0.1), "epsilon"),
        ((1, 0.1), "epsilon"),
        ((np.nan, 0.1), "epsilon"),
        ((1e-300, 0.1), "more samples than"),
        ((0.1, 1.5), "delta"),
        ((0.1, 0.1, "left"), "unknown side 'left'"),
        ((0.1, 0.1, "both", 0), "rank"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sample_size(*arguments)


@pytest.mark.parametrize("shape", [0.5, 4])
def test_equal_weights_give_a_gamma_variable(shape):
    expected = gamma.cdf(0.8, 3 * shape, scale=1 / (3 * shape))
    assert mixture_probability(shape, np.full(3, 1 / 3), 0.8) == pytest.approx(expected, abs=1e-7)


def test_extremes_are_refused_where_the_theorem_is_silent():
    with pytest.raises(ValueError, match="does not cover"):
        extremal_probabilities(0.5, 3, 1.5)
