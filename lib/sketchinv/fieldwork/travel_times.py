"""Read cross-hole travel times from a delimited table, a GeoEAS file or a pyGIMLi file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sketchinv._checks import Array
from sketchinv.fieldwork.noise import Noise
from sketchinv.fieldwork.options import CROSSHOLE_NOISE
from sketchinv.fieldwork.sgt import is_sgt, read_sgt
from sketchinv.fieldwork.tables import Table, read_table
from sketchinv.fieldwork.text import quoted, read_text

MAX_RAYS = 50_000
COORDINATES = ("source_x", "source_z", "receiver_x", "receiver_z")
_ALIASES = {
    "source_x": ("sourcex", "source-x", "sx"),
    "source_z": ("sourcez", "source-z", "source_depth", "sz"),
    "receiver_x": ("receiverx", "receiver-x", "rx"),
    "receiver_z": ("receiverz", "receiver-z", "receiver_depth", "rz"),
    "time": ("traveltime", "travel_time", "t"),
    "std": ("err",),
}
_WANTED = {*_ALIASES, *(alias for aliases in _ALIASES.values() for alias in aliases)}


@dataclass(frozen=True)
class TravelTimes:
    """The usable picks of a survey, in the file's own coordinates and units.

    Attributes
    ----------
    sources, receivers
        The (x, z) of each ray's ends, shape (n_rays, 2).
    times, std
        Each pick and its standard deviation.
    lines
        The line of each pick in the file.
    noise, noise_source
        The noise as stated, and whether by "option", by the "file" or by "default".
    z_up
        Whether z is an elevation. Only the picture depends on it.
    length_unit, time_unit
        As the header gives them, else empty.
    """

    path: Path
    sources: Array
    receivers: Array
    times: Array
    std: Array
    lines: Array
    noise: Noise | None
    noise_source: str
    n_skipped: int
    z_up: bool
    length_unit: str
    time_unit: str
    warnings: list[str]


def read_travel_times(
    path: str | Path,
    *,
    noise: str | float | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> TravelTimes:
    """Read a survey. `noise` replaces the file's standard deviations."""
    stated = None if noise is None else Noise.parse(noise)
    text = read_text(path, encoding)
    if is_sgt(text):
        if columns is not None:
            raise text.error("--columns does not apply to .sgt files, which name their columns")
        table, sources, receivers = read_sgt(text, MAX_RAYS, decimal)
        length_unit, z_up = "", True
    else:
        expected = ", ".join(COORDINATES) + " and time"
        table = read_table(
            text,
            _WANTED.__contains__,
            expected,
            max_rows=MAX_RAYS,
            columns=columns,
            decimal=decimal,
        )
        _column(table, "time")  # its absence explains more than a fault in the coordinates
        sources, receivers, length_unit = _geometry(table)
        z_up = not (np.append(sources[:, 1], receivers[:, 1]) > 0).any()

    time_column = _column(table, "time")
    times = table.readings(time_column)
    if (valid := table.find("valid")) is not None:
        times[table.numbers(valid) == 0] = np.nan
    coincide = (sources == receivers).all(axis=1)
    times[coincide & (times == 0)] = np.nan  # a trace at the shot point: true, but of no use
    used = ~np.isnan(times)
    table.refuse(used & np.isnan(sources + receivers).any(axis=1), "a coordinate is missing")
    table.refuse(used & coincide, "the source and the receiver are at the same place")
    table.refuse(times <= 0, "a time must be above zero; leave a missing pick empty")
    if used.sum() < 4:
        raise text.error(f"{used.sum()} usable travel times are too few; at least 4 are needed")

    std = None if stated else _file_std(table, used, time_column)
    source = "option" if stated else "default" if std is None else "file"
    if std is None:
        stated = stated or Noise.parse(CROSSHOLE_NOISE)
        std = stated.std(times)
    return TravelTimes(
        path=text.path,
        sources=sources[used],
        receivers=receivers[used],
        times=times[used],
        std=std[used],
        lines=np.array(table.lines)[used],
        noise=stated,
        noise_source=source,
        n_skipped=int((~used).sum()),
        z_up=z_up,
        length_unit=length_unit,
        time_unit=table.units[time_column],
        warnings=table.warnings,
    )


def _column(table: Table, name: str) -> int:
    if (column := table.find(name, *_ALIASES[name])) is None:
        raise table.text.error(
            f"no column {name!r} among {', '.join(map(quoted, table.names[:12]))}; if the header "
            f"is wrong, name the columns in order, as in --columns {','.join(_ALIASES)}",
            table.header_line,
        )
    return column


def _geometry(table: Table) -> tuple[Array, Array, str]:
    columns = [_column(table, name) for name in COORDINATES]
    across = [table.find("source_y", "sy"), table.find("receiver_y", "ry")]
    if offsets := [table.numbers(column) for column in across if column is not None]:
        table.refuse(
            (abs(np.array(offsets) - offsets[0][0]) > 0).any(axis=0),
            "y varies, but the inversion is two-dimensional; "
            "give x as the distance along the section and remove y",
        )
    ends = np.column_stack([table.readings(column) for column in columns])
    return ends[:, :2], ends[:, 2:], _common_unit(table, columns)


def _file_std(table: Table, used: Array, time_column: int) -> Array | None:
    if (column := table.find("std", *_ALIASES["std"])) is None:
        return None
    std = table.readings(column)
    if not np.nan_to_num(std[used]).any():  # pyGIMLi writes zeros where no error was set
        return None
    _common_unit(table, [time_column, column])
    table.refuse(used & ~(std > 0), "std must be above zero; correct it or give --noise")
    return std


def _common_unit(table: Table, columns: list[int]) -> str:
    units = {table.units[c].lower(): table.units[c] for c in columns if table.units[c]}
    if len(units) > 1 or "%" in units:
        stated = ", ".join(f"{table.names[c]} ({table.units[c] or 'no unit'})" for c in columns)
        raise table.text.error(f"these columns must share one unit: {stated}", table.header_line)
    return next(iter(units.values()), "")
