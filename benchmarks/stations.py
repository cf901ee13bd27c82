"""How the time and memory of inverting soundings grow with the stations."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_new_process, time_and_memory

from sketchinv_field.soundings import invert_soundings
from sketchinv_field.soundings.station_fits import N_LAYERS

SAMPLE = Path(__file__).parents[1] / "samples" / "soundings.csv"


def survey(n_stations: int) -> tuple:
    """The sample's stations, repeated along one line. Each counts as an experiment."""
    sample, numbers = pd.read_csv(SAMPLE), np.arange(n_stations)
    table = sample.iloc[numbers % len(sample)].assign(station=numbers, x=2 * numbers)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "survey.csv", index=False)
        cost = time_and_memory(partial(invert_soundings, path, noise="2%"))
    return f"Soundings, {n_stations:,} stations", N_LAYERS * n_stations, n_stations, *cost


def run() -> list[tuple]:
    """Rows under `scaling.COLUMNS`."""
    cases = [partial(survey, n_stations) for n_stations in (1_000, 10_000)]
    return [(*row, megabytes) for row, megabytes in map(in_new_process, cases)]
