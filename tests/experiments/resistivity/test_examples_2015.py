from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sketchinv.solvers.many_sources.roosta_variants import STRATEGIES
from sketchinv_experiments.resistivity.examples import EXAMPLES, set_up
from sketchinv_experiments.resistivity.examples_2015 import edge_share, pose
from sketchinv_experiments.resistivity.runs import run_methods
from sketchinv_experiments.resistivity.scores_2015 import recount
from sketchinv_experiments.resistivity.smoothing import (
    LaggedDiffusivity,
    TotalVariation,
    inverse_laplacian,
)
from sketchinv_experiments.trials import tabulate
from sketchinv_workflow.chapter.measured import pooled_medians, pooled_shares


def small(name, **choices):
    return pose(name, 16, 7, np.random.default_rng(0), **choices)


def run(setup, name, **options):
    methods = {name: STRATEGIES[name]}
    return run_methods(setup, methods, np.random.default_rng(1), "stable", **options)[0]


def test_the_weight_means_what_it_does_in_set_up():
    ours = small("E.2", tv_weight=0.3, tv_rounding=0.1).problem
    usual = set_up(EXAMPLES["E.2"], 16, 7, np.random.default_rng(0), total_variation=0.3).problem
    model = np.cos(np.arange(256))
    np.testing.assert_array_equal(ours.data, usual.data)
    assert ours.penalty.value(model) == pytest.approx(usual.penalty.value(model))
    assert small("E.1", tv_weight=0.3).problem.penalty is None


def test_the_sparse_preconditioner_is_the_banded_one():
    problem = small("E.2").problem
    banded = LaggedDiffusivity(TotalVariation((16, 16), 1.0, 0.01))
    model, vector = np.random.default_rng(0).standard_normal((2, 256))
    for penalty in (banded, problem.penalty):
        penalty.linearize(model)
    np.testing.assert_allclose(problem.preconditioner(vector), banded.precondition(vector))


def test_the_diffusivity_sharpens_edges():
    guided = pose("E.2", 32, 7, np.random.default_rng(0))
    laplacian = inverse_laplacian((32, 32))
    blurred = replace(guided, problem=replace(guided.problem, preconditioner=laplacian))
    sharp, soft = (
        edge_share(10 ** run(setup, "roosta2015-ii", pictures=True)["picture"].astype(float))
        for setup in (guided, blurred)
    )
    assert sharp > soft + 0.05


def test_edge_share_of_a_ramp_and_a_jump():
    ramp = np.linspace(0, 1, 50)[:, None] * np.ones(50)
    assert edge_share(np.exp(ramp)) == pytest.approx(5 / 49)
    assert edge_share(np.exp(ramp.round())) == pytest.approx(1)


def test_the_background_start_is_the_background():
    setup = small("E.2", start="background")
    np.testing.assert_allclose(setup.conductivity(setup.problem.start), 0.1)


def test_other_receivers_measure_the_same_potentials():
    usual, grounded, thinned = (
        small("E.1", receivers=name).problem.predict(np.cos(np.arange(256)))
        for name in ("all", "grounded", "thinned")
    )
    grounded = np.vstack([grounded[0::2], grounded[1::2]])  # its receivers alternate bottom and top
    np.testing.assert_allclose(grounded - grounded.mean(axis=0), usual, atol=1e-10)
    assert abs(grounded.mean(axis=0)).min() > 0.01
    every_other = usual.reshape(2, 15, -1)[:, 1::2].reshape(14, -1)
    np.testing.assert_allclose(thinned, every_other - every_other.mean(axis=0), atol=1e-10)


def test_recounting_removes_239_solves_an_iterate():
    row = run(small("E.1"), "roosta2015-iv")
    runs = tabulate([[row]])
    for charge, iterates in [("at both iterates", 0), ("at one", 1), ("not at all", 2)]:
        expected = row["nominal_solves"] - 239 * iterates * row["iterations"]
        assert recount(runs, charge).iloc[0, 0] == expected


def test_seeds_that_agree_borrow_the_spread_of_others():
    medians = pooled_medians(pd.DataFrame({"steady": [6, 6, 6], "varying": [5, 10, 12]}))
    assert medians["steady"].ends == pytest.approx([3, 12])


def test_unanimous_runs_borrow_the_interval_of_others():
    shares = pooled_shares(pd.Series({"all": [True] * 20, "half": [True, False] * 10}))
    assert shares["all"].value == 1
    assert shares["all"].slack == pytest.approx(0.401, abs=1e-3)  # Wilson's, for 10 of 20


@pytest.mark.parametrize(
    ("name", "choices", "cause"),
    [
        ("Example 1", {}, "unknown example"),
        ("E.1", {"start": "truth"}, "unknown start"),
        ("E.1", {"receivers": "few"}, "unknown receivers"),
        ("E.2", {"tv_weight": -1}, "weight of total variation"),
    ],
)
def test_bad_choices_are_named(name, choices, cause):
    with pytest.raises(ValueError, match=cause):
        small(name, **choices)
