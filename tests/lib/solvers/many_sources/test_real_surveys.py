"""Gaps, uneven noise, complex fields, several surveys and symmetry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from sketchinv import check_derivatives, invert_many_sources
from sketchinv.solvers.many_sources.counted_solves import Iterate, stacked
from sketchinv.solvers.many_sources.two_sided.corner import Corner
from sketchinv.solvers.many_sources.two_sided.principal_survey import PrincipalSurvey
from sketchinv.solvers.results import EXACT, Solves
from sketchinv_experiments.resistivity.comparisons import as_measured, dipole_line, ring
from sketchinv_experiments.resistivity.examples import example, set_up


def gaps(case, share=0.1):
    return np.random.default_rng(1).random(case.clean.shape) > share


def variations(case):
    rows, columns = np.indices(case.clean.shape)
    relative = 0.02 * abs(case.clean)
    hidden = np.where(gaps(case), relative, np.nan)
    return {
        "plain": lambda: case.problem(),
        "one gap": lambda: case.problem(observed=(rows + columns) > 0),
        "gaps": lambda: case.problem(observed=gaps(case)),
        "band": lambda: case.problem(observed=abs(rows - columns) < 12),
        "dead receiver and source": lambda: case.problem(observed=(rows != 3) & (columns != 5)),
        "relative": lambda: case.problem(relative),
        "by receiver": lambda: case.problem(0.005 * case.size * (1 + rows[:, :1] % 3)),
        "relative, with NaN in the gaps": lambda: replace(
            case.problem(relative), noise_std=hidden, observed=gaps(case)
        ),
    }


@pytest.mark.parametrize("kind", ["river", "waves"])
@pytest.mark.parametrize(
    "name",
    [
        *("plain", "one gap", "gaps", "band", "dead receiver and source"),
        *("relative", "by receiver", "relative, with NaN in the gaps"),
    ],
)
def test_the_default_is_certified_on_the_observed_data_and_no_dearer(kind, name, river, waves):
    case = river if kind == "river" else waves(12)
    problem, costs = variations(case)[name](), []
    for strategy in "two-sided", "vanilla":
        case.physics.n_solves = 0
        result = invert_many_sources(problem, strategy)
        costs.append(result.cost.performed_solves)
        assert costs[-1] == case.physics.n_solves
        assert result.guarantee == EXACT
        misfit = case.misfit(problem, result.model)
        assert misfit <= problem.tolerance
        assert misfit == pytest.approx(result.history[-1]["misfit"])
        assert misfit == pytest.approx(problem.misfit(result.model))
        assert case.error(result.model) < 0.6
    assert costs[0] <= (0.75 if (kind, name) == ("river", "gaps") else 1.25) * costs[1]


def test_filled_gaps_restore_the_data_bound_the_misfit_and_keep_the_gain():
    whole = set_up(example("E.1"), 16, 15, np.random.default_rng(0)).problem
    problem = replace(whole, observed=np.random.default_rng(1).random(whole.data.shape) > 0.1)
    survey = PrincipalSurvey.of(problem.survey)
    assert survey.simple
    values = [abs(s.data.diagonal()[:5]) for s in (survey, PrincipalSurvey.of(whole.survey))]
    np.testing.assert_allclose(
        *values, atol=2
    )  # in units of the noise; the first is in the thousands
    ours, vanilla = (invert_many_sources(problem, s) for s in ("two-sided", "vanilla"))
    assert ours.cost.performed_solves < 0.6 * vanilla.cost.performed_solves
    corner = Corner(survey, Iterate(problem.physics, problem.survey, ours.model, Solves()), 0)
    bound, exact = corner.probe(np.eye(corner.n_left)) + survey.offset, problem.misfit(ours.model)
    assert exact <= bound <= 1.05 * exact


def test_gaps_are_not_filled_where_a_source_sits_on_a_receiver(river):
    river.receivers = np.hstack([river.sources[:, -3:], river.receivers])
    river.clean = river.predict(river.truth)
    assert PrincipalSurvey.of(river.problem().survey).simple
    assert not PrincipalSurvey.of(river.problem(observed=gaps(river)).survey).simple


def test_noise_that_separates_suits_the_strategies_that_add_experiments(river):
    by_receiver, by_experiment = (1 + np.arange(n) % 3 for n in river.clean.shape)
    problem = river.problem(0.003 * river.size * np.outer(by_receiver, by_experiment))
    assert invert_many_sources(problem, "roosta2014-1-gaussian").converged
    uneven = river.problem(0.02 * abs(river.clean))
    assert invert_many_sources(uneven, "roosta2014-1-subset").converged
    for strategy in "roosta2014-1-gaussian", "aslan2019":
        with pytest.raises(ValueError, match="noise"):
            invert_many_sources(uneven, strategy)


@pytest.mark.parametrize("most_products", [0, 1000], ids=["by solving", "by reciprocity"])
def test_a_real_and_a_complex_survey_pass_the_taylor_and_adjoint_tests(river, waves, most_products):
    rng, wave = np.random.default_rng(0), waves(9)
    wave.sources = wave.sources @ (
        rng.normal(size=(len(wave.clean), 70)) * np.exp(1j * np.arange(70))
    )
    wave.clean = wave.predict(wave.truth)
    problems = [river.problem(), wave.problem(0.02 * abs(wave.clean), observed=gaps(wave))]
    iterates = [Iterate(p.physics, p.survey, p.start, Solves()) for p in problems]
    linear = stacked([x.linearize(x.survey.compressed, most_products) for x in iterates])
    direction = rng.standard_normal(400)
    ahead, behind = (
        river.misfit(problems[0], t * direction) + wave.misfit(problems[1], t * direction)
        for t in (1e-5, -1e-5)
    )
    slope = (ahead - behind) / 2e-5
    assert 2 * linear.apply_transposed(linear.residual) @ direction == pytest.approx(
        slope, rel=1e-5
    )
    assert 2 * np.vdot(linear.residual, linear.apply(direction)).real == pytest.approx(
        slope, rel=1e-5
    )


@pytest.mark.parametrize("strategy", ["two-sided", "vanilla", "roosta2014-1-tsvd", "roosta2015-iv"])
def test_frequencies_share_one_model(waves, strategy):
    cases = waves(8), waves(14)
    problems = [case.problem(0.02 * case.size, seed) for seed, case in enumerate(cases)]
    problems = [replace(problem, safety_factor=1.2) for problem in problems]
    check_derivatives(problems)
    for case in cases:
        case.physics.n_solves = 0
    result = invert_many_sources(problems, strategy)
    assert result.cost.performed_solves == sum(case.physics.n_solves for case in cases)
    misfit = sum(c.misfit(p, result.model) for c, p in zip(cases, problems, strict=True))
    allowed = 1 if result.guarantee == EXACT else 1.22
    assert result.converged
    assert misfit <= allowed * sum(problem.tolerance for problem in problems)
    assert cases[0].error(result.model) < 0.5


def test_complex_receivers_and_correlated_noise_give_the_dense_misfit(waves):
    case, rng = waves(8), np.random.default_rng(0)
    n = len(case.clean)
    case.receivers = case.receivers @ (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)))
    case.clean = case.predict(case.truth)
    root = 0.02 * case.size * (np.eye(n) + 0.5j * np.eye(n, k=-1))
    noise = root @ (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))) / np.sqrt(2)
    problem = case.problem(data=case.clean + noise, noise_covariance=root @ root.conj().T)
    problem = replace(problem, noise_std=None)
    np.testing.assert_allclose(problem.predict(case.truth), case.clean, atol=1e-12)
    result = invert_many_sources(problem)
    dense = np.sum(abs(np.linalg.solve(root, case.predict(result.model) - problem.data)) ** 2)
    assert result.converged
    assert result.history[-1]["misfit"] == pytest.approx(dense)


@pytest.mark.parametrize("strategy", ["two-sided", "vanilla"])
def test_symmetry_saves_solves_and_changes_no_iterate(waves, strategy):
    case = waves(12)
    problem = case.problem(0.02 * abs(case.clean))
    plain = invert_many_sources(problem, strategy)
    case.physics.n_solves = 0
    result = invert_many_sources(replace(problem, symmetric=True), strategy)
    np.testing.assert_allclose(result.model, plain.model, atol=1e-7)
    assert result.cost.nominal_solves == plain.cost.nominal_solves
    assert (
        result.cost.performed_solves == case.physics.n_solves < 0.75 * plain.cost.performed_solves
    )


@pytest.mark.parametrize("call", [check_derivatives, invert_many_sources])
def test_a_false_claim_of_symmetry_is_refused(river, call):
    with pytest.raises(ValueError, match="not symmetric"):
        call(river.problem(symmetric=True))


def test_the_chi_squared_tolerance_has_its_confidence(river, waves):
    real, wave = (
        river.problem(confidence=0.9, observed=gaps(river)),
        waves(8).problem(confidence=0.9),
    )
    assert real.tolerance == pytest.approx(chi2.ppf(0.9, gaps(river).sum()))
    assert wave.tolerance == pytest.approx(chi2.ppf(0.9, 2 * wave.data.size) / 2)


def test_few_sources_do_not_pay_for_every_receiver(river):
    river.sources, river.receivers = river.sources[:, 45:47], np.eye(400)[:, 100:]
    river.clean = river.predict(river.truth)
    ours, vanilla = (invert_many_sources(river.problem(), s) for s in ("two-sided", "vanilla"))
    assert ours.converged
    assert ours.cost.performed_solves <= min(1.25 * vanilla.cost.performed_solves, 299)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": np.ones(400)}, "same start"),
        ({"preconditioner": lambda m: 2 * m}, "same preconditioner"),
        ({"confidence": 0.5}, "same confidence"),
    ],
)
def test_problems_that_disagree_about_the_model_are_refused(river, change, cause):
    problem = river.problem(confidence=0.9)
    with pytest.raises(ValueError, match=cause):
        invert_many_sources([problem, replace(problem, **change)])


def test_a_datum_without_noise_and_mismatched_number_types_are_named(river, waves):
    noise_std = np.ones(river.clean.shape)
    noise_std[2, 7] = 0
    with pytest.raises(ValueError, match="receiver 2 in experiment 7"):
        river.problem(noise_std)
    wave = waves(8).problem()
    with pytest.raises(ValueError, match="solve returned complex numbers, but the data are real"):
        invert_many_sources(replace(wave, data=wave.data.real))


def test_a_large_survey_of_full_rank_begins_on_a_quarter_of_each_side():
    rng = np.random.default_rng(0)
    problem = as_measured(example("E.1"), 24, 96, rng, ring, relative=True, missing=0.1).problem
    ours, vanilla = (invert_many_sources(problem, s) for s in ("two-sided", "vanilla"))
    first = ours.history[0]
    assert (first["n_sources"], first["n_receivers"], first["misfit_is_exact"]) == (24, 24, False)
    assert first["misfit"] == pytest.approx(problem.misfit(first["model"]), rel=0.5)
    assert problem.misfit(ours.model) <= problem.tolerance
    assert ours.cost.performed_solves < 0.9 * vanilla.cost.performed_solves


def test_solves_of_modest_accuracy_cost_no_more_than_vanilla():
    rng = np.random.default_rng(0)
    problem = as_measured(example("E.1"), 16, 17, rng, dipole_line, relative=True).problem

    def physics(model):
        system = problem.physics(model)
        exact = system.solve
        system.solve = system.solve_transposed = lambda b: (
            exact(b) * (1 + 1e-6 * rng.normal(size=b.shape))
        )
        return system

    ours, vanilla = (
        invert_many_sources(replace(problem, physics=physics), s) for s in ("two-sided", "vanilla")
    )
    assert ours.converged
    assert ours.cost.performed_solves <= 1.25 * vanilla.cost.performed_solves
