"""Our driver that runs the method of aslan2019 on any problem, as the strategy "aslan2019".

The paper stops on the sampled misfit, and has no rule for a run that makes no progress. Ours are:

- A sample is used up when it meets its goal, yields no step, or makes only slow progress. We then
  check the exact misfit, and switch to a new sample if that is still above the tolerance.
- The run ends, as stalled, if a sample that came from a switch yields no step at all.
- After a switch the exact misfit is known. If the new estimate is lower than that by some factor,
  the goal for the estimate is the tolerance lowered by the same factor. Otherwise a sample that
  underestimates could meet its goal at once, and the run would switch for ever without a step.

The paper's tables are regenerated without any of these.
"""

import numpy as np

from sketchinv._checks import count
from sketchinv.solvers.many_sources.aslan_sample_average import Census, Experiment, SampledInversion
from sketchinv.solvers.many_sources.joint import Joint, Problems
from sketchinv.solvers.many_sources.log import Log
from sketchinv.solvers.many_sources.noise import scatter
from sketchinv.solvers.results import EXACT, Inversion

N_RECENT = 10  # progress is slow if so many estimates in a row fall by less than their `scatter`
MAX_JACOBIAN_ENTRIES = 2**27


def invert_by_sample_average(
    problems: Problems,
    rng: np.random.Generator,
    log: Log | None = None,
    *,
    n_samples: int = 10,
    n_optimized: int = 3,
    max_iterations: int = 100,
) -> Inversion:
    """The method of aslan2019, with `n_samples` weights a side, `n_optimized` of them optimized.

    Steps are bounded by the trust region; a problem's `preconditioner` and `max_step` play no part.
    With `n_optimized` zero, a switch doubles the sample instead, as the Roosta papers would.
    """
    joint = Joint.of(problems)
    _refuse_unsuitable(joint, n_samples, n_optimized)
    log, experiment = log or Log(joint), Experiment.of(joint.parts[0])
    run = SampledInversion.at_random(experiment, joint.start, n_samples, rng)
    goal = max(experiment.intermediate_tolerance, experiment.tolerance)
    log.cost, history = run.cost, log.history
    guarantee, stalled, n_switches = None, False, 0
    while not (guarantee or stalled) and len(history) < max_iterations:
        before = len(history)
        while run.estimate > goal and len(history) < max_iterations and run.step():
            log.add(run.model, run.estimate, False, estimate=run.estimate, n_switches=n_switches)
            if log.ended:
                return log.result(None, stalled=False)
            first, *later = [row["estimate"] for row in history[before:][-N_RECENT:]]
            if len(later) + 1 == N_RECENT and first - later[-1] < scatter(first, n_samples**2):
                break
        whole = Census(run, "stopping_test" if n_switches else "optimization")
        log.revise(whole.misfit, exact=True)
        if whole.misfit <= experiment.tolerance:
            guarantee = EXACT
        elif n_switches and len(history) == before:
            stalled = True
        elif len(history) < max_iterations:
            if n_optimized:
                run.switch(whole, whole.directions(n_optimized), n_samples, rng)
            else:
                n_samples *= 2
                run.grow(n_samples, rng)
            n_switches += 1
            # A sample that underestimates here must get as far below the tolerance.
            goal = experiment.tolerance * min(run.estimate / whole.misfit, 1)
    return log.result(guarantee, stalled)


def _refuse_unsuitable(joint: Joint, n_samples: int, n_optimized: int) -> None:
    problem, *others = joint.parts
    survey = problem.survey
    if survey.weights is not None or problem.penalty is not None:
        raise ValueError(
            "aslan2019 takes neither missing data nor a penalty, nor a noise_std for each datum; "
            "use another strategy"
        )
    if others or np.iscomplexobj(survey.data):
        raise ValueError("aslan2019 takes one real survey; use another strategy")
    count("n_samples", n_samples, minimum=count("n_optimized", n_optimized, minimum=0) + 1)
    if n_optimized > min(survey.data.shape):
        raise ValueError(
            f"n_optimized is {n_optimized}, but the data have shape {survey.data.shape}"
        )
    if survey.data.size * problem.start.size > MAX_JACOBIAN_ENTRIES:
        raise ValueError(
            f"aslan2019 would store the Jacobian of {survey.data.size} data by {problem.start.size} "
            "parameters, over 1 GB; use two-sided"
        )
