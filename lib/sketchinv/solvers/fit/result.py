"""What `fit` returns, and how a finished run is judged."""

from dataclasses import dataclass, field

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.fit.alpha_rules import (
    MET,
    NO_OPTIMUM,
    OVERFITS,
    PRIOR_FITS,
    TOO_NOISY,
    Choice,
)
from sketchinv.solvers.fit.evidence import Evidence
from sketchinv.solvers.fit.guard import NoiseAssessment, swelling
from sketchinv.solvers.fit.linear_problem import Linearized
from sketchinv.solvers.fit.loop import FinalState, Step
from sketchinv.solvers.fit.roughness import column_norms
from sketchinv.solvers.fit.whitened_problem import WhitenedProblem
from sketchinv.solvers.results import Evaluations, Result

GIVEN_ALPHA = ("fixed", "noise")
_IGNORE_NOISE = ("gcv", "l-curve")
_GUARDED = ("chi2", "marginal-likelihood")
_EQUATIONS = {"chi2": "χ²", "noise": "χ²", "discrepancy": "discrepancy", "occam": "discrepancy"}


@dataclass(frozen=True, kw_only=True)
class FitResult(Result[Evaluations]):
    """The outcome of `fit`.

    Attributes
    ----------
    alpha
        The weight. `model` minimizes misfit / noise_scale² + α²‖L(x − prior)‖².
    outcome
        "met" if the rule found what it looks for. "guarded" if the χ² root was refused for the
        likeliest α. "cannot fit" or "prior fits" if every plausible α fits the data too badly or too
        well. "no optimum" if the rule's criterion is best at an end of the search. "overfits" if
        the rule found its α, but the model is mostly magnified noise; `converged` is then False.
    std
        Each parameter's root-mean-square distance from the truth, according to the posterior at the
        last linearization. Unless α was given, it is averaged over the α that the data support, and
        allows for a noise that is clearly understated. It takes the form of the penalty as true.
        NaN if the outcome is "prior fits", since the data then set no lower limit on the prior's
        error.
    predicted, misfit
        The output of `forward` at `model`, shaped as the data, and its squared residual over the
        stated noise.
    degrees_of_freedom
        m − n + q, for m data, n parameters and a roughness of rank q.
    noise_scale
        The factor by which the noise was found to exceed `noise_std`, or 1 if it was not estimated.
    search, target
        The last search for α, as arrays "alpha" and "value", and the level it aimed for, if any.
    refused_alpha
        The weight that the guard refused at the last step, or None if it did not act.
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
    refused_alpha: float | None = None


def conclude(
    problem: WhitenedProblem, run: FinalState, rule: str, alphas: Array | None, guard: bool
) -> FitResult:
    """The result of `run`. With `guard`, a model that is mostly magnified noise has not converged."""
    point, choice, linear = run.step.end, run.step.choice, run.step.linear.undamped()
    converged, outcome, remarks = run.converged, choice.outcome, _remarks(rule, linear, choice)
    noise = None if rule in GIVEN_ALPHA else NoiseAssessment(linear, alphas)
    if guard and noise and rule not in _GUARDED:
        if factor := swelling(linear, choice.alpha, trust_noise=rule not in _IGNORE_NOISE):
            converged, outcome = False, OVERFITS if outcome == MET else outcome
            remarks.append(
                f"the model fits the noise: it is {factor:.3g} times as far from the prior as any "
                "that the marginal likelihood supports. Try rule='chi2'"
            )
    elif guard and noise and outcome == MET and noise.suspect:
        remarks.append(
            "the noise may be understated, or the model rougher than the penalty expects"
        )
    if outcome == TOO_NOISY and run.converged and problem.undefined_at >= 0:
        remarks.append("a region where the output of forward is not finite (NaN) may be in the way")
    std = _deviation(linear, choice, noise)
    if guard and (frozen := _frozen(run.step, std)):
        converged = False
        remarks.append(
            f"the penalty or round-off has frozen the parameters {frozen}, which the data would "
            "move. If their units differ, pass roughness=np.diag(1 / typical_sizes)"
        )
    lead = "; " if run.converged else "; at the last step, "
    return FitResult(
        model=point.model,
        history=run.history,
        cost=problem.cost,
        converged=converged,
        stop_reason=run.reason + (lead + "; ".join(remarks) if remarks else ""),
        alpha=float(choice.alpha / choice.noise_scale),
        outcome=outcome,
        std=std,
        predicted=point.predicted.reshape(problem.data_shape),
        misfit=point.misfit,
        degrees_of_freedom=problem.freedom,
        noise_scale=float(choice.noise_scale),
        search={"alpha": choice.alphas.copy(), "value": choice.values},
        target=choice.target,
        refused_alpha=None if choice.refused is None else float(choice.refused),
    )


def _frozen(step: Step, std: Array) -> list[int]:
    """The first few parameters that the data cannot move, though they have something to say.

    The noise then makes up under 1% of the error bar, yet changing that parameter alone would fit five
    standard deviations of the residual, even at a hundredth of α. Or the data determine it, and the
    default penalty, which knows no units, narrows its error bar 10,000 times more than another's.
    """
    linear, alpha = step.linear.undamped(), step.choice.alpha
    norms = column_norms(step.jacobian, empty=1e-150)
    change = step.problem.prior + linear.solve(alpha / 100) - step.start.model
    residual = step.start.residual - step.jacobian @ change
    gain = (residual @ step.jacobian / norms) ** 2
    variance = np.maximum((residual @ residual - gain) / residual.size, 1)
    frozen = (linear.scatter(alpha) < std / 100) & (gain > 5**2 * variance)
    if step.problem.has_default_penalty:
        width = (std * norms).clip(max=1)  # as a share of what the data alone allow
        frozen |= (width < 1e-4 * width.max()) & (abs(step.end.model) * norms > 5)
    return np.flatnonzero(frozen)[:5].tolist()


def _deviation(linear: Linearized, choice: Choice, noise: NoiseAssessment | None) -> Array:
    """`FitResult.std`. `noise` is None if the caller gave α."""
    alpha, scale = choice.alpha, choice.noise_scale
    if choice.outcome == PRIOR_FITS:
        return np.full(len(linear.penalty.null), np.nan)
    if noise is None:
        return scale * linear.standard_deviation(alpha)
    if scale == 1 and noise.understated:
        scale = noise.larger.noise_scale
    weights, shares = Evidence(linear, noise.stated.grid, (scale, scale)).posterior()
    within = scale * linear.standard_deviation(weights, shares)
    return np.sqrt(within**2 + linear.shifts(alpha, weights) ** 2 @ shares)


def _remarks(rule: str, linear: Linearized, choice: Choice) -> list[str]:
    """What to add to the reason for stopping when the rule was not met."""
    if choice.outcome == MET:
        return []
    if choice.outcome == NO_OPTIMUM:
        return [f"the {rule} rule has no optimum inside the search, so alpha is at one end"]
    if choice.refused is not None:
        remark = f"the guard refused alpha = {choice.refused:.3g}, which would fit the noise, "
        remark += "and took the likeliest"
        excess = np.sqrt(linear.functional(choice.alpha) / linear.freedom)
        if choice.outcome == TOO_NOISY:
            return [f"{remark}: the noise is understated, by a factor of about {excess:.3g}"]
        return [f"{remark}, at which the data scatter {excess:.3g} times as much as stated"]
    if rule not in _EQUATIONS:
        return ["the prior itself is the likeliest model"]
    remark = f"the {_EQUATIONS[rule]} equation has no root: "
    if rule == "noise":
        return [remark + "at no noise level does the prior's weight agree with the data"]
    if choice.outcome == PRIOR_FITS:
        return [remark + "even the largest alpha fits the data to within the stated noise"]
    remark += "no alpha fits the data to within the stated noise"
    if choice.noise_scale != 1:
        remark += f", so alpha was chosen for {choice.noise_scale:.3g} times that noise"
    return [remark]
