"""The DC resistivity experiments of roosta2014 (section 5.1) and roosta2015 (Appendix A).

The papers show their true models only as pictures. The shapes here are stand-ins of our own; the
conductivities, noise levels, surveys and tolerances are the published ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np

from sketchinv._checks import Array, count, one_of, positive
from sketchinv.solvers.many_sources.problem import ManySourceProblem
from sketchinv.solvers.many_sources.survey import Columns
from sketchinv_experiments.resistivity.forward import (
    Grid,
    ResistivitySystem,
    dipoles,
    mean_free_receivers,
)
from sketchinv_experiments.resistivity.smoothing import TotalVariation, inverse_laplacian
from sketchinv_experiments.resistivity.transfer import LogTransfer, Transfer

BOUND_MARGINS = (0.83, 1.2)  # published: the bounds, over the true extremes
MAX_STEP = {"bounds": 2.0, "level set": 0.3}  # ours, in half-ranges of the conductivity
Layout = Callable[[Grid, int, int], tuple[Any, Any]]  # like `survey`


@dataclass(frozen=True)
class Box:
    corner: tuple[float, ...]
    opposite: tuple[float, ...]

    def __call__(self, *coordinates: Array) -> Array:
        sides = zip(self.corner, coordinates, self.opposite, strict=True)
        return np.all([(low < x) & (x < high) for low, x, high in sides], axis=0)


@dataclass(frozen=True)
class Ball:
    centre: tuple[float, ...]
    radius: float

    def __call__(self, *coordinates: Array) -> Array:
        offsets = zip(coordinates, self.centre, strict=True)
        return np.sum([(x - c) ** 2 for x, c in offsets], axis=0) < self.radius**2


@dataclass(frozen=True)
class Phantom:
    """Bodies, each a shape with a conductivity, in a uniform background."""

    background: float
    bodies: tuple[tuple[Callable[..., Array], float], ...] = ()
    ndim: int = 2

    def on(self, grid: Grid) -> Array:
        conductivity = np.full(grid.cell_shape, self.background)
        for shape, value in self.bodies:
            conductivity[shape(*grid.cell_centres())] = value
        return conductivity


@dataclass(frozen=True)
class Example:
    """A phantom, its relative noise, and whether to invert for a level set."""

    phantom: Phantom
    noise: float
    level_set: bool = False


_DISC, _SQUARE = Ball((0.3, 0.7), 0.15), Box((0.5625, 0.1875), (0.8125, 0.4375))
_ELBOW = ((Box((0.25, 0.5625), (0.75, 0.8125)), 1.0), (Box((0.25, 0.25), (0.5, 0.75)), 1.0))
_BLOCK = Phantom(0.1, ((Box((0.25, 0.25, 0.4375), (0.75, 0.75, 0.8125)), 1.0),), ndim=3)
EXAMPLES = {
    "E.1": Example(Phantom(0.1, _ELBOW), 0.02),
    "E.2": Example(Phantom(0.1, ((_DISC, 1.0), (_SQUARE, 0.01))), 0.02),
    "Example 1": Example(Phantom(0.1, ((_DISC, 1.0), (_SQUARE, 1.0))), 0.03),
    "Example 2": Example(Phantom(1.0, ((_DISC, 0.1), (_SQUARE, 0.1))), 0.01),
    "Example 3": Example(_BLOCK, 0.02),
    "Example 4": Example(_BLOCK, 0.02, level_set=True),
}

# Two more stand-ins for each kind of example: one smooth body, and bodies with fine detail.
_BARS = tuple(Box((x, 0.625), (x + 0.0625, 0.875)) for x in (0.1875, 0.3125, 0.4375))
_FRAME = (
    Box((0.5, 0.125), (0.875, 0.1875)),
    Box((0.5, 0.125), (0.5625, 0.4375)),
    Box((0.8125, 0.125), (0.875, 0.4375)),
)
_SLABS = tuple(Box((x, 0.25, 0.5), (x + 0.125, 0.75, 0.875)) for x in (0.1875, 0.4375, 0.6875))
_OTHER_SHAPES: dict[str, dict[str, tuple[tuple[Callable[..., Array], ...], ...]]] = {
    "round": {
        "one body": ((Ball((0.45, 0.55), 0.22),),),
        "two bodies": ((Ball((0.35, 0.35), 0.17),), (Ball((0.68, 0.68), 0.15),)),
        "solid": ((Ball((0.45, 0.55, 0.62), 0.25),),),
    },
    "fine": {"one body": (_BARS + _FRAME,), "two bodies": (_BARS, _FRAME), "solid": (_SLABS,)},
}
SHAPES = ("standard", *_OTHER_SHAPES)


def example(
    name: str, *, shapes: str = "standard", contrast: float = 10.0, noise: float | None = None
) -> Example:
    """One of `EXAMPLES`, varied.

    `shapes` is one of `SHAPES`. Each body is `contrast` times more, or less, conductive than the
    background; the papers have 10. `noise` is relative, and by default the published level.
    """
    published = EXAMPLES[one_of("example", name, EXAMPLES)]
    phantom, background = published.phantom, published.phantom.background
    if positive("contrast", contrast) <= 1:
        raise ValueError(f"contrast must exceed 1, got {contrast!r}")
    bodies = [
        (shape, background * contrast if value > background else background / contrast)
        for shape, value in phantom.bodies
    ]
    if one_of("shapes", shapes, SHAPES) != "standard":
        kind = "solid" if phantom.ndim == 3 else "one body" if name == "E.1" else "two bodies"
        groups = zip(_OTHER_SHAPES[shapes][kind], bodies, strict=False)
        bodies = [(shape, value) for group, (_, value) in groups for shape in group]
    level = published.noise if noise is None else positive("noise", noise)
    return Example(Phantom(background, tuple(bodies), phantom.ndim), level, published.level_set)


@dataclass(frozen=True)
class Setup:
    """A problem, with the truth that its reconstructions are judged by."""

    problem: ManySourceProblem
    truth: Array
    transfer: Transfer
    pcg_iterations: int

    def conductivity(self, model: Array) -> Array:
        return self.transfer(model).reshape(self.truth.shape)

    def model_error(self, model: Array) -> float:
        """‖log(σ/σ_true)‖ / ‖log σ_true‖ over the cells."""
        error = np.log(self.conductivity(model) / self.truth)
        return float(np.linalg.norm(error) / np.linalg.norm(np.log(self.truth)))


def set_up(
    example: Example,
    n_cells: int,
    n_electrodes: int,
    rng: np.random.Generator,
    *,
    total_variation: float = 0.0,
    layout: Layout | None = None,
    log_bounds: bool = False,
) -> Setup:
    """Simulate noisy data on a grid twice as fine, and pose their inversion on `n_cells` a side.

    `n_electrodes` is the number on each side (2D) or down each borehole (3D). `total_variation`
    is the weight of that penalty, as a fraction of the number of data. `layout` stands in for the
    published `survey`. A level set starts as a ball at the centre, which overlaps the stand-in
    bodies; `examples_2014.pose` has first guesses that do not. With `log_bounds` the transfer
    function gives log σ, against roosta2014 equation 17.
    """
    phantom = example.phantom
    grid = _grid(n_cells, phantom.ndim)
    clean = clean_data(phantom, n_cells, n_electrodes, layout)
    noise_std = example.noise * np.linalg.norm(clean) / np.sqrt(clean.size)
    values = [phantom.background, *(value for _, value in phantom.bodies)]
    kind = LogTransfer if log_bounds else Transfer
    if example.level_set:
        transfer = kind(min(values), max(values), theta=1 / n_cells)
        start = 0.25 - np.linalg.norm(np.array(grid.cell_centres()) - 0.5, axis=0).ravel()
    else:
        transfer = kind(BOUND_MARGINS[0] * min(values), BOUND_MARGINS[1] * max(values))
        start = np.zeros(n_cells**grid.ndim)
    weight = total_variation * clean.size
    problem = ManySourceProblem(
        partial(ResistivitySystem, grid, transfer),
        *(layout or survey)(grid, n_cells, n_electrodes),
        clean + noise_std * rng.standard_normal(clean.shape),
        start,
        noise_std=noise_std,
        safety_factor=1.2 if grid.ndim == 2 else 1.5,
        preconditioner=inverse_laplacian(grid.cell_shape),
        max_step=MAX_STEP["level set" if example.level_set else "bounds"] * transfer.half_range,
        penalty=TotalVariation(grid.cell_shape, weight) if weight else None,
    )
    return Setup(problem, phantom.on(grid), transfer, 5 if example.level_set else 20)


def survey(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """Sources and receivers on `grid`. The receivers sit at the nodes of a grid of `n_cells`.

    2D: every dipole from the left side to the right, and receivers along the top and bottom.
    3D: every dipole between diagonally opposite vertical edges, and receivers on the top face.
    """
    count("n_electrodes", n_electrodes)
    nodes = np.arange(n_cells + 1) / n_cells
    if grid.ndim == 2:
        heights = np.arange(1, n_electrodes + 1) / (n_electrodes + 1)
        pairs: list[Any] = [((0, a), (1, b)) for a, b in product(heights, repeat=2)]
        receivers: list[Any] = [(x, y) for y in (0, 1) for x in nodes[1:-1]]
    else:
        heights = np.arange(n_electrodes) / n_electrodes
        pairs = [((0, y, a), (1, 1 - y, b)) for y, a, b in product((0, 1), heights, heights)]
        receivers = [(x, y, 1) for x, y in product(nodes, repeat=2)]
    positive, negative = np.array(pairs).transpose(1, 0, 2)
    return dipoles(grid, positive, negative), mean_free_receivers(grid, np.array(receivers))


def simulate(
    phantom: Phantom,
    n_cells: int,
    n_electrodes: int,
    refinement: int = 1,
    layout: Layout | None = None,
) -> Array:
    """Exact data, (n_receivers, n_experiments), on a grid `refinement` times finer than `n_cells`."""
    grid = _grid(n_cells * refinement, phantom.ndim)
    sources, receivers = map(Columns.of, (layout or survey)(grid, n_cells, n_electrodes))
    return sources.data(grid.solver(phantom.on(grid).ravel()), receivers)


@lru_cache(maxsize=8)
def clean_data(
    phantom: Phantom, n_cells: int, n_electrodes: int, layout: Layout | None = None
) -> Array:
    """Noise-free data from the finer grid, in 3D corrected for the error beside the electrodes.

    That correction is ours. The two grids differ there by as much as the noise, which would put the
    tolerance out of a level set's reach. Adding their difference for the uniform background removes
    most of it, and uses nothing of the bodies.
    """
    data = simulate(phantom, n_cells, n_electrodes, 2, layout)
    if phantom.ndim == 3:
        data += grid_correction(phantom.background, n_cells, n_electrodes, layout)
    data.flags.writeable = False
    return data


@lru_cache(maxsize=4)
def grid_correction(
    background: float, n_cells: int, n_electrodes: int, layout: Layout | None = None
) -> Array:
    """The data of a uniform cube on `n_cells` a side, less those on the grid twice as fine."""
    uniform = Phantom(background, ndim=3)
    coarse, fine = (simulate(uniform, n_cells, n_electrodes, r, layout) for r in (1, 2))
    correction = coarse - fine
    correction.flags.writeable = False
    return correction


_grid = lru_cache(maxsize=4)(Grid)
