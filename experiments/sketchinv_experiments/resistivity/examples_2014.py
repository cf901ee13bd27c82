"""Examples 1 to 4 of roosta2014, its nine methods, and the choices that the paper leaves open."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sketchinv._checks import Array, one_of
from sketchinv.solvers.many_sources.roosta_variants import STRATEGIES, roosta2014
from sketchinv_experiments.resistivity.examples import Setup, example, grid_correction, set_up
from sketchinv_experiments.resistivity.forward import Grid

WEIGHTINGS = {
    "subset": "Random subset",
    "hutchinson": "Hutchinson",
    "gaussian": "Gaussian",
    "tsvd": "TSVD",
}
METHODS = {"vanilla": STRATEGIES["vanilla"]} | {
    f"alg{a}.{w}": roosta2014(a, "subset with replacement" if w == "subset" else w)
    for a, w in product((1, 2), WEIGHTINGS)
}
NAMES = {"vanilla": "Vanilla"} | {
    f"alg{a}.{w}": f"Algorithm {a}, {name}" for a, (w, name) in product((1, 2), WEIGHTINGS.items())
}
# Signed distances, positive inside, as functions of the offset from the centre of the cube.
FIRST_GUESSES: dict[str, Callable[[Array], Array]] = {
    "eight balls": lambda offset: 0.125 - np.linalg.norm(abs(offset) - 0.25, axis=0),
    "inscribed ball": lambda offset: 0.5 - np.linalg.norm(offset, axis=0),
    "central ball": lambda offset: 0.25 - np.linalg.norm(offset, axis=0),
}


def level_set_start(first_guess: str, n_cells: int) -> Array:
    """The model for one of `FIRST_GUESSES`. "eight balls" has one in each octant, half as wide."""
    offset = np.reshape(Grid(n_cells, 3).cell_centres(), (3, -1)) - 0.5
    return FIRST_GUESSES[one_of("first guess", first_guess, FIRST_GUESSES)](offset)


def pose(
    number: int,
    n_cells: int,
    n_electrodes: int,
    rng: np.random.Generator,
    *,
    safety_factor: float | None = None,
    first_guess: str = "eight balls",
    step_limit: bool = True,
    corrected: bool = True,
    log_bounds: bool = False,
    **phantom: Any,
) -> Setup:
    """Simulate Example 1, 2, 3 or 4, and pose its inversion.

    `safety_factor` is the paper's η, by default as published. `first_guess` is the level set's.
    Without `step_limit` every line search starts from the whole step, and unless `corrected` the 3D
    data lack our `grid_correction`. `log_bounds` goes to `set_up`, and `phantom` holds shapes,
    contrast and noise for `example`.
    """
    case = example(f"Example {number}", **phantom)
    setup = set_up(case, n_cells, n_electrodes, rng, log_bounds=log_bounds)
    changes: dict[str, Any] = {} if step_limit else {"max_step": np.inf}
    if safety_factor is not None:
        changes["safety_factor"] = safety_factor
    if case.level_set:
        changes["start"] = level_set_start(first_guess, n_cells)
    if case.phantom.ndim == 3 and not corrected:
        correction = grid_correction(case.phantom.background, n_cells, n_electrodes, None)
        changes["data"] = setup.problem.data - correction
    return replace(setup, problem=replace(setup.problem, **changes)) if changes else setup
