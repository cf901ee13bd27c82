"""Regularised nonlinear least squares that chooses its own weight: Mead and Hammerquist (2013)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from sketchinv._checks import Array, count, finite_array, finite_vector, fraction, one_of, positive
from sketchinv.solvers.fit import alpha_rules
from sketchinv.solvers.fit.alpha_rules import MET, Choice, Rule
from sketchinv.solvers.fit.guard import chi_squared, marginal_likelihood, without_root
from sketchinv.solvers.fit.line_search import RelaxedRule, shorten
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.loop import METHODS, FinalState, Stepping, iterate
from sketchinv.solvers.fit.result import GIVEN_ALPHA, FitResult, conclude
from sketchinv.solvers.fit.whitened_problem import WhitenedProblem

RULES = ("chi2", "discrepancy", "occam", "gcv", "l-curve", "fixed", "noise", "marginal-likelihood")


def fit(
    forward: Callable[[Array], ArrayLike],
    data: ArrayLike,
    noise_std: ArrayLike,
    prior: ArrayLike,
    *,
    jacobian: Callable[[Array], Any] | None = None,
    roughness: Any = None,
    rule: str = "chi2",
    alpha: float | None = None,
    alphas: ArrayLike | None = None,
    confidence: float | None = 0.95,
    start: ArrayLike | None = None,
    method: str = "line-search",
    damping: float = 0.01,
    tolerance: float = 1e-3,
    step_tolerance: float = 0.0,
    max_iterations: int = 50,
    guard: bool = True,
) -> FitResult:
    """Minimise ‖(data − forward(x)) / noise_std‖² + α²‖L(x − prior)‖², with α chosen by `rule`.

    Parameters
    ----------
    forward
        Maps a model, (n,), to predicted data, shaped as `data` or flat. It may return NaN for an
        impossible model.
    data
        The m measurements, in an array of any shape.
    noise_std
        Their standard deviation, as a number, (m,), or an array that broadcasts to `data`; or their
        covariance matrix, (m, m).
    prior
        The model expected before seeing the data, (n,). A number stands for every parameter; n then
        comes from `start` or `roughness`, or else is 1.
    jacobian
        Maps a model to a dense or sparse (m, n) matrix, or to an operator, which is written out
        at a cost of min(m, n) products. By default, finite differences.
    roughness
        L, dense or sparse, (any, n) and of any rank. By default the identity, which suits
        parameters in a common unit; otherwise pass ``np.diag(1 / typical_sizes)``.
    rule
        "chi2": the functional passes a χ² test at each step (mead2013 Algorithms 3 and 4).
        "marginal-likelihood": each step takes the α under which the data are most probable.
        "discrepancy": the misfit of a complete inversion equals m (mead2013 Algorithm 1).
        "occam": each step takes the largest α whose misfit is at most m (mead2013 Algorithm 2).
        "gcv", "l-curve": each step uses generalised cross-validation, or the L-curve's corner.
        "fixed": use `alpha`. "noise": use `alpha`, and solve the χ² equation for the noise level.
    alpha
        For "fixed", where it may be zero, and for "noise".
    alphas
        The only weights that "discrepancy" and "occam" may try. The other rules search
        between the least and the greatest. By default the range follows from the problem.
    confidence
        The quantile of χ² that "chi2" aims for. None aims for the mean: mead2013 equation 2.3.
    start
        The first model, (n,) or a number; by default the prior.
    method
        "line-search" shortens a Gauss–Newton step until the functional falls. "gauss-newton"
        always takes it whole. "levenberg-marquardt" adds λ²‖step‖², as mead2013 Algorithm 4 does.
    damping
        The first λ, in inverse units of the model.
    tolerance
        Stop when a step promises to lower the functional by less than tolerance² of it. "occam"
        also stops when the data are fitted and the model's relative change is below `tolerance`.
    step_tolerance
        Also stop after a step shorter than this, in the units of the model. With ``tolerance=0``
        it is the only test, as in mead2013 Algorithms 1, 3 and 4.
    max_iterations
        The most linearisations in one inversion. "discrepancy" runs several inversions.
    guard
        Check α against the marginal likelihood. "chi2" and "marginal-likelihood" then replace an α
        that would fit the noise, and the other searches report it. Also report parameters that the
        penalty has frozen. False gives the rules as published.

    References
    ----------
    J. L. Mead and C. C. Hammerquist. χ² tests for the choice of the regularization parameter in
    nonlinear inverse problems. SIAM J. Matrix Anal. Appl. 34(3), 1213–1230, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.linspace(0, 4, 50)
    >>> data = 3 * np.exp(-0.7 * t) + 0.01 * np.random.default_rng(0).standard_normal(50)
    >>> result = fit(lambda x: x[0] * np.exp(-x[1] * t), data, noise_std=0.01, prior=[1.0, 1.0])
    >>> print(result.model.round(1), result.converged, result.outcome)
    [3.  0.7] True met
    """
    one_of("rule", rule, RULES)
    one_of("method", method, METHODS)
    damping = positive("damping", damping)
    stepping = Stepping(
        damping=damping if method == "levenberg-marquardt" else 0.0,
        tolerance=0.0 if tolerance == 0 else fraction("tolerance", tolerance),
        step_tolerance=0.0 if step_tolerance == 0 else positive("step_tolerance", step_tolerance),
        max_iterations=count("max_iterations", max_iterations),
        occam=rule == "occam",
        shorten=shorten if method == "line-search" else None,
    )
    weight, weights = _weights(rule, alpha, alphas)
    if not isinstance(guard, bool | np.bool_):
        raise ValueError(f"guard must be True or False, got {guard!r}")
    expected = finite_vector("prior", prior, _implied_size(prior, start, roughness))
    problem = WhitenedProblem(forward, jacobian, data, noise_std, expected, roughness, alpha == 0)
    first = expected.copy() if start is None else finite_vector("start", start, expected.size)
    if problem.freedom < 1 and rule != "fixed":
        raise ValueError(
            f"roughness leaves {problem.prior.size - problem.penalty.rank} directions free, so "
            f"choosing alpha needs more data than that, but there are {problem.data.size}"
        )
    target = float(problem.freedom)
    if rule == "chi2" and confidence is not None:
        target = float(chdtri(problem.freedom, 1 - fraction("confidence", confidence)))

    rules: dict[str, Rule] = {
        "chi2": lambda linear: chi_squared(linear, weights, target, guard),
        "marginal-likelihood": lambda linear: marginal_likelihood(linear, weights, guard),
        "gcv": lambda linear: alpha_rules.cross_validation(linear.undamped(), weights),
        "l-curve": lambda linear: alpha_rules.l_curve(linear.undamped(), weights),
        "fixed": lambda linear: alpha_rules.fixed(weight),
        "noise": lambda linear: alpha_rules.noise_level(linear.undamped(), weight, target),
    }

    def run_with(choose: Rule) -> FinalState:
        relaxed = RelaxedRule(choose) if method == "line-search" else choose
        return iterate(problem, first, relaxed, stepping)

    def invert() -> FinalState:
        if rule == "discrepancy":
            return _discrepancy(problem, first, weights, stepping)
        if rule == "occam":  # not relaxed, since it has run the forward model at its own α
            return iterate(problem, first, partial(_occam, problem, weights), stepping)
        run = run_with(rules[rule])
        may_retry = rule == "chi2" and weights is None and method == "line-search" and tolerance
        if may_retry and not run.converged and run.step.end.misfit > target:
            # A linearization can promise a root, at a tiny α, that the nonlinear model never reaches.
            retry = run_with(partial(without_root, target=target))
            if retry.converged and retry.step.end.misfit > target:
                return retry
        return run

    return conclude(problem, _despite_round_off(problem, invert), rule, weights, guard)


def _despite_round_off(problem: WhitenedProblem, invert: Callable[[], FinalState]) -> FinalState:
    """Call `invert`, and again with longer differences if round-off in `forward` has spoilt them."""
    run = invert()
    smooth, end = run.converged and problem.is_smooth(), run.step.end
    if not smooth and problem.differenced and problem.find_round_off(end.model, problem.sizes(end)):
        run = invert()
        smooth = run.converged and problem.is_smooth()
    if run.step.is_lost_in_round_off():
        reason = "the model is lost in the round-off of the prior or penalty; check their scales"
    elif run.converged and not smooth:
        reason = "the finite differences depend on their step: is the output of forward rounded?"
    else:
        return run
    return replace(run, converged=False, reason=reason)


def _implied_size(prior: ArrayLike, start: ArrayLike | None, roughness: Any) -> int | None:
    """The number of parameters, if `prior` is a number and another argument tells."""
    if finite_array("prior", prior).ndim:
        return None
    if start is not None and np.ndim(start):
        return int(np.size(start))
    return np.shape(roughness)[1] if len(np.shape(roughness)) == 2 else None


def _weights(
    rule: str, alpha: float | None, alphas: ArrayLike | None
) -> tuple[float, Array | None]:
    """Check that `alpha` and `alphas` suit `rule`, and sort the latter."""
    if rule in GIVEN_ALPHA:
        if alpha is None or alphas is not None:
            raise ValueError(f"rule={rule!r} needs alpha, and takes no alphas")
        return 0.0 if rule == "fixed" and alpha == 0 else positive("alpha", alpha), None
    if alpha is not None:
        raise ValueError(f"rule={rule!r} chooses alpha itself; to set it, pass rule='fixed'")
    if alphas is None:
        return 0.0, None
    weights = np.unique(finite_array("alphas", alphas, (None,)))
    if weights.size < 2 or weights[0] <= 0:
        raise ValueError(f"alphas must hold two or more different positive weights, got {alphas!r}")
    return 0.0, weights


def _coarse_weights(linear: Linearized) -> Array:
    """Two weights a decade, and a last one so large that its model is the prior."""
    low, high = linear.span()
    return np.append(alpha_rules.ladder(low, max(low, high / 300), 2), high)


def _occam(problem: WhitenedProblem, weights: Array | None, linear: Linearized) -> Choice:
    """mead2013 Algorithm 2's choice, which runs the forward model at each candidate's step."""
    return alpha_rules.largest_that_fits(
        lambda alpha: problem.at(problem.prior + linear.solve(alpha)).misfit,
        _coarse_weights(linear) if weights is None else weights,
        problem.data.size,
        refine=weights is None,
    )


def _discrepancy(
    problem: WhitenedProblem, start: Array, weights: Array | None, stepping: Stepping
) -> FinalState:
    """mead2013 Algorithm 1: a whole inversion for each α, from the largest to the first that fits.

    Given weights are used as published: each inversion begins at `start`, and the closer of the two
    misfits around m wins. Otherwise each begins where that of the next larger α ended.
    """
    runs: dict[float, FinalState] = {}

    def misfit(alpha: float) -> float:
        larger = [weight for weight in runs if weight > alpha and weights is None]
        model = runs[min(larger)].step.end.model if larger else start
        runs[alpha] = iterate(problem, model, lambda linear: alpha_rules.fixed(alpha), stepping)
        return runs[alpha].step.end.misfit

    candidates, target = weights, problem.data.size
    if candidates is None:
        point = problem.begin(start)
        candidates = _coarse_weights(problem.linearize(point, problem.jacobian(point)))
    choice = alpha_rules.largest_that_fits(misfit, candidates, target, refine=weights is None)
    if weights is not None and choice.outcome == MET:
        choice = replace(choice, alpha=choice.alphas[np.argmin(np.abs(choice.values[:2] - target))])
    runs[choice.alpha].step.choice = choice  # so that the result shows this search
    return runs[choice.alpha]
