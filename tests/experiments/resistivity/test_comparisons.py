"""The comparisons beyond the papers treat every strategy alike."""

import numpy as np
import pytest

from sketchinv import invert_many_sources
from sketchinv_experiments.resistivity.comparison_plots import survey_maps
from sketchinv_experiments.resistivity.comparisons import like_for_like, two_valued
from sketchinv_experiments.resistivity.examples import example, set_up


def test_every_strategy_gets_the_same_limit_on_pcg():
    setup = set_up(example("E.1"), 8, 7, np.random.default_rng(0))
    for run in like_for_like(setup, ["two-sided", "vanilla"], np.random.default_rng(0), 3):
        alone = invert_many_sources(setup.problem, run["method"], pcg_iterations=3)
        assert run["performed_solves"] == alone.cost.performed_solves
        assert run["model_error"] == pytest.approx(setup.model_error(alone.model))
        assert "history" not in run


@pytest.mark.parametrize(("name", "background"), [("Example 1", 0.1), ("Example 2", 1.0)])
def test_a_level_set_starts_uniform_and_leans_to_the_background(name, background):
    setup = two_valued(example(name), 8, 7, np.random.default_rng(0), safety_factor=1.05)
    expected = 0.55 + np.tanh(1) * (background - 0.55)
    assert setup.conductivity(setup.problem.start) == pytest.approx(np.full((8, 8), expected))
    assert setup.problem.tolerance == pytest.approx(1.05 * 14 * 49)


def test_a_level_set_refuses_three_conductivities():
    with pytest.raises(ValueError, match="needs two conductivities"):
        two_valued(example("E.2"), 8, 7, np.random.default_rng(0), safety_factor=1.2)


def test_electrodes_are_drawn_on_the_sides_and_receivers_above_and_below():
    figure = survey_maps({"": set_up(example("E.1"), 8, 3, np.random.default_rng(0))})
    electrodes, receivers = figure.axes[0].lines
    assert {*map(tuple, electrodes.get_xydata())} == {(x, y / 4) for x in (0, 1) for y in (1, 2, 3)}
    assert set(receivers.get_ydata()) == {0, 1}
