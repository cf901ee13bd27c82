import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sketchinv_experiments.chi_squared.published import against_draws, histogram_gap


def test_with_narrow_bars_the_gap_is_scipys_statistic():
    rng = np.random.default_rng(0)
    ours, theirs = rng.chisquare(18, 1000), rng.chisquare(20, 300)
    counts, edges = np.histogram(theirs, 20000)
    bars = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "count": counts})
    expected = stats.ks_2samp(ours, theirs).statistic * np.sqrt(1000 * 300 / 1300)
    assert histogram_gap(ours, bars) == pytest.approx(expected, rel=0.02)
    assert stats.kstwobign.isf(2 * stats.norm.sf(3)) == pytest.approx(1.82, abs=0.005)


@pytest.mark.parametrize("offset", [0, 4])
def test_the_distance_from_white_draws_follows_pythagoras(offset):
    picture, *draws = np.random.default_rng(1).standard_normal((101, 2000))
    found = against_draws(picture + offset, np.array(draws))
    assert float(found["scatter"]) == pytest.approx(np.sqrt(2), rel=0.02)
    assert float(found["ratio"]) == pytest.approx(np.sqrt(1 + offset**2 / 2), rel=0.03)
