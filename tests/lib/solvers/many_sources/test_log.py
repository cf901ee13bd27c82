"""No run is lost or misreported."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from sketchinv import invert_many_sources
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.noise import Residuals, has_pattern
from sketchinv.solvers.many_sources.plateau import PlateauLog
from sketchinv.solvers.many_sources.two_sided import descent
from sketchinv_experiments.optics import examples as optics
from sketchinv_experiments.resistivity.comparisons import as_measured, ring
from sketchinv_experiments.resistivity.examples import example, simulate

STRATEGIES = ["two-sided", "vanilla", "roosta2014-2-gaussian", "aslan2019"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_callback_sees_each_iterate_and_can_stop_the_run(river, strategy):
    seen = []

    def callback(record):
        seen.append(record["model"].copy())
        record["model"][:] = np.nan
        return len(seen) == 2

    result = invert_many_sources(river.problem(0.001 * river.size), strategy, callback=callback)
    assert (result.converged, "callback" in result.stop_reason) == (False, True)
    np.testing.assert_array_equal(seen, [record["model"] for record in result.history])
    np.testing.assert_array_equal(result.model, seen[1])


def test_a_callback_that_returns_something_else_does_not_stop_the_run(river, capsys):
    assert invert_many_sources(river.problem(), callback=lambda r: [r], progress=True).converged
    assert "misfit/tolerance" in capsys.readouterr().err


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_exception_carries_the_iterates_so_far(river, strategy, error):
    seen = []

    def fragile(model):
        if seen:
            raise error
        return river.physics(model)

    with pytest.raises(error) as caught:
        invert_many_sources(river.problem(physics=fragile), strategy, callback=seen.append)
    result = caught.value.result
    assert (len(result.history), result.converged) == (1, False)
    np.testing.assert_array_equal(result.model, seen[0]["model"])
    assert error.__name__ in result.stop_reason


@pytest.mark.parametrize("strategy", ["two-sided", "vanilla"])
@pytest.mark.parametrize("stated", [0.8, 0.5, 0.1])
def test_understated_noise_ends_on_the_plateau_and_is_measured(river, strategy, stated):
    problem = river.problem()
    result = invert_many_sources(replace(problem, noise_std=stated * problem.noise_std), strategy)
    assert not result.converged
    assert len(result.history) < 20
    assert result.noise_scale == pytest.approx(1 / stated, rel=0.03)
    assert f"{result.noise_scale:.3g} times" in result.stop_reason
    assert river.error(result.model) < 1.5 * min(river.error(h["model"]) for h in result.history)


@pytest.mark.parametrize(("share", "ends"), [(0.0007, False), (0.0002, True)])
def test_ten_idle_steps_on_a_pattern_end_a_run_only_at_a_standstill(river, share, ends):
    problem = Joint.of(river.problem())
    log, misfit, ones = PlateauLog(problem), 3 * problem.tolerance, np.ones((40, 40))
    for _ in range(10):
        assert not log.ended
        log.add(problem.start, misfit, exact=True)
        log.judge(share * misfit, None, 0.5, lambda: [Residuals(ones, 0, ones)])
    assert log.ended is ends
    assert "stalled" in log.result(None, stalled=False).stop_reason  # if the iterations run out


def test_a_crawl_with_a_pattern_in_its_residuals_is_no_plateau():
    problem = optics.set_up("lobed", 41, 32, np.random.default_rng(0)).problem
    result = invert_many_sources(problem, "vanilla")
    misfits = np.array([record["misfit"] for record in result.history])
    assert (misfits[3:] > 0.98 * misfits[:-3]).any()
    assert result.converged


@pytest.mark.parametrize("strategy", ["two-sided", "vanilla", "aslan2019"])
def test_a_start_that_passes_is_reported(river, strategy):
    result = invert_many_sources(river.problem(start=river.truth, safety_factor=3), strategy)
    assert result.converged
    assert "the start already passes" in result.stop_reason
    assert "confidence" not in result.stop_reason


def test_a_lax_tolerance_is_pointed_out_and_confidence_mends_it(river):
    problem = river.problem(0.1 * river.size)
    problem = replace(
        problem, safety_factor=1.01 * problem.misfit(problem.start) / problem.data.size
    )
    assert "confidence=0.99" in invert_many_sources(problem).stop_reason
    assert invert_many_sources(replace(problem, confidence=0.99)).history


def test_failed_steps_on_a_small_sample_do_not_collapse_the_step_bound(river, monkeypatch):
    search, n_calls = descent.line_search, iter(range(100))
    monkeypatch.setattr(
        descent,
        "line_search",
        lambda *a, **k: search(*a, **k) if next(n_calls) > 2 else (None, 0),
    )
    result = invert_many_sources(river.problem())
    assert result.converged
    assert abs(result.history[3]["model"]).max() > 0.1


@pytest.mark.parametrize("strategy", ["two-sided", "vanilla"])
@pytest.mark.parametrize("max_step", [1.0, 0.25])
def test_a_flat_misfit_far_from_the_truth_is_no_plateau(waves, strategy, max_step):
    """Strong absorption predicts almost no signal, so the first bounded steps gain next to nothing."""
    ring = waves(1).sources.any(axis=1)
    case = type(waves(1))(sparse.eye_array(400), 1.0, 0.5, ring, ring)
    result = invert_many_sources(case.problem(start=np.full(400, 9.0), max_step=max_step), strategy)
    assert result.history[1]["misfit"] > 0.99 * result.history[0]["misfit"]
    assert result.converged


def test_residuals_of_a_single_source_are_not_declared_noise():
    noise = np.random.default_rng(0).standard_normal((40, 40))
    answers = [has_pattern([Residuals(m, 0, m)]) for m in (noise, noise + 1, noise[:, :1] + 1)]
    assert answers == [False, True, None]


def test_a_pattern_that_no_model_explains_ends_on_its_plateau(river):
    problem = river.problem()
    stripes = 2 * problem.noise_std * np.outer(*[(-1) ** np.arange(n) for n in problem.data.shape])
    result = invert_many_sources(replace(problem, data=problem.data + stripes))
    assert "no model near this one" in result.stop_reason
    assert result.noise_scale == pytest.approx(np.sqrt(5), rel=0.03)
    assert len(result.history) < 40
    assert river.error(result.model) < 0.6


def test_a_very_low_noise_is_reached_and_not_blamed():
    """Twenty PCG iterations a step crawl here, and the last of the signal looks like noise."""
    rng, bodies = np.random.default_rng(5), example("Example 1")
    problem = as_measured(bodies, 16, 16, rng, ring).problem
    clean = simulate(bodies.phantom, 16, 16, layout=ring)
    noise_std = 2e-5 * np.sqrt(np.mean(clean**2))
    data = clean + noise_std * rng.standard_normal(clean.shape)
    result = invert_many_sources(replace(problem, data=data, noise_std=noise_std, observed=None))
    assert result.converged
    assert max(record["pcg_iterations"] for record in result.history) > 20
