"""Write the synthetic surveys in this folder: ``python samples/generate.py [FOLDER]``.

Both are computed on finer models than the inversions use, and carry Gaussian noise.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sketchinv_experiments.crosswell.rays import Crosswell, Grid
from sketchinv_experiments.soil.induction import Coil, Sounding
from sketchinv_field.soundings.meter_readings import coil_name

SEED = 2013
TIME_NOISE = 0.3  # ns
READING_NOISE = 0.02  # of each reading


def radar_velocity(x, z):
    """In m/ns: sand that gets faster with depth, around a slow, wet lens."""
    lens = np.exp(-(((x - 2.5) / 1.6) ** 2) - ((z - 5) / 1.0) ** 2)
    return (0.12 + 0.002 * z) * (1 - 0.15 * lens)


def soil_conductivity(x, depth):
    """In mS/m: sand over a clay whose top dips from 0.3 m to 1.1 m."""
    return np.where(depth < 0.3 + 0.8 * x / 46, 12.0, 60.0)


def write_crosshole(folder, rng):
    """One radar survey between holes 6 m apart, in all three formats."""
    depths = np.linspace(1, 10, 13)
    sensors = np.array([(x, z) for x in (0.0, 6.0) for z in depths])
    source, receiver = np.indices((depths.size, depths.size)).reshape(2, -1)
    receiver += depths.size
    grid = Grid(np.linspace(0, 6, 61), np.linspace(1, 10, 91))
    slowness = 1 / radar_velocity(*np.meshgrid(grid.x, grid.z)).ravel()
    times = Crosswell(sensors[source], sensors[receiver], grid).times(slowness)
    times = (times + rng.normal(0, TIME_NOISE, times.size)).round(2)

    names = ["source_x", "source_z", "receiver_x", "receiver_z"]
    table = pd.DataFrame(np.hstack([sensors[source], sensors[receiver]]), columns=names)
    table = table.assign(time=times, std=TIME_NOISE)
    save(folder / "crosshole.csv", [",".join(table), rows(table, ",")])
    save(folder / "crosshole.eas", ["Synthetic radar survey, m and ns", 6, *table, rows(table)])
    picks = pd.DataFrame({"s": source + 1, "g": receiver + 1, "t": times, "err": TIME_NOISE})
    elevations = pd.DataFrame(sensors * [1, -1])
    blocks = [len(sensors), "# x y", rows(elevations), len(picks), "# s g t err", rows(picks)]
    save(folder / "crosshole.sgt", blocks)


def write_soundings(folder, rng):
    """A transect of 24 stations with a three-receiver meter, and one missing reading."""
    coils = [
        Coil(orientation, spacing, frequency=30000)
        for orientation in ("horizontal", "vertical")
        for spacing in (0.32, 0.71, 1.18)
    ]
    x, tops = np.arange(0, 48, 2), np.arange(0, 1.2, 0.02)
    readings = Sounding(coils, np.diff(tops)).readings(soil_conductivity(x[:, None], tops + 0.01))
    readings *= 1 + rng.normal(0, READING_NOISE, readings.shape)
    readings[7, 2] = np.nan
    table = pd.DataFrame(readings.round(2), columns=[coil_name(coil) for coil in coils])
    table.insert(0, "x", x)
    table.insert(0, "station", [f"S{number:02}" for number in range(1, x.size + 1)])
    save(folder / "soundings.csv", [",".join(table), rows(table, ",")])

    # The same transect as a CMD meter exports it. The Lo file lacks the station with the gap.
    header = ["x[m]", "y[m]", *(f"Cond.{number}[mS/m]" for number in (1, 2, 3)), "Note"]
    for mode, columns in ("hi", readings[:, 3:]), ("lo", readings[:, :3]):
        export = pd.DataFrame(np.column_stack([x, 0 * x, columns.round(2)])).dropna()
        save(folder / f"soundings_{mode}.dat", ["\t".join(header), rows(export, "\t")])


def rows(table, separator=" "):
    options = {"header": False, "index": False, "float_format": "%g", "lineterminator": "\n"}
    return table.to_csv(sep=separator, **options).rstrip("\n")


def save(path, parts):
    path.write_text("".join(f"{part}\n" for part in parts), encoding="utf-8", newline="\n")


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(SEED)
    write_crosshole(folder, rng)
    write_soundings(folder, rng)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
