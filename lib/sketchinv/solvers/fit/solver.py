"""Regularised nonlinear least squares that chooses its own weight: Mead and Hammerquist (2013)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from sketchinv._checks import Array, count, finite_array, fraction, one_of, positive
from sketchinv.solvers.fit import alpha_rules
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.loop import METHODS, Run, Stepping, iterate
from sketchinv.solvers.fit.whitened_problem import Misfit
from sketchinv.solvers.results import Evaluations, Result

RULES = ("chi2", "discrepancy", "occam", "gcv", "l-curve", "fixed", "noise")
_EQUATIONS = {"chi2": "χ²", "noise": "χ²", "discrepancy": "discrepancy", "occam": "discrepancy"}


@dataclass(frozen=True, kw_only=True)
class FitResult(Result[Evaluations]):
    """The outcome of `fit`.

    Attributes
    ----------
    alpha
        The weight. `model` minimises misfit / noise_scale² + α²‖L(x − prior)‖².
    outcome
        "met" if the rule found what it looks for. "cannot fit" or "prior fits" if its equation has
        no root, because every α fits the data too badly or too well. "no optimum" if GCV or the
        L-curve is best at an end of the search.
    std
        The posterior standard deviation of each parameter, linearised at the last step. NaN if
        the outcome is "prior fits", since it would only reflect where the search for α ended.
    predicted, misfit
        The output of `forward` at `model`, and its squared residual over the stated noise.
    degrees_of_freedom
        m − n + q, for m data, n parameters and a roughness of rank q.
    noise_scale
        The factor by which the noise was found to exceed `noise_std`. It is 1 unless the rule is
        "noise", or is "chi2" and cannot fit.
    search, target
        The last search for α, as arrays "alpha" and "value", and the level it aimed for, if any.
    """

    alpha: float
    outcome: str
    std: Array = field(repr=False)
    predicted: Array = field(repr=False)
    misfit: float
    degrees_of_freedom: int
    noise_scale: float
    search: dict[str, Array] = field(repr=False)
    target: float | None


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
) -> FitResult:
    """Minimise ‖(data − forward(x)) / noise_std‖² + α²‖L(x − prior)‖², with α chosen by `rule`.

    Parameters
    ----------
    forward
        Maps a model, (n,), to predicted data, (m,). It may return NaN for an impossible model.
    data
        The measurements, (m,).
    noise_std
        Their standard deviation, as a number or (m,); or their covariance matrix, (m, m).
    prior
        The model expected before seeing the data, (n,).
    jacobian
        Maps a model to a dense or sparse (m, n) matrix. By default, finite differences.
    roughness
        L, dense or sparse, (any, n) and of any rank. By default the identity, which suits
        parameters in a common unit; otherwise pass ``np.diag(1 / typical_sizes)``.
    rule
        "chi2": the functional passes a χ² test at each step (Algorithms 3 and 4).
        "discrepancy": the misfit of a complete inversion equals m (Algorithm 1).
        "occam": each step takes the largest α whose misfit is at most m (Algorithm 2).
        "gcv", "l-curve": each step uses generalised cross-validation, or the L-curve's corner.
        "fixed": use `alpha`. "noise": use `alpha`, and solve (2.3) for the noise level.
    alpha
        For "fixed", where it may be zero, and for "noise".
    alphas
        The only weights that "discrepancy" and "occam" may try. "chi2", "gcv" and "l-curve" search
        between the least and the greatest. By default the range follows from the problem.
    confidence
        The quantile of χ² that "chi2" aims for. None aims for the mean, as in (2.3).
    start
        The first model; by default the prior.
    method
        "line-search" shortens a Gauss–Newton step until the functional falls. "gauss-newton"
        always takes it whole. "levenberg-marquardt" adds λ²‖step‖², as Algorithm 4 does.
    damping
        The first λ, in inverse units of the model.
    tolerance
        Stop when a step promises to lower the functional by less than tolerance² of it. "occam"
        also stops when the data are fitted and the model's relative change is below `tolerance`.
    step_tolerance
        Also stop after a step shorter than this, in the units of the model. With ``tolerance=0``
        it is the only test, as in Algorithms 1, 3 and 4.
    max_iterations
        The most linearisations in one inversion. "discrepancy" runs several inversions.
    """
    one_of("rule", rule, RULES)
    stepping = Stepping(
        one_of("method", method, METHODS),
        positive("damping", damping),
        0.0 if tolerance == 0 else fraction("tolerance", tolerance),
        count("max_iterations", max_iterations),
        occam=rule == "occam",
        step_tolerance=0.0 if step_tolerance == 0 else positive("step_tolerance", step_tolerance),
    )
    weight, weights = _weights(rule, alpha, alphas)
    problem = Misfit(forward, jacobian, data, noise_std, prior, roughness)
    first = finite_array("start", prior if start is None else start, problem.prior.shape).copy()
    if problem.freedom < 1 and rule != "fixed":
        raise ValueError(
            f"roughness leaves {problem.prior.size - problem.penalty.rank} directions free, so "
            f"choosing alpha needs more data than that, but there are {problem.data.size}"
        )
    target = float(problem.freedom)
    if rule == "chi2" and confidence is not None:
        target = float(chdtri(problem.freedom, 1 - fraction("confidence", confidence)))

    if rule == "discrepancy":
        run = _discrepancy(problem, first, weights, stepping)
    else:
        choosers: dict[str, Callable[[Linearized], alpha_rules.Choice]] = {
            "chi2": lambda linear: alpha_rules.chi_squared(linear, weights, target),
            "occam": lambda linear: _occam(problem, linear, weights),
            "gcv": lambda linear: alpha_rules.cross_validation(linear.undamped(), weights),
            "l-curve": lambda linear: alpha_rules.l_curve(linear.undamped(), weights),
            "fixed": lambda linear: alpha_rules.fixed(weight),
            "noise": lambda linear: alpha_rules.noise_level(linear.undamped(), weight, target),
        }
        run = iterate(problem, first, choosers[rule], stepping)
    if rule == "chi2" and weights is None and not run.converged and run.point.misfit > target:
        run = _without_root(problem, first, run, target, stepping)

    if run.converged and not problem.is_smooth():
        reason = "the finite differences depend on their step: is the output of forward rounded?"
        run = replace(run, converged=False, reason=reason)

    choice = run.choice
    std = choice.noise_scale * run.linear.standard_deviation(choice.alpha)
    return FitResult(
        model=run.point.model,
        history=run.history,
        cost=problem.cost,
        converged=run.converged,
        stop_reason=run.reason + _remark(rule, run),
        alpha=float(choice.alpha / choice.noise_scale),
        outcome=choice.outcome,
        std=np.full_like(std, np.nan) if choice.outcome == alpha_rules.PRIOR_FITS else std,
        predicted=run.point.predicted,
        misfit=run.point.misfit,
        degrees_of_freedom=problem.freedom,
        noise_scale=float(choice.noise_scale),
        search={"alpha": choice.alphas, "value": choice.values},
        target=choice.target,
    )


def _weights(
    rule: str, alpha: float | None, alphas: ArrayLike | None
) -> tuple[float, Array | None]:
    """Check that `alpha` and `alphas` suit `rule`, and sort the latter."""
    if rule in ("fixed", "noise"):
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


def _scaffold(linear: Linearized) -> Array:
    """Two weights a decade, after one so large that it stands for the prior."""
    low, high = linear.span()
    return np.append(alpha_rules.ladder(low, max(low, high / 300), 2), high)


def _occam(problem: Misfit, linear: Linearized, weights: Array | None) -> alpha_rules.Choice:
    """Algorithm 2's choice, which runs the forward model at each candidate's step."""
    return alpha_rules.largest_that_fits(
        lambda alpha: problem.at(problem.prior + linear.solve(alpha)).misfit,
        _scaffold(linear) if weights is None else weights,
        problem.data.size,
        refine=weights is None,
    )


def _discrepancy(problem: Misfit, start: Array, weights: Array | None, stepping: Stepping) -> Run:
    """Algorithm 1: a complete inversion for each α, from the largest down to the first that fits.

    Given weights are used as published: each inversion begins at `start`, and the closer of the two
    misfits around m wins. Otherwise each begins where that of the next larger α ended.
    """
    runs: dict[float, Run] = {}

    def misfit(alpha: float) -> float:
        larger = [weight for weight in runs if weight > alpha and weights is None]
        model = runs[min(larger)].point.model if larger else start
        runs[alpha] = iterate(problem, model, lambda linear: alpha_rules.fixed(alpha), stepping)
        return runs[alpha].point.misfit

    candidates, target = weights, problem.data.size
    if candidates is None:
        point = problem.begin(start)
        candidates = _scaffold(problem.linearize(point, problem.slope(point)))
    choice = alpha_rules.largest_that_fits(misfit, candidates, target, refine=weights is None)
    if weights is not None and choice.outcome == alpha_rules.MET:
        choice = replace(choice, alpha=choice.alphas[np.argmin(np.abs(choice.values[:2] - target))])
    return replace(runs[choice.alpha], choice=choice)


def _without_root(
    problem: Misfit, start: Array, failed: Run, target: float, stepping: Stepping
) -> Run:
    """Start again with the noise level free, after the χ² rule has failed to reach the data.

    A linearisation can promise a root, at a tiny α, that the nonlinear model never delivers. The
    second run replaces the first only if it converges and confirms that the noise is understated.
    """
    if stepping.method != "line-search" or not stepping.tolerance:
        return failed
    run = iterate(problem, start, lambda linear: alpha_rules.likelihood(linear, target), stepping)
    return run if run.converged and run.point.misfit > target else failed


def _remark(rule: str, run: Run) -> str:
    """What to add to the reason for stopping when the rule was not met."""
    choice, lead = run.choice, "; " if run.converged else "; at the last step, "
    if choice.outcome == alpha_rules.MET:
        return ""
    if choice.outcome == alpha_rules.NO_OPTIMUM:
        return f"{lead}the {rule} rule has no optimum inside the search, so alpha is at one end"
    remark = f"{lead}the {_EQUATIONS[rule]} equation has no root: "
    if rule == "noise":
        return remark + "at no noise level does the prior's weight agree with the data"
    if choice.outcome == alpha_rules.PRIOR_FITS:
        return remark + "even the largest alpha fits the data to within the stated noise"
    remark += "no alpha fits the data to within the stated noise"
    if choice.noise_scale != 1:
        remark += f", so alpha was chosen for {choice.noise_scale:.3g} times that noise"
    return remark
