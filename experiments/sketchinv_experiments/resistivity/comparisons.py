"""Problems that no method was developed on, and runs of several strategies by name."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.solver import invert_many_sources
from sketchinv_experiments.resistivity.examples import (
    Ball,
    Box,
    Example,
    Layout,
    Phantom,
    Setup,
    set_up,
    simulate,
    survey,
)
from sketchinv_experiments.resistivity.forward import Grid, dipoles, mean_free_receivers
from sketchinv_experiments.resistivity.runs import Row, describe

# What a table or a legend calls the strategies that the comparisons use.
LABELS = {
    "two-sided": "Two-sided",
    "vanilla": "Every experiment",
    "roosta2014-1-tsvd": "2014 Algorithm 1, TSVD",
    "roosta2014-1-gaussian": "2014 Algorithm 1, Gaussian",
    "roosta2014-1-hutchinson": "2014 Algorithm 1, Hutchinson",
    "roosta2014-2-gaussian": "2014 Algorithm 2, Gaussian",
    "roosta2015-iv": "2015 variant (iv)",
}


def compare(
    setup: Setup,
    strategies: Iterable[str],
    rng: np.random.Generator,
    own_options: Mapping[str, Any] | None = None,
    **labels: Any,
) -> list[Row]:
    """Invert the same data with each named strategy, and add `labels` to every row.

    The strategies of roosta2014 and roosta2015 take the PCG iterations that those papers give, and
    the others `own_options`.
    """
    runs = []
    for name in strategies:
        published = name == "vanilla" or name.startswith("roosta")
        options = {"pcg_iterations": setup.pcg_iterations} if published else own_options or {}
        result = invert_many_sources(setup.problem, name, rng=rng.spawn(1)[0], **options)
        run = {**labels, "method": name, "guarantee": result.guarantee}
        runs.append(run | describe(setup, result))
    return runs


def like_for_like(
    setup: Setup,
    strategies: Iterable[str],
    rng: np.random.Generator,
    pcg_iterations: int,
    **own_options: Any,
) -> list[Row]:
    """`compare` with one inner solver for all: stable PCG, of at most `pcg_iterations` a step.

    The rows hold only numbers and text, so that a study of them is small.
    """
    own_options["pcg_iterations"] = pcg_iterations
    runs = compare(replace(setup, pcg_iterations=pcg_iterations), strategies, rng, own_options)
    return [{key: value for key, value in run.items() if np.isscalar(value)} for run in runs]


def random_phantom(rng: np.random.Generator) -> Phantom:
    """One to three discs or boxes, each 3 to 10 times more or less conductive than the rest."""
    background, bodies = 0.1, []
    for _ in range(rng.integers(1, 4)):
        centre, half = rng.uniform(0.25, 0.75, 2), rng.uniform(0.08, 0.2, 2)
        shapes = Ball(tuple(centre), half[0]), Box(tuple(centre - half), tuple(centre + half))
        contrast = rng.uniform(3, 10) ** rng.choice([-1, 1])
        bodies.append((shapes[rng.integers(2)], background * contrast))
    return Phantom(background, tuple(bodies))


def two_valued(
    example: Example,
    n_cells: int,
    n_electrodes: int,
    rng: np.random.Generator,
    *,
    safety_factor: float,
    lean: float = 1.0,
) -> Setup:
    """An example of two conductivities as a level set, from a uniform start that shows no shape.

    The start's conductivity lies tanh(`lean`) of the way from their mean to the background's.
    """
    background = example.phantom.background
    if len(values := {background, *(value for _, value in example.phantom.bodies)}) != 2:
        raise ValueError(f"a level set needs two conductivities, got {sorted(values)}")
    setup = set_up(replace(example, level_set=True), n_cells, n_electrodes, rng)
    side = 1 if background == max(values) else -1
    level = side * lean * setup.transfer.half_range * setup.transfer.theta
    start = np.full(setup.truth.size, level)
    return replace(setup, problem=replace(setup.problem, start=start, safety_factor=safety_factor))


def in_cosine_modes(setup: Setup, n_modes: int) -> tuple[ManySourceProblem, Array]:
    """A 2D problem in its `n_modes`² smoothest cosines, and the matrix that takes them to cells.

    Each mode is damped by its wavenumber, so that a short step is a smooth one.
    """
    problem, orders = setup.problem, np.arange(n_modes)
    cosines = np.cos(np.pi * np.outer(np.arange(len(setup.truth)) + 0.5, orders) / len(setup.truth))
    modes = np.kron(cosines, cosines) / np.sqrt(1 + np.add.outer(orders**2, orders**2).ravel())

    class InModes:
        def __init__(self, model: Array) -> None:
            self._cells = problem.physics(modes @ model)
            self.solve, self.solve_transposed = self._cells.solve, self._cells.solve_transposed

        def perturb(self, direction: Array, fields: Array) -> Array:
            return self._cells.perturb(modes @ direction, fields)

        def correlate(self, adjoints: Array, fields: Array) -> Array:
            return self._cells.correlate(adjoints, fields) @ modes

    start, max_step = np.zeros(n_modes**2), problem.max_step / 2
    return replace(
        problem, physics=InModes, start=start, preconditioner=None, max_step=max_step
    ), modes


def buried_sources(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """The receivers of roosta2014, and sources of full rank on every other node."""
    odd = range(1, n_cells, 2)
    return _to_corner(grid, _lattice(odd, odd) / n_cells), survey(grid, n_cells, 1)[1]


def interleaved(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """`buried_sources`, with a receiver between every four of them."""
    even = range(2, n_cells, 2)
    sources, _ = buried_sources(grid, n_cells, n_electrodes)
    return sources, mean_free_receivers(grid, _lattice(even, even) / n_cells)


def facing(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """Sources on every inner node of the left quarter, and receivers on those of the right."""
    left = _lattice(range(1, n_cells // 4), range(1, n_cells)) / n_cells
    return _to_corner(grid, left), mean_free_receivers(grid, 1 - left)


def ring(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """Electrodes evenly around the edge. Each neighboring pair drives a current, and measures."""
    side, along = np.divmod(np.arange(n_electrodes) * 4 * n_cells // n_electrodes, n_cells)
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    points = corners[side] + np.diff(corners, axis=0)[side] * along[:, None] / n_cells
    pairs = dipoles(grid, points, np.roll(points, -1, axis=0))
    return pairs, pairs


def dipole_line(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """Electrodes along the top. Each neighboring pair drives a current, and measures."""
    x = np.round(np.linspace(0, n_cells, n_electrodes)) / n_cells
    points = np.column_stack([x, np.ones_like(x)])
    pairs = dipoles(grid, points[:-1], points[1:])
    return pairs, pairs


def as_measured(
    example: Example,
    n_cells: int,
    n_electrodes: int,
    rng: np.random.Generator,
    layout: Layout | None = None,
    *,
    relative: bool = False,
    missing: float = 0.0,
) -> Setup:
    """A DC set-up with the gaps and the noise of a real instrument.

    No voltage is read at an electrode that carries current, and the share `missing` of the others is
    lost. The noise is the example's share of each datum if `relative`, with a floor of a hundredth of
    that at the median datum, and else of their root mean square. The data come from the inversion's
    own grid, since beside an electrode two grids differ by more than such noise.
    """
    setup = set_up(example, n_cells, n_electrodes, rng, layout=layout)
    problem, clean = setup.problem, simulate(example.phantom, n_cells, n_electrodes, 1, layout)
    shared = (abs(problem.receivers).T @ abs(problem.sources)).toarray()
    observed = (shared == 0) & (rng.random(clean.shape) >= missing)
    size = np.sqrt(np.mean(clean[observed] ** 2))
    if relative:
        size = abs(clean) + np.median(abs(clean[observed])) / 100
    data = clean + example.noise * size * rng.standard_normal(clean.shape)
    problem = replace(problem, data=data, noise_std=example.noise * size, observed=observed)
    return replace(setup, problem=problem)


def _lattice(columns: range, rows: range) -> Array:
    return np.array(list(product(columns, rows)))


def _to_corner(grid: Grid, points: Array) -> Any:
    return dipoles(grid, points, np.zeros_like(points))
