"""Read conductivity-meter soundings: a row per station, and a column per coil pair."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from sketchinv._checks import Array
from sketchinv_experiments.soil.induction import Coil
from sketchinv_field.instruments import instrument_name, mode_name
from sketchinv_field.noise import Noise
from sketchinv_field.options import SOUNDING_NOISE
from sketchinv_field.outputs import Origin
from sketchinv_field.soundings.coil_columns import (
    EXPECTED,
    MeterSettings,
    coil_columns,
    coil_name,
    is_reading,
    report_unread,
)
from sketchinv_field.soundings.joining import Sheet, join
from sketchinv_field.soundings.positions import (
    DEGREES,
    POSITION,
    SYNONYMS,
    length_unit,
    read_places,
)
from sketchinv_field.tables import Table, read_table
from sketchinv_field.text import printable, read_text

__all__ = ["POSITION", "MeterReadings", "coil_name", "read_meter_readings"]

MAX_STATIONS = 200_000
MAX_COILS = 100
MAX_READING = 1e5  # mS/m; sea water has about 5,000

Files = str | Path | Sequence[str | Path]


@dataclass(frozen=True, kw_only=True)
class MeterReadings(Origin):
    """The stations of a survey that have a reading above zero.

    Attributes
    ----------
    other_paths
        The files after the first.
    stations
        A unique label for each: the file's own, or the number of its row counted from 1.
    positions, degrees
        The x, y and elevation of each, (n_stations, 3), and its latitude and longitude,
        (n_stations, 2); NaN where the file has none.
    readings, std
        Apparent conductivity in mS/m, shape (n_stations, n_coils); NaN where missing.
    lines
        The line of each station in each file, (n_stations, n_files); NaN where it has none.
    unused_columns
        The names of all columns that hold something and were not read.
    length_unit
        That of x and y.
    """

    coils: list[Coil]
    stations: list[str]
    positions: Array
    readings: Array
    std: Array
    noise: Noise
    n_skipped_stations: int
    other_paths: tuple[Path, ...]
    degrees: Array
    lines: Array
    unused_columns: list[str]
    length_unit: str


def read_meter_readings(
    path: Files,
    *,
    noise: str | float | None = None,
    frequency: float | None = None,
    height: float | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    instrument: str | None = None,
    mode: str | Sequence[str] | None = None,
    match_distance: float | None = None,
) -> MeterReadings:
    """Read the file or files of a survey; the options are those of the command."""
    stated = Noise.parse(SOUNDING_NOISE if noise is None else noise)
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    meter = None if instrument is None else instrument_name(instrument)
    each_settings = [
        MeterSettings(meter, held, frequency, height) for held in _modes(mode, len(paths))
    ]
    if match_distance is not None and not (
        isinstance(match_distance, Real) and match_distance >= 0
    ):
        raise ValueError(f"--match-distance must be 0 m or more, got {match_distance!r}")

    tables: list[Table] = []
    sheets = []
    for number, (file, settings) in enumerate(zip(paths, each_settings, strict=True)):
        text = read_text(file, encoding)
        if any(text.path.samefile(earlier.text.path) for earlier in tables):
            raise text.error("the file is given twice")
        table = read_table(
            text,
            is_reading,
            EXPECTED,
            max_rows=MAX_STATIONS,
            columns=columns,
            decimal=decimal,
            synonyms=SYNONYMS,
        )
        tables.append(table)
        sheets.append(_sheet(table, settings, stated))
        sheets[-1].rows[number] = table.lines
    survey, warnings = join(sheets, match_distance)
    for table in reversed(tables):
        prefix = f"{printable(table.text.path.name)}: " * (len(tables) > 1)
        warnings[:0] = [prefix + warning for warning in table.warnings]
    if not 0 < len(survey.coils) <= MAX_COILS:
        cause = f"found {len(survey.coils)} coil pairs such as HCP1.48f10000h1, expected 1 to "
        raise tables[0].text.error(f"{cause}{MAX_COILS}", tables[0].header_line)

    coils = sorted(survey.coils, key=astuple)
    readings = survey.rows[coils].to_numpy()
    lines = survey.rows[list(range(len(tables)))].to_numpy(dtype=float)
    kept = np.fmax.reduce(readings, axis=1) > 0
    if not kept.any():
        raise tables[0].text.error("there is no reading above zero")
    if (negative := ~kept & (readings <= 0).any(axis=1)).any():
        first = lines[negative.argmax()]
        number = int(np.isfinite(first).argmax())
        warnings.append(
            f"{negative.sum()} station(s) with no reading above zero were skipped, the first on "
            f"line {first[number]:.0f}{f' of {sheets[number].name}' * (len(sheets) > 1)}."
        )
    labels = _labels(survey.rows["station"], warnings)
    n_cells = sum(len(sheet.rows) * len(sheet.coils) for sheet in sheets)
    unused = [table.names[column] for table in tables for column in table.unread()]
    return MeterReadings(
        path=tables[0].text.path,
        coils=coils,
        stations=[label for label, keep in zip(labels, kept, strict=True) if keep],
        positions=survey.rows[list(POSITION)].to_numpy()[kept],
        readings=readings[kept],
        std=stated.std(readings[kept]),
        noise=stated,
        noise_source="default" if noise is None else "option",
        n_skipped=int(n_cells - np.isfinite(readings[kept]).sum()),
        n_skipped_stations=int((~kept).sum()),
        warnings=warnings,
        other_paths=tuple(table.text.path for table in tables[1:]),
        degrees=survey.rows[list(DEGREES)].to_numpy()[kept],
        lines=lines[kept],
        unused_columns=list(dict.fromkeys(filter(None, unused))),
        length_unit=length_unit(tables[0]),
    )


def _modes(mode: str | Sequence[str] | None, n_files: int) -> list[str | None]:
    if not n_files:
        raise ValueError("no file was given")
    if mode is None:
        return [None] * n_files
    words = (mode if isinstance(mode, str) else ",".join(mode)).replace(",", " ").split()
    modes: list[str | None] = [mode_name(word) for word in words]
    if len(modes) != n_files:
        raise ValueError(
            f"--mode needs one word for each of the {n_files} file(s), in their order, as in "
            f"--mode {' '.join((['hi', 'lo'] * n_files)[:n_files])}; got {len(modes)}"
        )
    return modes


def _sheet(table: Table, settings: MeterSettings, noise: Noise) -> Sheet:
    """The readings and places of one file. What is doubtful goes into `table.warnings`."""
    coils = coil_columns(table, settings)
    # A row that only repeats the header's units is no station.
    if table.rows[1:] and set(table.rows[0]) <= {"", "-", *table.units}:
        del table.rows[0], table.lines[0]
    if settings.instrument:
        _pad_rows(table, max(coils.values(), default=0))
    readings = pd.DataFrame({coil: table.readings(column) for coil, column in coils.items()})
    table.refuse(
        (readings.abs() > MAX_READING).any(axis=1).to_numpy(),
        f"a reading beyond {MAX_READING:,.0f} mS/m is not possible",
    )
    table.refuse(
        (noise.std(readings.to_numpy()) == 0).any(axis=1),
        f"{noise} of a reading of zero is no noise at all; add a constant, "
        f"as in --noise {noise}+0.1, or leave a missing reading empty",
    )
    _pad_rows(table, 0)
    places = read_places(table)
    if table.text.guessed and not all(name.isascii() for name in places["station"].dropna()):
        table.warnings.append(
            "The file is not UTF-8, so station names were read as Windows-1252; "
            "if they look wrong, give --encoding."
        )
    report_unread(table)
    name = printable(table.text.path.name)
    said = set(re.findall(r"(?<![a-zA-Z])(?:hi|lo|HI|LO)(?![a-zA-Z])|(?:Hi|Lo)(?![a-z])", name))
    if settings.mode and said and settings.mode not in {word.lower() for word in said}:
        table.warnings.append(
            f"The file's name says {said.pop()}, but --mode says {settings.mode}."
        )
    return Sheet(name, frozenset(coils), pd.concat([places, readings], axis=1))


def _pad_rows(table: Table, last_reading: int) -> None:
    """A meter ends a row after the last value that it has. What is lacking is missing."""
    cut = [n for n, row in zip(table.lines, table.rows, strict=True) if len(row) <= last_reading]
    if cut:
        table.warnings.append(
            f"{len(cut)} row(s) end before their last reading, the first on line {cut[0]}."
        )
    for row in table.rows:
        row += [""] * (len(table.names) - len(row))


def _labels(names: pd.Series, warnings: list[str]) -> list[str]:
    labels = [str(number) if pd.isna(name) else name for number, name in enumerate(names, 1)]
    taken, seen = set(labels), Counter[str]()
    if len(taken) < len(labels):
        warnings.append("Rows that share a station name were inverted apart, and numbered.")
    for index, label in enumerate(labels):
        seen[label] += 1
        if seen[label] > 1:
            while (unique := f"{label} ({seen[label]})") in taken:
                seen[label] += 1
            labels[index] = unique
    return labels
