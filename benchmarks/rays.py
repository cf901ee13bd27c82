"""Cross-well travel times and their Jacobian, against pyGIMLi's shortest path."""

from collections.abc import Callable
from itertools import count

import numpy as np
import pygimli as pg
from scipy.interpolate import RegularGridInterpolator
from timing import Comparison, interleaved

from sketchinv._checks import Array
from sketchinv_experiments.crosswell.rays import Crosswell, Grid

N_CELLS = 24  # along each side of the unit square, with a sensor at every node of both wells
TOLERANCE = 5e-3  # on the root-mean-square relative error of the times
NODES = np.linspace(0, 1, N_CELLS + 1)
GRID = Grid(NODES, NODES)
SENSORS = np.array([(x, z) for x in (0, 1) for z in NODES])
SOURCE, RECEIVER = np.indices((NODES.size, NODES.size)).reshape(2, -1) + np.c_[[0, NODES.size]]


def velocity() -> Array:
    """A gradient with a fast and a slow body, at the nodes, indexed by z and x."""
    x, z = np.meshgrid(NODES, NODES)
    fast, slow = (np.exp(-((x - c) ** 2 + (z - c) ** 2) / 0.2**2) for c in (0.7, 0.35))
    return (1 + 0.2 * z) * (1 + 0.10 * fast) * (1 - 0.15 * slow)


def ours(n_segments: int | None = None, tolerance: float = 1e-7) -> Callable[[], Array]:
    survey = Crosswell(SENSORS[SOURCE], SENSORS[RECEIVER], GRID, n_segments)
    slowness = 1 / velocity().ravel()

    def work() -> Array:
        rays = survey.trace(slowness, tolerance)
        rays.jacobian()
        return rays.times()

    return work


def with_pygimli(n_secondary: int) -> Callable[[], Array]:
    """The mesh is built beforehand, and the times are J·slowness, which saves a second search."""
    mesh = pg.createGrid(NODES, NODES)
    centres = np.array(mesh.cellCenters())[:, 1::-1]
    slowness = pg.Vector(1 / RegularGridInterpolator((NODES, NODES), velocity())(centres))
    mesh.setCellMarkers(np.arange(mesh.cellCount()))
    data = pg.DataContainer()
    for position in SENSORS:
        data.createSensor(position)
    data.resize(SOURCE.size)
    for name, sensors in ("s", SOURCE), ("g", RECEIVER):
        data.registerSensorIndex(name)
        data[name] = sensors.astype(float)
    operator = pg.core.TravelTimeDijkstraModelling()
    operator.setThreadCount(1)
    operator.setData(data)
    operator.setMesh(mesh.createMeshWithSecondaryNodes(n_secondary), ignoreRegionManager=True)

    def work(_alive: object = data) -> Array:  # the operator does not own its data
        operator.createJacobian(slowness)
        return np.array(operator.jacobian().mult(slowness))

    return work


def run() -> list[Comparison]:
    reference = ours(n_segments=400, tolerance=1e-10)()

    def error(work: Callable[[], Array]) -> float:
        return float(np.sqrt(np.mean((work() / reference - 1) ** 2)))

    # A finer mesh costs more than secondary nodes for the same error, so only those are varied.
    for n_secondary in count(1):
        peer = with_pygimli(n_secondary)
        if (peer_error := error(peer)) <= TOLERANCE:
            break
    work = ours()
    ours_seconds, peer_seconds = interleaved(work, peer)
    return [
        Comparison(
            case=f"Cross-well times and Jacobian, {SOURCE.size} rays, {N_CELLS}² cells",
            peer="pyGIMLi",
            ours_seconds=ours_seconds,
            peer_seconds=peer_seconds,
            target=10,
            detail=f"Root-mean-square relative error against rays of 400 segments: ours "
            f"{error(work):.1e} at its default settings, pyGIMLi's {peer_error:.1e} with "
            f"{n_secondary} secondary nodes an edge, its fastest "
            f"setting within {TOLERANCE:g}. Matching our error would cost it far more.",
        )
    ]
