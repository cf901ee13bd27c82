"""Example E.1, with 3,969 experiments on 64² cells, against SimPEG."""

import time
from functools import partial
from itertools import cycle

import numpy as np
from scaling import load_kernels
from timing import Comparison, in_new_process, interleaved

from sketchinv import invert_many_sources
from sketchinv._checks import Array
from sketchinv.solvers.many_sources.counted_solves import by_reciprocity
from sketchinv.solvers.many_sources.protocol import CheckedSystem
from sketchinv.solvers.many_sources.survey import Columns
from sketchinv_experiments.resistivity.examples import EXAMPLES, Setup, set_up

N_CELLS, N_ELECTRODES = 64, 63
CG_ITERATIONS = 14  # SimPEG's fastest of 8, 14 and 20, tried on 32² cells


def pose() -> Setup:
    return set_up(EXAMPLES["E.1"], N_CELLS, N_ELECTRODES, np.random.default_rng(0))


def difference(ours: Array, theirs: Array) -> str:
    relative = np.linalg.norm(ours.T.ravel() - theirs) / np.linalg.norm(theirs)
    return f"The results differ by {relative:.0e}."


def products() -> list[Comparison]:
    from simpeg_twin import Twin

    setup, rng = pose(), np.random.default_rng(1)
    problem, twin = setup.problem, Twin(setup, N_ELECTRODES)
    model, other, direction = 0.1 * rng.standard_normal((3, problem.start.size))
    own, peers = cycle([model, other]), cycle([model, other])
    forward = Comparison(
        "DC forward",
        "SimPEG",
        *interleaved(lambda: problem.predict(next(own)), lambda: twin.dpred(next(peers))),
        10,
        f"A new model each call. {difference(problem.predict(model), twin.dpred(model))}",
    )

    sources, system = Columns.of(problem.sources), CheckedSystem(problem.physics, model)
    fields = system.solve(sources.spread(sources.basis))
    adjoints = system.solve_transposed(problem.receivers.toarray())
    linear, their_fields = by_reciprocity(system, adjoints, fields, np.empty(0)), twin.fields(model)
    at_rows, weights = problem.sources[sources.rows], rng.standard_normal(problem.data.T.shape)
    pairs = {
        "DC J·v": (
            lambda: sources.from_basis(linear.apply(direction)),
            lambda: twin.Jvec(model, direction, f=their_fields),
        ),
        "DC Jᵀ·y": (
            lambda: linear.apply_transposed((at_rows @ weights).T @ sources.basis),
            lambda: twin.Jtvec(model, weights.ravel(), f=their_fields),
        ),
    }
    detail = "Both start from stored fields, which for us include the 126 receivers'. "
    return [forward] + [
        Comparison(
            case,
            "SimPEG",
            *interleaved(ours, theirs),
            20,
            detail + difference(ours(), theirs()),
        )
        for case, (ours, theirs) in pairs.items()
    ]


def inversion(setup: Setup, with_simpeg: bool) -> tuple[float, str]:
    """The seconds from a posed problem to a model within its tolerance, and that model's quality."""
    if with_simpeg:
        from simpeg_twin import Twin, invert

        twin = Twin(setup, N_ELECTRODES)
    else:
        load_kernels()
    start = time.perf_counter()
    model = (
        invert(twin, setup, CG_ITERATIONS)
        if with_simpeg
        else invert_many_sources(setup.problem).model
    )
    seconds = time.perf_counter() - start
    misfit = setup.problem.misfit(model) / setup.problem.tolerance
    assert misfit <= 1, "the inversion did not reach the tolerance"
    return seconds, f"misfit {misfit:.2f}ρ, model error {setup.model_error(model):.3f}"


def run() -> list[Comparison]:
    seconds, remarks = [], []
    for with_simpeg in (False, True):
        (elapsed, quality), megabytes = in_new_process(partial(inversion, pose(), with_simpeg))
        seconds.append(elapsed)
        remarks.append(f"{quality}, peak memory of the process {megabytes:.0f} MB")
    detail = f"Ours: {remarks[0]}. SimPEG: {remarks[1]}."
    return [*products(), Comparison("E.1 inverted", "SimPEG", *seconds, 50, detail)]
