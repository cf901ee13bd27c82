"""Read conductivity-meter soundings: a row per station, and a column per coil pair."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from numbers import Real
from pathlib import Path

import numpy as np

from sketchinv._checks import Array
from sketchinv.fieldwork.noise import Noise
from sketchinv.fieldwork.options import SOUNDING_NOISE
from sketchinv.fieldwork.tables import Table, read_table
from sketchinv.fieldwork.text import printable, quoted, read_text
from sketchinv.physics.induction import Coil

MAX_STATIONS = 200_000
MAX_COILS = 100
MAX_READING = 1e5  # mS/m; sea water has about 5,000
RANGES = {"spacing": (0.05, 100, "m"), "frequency": (100, 1e6, "Hz"), "height": (0, 100, "m")}
POSITION = ("x", "y", "elevation")
# Horizontal coplanar coils are vertical dipoles, and vertical coplanar coils horizontal ones.
DIPOLES = {"hcp": "vertical", "vcp": "horizontal", "prp": "perpendicular"}
DIPOLES |= {"vmd": "vertical", "hmd": "horizontal"}

_NUMBER = r"(-?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e\+?\d+)?)"
_COIL = re.compile(rf"(hcp|vcp|vmd|hmd|prp)_?{_NUMBER}(?:_?f{_NUMBER})?(?:_?h{_NUMBER})?")
_OTHER_COIL = re.compile(r"(hcp|vcp|vmd|hmd|prp)(?!.*_(inph|quad|err)$)")


@dataclass(frozen=True)
class MeterReadings:
    """The stations of a survey that have a reading above zero.

    Attributes
    ----------
    stations
        A unique label for each: the file's own, or the number of its row counted from 1.
    positions
        The x, y and elevation of each, shape (n_stations, 3); NaN where the file has none.
    readings, std
        Apparent conductivity in mS/m, shape (n_stations, n_coils); NaN where missing.
    noise, noise_source
        The noise as stated, and whether by "option" or by "default".
    """

    path: Path
    coils: list[Coil]
    stations: list[str]
    positions: Array
    readings: Array
    std: Array
    noise: Noise
    noise_source: str
    n_skipped: int
    n_skipped_stations: int
    warnings: list[str]


def read_meter_readings(
    path: str | Path,
    *,
    noise: str | float | None = None,
    frequency: float | None = None,
    height: float | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> MeterReadings:
    """Read a survey. `frequency` and `height` supply what a column's name lacks."""
    stated = Noise.parse(SOUNDING_NOISE if noise is None else noise)
    supplied = {"frequency": frequency, "height": height}
    for quantity, value in supplied.items():
        if value is not None and (fault := _out_of_range(quantity, value)):
            raise ValueError(f"--{fault}")
    table = read_table(
        read_text(path, encoding),
        lambda name: bool(_COIL.fullmatch(name)),
        "a coil pair such as HCP1.48f10000h1 or VCP0.32",
        max_rows=MAX_STATIONS,
        columns=columns,
        decimal=decimal,
    )
    coils = _coils(table, supplied)
    readings = np.column_stack([table.readings(column) for column in coils.values()])
    std = stated.std(readings)
    table.refuse(
        np.fmax.reduce(abs(readings), axis=1) > MAX_READING,
        f"a reading beyond {MAX_READING:,.0f} mS/m is not possible",
    )
    table.refuse(
        (std == 0).any(axis=1),
        f"{stated} of a reading of zero is no noise at all; add a constant, "
        f"as in --noise {stated}+0.1, or leave a missing reading empty",
    )
    kept = np.fmax.reduce(readings, axis=1) > 0
    if not kept.any():
        raise table.text.error("there is no reading above zero")
    if (negative := ~kept & (readings <= 0).any(axis=1)).any():
        table.warnings.append(
            f"{negative.sum()} station(s) with no reading above zero were skipped, "
            f"the first on line {table.lines[negative.argmax()]}."
        )
    return MeterReadings(
        path=table.text.path,
        coils=list(coils),
        stations=[label for label, keep in zip(_labels(table), kept, strict=True) if keep],
        positions=np.column_stack([_position(table, name) for name in POSITION])[kept],
        readings=readings[kept],
        std=std[kept],
        noise=stated,
        noise_source="default" if noise is None else "option",
        n_skipped=int(readings.size - np.isfinite(readings[kept]).sum()),
        n_skipped_stations=int((~kept).sum()),
        warnings=table.warnings,
    )


def coil_name(coil: Coil) -> str:
    """The full name of a coil pair, as EMagPy spells it."""
    orientation = next(name for name, dipoles in DIPOLES.items() if dipoles == coil.orientation)
    return f"{orientation.upper()}{coil.spacing:g}f{coil.frequency:.7g}h{coil.height:g}"


def _coils(table: Table, supplied: dict[str, float | None]) -> dict[Coil, int]:
    """The column of each coil pair, in an order that does not depend on the file's."""
    coils: dict[Coil, int] = {}
    unused = {quantity for quantity, value in supplied.items() if value is not None}
    for column, name in enumerate(table.names):
        if not (match := _COIL.fullmatch(name)):
            if _OTHER_COIL.match(name):
                table.warnings.append(
                    f"Column {quoted(name)} is not a full coil name, so it was ignored."
                )
            continue
        values = [None if n is None else float(n.replace(",", ".")) for n in match.groups()[1:]]
        named = dict(zip(RANGES, values, strict=True))
        unused -= {q for q, value in named.items() if value in (None, supplied.get(q))}
        geometry = {q: supplied.get(q) if value is None else value for q, value in named.items()}
        known = {quantity: value for quantity, value in geometry.items() if value is not None}
        faults = [_out_of_range(quantity, value) for quantity, value in known.items()]
        if lacking := [q for q in geometry if q not in known]:
            options = " and ".join(f"--{q} (in {RANGES[q][2]})" for q in lacking)
            faults.append(f"the name gives no {' or '.join(lacking)}; give {options}")
        if table.units[column].lower() not in ("", "ms/m", "mmho/m", "mmhos/m"):
            faults.append(f"readings must be in mS/m, not {table.units[column]}")
        if not any(faults):
            coil = Coil(DIPOLES[match[1]], **known)
            if coil in coils:
                faults.append(f"an earlier column is {coil_name(coil)} too")
            coils[coil] = column
        if fault := next(filter(None, faults), None):
            raise table.text.error(f"column {quoted(name)}: {fault}", table.header_line)
    if not 0 < len(coils) <= MAX_COILS:
        cause = f"found {len(coils)} coil pairs such as HCP1.48f10000h1, expected 1 to {MAX_COILS}"
        raise table.text.error(cause, table.header_line)
    table.warnings += [f"--{q} was not used: the column names give it." for q in sorted(unused)]
    return dict(sorted(coils.items(), key=lambda item: astuple(item[0])))


def _out_of_range(quantity: str, value: float) -> str:
    low, high, unit = RANGES[quantity]
    if isinstance(value, Real) and low <= value <= high:
        return ""
    return f"{quantity} must lie between {low:g} and {high:,.0f} {unit}, got {value!r}"


def _labels(table: Table) -> list[str]:
    column = table.find("station")
    cells = [""] * len(table.rows) if column is None else table.cells(column)
    labels = [printable(cell) or str(number) for number, cell in enumerate(cells, 1)]
    if table.text.guessed and not all(label.isascii() for label in labels):
        table.warnings.append(
            "The file is not UTF-8, so station names were read as Windows-1252; "
            "if they look wrong, give --encoding."
        )
    taken, seen = set(labels), Counter[str]()
    if len(taken) < len(labels):
        table.warnings.append("Rows that share a station name were inverted apart, and numbered.")
    for index, label in enumerate(labels):
        seen[label] += 1
        if seen[label] > 1:
            while (unique := f"{label} ({seen[label]})") in taken:
                seen[label] += 1
            labels[index] = unique
    return labels


def _position(table: Table, name: str) -> Array:
    """Positions play no part in the inversion, so a fault in them does not stop it."""
    try:
        if (column := table.find(name)) is not None:
            return table.numbers(column)
    except ValueError as error:
        table.warnings.append(f"The column {name} was ignored: {error}.")
    return np.full(len(table.rows), np.nan)
