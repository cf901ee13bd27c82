"""Invert travel times between boreholes for the velocity of the section they span."""

from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from sketchinv._checks import Array, one_of
from sketchinv.fieldwork.crosshole_plots import crosshole_figure
from sketchinv.fieldwork.options import RULES
from sketchinv.fieldwork.outputs import Inversion, meets_noise, stop_reason, summarize
from sketchinv.fieldwork.text import Text
from sketchinv.fieldwork.travel_times import COORDINATES, TravelTimes, read_travel_times
from sketchinv.physics.rays import Crosswell, Grid
from sketchinv.solvers.fit import fit

MAX_NODES = 1200
MAX_JACOBIAN_ENTRIES = 20_000_000  # each step decomposes a dense matrix of this size
MIN_CELLS, MAX_CELLS = 6, 100  # along either side
MAX_ASPECT = 1000
MAX_VELOCITY_RATIO = 30  # air to granite is about 18 for sound, and water to air 9 for radar

# 1/α is the expected step in log velocity from one node to the next.
ALPHAS = np.geomspace(3, 3000, 25)


def invert_crosshole(
    path: str | Path,
    *,
    noise: str | float | None = None,
    rule: str = "chi2",
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Inversion:
    """Invert a file of travel times along bent rays; the options are those of the command.

    The unknowns are the logarithms of the nodes' slownesses, and the penalty is on their gradient.
    So the result, α included, does not depend on the units of length and time.
    """
    one_of("rule", rule, RULES)
    survey = read_travel_times(
        path, noise=noise, columns=columns, encoding=encoding, decimal=decimal
    )
    typical_slowness = _typical_slowness(survey)
    sensors = np.unique(np.vstack([survey.sources, survey.receivers]), axis=0)
    origin = sensors.min(axis=0)
    breadth, length = np.linalg.svd(sensors - sensors.mean(axis=0), compute_uv=False)[::-1]
    if breadth * MAX_ASPECT < length:
        raise Text(survey.path, []).error(
            "the sources and receivers lie on one line, but must span a section; "
            "check the order of the columns"
        )
    grid = choose_grid(sensors - origin, min(MAX_NODES, MAX_JACOBIAN_ENTRIES // survey.times.size))
    crosswell = Crosswell(survey.sources - origin, survey.receivers - origin, grid)
    steps = count(1)

    def slowness(model: Array) -> Array:
        return typical_slowness * np.exp(model)

    def jacobian(model: Array) -> sparse.csr_array:
        progress(f"step {next(steps)}")
        return crosswell.jacobian(slowness(model)) @ sparse.diags_array(slowness(model))

    result = fit(
        lambda model: crosswell.times(slowness(model)),
        survey.times,
        survey.std,
        np.zeros(grid.size),
        jacobian=jacobian,
        roughness=gradient(grid),
        rule=rule,
        # Unbounded, the χ² rule estimates an understated noise instead of chasing it.
        alphas=None if rule == "chi2" else ALPHAS,
        tolerance=2e-2,
        max_iterations=20,
    )
    x, z = np.meshgrid(grid.x + origin[0], grid.z + origin[1])
    velocity = 1 / slowness(result.model)
    model = pd.DataFrame({"x": x.ravel(), "z": z.ravel(), "velocity": velocity})
    predicted = pd.DataFrame(np.hstack([survey.sources, survey.receivers]), columns=COORDINATES)
    predicted = predicted.assign(observed=survey.times, predicted=result.predicted, std=survey.std)

    warnings = []
    if not meets_noise(result.misfit, survey.times.size):
        residuals = abs(survey.times - result.predicted) / survey.std
        warnings.append(
            f"The worst pick, on line {survey.lines[residuals.argmax()]}, is "
            f"{residuals.max():.3g} standard deviations off."
        )
        if rule in ("discrepancy", "occam"):
            warnings.append(
                "The model is the closest fit found, so its detail may be noise; "
                "raise --noise, or use --rule chi2."
            )
    if result.noise_scale != 1:
        warnings.append(f"Alpha was chosen for {result.noise_scale:.3g} times the stated noise.")
    summary = summarize(
        "crosshole",
        survey,
        predicted,
        rule=rule,
        alpha=result.alpha,
        converged=result.converged,
        reason=stop_reason(result, rule),
        warnings=warnings,
    )
    summary |= {"n_nodes_x": grid.x.size, "n_nodes_z": grid.z.size}
    rays = crosswell.trace(1 / velocity).points + complex(*origin)
    figure = crosshole_figure(survey, x, z, velocity.reshape(grid.shape), rays, predicted, summary)
    return Inversion(survey.path, model, predicted, figure, summary)


def choose_grid(sensors: Array, max_nodes: int) -> Grid:
    """Nodes over the sensors' bounding box, about as far apart as neighbouring sensors."""
    low, high = sensors.min(axis=0), sensors.max(axis=0)
    spacing = np.median(KDTree(sensors).query(sensors, k=2)[0][:, 1])
    while True:
        # The offset keeps a tie from being broken by round-off, which depends on the units.
        cells = np.round((high - low) / spacing + 1e-3).clip(MIN_CELLS, MAX_CELLS).astype(int)
        if np.prod(cells + 1) <= max_nodes:
            return Grid(*map(np.linspace, low, high, cells + 1))
        spacing *= 1.03


def gradient(grid: Grid) -> sparse.csr_array:
    """Differences between neighbours, weighted so that their squares sum to ∬|∇m|² dx dz."""

    def differences(size: int) -> sparse.csr_array:
        return sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)

    n_z, n_x = grid.shape
    aspect = np.sqrt(grid.spacing[1] / grid.spacing[0])
    across = sparse.kron(sparse.eye_array(n_z), differences(n_x)) * aspect
    down = sparse.kron(differences(n_z), sparse.eye_array(n_x)) / aspect
    return sparse.vstack([across, down], format="csr")


def _typical_slowness(survey: TravelTimes) -> float:
    """The median along straight rays. A pick very far from it has another unit, or is a typo."""
    slowness = survey.times / np.linalg.norm(survey.receivers - survey.sources, axis=1)
    typical = float(np.median(slowness))
    wild = abs(np.log(slowness / typical)) > np.log(MAX_VELOCITY_RATIO)
    if wild.any():
        raise Text(survey.path, []).error(
            f"this pick implies a velocity of {1 / slowness[wild][0]:.3g}, where the survey's "
            f"median is {1 / typical:.3g}; check its time and its coordinates",
            survey.lines[wild][0],
        )
    return typical
