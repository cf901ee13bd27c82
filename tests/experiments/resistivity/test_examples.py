import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.sparse.linalg import cg

from sketchinv.solvers.many_sources.counted_solves import Iterate
from sketchinv.solvers.many_sources.gauss_newton import GaussNewton
from sketchinv.solvers.results import Solves
from sketchinv_experiments.resistivity.examples import EXAMPLES, SHAPES, example, simulate
from sketchinv_experiments.resistivity.examples_2014 import (
    FIRST_GUESSES,
    METHODS,
    level_set_start,
    pose,
)
from sketchinv_experiments.resistivity.forward import Grid
from sketchinv_experiments.resistivity.runs import run_methods
from sketchinv_experiments.resistivity.summaries_2014 import mean_over, medians, typical_run


def drawn(case):
    return case.phantom.on(Grid(16, case.phantom.ndim))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_unvaried_example_is_the_published_one(name):
    np.testing.assert_allclose(drawn(example(name)), drawn(EXAMPLES[name]))
    assert example(name).noise == EXAMPLES[name].noise
    assert example(name).level_set == (name == "Example 4")


@pytest.mark.parametrize(
    ("name", "values"),
    [("E.2", [0.025, 0.1, 0.4]), ("Example 2", [0.25, 1]), ("Example 4", [0.1, 0.4])],
)
def test_shapes_change_the_bodies_and_contrast_their_values(name, values):
    cases = [example(name, shapes=shapes, contrast=4, noise=0.07) for shapes in SHAPES]
    for case in cases:
        np.testing.assert_allclose(np.unique(drawn(case)), values)
        assert case.noise == 0.07
    assert len({drawn(case).tobytes() for case in cases}) == len(SHAPES)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"shapes": "oval"}, "shapes"), ({"contrast": 1}, "contrast"), ({"noise": 0}, "noise")],
)
def test_a_bad_variation_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        example("Example 1", **change)


@pytest.mark.parametrize(("guess", "n_balls"), list(zip(FIRST_GUESSES, (8, 1, 1), strict=True)))
def test_first_guesses_have_their_number_of_balls(guess, n_balls):
    assert ndimage.label(level_set_start(guess, 16).reshape(16, 16, 16) > 0)[1] == n_balls


def test_uncorrected_data_are_those_of_the_finer_grid():
    setup = pose(3, 4, 2, np.random.default_rng(0), corrected=False, noise=1e-12)
    expected = simulate(EXAMPLES["Example 3"].phantom, 4, 2, refinement=2)
    np.testing.assert_allclose(setup.problem.data, expected, atol=1e-9)


def test_a_path_runs_from_the_first_guess_to_the_result_and_is_free():
    setup = pose(1, 8, 7, np.random.default_rng(0))
    problem, method = setup.problem, {"subset": METHODS["alg2.subset"]}
    (run,), (bare,) = (
        run_methods(setup, method, np.random.default_rng(1), paths=p, max_iterations=4)
        for p in (True, False)
    )
    misfits = run["path"].misfit.to_numpy()
    assert misfits[0] == pytest.approx(
        np.linalg.norm(problem.predict(problem.start) - problem.data)
    )
    last = (misfits[-1] / problem.noise_std) ** 2 / problem.tolerance
    assert last == pytest.approx(run["misfit_over_tolerance"])
    assert list(run["path"].solves.iloc[[0, -1]]) == [0, bare["nominal_solves"]]


def test_an_untruncated_step_is_the_unlimited_one_shortened():
    problem = pose(1, 8, 7, np.random.default_rng(0)).problem
    start = Iterate(problem.physics, problem.survey, problem.start, Solves())
    linear = start.linearize(problem.survey.whole, most_products=11)
    whole, short, cut = (
        GaussNewton(5, truncate=truncate).step(problem, problem.start, linear, max_step=limit)
        for truncate, limit in ((True, np.inf), (False, 0.1), (True, 0.1))
    )
    factor = 0.1 / abs(whole.direction).max()
    np.testing.assert_allclose(short.direction, factor * whole.direction)
    assert short.slope == pytest.approx(factor * whole.slope)
    assert cut.pcg_iterations < short.pcg_iterations == whole.pcg_iterations


@pytest.mark.parametrize("preconditioned", [False, True])
def test_pcg_stops_where_scipys_does_in_either_norm(preconditioned):
    problem = pose(1, 8, 7, np.random.default_rng(0)).problem
    start = Iterate(problem.physics, problem.survey, problem.start, Solves())
    linear = start.linearize(problem.survey.whole, most_products=200)
    solver = GaussNewton(30, 0.02, preconditioned_norm=preconditioned)
    step = solver.step(problem, problem.start, linear, max_step=np.inf)

    normal = np.array([linear.apply_transposed(linear.apply(unit)) for unit in np.eye(64)])
    smooth = np.array([problem.preconditioner(unit) for unit in np.eye(64)])
    # The preconditioner's norm is the 2-norm of the symmetrically preconditioned system.
    root, rest = (np.linalg.cholesky(smooth), None) if preconditioned else (np.eye(64), smooth)
    right, iterates = -root.T @ linear.apply_transposed(linear.residual), []
    solution, _ = cg(root.T @ normal @ root, right, rtol=0.02, M=rest, callback=iterates.append)
    assert step.pcg_iterations == len(iterates) < 30
    np.testing.assert_allclose(
        step.direction, root @ solution, atol=1e-3 * abs(step.direction).max()
    )


def test_bounds_on_the_logarithm_start_from_the_geometric_mean():
    setup = pose(1, 8, 7, np.random.default_rng(0), log_bounds=True)
    bounds = 0.83 * 0.1, 1.2
    expected = [bounds[0], np.sqrt(np.prod(bounds)), bounds[1]]
    np.testing.assert_allclose(setup.transfer(np.array([-50, 0, 50])), expected)


def test_summaries_over_seeds():
    table = pd.DataFrame({(1, "alg1.tsvd"): [10, 40, 20], (1, "alg2.tsvd"): [90, 90, 90]})
    np.testing.assert_allclose(mean_over(table, [1], weightings=["tsvd"]).iloc[:2], [30, 60])
    varied, constant = medians(table).values()
    assert (varied.value, varied.ends) == (20, [10, 40])
    assert constant.ends[0] < constant.value == 90 < constant.ends[1]
    runs = pd.DataFrame({"nominal_solves": [1, 5, 5, 5, 9], "model_error": [3, 1, 4, 9, 2]})
    assert typical_run(runs).name == 2
