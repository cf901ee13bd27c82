"""The comparisons beyond the papers treat every strategy alike."""

import numpy as np
import pytest

from sketchinv import invert_many_sources
from sketchinv_experiments.resistivity.comparison_plots import survey_maps
from sketchinv_experiments.resistivity.comparisons import (
    as_measured,
    like_for_like,
    random_phantom,
    two_valued,
)
from sketchinv_experiments.resistivity.examples import Example, example, set_up
from sketchinv_workflow.chapter.studies import trial_generator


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


def test_the_heavy_tail_of_a_poor_early_fit_is_not_taken_for_outliers():
    rng = trial_generator(67, 49)
    case = Example(random_phantom(rng), 0.02)
    problem = as_measured(case, 32, 31, rng, None, missing=0.1, relative=True).problem
    result = invert_many_sources(problem, "vanilla", max_iterations=4)
    misfits = [step["misfit"] for step in result.history]
    assert misfits[2] > 0.9 * misfits[1] > 100 * problem.tolerance  # a slow step, far from a fit
    assert len(misfits) == 4 and "dominate" not in result.stop_reason


def test_a_level_set_refuses_three_conductivities():
    with pytest.raises(ValueError, match="needs two conductivities"):
        two_valued(example("E.2"), 8, 7, np.random.default_rng(0), safety_factor=1.2)


def test_electrodes_are_drawn_on_the_sides_and_receivers_above_and_below():
    figure = survey_maps({"": set_up(example("E.1"), 8, 3, np.random.default_rng(0))})
    electrodes, receivers = figure.axes[0].lines
    assert {*map(tuple, electrodes.get_xydata())} == {(x, y / 4) for x in (0, 1) for y in (1, 2, 3)}
    assert set(receivers.get_ydata()) == {0, 1}
