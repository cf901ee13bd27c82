"""The comparison of methods in aslan2019, section 4, with the true misfit checked on the side.

Misfits are in units of δ². One run serves both stopping rules: it goes on until its estimate and
its true misfit have each reached δ², and notes its cost at either moment.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.examples.optics import DELTA, Setup
from sketchinv.solvers.sample_average import Census, Experiment, Run, random_weights

SOLVE_TOLERANCE = 1e-7  # data to a ten-thousandth of the noise
CHECK_TOLERANCE = 1e-5  # true misfits to a few parts in a thousand
Row = dict[str, Any]


def experiment_of(setup: Setup) -> Experiment:
    """The problem of `setup`, solved on the anomaly's nodes alone."""
    data = setup.problem.data[None]
    respond = partial(setup.scanner.respond, tolerance=SOLVE_TOLERANCE)
    return Experiment(respond, data, float(DELTA**2 * np.sum(data**2)))


def true_misfit(setup: Setup, model: Array) -> float:
    """The misfit of all the data. No method is charged for it."""
    data = setup.problem.data
    predicted = setup.scanner.respond(model, np.eye(data.shape[1]), CHECK_TOLERANCE).data
    return float(np.sum((predicted - data) ** 2) / np.sum((DELTA * data) ** 2))


def all_sources(setup: Setup, max_iterations: int) -> list[Row]:
    """The trace of the run with every source and detector."""
    identities = map(np.eye, setup.problem.data.shape)
    run = Run(experiment_of(setup), setup.problem.start, *identities)
    return _follow("all", run, None, max_iterations)


def sampled(
    setup: Setup,
    rng: np.random.Generator,
    n_samples: int,
    n_optimized: Sequence[int],
    max_iterations: int,
) -> list[Row]:
    """Traces of SAA to δ ("intermediate"), and from there of "SAA" and each "q = n".

    A zero in `n_optimized` is our control, "fresh": a new random sample without optimized
    directions. The first phase and the whole Jacobian are computed once, and charged to every method
    that needs them. `max_iterations` includes the first phase.
    """
    experiment = experiment_of(setup)
    first = Run.at_random(experiment, setup.problem.start, n_samples, rng)
    goal = experiment.intermediate_tolerance
    rows = [_row("intermediate", first, true_misfit(setup, first.model))]
    while first.estimate > goal and first.iterations < max_iterations and first.step():
        rows.append(_row("intermediate", first, np.nan))
    rows[-1]["true"] = at_switch = true_misfit(setup, first.model)

    informed, runs = first.fork(), {}
    census = Census(informed, "optimization")
    for n in n_optimized:
        own = np.random.default_rng([*rng.bit_generator.seed_seq.generate_state(4), n])  # type: ignore[attr-defined]
        if n:
            census.jacobian  # noqa: B018
            runs[f"q = {n}"] = run = informed.fork()
            run.switch(census, n_samples, n, own)
        else:
            runs["fresh"] = run = first.fork()
            run.resample(*random_weights(experiment, n_samples, own))
    for method, run in ({"SAA": first} | runs).items():
        rows += _follow(method, run, setup, max_iterations, at_switch)
    return rows


def _follow(
    method: str, run: Run, setup: Setup | None, max_iterations: int, true: float = np.nan
) -> list[Row]:
    rows = [_row(method, run, true if setup else None)]
    while run.iterations < max_iterations:
        if all(any(row[rule] <= 1 for row in rows) for rule in ("true", "estimate")):
            break
        model = run.model
        if not run.step():
            break
        if setup and run.model is not model:
            true = true_misfit(setup, run.model)
        rows.append(_row(method, run, true if setup else None))
    return rows


def _row(method: str, run: Run, true: float | None) -> Row:
    estimate = run.estimate / run.experiment.tolerance
    return {
        "method": method,
        "iterations": run.iterations,
        **vars(run.evaluations),
        "nominal_solves": run.cost.nominal_solves,
        "performed_solves": run.cost.performed_solves,
        "estimate": estimate,
        "true": estimate if true is None else true,
        "model": run.model,
    }
