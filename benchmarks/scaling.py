"""How the time and memory of DC resistivity grow with the unknowns and with the sources."""

from collections.abc import Callable
from functools import partial

import numpy as np
from timing import in_new_process, time_and_memory

from sketchinv import invert_many_sources
from sketchinv_experiments.resistivity.examples import EXAMPLES, set_up, simulate

COLUMNS = ["work", "unknowns", "experiments", "seconds", "array_megabytes", "process_megabytes"]


def load_kernels() -> None:
    """Invert a tiny problem, so that loading compiled code counts with the imports."""
    invert_many_sources(set_up(EXAMPLES["E.1"], 8, 3, np.random.default_rng(0)).problem)


def measure(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds, and the peak megabytes that the work itself allocates."""
    load_kernels()
    return time_and_memory(work)


def inversion(n_cells: int, n_electrodes: int) -> tuple:
    problem = set_up(EXAMPLES["E.1"], n_cells, n_electrodes, np.random.default_rng(0)).problem
    cost = measure(partial(invert_many_sources, problem))
    return "2D two-sided inversion", n_cells**2, n_electrodes**2, *cost


def forward(refinement: int) -> tuple:
    cost = measure(partial(simulate, EXAMPLES["Example 3"].phantom, 16, 16, refinement))
    return "3D forward", (16 * refinement) ** 3, 512, *cost


def run() -> list[tuple]:
    """Rows under `COLUMNS`. The process's peak includes the imports and the simulated data."""
    cases = [partial(inversion, *sizes) for sizes in ((96, 15), (304, 15), (96, 47))]
    cases += [partial(forward, refinement) for refinement in (1, 2, 4)]
    return [(*row, megabytes) for row, megabytes in map(in_new_process, cases)]
