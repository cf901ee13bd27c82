"""A whole cross-hole inversion against pyGIMLi's, when both fit the picks to their noise.

Run as a script, it also compares the errors of the two on all of `GROUNDS`. The picks come from our
tracer, on 80 × 160 cells, with Gaussian noise.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pygimli as pg
from pygimli.physics.traveltime import TravelTimeManager
from scipy.interpolate import RegularGridInterpolator
from timing import Comparison

from sketchinv._checks import Array
from sketchinv_experiments.crosswell.first_arrivals import FirstArrivals
from sketchinv_experiments.crosswell.rays import Grid
from sketchinv_field.crosshole import invert_crosshole
from sketchinv_field.outputs import meets_noise

LAMBDAS = (1000, 300, 100, 30)  # pyGIMLi's weights, from the smoothest and quickest
SECONDARY_NODES = 3
REPEATS = 3


@dataclass(frozen=True)
class Ground:
    """Two holes of `n_sensors` each. `velocity` takes x and z as shares of `width` and `depth`."""

    width: float
    depth: float
    n_sensors: int
    noise: float
    velocity: Callable[[Array, Array], Array]

    def grid(self, n_x: int, n_z: int) -> Grid:
        return Grid(np.linspace(0, self.width, n_x + 1), np.linspace(0, self.depth, n_z + 1))

    def on(self, x: Array, z: Array) -> Array:
        return self.velocity(*np.meshgrid(x / self.width, z / self.depth))

    def error(self, x: Array, z: Array, velocity: Array) -> float:
        """The root-mean-square log error over the section, of a model interpolated bilinearly."""
        at_x, at_z = centres(self.grid(60, 130))
        model = RegularGridInterpolator((z, x), np.reshape(velocity, (z.size, x.size)))
        found = model((at_z.clip(z[0], z[-1])[:, None], at_x.clip(x[0], x[-1])))
        return float(np.sqrt(np.mean(np.log(found / self.on(at_x, at_z)) ** 2)))


@dataclass(frozen=True)
class Outcome:
    seconds: float
    reduced_chi_squared: float
    error: float

    def __str__(self) -> str:
        return f"reduced χ² {self.reduced_chi_squared:.2f}, log error {self.error:.3f}"


def centres(grid: Grid) -> tuple[Array, Array]:
    return (grid.x[1:] + grid.x[:-1]) / 2, (grid.z[1:] + grid.z[:-1]) / 2


def bed(ratio: float, middle: float, half: float, dip: float = 0) -> Callable:
    return lambda x, z: np.where(abs(z - middle - dip * (x - 0.5)) < half, ratio, 1.0)


def lens(ratio: float, centre: tuple[float, float], half: tuple[float, float]) -> Callable:
    return lambda x, z: np.where(
        np.hypot((x - centre[0]) / half[0], (z - centre[1]) / half[1]) < 1, ratio, 1.0
    )


def layers(x: Array, z: Array) -> Array:
    return np.array([1, 1.6, 1.1, 2, 1.4, 1.4])[(5 * z + 0.2).astype(int)]


def smooth(x: Array, z: Array) -> Array:
    return (1 + z / 2) * (1 + np.exp(-(((x - 0.6) / 0.2) ** 2) - ((z - 0.35) / 0.15) ** 2) / 4)


GROUNDS = {
    "slow bed, 1:2": Ground(11, 19, 20, 0.01, bed(0.5, 0.56, 0.12)),
    "fast bed, 2:1": Ground(12, 19, 20, 0.01, bed(2, 0.55, 0.1)),
    "slow bed, 1:3": Ground(8, 13, 14, 0.02, bed(1 / 3, 0.6, 0.15)),
    "fast bed, 4:1": Ground(8, 13, 14, 0.01, bed(4, 0.4, 0.1)),
    "slow bed dipping 27°, 1:2": Ground(9, 18, 15, 0.01, bed(0.5, 0.52, 0.1, -0.25)),
    "slow bed dipping 63°, 1:1.4": Ground(10, 14, 15, 0.01, bed(1 / 1.4, 0.5, 0.19, 1.4)),
    "slow lens, 1:2": Ground(10, 14, 15, 0.01, lens(0.5, (0.45, 0.5), (0.35, 0.13))),
    "fast lens, 2:1": Ground(10, 14, 15, 0.01, lens(2, (0.55, 0.4), (0.3, 0.12))),
    "fault, 2:1": Ground(12, 15, 16, 0.01, lambda x, z: 1.0 + (z > np.where(x < 0.5, 0.4, 0.6))),
    "five layers, close holes": Ground(4, 19, 20, 0.02, layers),
    "slow lens, distant holes": Ground(25, 11, 12, 0.005, lens(0.75, (0.4, 0.5), (0.2, 0.2))),
    "smooth": Ground(10, 14, 15, 0.02, smooth),
}
TIMED = {"slow bed, 1:2": 100, "fast bed, 2:1": 300}  # the first of LAMBDAS that meets the noise


def simulate(ground: Ground, seed: int) -> pd.DataFrame:
    depths = np.linspace(0, ground.depth, ground.n_sensors)
    picks = pd.DataFrame(
        [(0, source, ground.width, receiver) for source in depths for receiver in depths],
        columns=["sx", "sz", "rx", "rz"],
    )
    grid = ground.grid(80, 160)
    survey = FirstArrivals(picks[["sx", "sz"]], picks[["rx", "rz"]], grid)
    times = survey.times(1 / ground.on(grid.x, grid.z).ravel())
    times *= np.random.default_rng(seed).normal(1, ground.noise, times.size)
    return picks.assign(t=times, err=ground.noise * times)


def ours(ground: Ground, picks: pd.DataFrame) -> Outcome:
    """With the defaults, from the file to the figure."""
    with tempfile.TemporaryDirectory() as folder:
        picks.to_csv(path := Path(folder) / "picks.csv", index=False)
        start = time.process_time()
        inversion = invert_crosshole(path)
        seconds = time.process_time() - start
    model, summary = inversion.model, inversion.summary
    if not summary["converged"]:
        print("Our inversion", summary["stop_reason"])
    error = ground.error(model.x.unique(), model.z.unique(), model.velocity.to_numpy())
    return Outcome(seconds, summary["reduced_chi_squared_with_outliers"], error)


def with_pygimli(ground: Ground, picks: pd.DataFrame, weight: float) -> Outcome:
    """On square cells as large as the sensors' spacing, from our uniform start."""
    pg.setLogLevel(logging.ERROR)
    ends = picks[["sx", "sz", "rx", "rz"]].to_numpy().reshape(-1, 2)
    sensors, index = np.unique(ends, axis=0, return_inverse=True)
    data = pg.DataContainer()
    for position in sensors:
        data.createSensor(position)
    data.resize(len(picks))
    for name, numbers in zip("sg", index.reshape(-1, 2).T, strict=True):
        data.registerSensorIndex(name)
        data[name] = numbers.astype(float)
    for name, values in picks[["t", "err"]].assign(valid=1.0).items():
        data[name] = values.to_numpy()
    n_z = ground.n_sensors - 1
    grid = ground.grid(max(6, round(n_z * ground.width / ground.depth)), n_z)
    slowness = np.median(picks.t / np.hypot(ground.width, picks.rz - picks.sz))

    start = time.process_time()
    manager = TravelTimeManager(data)
    velocity = manager.invert(
        data,
        mesh=pg.createGrid(grid.x, grid.z),
        useGradient=False,
        startModel=slowness,
        secNodes=SECONDARY_NODES,
        lam=weight,
        zWeight=1,
        verbose=False,
    )
    seconds = time.process_time() - start
    order = np.lexsort(np.round(manager.paraDomain.cellCenters(), 6).T[:2])
    error = ground.error(*centres(grid), np.array(velocity)[order])
    return Outcome(seconds, manager.inv.chi2(), error)


def run() -> list[Comparison]:
    comparisons = []
    for seed, (name, weight) in enumerate(TIMED.items()):
        ground = GROUNDS[name]
        picks = simulate(ground, seed)
        runs = [(ours(ground, picks), with_pygimli(ground, picks, weight)) for _ in range(REPEATS)]
        own, peer = runs[0]
        worst = max(own.reduced_chi_squared, peer.reduced_chi_squared)
        assert meets_noise(worst * len(picks), len(picks)), "an inversion did not meet the noise"
        comparisons.append(
            Comparison(
                case=f"Cross-hole inversion, {len(picks)} picks, {name}",
                peer="pyGIMLi",
                ours_seconds=median(own.seconds for own, _ in runs),
                peer_seconds=median(peer.seconds for _, peer in runs),
                target=1,
                detail=f"Ours, at its defaults: {own}. pyGIMLi: {peer}, with λ = {weight}, the "
                f"first of {LAMBDAS} that meets the noise; that search is not timed.",
            )
        )
    return comparisons


if __name__ == "__main__":
    for seed, (name, ground) in enumerate(GROUNDS.items()):
        picks = simulate(ground, seed)
        own = ours(ground, picks)
        peer = min((with_pygimli(ground, picks, w) for w in LAMBDAS), key=lambda peer: peer.error)
        print(
            f"{name}, {len(picks)} picks. Ours: {own}, {own.seconds:.1f} s. "
            f"pyGIMLi at its best λ: {peer}, {peer.seconds:.1f} s.",
            flush=True,
        )
