import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import spsolve

from sketchinv.solvers.many_sources.aslan_sample_average import StepRule
from sketchinv_experiments.optics.examples import ANOMALIES, DIFFUSION, SIZE, set_up
from sketchinv_experiments.optics.runs import Comparison, compact
from sketchinv_experiments.optics.scores import Trials, chance, explanation
from sketchinv_workflow.chapter.measured import Measured

N_NODES, N_OPTODES, N_SAMPLES = 25, 12, 5


def example(anomaly="lobed", n_nodes=N_NODES, **changes):
    return set_up(anomaly, n_nodes, N_OPTODES, np.random.default_rng(0), **changes)


@pytest.fixture(scope="module")
def trials():
    setup = example()
    comparison = Comparison(setup, 12, 1e-3)
    sampled = [comparison.sampled(np.random.default_rng(k), N_SAMPLES, [1, 3]) for k in range(3)]
    return Trials(compact(setup, rows) for rows in [*sampled, comparison.all_sources()])


def test_a_tiny_face_share_is_the_papers_boundary_scheme():
    """There the equation of a node on the top or bottom is the one-sided Robin condition alone."""
    setup, n = example(face_share=1e-6), N_NODES
    scanner, hx, hz = setup.scanner, SIZE / (n + 1), SIZE / (n - 1)
    matrix = example().scanner.tissue.slab.matrix(setup.truth).tolil()
    for column in range(n):
        for node, neighbor in (
            (column * n, column * n + 1),
            (column * n + n - 1, column * n + n - 2),
        ):
            matrix[node, :] = 0
            matrix[node, node] = 2 * hx * (0.25 + DIFFUSION / 2 / hz)
            matrix[node, neighbor] = -2 * hx * DIFFUSION / 2 / hz
    literal = scanner.detectors.T @ spsolve(matrix.tocsc(), scanner.sources.toarray())
    np.testing.assert_allclose(setup.clean, literal, rtol=1e-4)
    assert not np.allclose(example().clean, literal, rtol=1e-2, atol=0)


def test_new_noise_has_the_stated_norm_on_the_same_medium():
    setup = example(noise=0.5, delta=0.01)
    for level, again in ((0.5, None), (0.8, 0.8)):
        data = setup.with_new_noise(np.random.default_rng(1), again).problem.data
        assert not np.allclose(data, setup.problem.data, atol=0)
        assert np.linalg.norm(data - setup.clean) == pytest.approx(
            level * 0.01 * np.linalg.norm(setup.clean)
        )
    tolerance = Comparison(setup, 1, 1e-3).experiment.tolerance
    assert tolerance == pytest.approx(np.sum((0.01 * setup.data) ** 2))


@pytest.mark.parametrize("inside", [0.02, 0.5])
@pytest.mark.parametrize("anomaly", ANOMALIES)
def test_the_region_is_the_anomaly_at_any_contrast(anomaly, inside):
    setup = example(anomaly, 12, inside=inside)
    expected = ANOMALIES[anomaly][1](*setup.scanner.tissue.slab.coordinates())
    assert expected.any() and np.array_equal(setup.region, expected)


def test_the_first_step_has_the_rules_scaled_length():
    setup, scales = example(), (1, 10, 1, 1)
    rule = StepRule("levenberg-marquardt", radius=0.01, scales=scales)
    first, second = (row["model"] for row in Comparison(setup, 1, 1e-6, rule).all_sources())
    assert np.linalg.norm((second - first).reshape(-1, 4) * scales) == pytest.approx(0.01)


@pytest.mark.parametrize(
    "change", [{"method": "newton"}, {"radius": 0}, {"cutoff": 1}, {"scales": [0]}]
)
def test_a_bad_step_rule_is_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        StepRule(**change)


def test_counts_add_up_as_in_the_papers_table(trials):
    """Its 524 is the first phase's 170, 64 for the switch, and 10 for each later evaluation."""
    first, later = (trials.runs(method).set_index("trial") for method in ("intermediate", "q = 3"))
    evaluations = later.function_evaluations + later.jacobian_evaluations
    assert later.nominal_solves.equals(
        first.nominal_solves + 2 * N_OPTODES + N_SAMPLES * evaluations
    )
    assert later.function_evaluations.equals(later.iterations + 1)
    assert later.total_iterations.equals(first.iterations + later.iterations)


def test_scores_cover_the_runs_that_fail(trials):
    runs, scores = trials.runs("q = 1", "estimate"), trials.scores(ndim=2)
    assert len(runs) == 3 and not runs.reached.all()
    assert scores["aslan2019.t4.1.q1"].value == pytest.approx(runs.nominal_solves.mean())
    assert all(np.isfinite([score.value, *score.ends]).all() for score in scores.values())


def test_saa_can_be_stopped_on_its_estimate():
    comparison = Comparison(example(), 40, 1e-3)
    short, full = (
        comparison.sampled(np.random.default_rng(0), N_SAMPLES, [], saa_stops_on=rule)
        for rule in ("estimate", "true")
    )
    assert len(short) < len(full)
    assert len(short) - 1 == next(i for i, row in enumerate(full) if row["estimate"] <= 1)


def test_the_typical_run_is_ordinary_in_both_misfit_and_overlap():
    outcomes = [
        (1, 0.9),
        (900, 0.7),
        (3, 0.8),
        (2, 0.5),
        (4, 0.6),
    ]  # the second has the median overlap
    line = {"method": "SAA", "stops_on": "true", "estimate": 1.0}
    stored = [
        {"stops": pd.DataFrame([line | {"true": true, "dice": dice}]), "trace": pd.DataFrame()}
        for true, dice in outcomes
    ]
    assert Trials(stored).typical("SAA").trial == 2


def test_a_cause_is_given_only_by_a_change_that_reaches_the_range():
    row = "aslan2019.t4.1.all"
    near, far = (
        ("our stand-in", {row: Measured(3000)}),
        ("unstated detail: x", {row: Measured(900)}),
    )
    assert explanation(row, {"a": far, "b": near}, "here")["cause"] == "our stand-in"
    unexplained = explanation(row, {"a": far, "b": ("our stand-in", {})}, "here")
    assert unexplained["cause"] == "unknown" and "900 with a" in unexplained["note"]


def test_several_sufficient_changes_leave_a_row_undetermined_and_name_what_they_break():
    row, other = "aslan2019.t4.1.all", "aslan2019.t4.1.q3_iterations"
    cases = {
        "a": ("our stand-in", {row: Measured(3000), other: Measured(90)}),
        "b": ("unstated detail: x", {row: Measured(4000), other: Measured(16)}),
    }
    found = explanation(row, cases, "here", others=[other])
    assert found["cause"] == "the paper does not determine it"
    assert "out of range: t4.1.q3_iterations. With b it is 4,000." in found["note"]
    medians = {"a": {row: Measured(3000)}, "b": {row: Measured(900)}}
    assert explanation(row, cases, "here", medians=medians)["cause"] == "our stand-in"


@pytest.mark.parametrize(("n_runs", "cause"), [(20, "chance"), (21, "unknown")])
def test_chance_needs_one_run_in_twenty_as_far_out(n_runs, cause):
    runs = pd.Series([9000, 3000] + [700] * (n_runs - 2))  # 3000 is in range, but short of 3808
    assert chance("aslan2019.t4.1.all", runs, "here")["cause"] == cause


def test_table_4_2_counts_the_start_as_iteration_1(trials):
    entries, path = trials.table_4_2(), trials.path(0, "SAA")
    assert entries["t4.2.saa_true_1"].iloc[0] == path.true[0]
    assert entries["t4.2.saa_true_6"].iloc[0] == path.true[5]
    assert trials.stages(0, ["SAA"]).iteration[0].value == 1


def test_optimized_runs_are_scored_where_their_estimates_stop():
    setup = example(noise=0.99)
    rows = Comparison(setup, 40, 1e-3).sampled(np.random.default_rng(0), N_SAMPLES, [1])
    trials = Trials([compact(setup, rows)])
    first = next(row for row in rows if row["method"] == "q = 1" and row["estimate"] <= 1)
    scores = trials.scores(ndim=2)
    assert scores["aslan2019.t4.1.q1"].value == first["nominal_solves"] < rows[-1]["nominal_solves"]
    assert scores["aslan2019.t4.1.q1_converged"].value == 0
