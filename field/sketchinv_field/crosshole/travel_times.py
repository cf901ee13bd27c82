"""Read cross-hole travel times from a delimited table, a GeoEAS file or a pyGIMLi file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sketchinv._checks import Array
from sketchinv_field.crosshole.section import MAX_OFFSET, Plane
from sketchinv_field.crosshole.sgt import is_sgt, read_sgt
from sketchinv_field.noise import Noise
from sketchinv_field.options import CROSSHOLE_NOISE
from sketchinv_field.outputs import Origin
from sketchinv_field.tables import Table, read_table
from sketchinv_field.text import Text, quoted, read_text

MAX_RAYS = 50_000
COORDINATES = ("source_x", "source_z", "receiver_x", "receiver_z")
_ACROSS = ("source_y", "receiver_y")
_ALIASES = {
    f"{end}_{axis}": (f"{end}{axis}", f"{end}-{axis}", *words, f"{end[0]}{axis}", *lesser)
    for end in ("source", "receiver")
    for axis, words, lesser in (
        ("x", (), (f"{end}_easting",)),
        ("y", (), (f"{end}_northing",)),
        ("z", (f"{end}_depth",), (f"{end}_elevation",)),
    )
} | {"time": ("traveltime", "travel_time", "t"), "std": ("err",)}
_MEANING = {alias: name for name, aliases in _ALIASES.items() for alias in (name, *aliases)}

# Any other heading is the time's if it has one of the first words, and none beyond these.
_TIME_WORDS = {"time", "times", "t", "tt", "arrival", "arrivals", "break", "breaks"}
_TIME_UNITS = {"sec", "ms", "us", "µs", "μs", "ns"}
_QUALIFIERS = {"observed", "obs", "measured", "picked", "pick", "travel", "first", "p", "s", "wave"}
_WORD = re.compile(r"observed|measured|travel|first|arrivals?|breaks?|[^\W_]+")
ROUND_OFF = 1e-6  # of the survey's size; sensors this near a plane are on it


@dataclass(frozen=True, kw_only=True)
class TravelTimes(Origin):
    """The usable picks of a survey, in the file's own units.

    Attributes
    ----------
    sources, receivers
        The (x, z) of each ray's ends in the section, shape (n_rays, 2).
    times, std
        Each pick and its standard deviation.
    lines
        The line of each pick in the file.
    z_up
        Whether z is an elevation. Only the picture depends on it.
    length_unit, time_unit
        As the header gives them, else empty.
    plane, surveyed
        If the file's y varies: the plane of the section, and the (x, y, z) of the sources and of
        the receivers, shape (2, n_rays, 3). Otherwise the section's x is the file's.
    """

    sources: Array
    receivers: Array
    times: Array
    std: Array
    lines: Array
    z_up: bool
    length_unit: str
    time_unit: str
    plane: Plane | None = None
    surveyed: Array | None = None

    def distances(self) -> Array:
        """The true distance from each source to its receiver."""
        start, end = (self.sources, self.receivers) if self.surveyed is None else self.surveyed
        return np.linalg.norm(end - start, axis=1)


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
            lambda name: name in _MEANING or (columns is None and _is_time(name)),
            expected,
            max_rows=MAX_RAYS,
            columns=columns,
            decimal=decimal,
            synonyms=_MEANING,
        )
        _name_time(table)
        _column(table, "time")  # its absence explains more than a fault in the coordinates
        sources, receivers, length_unit = _geometry(table)
        z_up = _is_elevation(table) or not (np.append(sources[:, 2], receivers[:, 2]) > 0).any()

    time_column = _column(table, "time")
    times = table.readings(time_column)
    if (valid := table.find("valid")) is not None:
        times[table.numbers(valid) == 0] = np.nan
    coincide = (sources == receivers).all(axis=1)
    times[coincide & (times == 0)] = np.nan  # a trace at the shot point: true, but of no use
    used = ~np.isnan(times)
    table.refuse(used & np.isnan(sources + receivers).any(axis=1), "a coordinate is missing")
    table.refuse(used & coincide, "the source and the receiver are at the same place")
    table.refuse(
        times <= 0, "a time must be above zero, counted from the shot; NaN marks a pick as missing"
    )
    if used.sum() < 4:
        raise text.error(f"{used.sum()} usable travel times are too few; at least 4 are needed")

    std = None if stated else _file_std(table, used, time_column)
    source = "option" if stated else "default" if std is None else "file"
    if std is None:
        stated = stated or Noise.parse(CROSSHOLE_NOISE)
        std = stated.std(times)
    _check_renaming(table)
    _check_dropped_y(table)
    table.report_unread()
    surveyed = np.array([sources[used], receivers[used]])
    lines = np.array(table.lines)[used]
    spans = np.ptp(surveyed, axis=(0, 1))
    plane = _plane(text, surveyed, lines) if spans[1] > ROUND_OFF * spans.max() else None
    sources, receivers = map(plane.project, surveyed) if plane else surveyed[..., ::2]
    if plane and plane.offset > ROUND_OFF * spans.max():
        table.warnings.append(
            "The sensors were projected on to a vertical plane, from which the farthest is "
            f"{plane.offset:.3g} {length_unit or 'file units'} off; x is the distance along it."
        )
    return TravelTimes(
        path=text.path,
        sources=sources,
        receivers=receivers,
        times=times[used],
        std=std[used],
        lines=lines,
        noise=stated,
        noise_source=source,
        n_skipped=int((~used).sum()),
        z_up=z_up,
        length_unit=length_unit,
        time_unit=table.units[time_column],
        warnings=table.warnings,
        plane=plane,
        surveyed=surveyed if plane else None,
    )


def _find(table: Table, name: str) -> int | None:
    return table.find(name, *_ALIASES[name])


def _is_time(name: str) -> bool:
    words = set(_WORD.findall(name))
    return bool(words & _TIME_WORDS) and words <= _TIME_WORDS | _TIME_UNITS | _QUALIFIERS


def _name_time(table: Table) -> None:
    """Unless a column has a usual name, rename one such as "First break (ms)" or "t_obs_ns"."""
    found = [column for column, name in enumerate(table.names) if _is_time(name)]
    if len(found) == 1 and _find(table, "time") is None:
        units = set(_WORD.findall(table.names[column := found[0]])) & _TIME_UNITS
        table.units[column] = table.units[column] or min(units, default="")
        table.names[column] = "time"


def _column(table: Table, name: str) -> int:
    """The error suggests no list of names, since a list in another file's order would be taken."""
    if (column := _find(table, name)) is None:
        raise table.text.error(
            f"no column {name!r} among {', '.join(map(quoted, table.names[:12]))}; give that name "
            f"to the column that holds it, in the header or with --columns, which must name all "
            f"{len(table.names)} in the file's order, {' and '.join(_ACROSS)} included if it has a y",
            table.header_line,
        )
    return column


def _geometry(table: Table) -> tuple[Array, Array, str]:
    """The (x, y, z) of the sources and of the receivers, and their unit."""
    columns = {name: _column(table, name) for name in COORDINATES}
    across = {name: column for name in _ACROSS if (column := _find(table, name)) is not None}
    if len(across) == 1:
        # A lone y can only mark the line of the section, and only if its partner is not misnamed.
        y = table.numbers(*across.values())
        if (abs(y - y[0]) > 0).any() or set(table.names) - {*_MEANING, "valid", ""}:
            columns |= {name: _column(table, name) for name in _ACROSS}
    else:
        columns |= across
    values = {name: table.readings(column) for name, column in columns.items()}
    if all(np.isnan(values.get(name, np.nan)).all() for name in _ACROSS):
        values |= dict.fromkeys(_ACROSS, np.zeros(len(table.rows)))
    sources, receivers = (
        np.column_stack([values[f"{end}_{axis}"] for axis in "xyz"])
        for end in ("source", "receiver")
    )
    return sources, receivers, _common_unit(table, list(columns.values()))


def _is_elevation(table: Table) -> bool:
    names = [table.names[_column(table, name)] for name in ("source_z", "receiver_z")]
    first, second = (name.endswith("elevation") for name in names)
    if first != second:
        raise table.text.error(
            f"{names[0]} and {names[1]} must be measured the same way from one level; convert one",
            table.header_line,
        )
    return first


def _check_renaming(table: Table) -> None:
    """Refuse a --columns that is out of step with a header that could well be right.

    Such a header names all the coordinates and leaves room for a time.
    """
    own = [_MEANING.get(name) for name in table.replaced]
    given = dict(enumerate(map(_MEANING.get, table.names)))
    places = {name: column for column, name in enumerate(own) if name in (*COORDINATES, *_ACROSS)}
    if not set(COORDINATES) <= set(places) or len(places) == len(own):
        return
    skipped = [column for column in table.unread() if given[column] is None]
    moved = [column for name, column in places.items() if given.get(column) not in (name, None)]
    if moved and skipped:
        fault = f"reads {quoted(table.replaced[moved[0]])} as {table.names[moved[0]]} and drops"
        raise table.text.error(
            f"--columns {fault} {', '.join(map(table.label, skipped))}, against a header that "
            "looks right; repeat the header's names for the coordinates, or correct the header"
        )


def _check_dropped_y(table: Table) -> None:
    """Refuse to drop a y that varies, unless its x goes too, for a distance along the section."""

    def dropped(axis: str, word: str) -> list[int]:
        end = "(s|r|g|t|tx|rx|src|rec|rcv|shot|source|receiver)"
        form = re.compile(rf"(.*[\W_]|{end})?{axis}([\W_\d].*|{end})?|.*{word}.*")
        return [c for c in table.unread() if form.fullmatch(table.label(c).strip("'"))]

    across = dropped("y", "north")
    if len(across) == 2 and not dropped("x", "east") and _find(table, "source_y") is None:
        values = {cell for row in table.rows for c in across for cell in row[c : c + 1]}
        if len(values) > 1:
            raise table.text.error(
                f"{' and '.join(map(table.label, across))} look like a y that varies, which the "
                f"distances need; name them {' and '.join(_ACROSS)}, or if they are no "
                "coordinates, delete them"
            )


def _plane(text: Text, surveyed: Array, lines: Array) -> Plane:
    """The plane of the section, if the sensors lie near enough to one."""
    plane = Plane.through(np.vstack([*surveyed]))
    steps = plane.project(surveyed[1]) - plane.project(surveyed[0])
    separation = np.quantile(abs(steps[:, 0]), 0.9)
    if plane.offset > MAX_OFFSET * separation:
        raise text.error(
            f"the sensors lie up to {plane.offset:.3g} from the best vertical plane, more than "
            f"{MAX_OFFSET:.0%} of the {separation:.3g} that the rays span along it. The inversion "
            "is two-dimensional: give each pair of holes its own file, with all three coordinates"
        )
    if (unseen := np.hypot(*steps.T) < 1e-6 * separation).any():
        raise text.error("this ray runs at right angles to the section", lines[unseen][0])
    return plane


def _file_std(table: Table, used: Array, time_column: int) -> Array | None:
    if (column := _find(table, "std")) is None:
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
        raise table.text.error(
            f"these columns must share one unit, so convert their values: {stated}",
            table.header_line,
        )
    return next(iter(units.values()), "")
