"""Examples E.1 and E.2 of roosta2015, with the choices that the paper leaves open."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sketchinv._checks import Array, one_of
from sketchinv_experiments.resistivity.examples import Layout, Setup, example, set_up, survey
from sketchinv_experiments.resistivity.forward import Grid, mean_free_receivers
from sketchinv_experiments.resistivity.nested_dissection import DissectedFactorization
from sketchinv_experiments.resistivity.smoothing import LaggedDiffusivity, TotalVariation


def pose(
    name: str,
    n_cells: int,
    n_electrodes: int,
    rng: np.random.Generator,
    *,
    safety_factor: float = 1.2,
    tv_weight: float = 0.1,
    tv_rounding: float = 0.01,
    start: str = "zero",
    receivers: str = "all",
    **phantom: Any,
) -> Setup:
    """Simulate "E.1" or "E.2" and pose its inversion. Only E.2 gets total variation.

    `safety_factor` is the paper's τ. `start` is "zero", as published, or the true "background".
    `receivers` is a key of `RECEIVERS`. `phantom` holds shapes, contrast and noise for `example`.
    """
    case = example(one_of("example", name, ("E.1", "E.2")), **phantom)
    layout = RECEIVERS[one_of("receivers", receivers, RECEIVERS)]
    setup = set_up(case, n_cells, n_electrodes, rng, layout=layout)
    changes: dict[str, Any] = {"safety_factor": safety_factor}
    if one_of("start", start, ("zero", "background")) == "background":
        half = setup.transfer.half_range
        level = half * np.arctanh((case.phantom.background - setup.transfer.low) / half - 1)
        changes["start"] = setup.problem.start + level
    if name == "E.2" and tv_weight:
        weight = tv_weight * setup.problem.data.size
        variation = TotalVariation(setup.truth.shape, weight, tv_rounding)
        penalty = LaggedDiffusivity(variation, DissectedFactorization)
        changes |= {"penalty": penalty, "preconditioner": penalty.precondition}
    return replace(setup, problem=replace(setup.problem, **changes))


def edge_share(conductivity: Array) -> float:
    """The share of the variation of log σ that lies in the steepest tenth of the cells.

    It is 0.1 for a uniform slope, and 1 for plateaus with thin edges between them.
    """
    variation = TotalVariation(conductivity.shape, 1.0, rounding=1e-12)
    slopes = np.sort(variation.steepness(np.log(conductivity).ravel()))
    return float(slopes[-round(slopes.size / 10) :].sum() / slopes.sum())


def _grounded(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """Potentials against the corner (0, 0), where `survey` takes them against their mean."""
    sources, receivers = survey(grid, n_cells, n_electrodes)
    nodes = np.unique(receivers.nonzero()[0])
    identity = sparse.eye_array(grid.n_nodes, format="csc")
    return sources, identity[:, nodes] - identity[:, np.zeros_like(nodes)]


def _thinned(grid: Grid, n_cells: int, n_electrodes: int) -> tuple[Any, Any]:
    """Receivers as far apart as the current electrodes, where `survey` has one at every node."""
    positions = np.arange(1, n_electrodes + 1) / (n_electrodes + 1)
    points = np.array([(x, y) for y in (0, 1) for x in positions])
    return survey(grid, n_cells, n_electrodes)[0], mean_free_receivers(grid, points)


RECEIVERS: dict[str, Layout | None] = {"all": None, "grounded": _grounded, "thinned": _thinned}
