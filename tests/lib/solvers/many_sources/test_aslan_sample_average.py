from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.sparse.linalg import splu

from sketchinv import invert_many_sources
from sketchinv.estimators.directions import complemented
from sketchinv.solvers.many_sources.aslan_sample_average import Census, Experiment, SampledInversion
from sketchinv_experiments.optics.examples import set_up
from sketchinv_experiments.optics.forward import OpticalSystem, Scanner
from sketchinv_experiments.optics.runs import Comparison, outcomes, tabulate

N_OPTODES, N_SAMPLES, N_STEPS = 12, 5, 14


@pytest.fixture(scope="module")
def setup():
    return set_up("lobed", 25, N_OPTODES, np.random.default_rng(0))


class Factored(OpticalSystem):
    """Solves every column it is given by sparse LU, and counts them."""

    n_solves = 0

    def __init__(self, setup, model):
        super().__init__(setup.scanner.tissue, model)
        self.factors = splu(setup.scanner.tissue.slab.matrix(setup.absorption(model)).tocsc())
        self.solve = self.solve_transposed = self.counted

    def counted(self, sources):
        Factored.n_solves += sources.shape[1]
        return self.factors.solve(sources)


def literal_run(setup, n_optimized, rng):
    """The paper's algorithm by itself: nothing shared, nothing reused, every column solved."""
    Factored.n_solves = 0
    experiment = Experiment.of(replace(setup.problem, physics=partial(Factored, setup)))
    run = SampledInversion.at_random(experiment, setup.problem.start, N_SAMPLES, rng)
    while run.estimate > experiment.intermediate_tolerance:
        run.step()
    if n_optimized:
        own = np.random.default_rng([rng.integers(2**63), n_optimized])
        directions = Census(run, "optimization").directions(n_optimized)
        run.resample(*(complemented(side, N_SAMPLES, own) for side in directions))
    trace = [(run.model, Factored.n_solves)]
    while run.iterations < N_STEPS and run.step():
        trace.append((run.model, Factored.n_solves))
    assert run.cost.nominal_solves == run.cost.performed_solves == Factored.n_solves
    return trace


@pytest.mark.parametrize(("method", "n_optimized"), [("SAA", 0), ("q = 1", 1), ("q = 2", 2)])
def test_shortcuts_give_the_literal_iterates_and_nominal_count(setup, method, n_optimized):
    """The shortcuts: scans, the shared first phase and Jacobian, and no solves at the switch."""
    rows = Comparison(setup, N_STEPS, 1e-12).sampled(np.random.default_rng(1), N_SAMPLES, [0, 1, 2])
    rows = [row for row in rows if row["method"] == method]
    models, counts = zip(*literal_run(setup, n_optimized, np.random.default_rng(1)), strict=True)
    assert len(rows) > 3
    assert [row["nominal_solves"] for row in rows] == list(counts)
    np.testing.assert_allclose([row["model"] for row in rows], models, atol=1e-5)
    last, problem = rows[-1], setup.problem
    evaluations = last["function_evaluations"] + last["jacobian_evaluations"]
    assert last["nominal_solves"] == N_SAMPLES * evaluations + 2 * N_OPTODES * bool(n_optimized)
    assert last["true"] == pytest.approx(problem.misfit(last["model"]) / problem.tolerance)


def test_a_run_is_read_under_either_rule(setup):
    misfits = [(2000, 900), (900, 0.9), (0.8, 1.1), (1.2, 0.5)]
    rows = [
        {"method": method, "true": true, "estimate": estimate, "model": setup.problem.start}
        for method, part in (("intermediate", misfits[:1]), ("a", misfits), ("b", misfits[:2]))
        for true, estimate in part
    ]
    by_true, by_estimate = (outcomes(setup, tabulate([rows]), r) for r in ("true", "estimate"))
    assert (list(by_true.true), list(by_true.reached)) == ([2000, 0.8, 900], [True, True, False])
    assert (list(by_estimate.true), by_estimate.reached.all()) == ([2000, 900, 900], True)


def test_several_frequencies_are_fitted_together_and_each_is_charged(setup):
    old = setup.scanner
    scanner = Scanner(old.tissue, old.sources, old.detectors, frequencies=(0, 2e8))
    several = replace(setup, scanner=scanner, data=scanner.simulate(setup.truth))
    rows = Comparison(several, 25, 1e-4).sampled(np.random.default_rng(0), N_SAMPLES, [2])
    last = rows[-1]
    evaluations = last["function_evaluations"] + last["jacobian_evaluations"]
    assert last["nominal_solves"] == 2 * (N_SAMPLES * evaluations + 2 * N_OPTODES)
    assert last["true"] < 1e-4 * rows[0]["true"]
    assert several.dice(last["model"]) > 0.75


def test_the_public_strategy_certifies_the_true_misfit():
    problem = set_up("lobed", 41, 16, np.random.default_rng(0), noise=0.6).problem
    result = invert_many_sources(problem, "aslan2019", n_samples=6, n_optimized=2)
    assert result.converged
    assert problem.misfit(result.model) <= problem.tolerance
    assert result.cost.performed_solves < result.cost.nominal_solves


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({}, {"n_samples": 3}, "n_samples must be an integer of at least 4"),
        ({}, {"n_samples": 20, "n_optimized": 13}, "n_optimized is 13"),
        ({"observed": np.eye(N_OPTODES, dtype=bool)}, {}, "missing data"),
        ({"start": np.zeros(10**6)}, {}, "over 1 GB"),
    ],
)
def test_unsuitable_problems_are_named(setup, change, options, cause):
    with pytest.raises(ValueError, match=cause):
        invert_many_sources(replace(setup.problem, **change), "aslan2019", **options)
