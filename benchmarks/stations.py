"""How the time and memory of inverting soundings grow with the stations, and with outliers.

    python benchmarks/stations.py [FOLDER]

prints the CPU time of a station, for docs/field-results.md. FOLDER holds the files of
`REAL_SURVEYS`. Limit BLAS to one thread, as with OMP_NUM_THREADS=1.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import in_new_process, time_and_memory

from sketchinv._checks import Array
from sketchinv_experiments.soil.induction import Coil, Sounding
from sketchinv_field.noise import Noise
from sketchinv_field.soundings import invert_soundings
from sketchinv_field.soundings.meter_readings import coil_name
from sketchinv_field.soundings.station_fits import N_LAYERS

SAMPLE = Path(__file__).parents[1] / "samples" / "soundings.csv"
COILS = [Coil(name, s, 3e4) for name in ("horizontal", "vertical") for s in (0.32, 0.71, 1.18)]
NOISE = Noise(5, 0.1)  # the command's default
DEPTHS = np.linspace(0, 1.4, 29)  # m: the tops of the slices in which true grounds are given
FAULTS = (0.05, 0.5, 2, 10)
N_TIMED = 5_000  # stations: enough that reading the file and drawing count for little
REAL_SURVEYS: dict[str, dict[str, Any]] = {
    "emagpy_eca_calibration.csv": {"calibration": "f-1m"},
    "emagpy_coverCropTransect.csv": {},
    "emagpy_coverCrop.csv": {"frequency": 30000, "height": 0},
}


def simulate(path: Path, n_stations: int, spoiled: float = 0) -> tuple[Array, Array]:
    """Write a line of unrelated stations, each over three layers of 3 to 300 mS/m.

    A share `spoiled` of them have one reading multiplied by one of `FAULTS`. Return the true
    conductivities below `DEPTHS`, and the noisy readings.
    """
    rng = np.random.default_rng(0)
    layers = np.sum(DEPTHS[:, None] >= rng.uniform(0.05, 1.4, (n_stations, 1, 2)), axis=2)
    truth = np.take_along_axis(3 * 100 ** rng.random((n_stations, 3)), layers, axis=1)
    readings = Sounding(COILS, np.diff(DEPTHS)).readings(truth)
    readings += NOISE.std(readings) * rng.standard_normal(readings.shape)
    rows = rng.permutation(n_stations)[: round(spoiled * n_stations)]
    readings[rows, rng.integers(len(COILS), size=rows.size)] *= rng.choice(FAULTS, rows.size)
    table = pd.DataFrame(readings, columns=[coil_name(coil) for coil in COILS])
    table.assign(x=np.arange(n_stations), y=0).to_csv(path, index=False)
    return truth, readings


def repeat(source: Path, path: Path, n_stations: int) -> None:
    """Write the stations of `source`, repeated along one line."""
    table, numbers = pd.read_csv(source), np.arange(n_stations)
    table = table.iloc[numbers % len(table)].assign(station=numbers, x=2 * numbers, y=0)
    table.to_csv(path, index=False)


def survey(n_stations: int) -> tuple:
    """The sample, which has no outliers. Each station counts as an experiment."""
    with tempfile.TemporaryDirectory() as folder:
        repeat(SAMPLE, path := Path(folder) / "survey.csv", n_stations)
        cost = time_and_memory(partial(invert_soundings, path, noise="2%"))
    return f"Soundings, {n_stations:,} stations", N_LAYERS * n_stations, n_stations, *cost


def run() -> list[tuple]:
    """Rows under `scaling.COLUMNS`."""
    cases = [partial(survey, n_stations) for n_stations in (1_000, 10_000)]
    return [(*row, megabytes) for row, megabytes in map(in_new_process, cases)]


def print_time(name: str, path: Path, **options: Any) -> None:
    start = time.process_time()
    stations = invert_soundings(path, **options).stations
    seconds = time.process_time() - start
    print(
        f"{name}: {seconds:.1f} CPU s, {1000 * seconds / len(stations):.1f} ms a station; "
        f"{(stations.outlying_coils != '').mean():.0%} lose a reading, "
        f"{(~stations.noise_met).mean():.0%} misfit",
        flush=True,
    )


def main(real: Path | None) -> None:
    invert_soundings(SAMPLE)  # loading compiled code and fonts is no cost of a station
    with tempfile.TemporaryDirectory() as folder:
        repeat(SAMPLE, path := Path(folder) / "survey.csv", N_TIMED)
        print_time(SAMPLE.name, path, noise="2%")
        for spoiled in 0, 0.1, 0.3:
            simulate(path, N_TIMED, spoiled)
            print_time(f"Synthetic, {spoiled:.0%} of the stations spoiled", path)
        if real:
            for name, options in REAL_SURVEYS.items():
                repeat(real / name, path, N_TIMED)
                print_time(name, path, **options)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
