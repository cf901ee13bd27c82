"""The public entry to every solver for problems with many sources."""

from collections.abc import Callable, Sequence
from functools import partial
from inspect import Parameter, signature
from typing import Any

import numpy as np

from sketchinv._checks import count, generator, one_of
from sketchinv.solvers.many_sources.aslan_strategy import invert_by_sample_average
from sketchinv.solvers.many_sources.joint import Joint
from sketchinv.solvers.many_sources.log import Callback
from sketchinv.solvers.many_sources.plateau import PlateauLog
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.roosta_loop import invert_by_sampling
from sketchinv.solvers.many_sources.roosta_variants import STRATEGIES
from sketchinv.solvers.many_sources.two_sided.descent import invert_two_sided
from sketchinv.solvers.results import Inversion


def invert_many_sources(
    problem: ManySourceProblem | Sequence[ManySourceProblem],
    strategy: str = "two-sided",
    *,
    rng: np.random.Generator | int = 0,
    max_iterations: int = 100,
    callback: Callback | None = None,
    progress: bool = False,
    **options: Any,
) -> Inversion:
    """Reduce a problem's misfit to its tolerance in few PDE solves.

    Parameters
    ----------
    problem
        The PDE, survey, data and noise. Or a list of problems that share one model, such as one for
        each frequency: their misfits are added.
    strategy
        - "two-sided": a few combinations of sources and of receivers; usually the cheapest.
        - "vanilla": every experiment in every step.
        - "roosta2014-A-W": Algorithm A (1 or 2) with weights W (subset, hutchinson, gaussian, tsvd).
        - "roosta2015-V": variant V (i to viii) of that paper's Algorithm 1.
        - "aslan2019": a fixed sample with optimized directions, for a few hundred parameters at most.
    rng
        A generator or a seed for the random weights.
    max_iterations
        The most outer iterations.
    callback
        Called after each step with its record of the history, which holds `model` and `misfit`. It
        stops the run by returning True or raising StopIteration.
    progress
        Whether to show a progress bar, which needs tqdm.
    **options
        All but "aslan2019" take `pcg_iterations`, the most inner iterations in a step. "two-sided"
        takes the `epsilon` and `delta` of its stopping test. "aslan2019" takes `n_samples` and
        `n_optimized`, each for one side; with none optimized it doubles its sample instead.

    Returns
    -------
    Inversion
        With `model`, `converged`, `stop_reason`, `guarantee`, `noise_scale`, `largest_residuals`,
        `history`, and a `cost` that holds `nominal_solves`, `performed_solves` and `by_stage`. A run
        that cannot reach the tolerance returns, with `converged` false. An exception or an interrupt
        passes through, and carries the run so far as its attribute `result`.

    References
    ----------
    - roosta2014: Roosta-Khorasani, van den Doel and Ascher, SIAM J. Sci. Comput. 36(5), S3–S22.
    - roosta2015: Roosta-Khorasani, Székely and Ascher, https://doi.org/10.1137/14096311X.
    - aslan2019: Aslan, de Sturler and Kilmer, https://arxiv.org/abs/1706.05586.

    Examples
    --------
    Find where a rod leaks heat, from 200 random patterns of heating.

    >>> from sketchinv.solvers.many_sources.protocol import Rod
    >>> rng, truth = np.random.default_rng(0), np.linspace(-2, 0, 8)
    >>> sources, receivers = rng.standard_normal((8, 200)), np.eye(8)
    >>> data = receivers.T @ Rod(truth).solve(sources) + rng.normal(0, 0.01, (8, 200))
    >>> problem = ManySourceProblem(Rod, sources, receivers, data, np.zeros(8), noise_std=0.01)
    >>> result = invert_many_sources(problem)
    >>> result.converged, np.allclose(result.model, truth, atol=0.05)
    (True, True)
    >>> result.cost.performed_solves < 200  # fewer than one pass through the experiments
    True
    """
    joint = Joint.of(problem)
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback must be a function, got {callback!r}")
    solvers: dict[str, Callable[..., Inversion]] = {
        "two-sided": partial(invert_two_sided, joint),
        **{name: partial(invert_by_sampling, joint, data) for name, data in STRATEGIES.items()},
        "aslan2019": partial(invert_by_sample_average, joint),
    }
    solver = solvers[one_of("strategy", strategy, solvers)]
    parameters = signature(solver).parameters.values()
    known = [p.name for p in parameters if p.kind is Parameter.KEYWORD_ONLY]
    for name in options:
        one_of(f"option of {strategy}", name, known)
    rng, options["max_iterations"] = generator(rng), count("max_iterations", max_iterations)
    log = PlateauLog(joint, callback)
    with log.watching(progress):
        return solver(rng, log, **options)
