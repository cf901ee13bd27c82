"""Stopping a run sooner, against running the listing again at the looser tolerance."""

from dataclasses import replace

import numpy as np
import pytest

from sketchinv.solvers.many_sources.roosta_variants import STRATEGIES, roosta2015
from sketchinv.solvers.many_sources.survey import Survey
from sketchinv_experiments.resistivity.examples_2015 import pose
from sketchinv_experiments.resistivity.runs import run_methods

METHODS = {"vanilla": STRATEGIES["vanilla"]} | {
    name: roosta2015(name, stopping=(0.01, 0.1)) for name in ("i", "iv", "v", "viii")
}


@pytest.fixture(autouse=True)
def exact_stopping_tests(monkeypatch):
    """A stopping test's draw is the one thing that differs, so these large ones draw nothing."""
    usual = Survey.combine_gaussian

    def combine(survey, n, rng):
        return replace(survey.whole, size=n) if n > 1000 else usual(survey, n, rng)

    monkeypatch.setattr(Survey, "combine_gaussian", combine)


def runs_at(safety_factor, methods, **options):
    rng = np.random.default_rng(4)
    setup = pose("E.1", 16, 7, rng, safety_factor=safety_factor)
    return run_methods(setup, methods, rng, "stable", **options)


@pytest.mark.parametrize("factor", [2, 6])
def test_one_run_tells_what_the_listing_does_at_a_looser_tolerance(factor):
    listed = {name: replace(method, breaks_deadlock=False) for name, method in METHODS.items()}
    whole = runs_at(1.2, METHODS, looser=factor)
    for run, again in zip(whole, runs_at(1.2 * factor, listed), strict=True):
        assert again["converged"]
        for key, value in run["looser"].items():
            assert np.array_equal(value, again[key]), (run["method"], key)
    assert sum(run["looser"]["iterations"] < run["iterations"] for run in whole) >= 4


def test_a_run_that_gave_up_before_the_looser_tolerance_is_unconverged():
    for run in runs_at(1.2, METHODS, looser=2, max_iterations=1):
        assert not run["looser"]["converged"]
        assert run["looser"]["nominal_solves"] == run["nominal_solves"]


def test_a_path_that_depends_on_the_tolerance_is_refused():
    with pytest.raises(ValueError, match="only vanilla and the variants of roosta2015"):
        runs_at(1.2, {"": STRATEGIES["roosta2014-1-gaussian"]}, looser=2)
