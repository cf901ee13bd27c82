"""The names and places of stations: reading them, and laying them out on a plane."""

import re

import numpy as np
import pandas as pd

from sketchinv._checks import Array
from sketchinv_field.numerals import is_missing
from sketchinv_field.tables import Table
from sketchinv_field.text import printable, quoted

# The usual headings, in order of preference, without their spaces and punctuation.
HEADINGS = {
    "station": "station stationname stationid stationno stationnumber stn name point pointname "
    "pointid pointno sounding site label id",
    "x": "x easting east eastings utmx utme utmeasting xutm xcoord xm distance chainage",
    "y": "y northing north northings utmy utmn utmnorthing yutm ycoord ym",
    "elevation": "elevation altitude elev alt z zm gpsaltitude gpsalt",
    "latitude": "latitude lat gpslatitude gpslat wgs84lat latdeg latdd",
    "longitude": "longitude lon long lng gpslongitude gpslon wgs84lon londeg londd",
}
SYNONYMS = {heading: name for name, headings in HEADINGS.items() for heading in headings.split()}
POSITION, DEGREES = ("x", "y", "elevation"), ("latitude", "longitude")
EARTH_RADIUS = 6_371_000.0  # m

_MILLIONS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}\1\d{3}(?:[.,]\d+)?")
_PART = r"\d+(?:\.\d*)?"
_ANGLE = re.compile(
    rf"([nsew+-]?)\s*({_PART})(?:[°ºd: ]+({_PART})(?:['′’m: ]+({_PART}))?)?[°º'′’\"″” ]*([nsew]?)"
)


def read_places(table: Table) -> pd.DataFrame:
    """A column for each key of `HEADINGS`: NaN where the file has nothing.

    Positions play no part in the inversion, so a fault in them does not stop it.
    """
    places = pd.DataFrame(np.nan, index=range(len(table.rows)), columns=list(HEADINGS))
    names = [None] * len(table.rows) if (at := _find(table, "station")) is None else table.cells(at)
    places["station"] = pd.Series([printable(name or "") or None for name in names], dtype=object)
    for name in POSITION:
        try:
            if (column := _find(table, name)) is not None:
                places[name] = _lengths(table, column)
        except ValueError as error:
            table.warnings.append(f"The column {name} was ignored: {error}.")
    try:
        places[list(DEGREES)] = _degrees(table)
    except ValueError as error:
        table.warnings.append(f"Latitude and longitude were ignored: {error}.")
    return places


def _lengths(table: Table, column: int) -> Array:
    """A cell may end in its unit. A northing of 6,100,200 shows how to read an easting of 500,100."""
    grouped = next(filter(None, map(_MILLIONS.fullmatch, table.rows[0])), None)
    for row in table.rows:
        cell = row[column].removesuffix(table.units[column] or "m").strip()
        if grouped and re.fullmatch(rf"-?[1-9]\d{{0,2}}[{grouped[1]}]\d{{3}}", cell):
            cell = cell.replace(grouped[1], "")
        row[column] = cell
    return table.numbers(column)


def length_unit(table: Table) -> str:
    """The unit of x and y, which are taken to be in meters unless their heading has another."""
    units = zip(table.names, table.units, strict=True)
    return next((unit for name, unit in units if unit and SYNONYMS.get(name) in ("x", "y")), "m")


def _find(table: Table, name: str) -> int | None:
    bare = {re.sub(r"[\W_]", "", heading): heading for heading in table.names}
    return table.find(*(bare[heading] for heading in HEADINGS[name].split() if heading in bare))


def _degrees(table: Table) -> Array:
    """Latitude and longitude, (n_rows, 2), in decimal degrees.

    A GPS writes 47° 10.1′ as 4710.1, with four or more digits before the point. A spreadsheet drops
    leading zeros, so if any angle of a file is written that way, all are taken to be.
    """
    columns = [column for name in DEGREES if (column := _find(table, name)) is not None]
    if len(columns) < 2:
        return np.full((len(table.rows), 2), np.nan)
    cells = [_with_hemispheres(table, column) for column in columns]
    matches = [[_ANGLE.fullmatch(cell) for cell in column] for column in cells]
    long = [
        bool(re.match(r"\d{4}", m[2])) for column in matches for m in column if m and float(m[2])
    ]
    packed = sum(long) > len(long) / 4
    degrees = np.transpose(
        [
            [_angle(match, packed, hemispheres, limit) for match in column]
            for column, hemispheres, limit in zip(matches, ("ns", "ew"), (90, 360), strict=True)
        ]
    )
    unread = np.isnan(degrees) & ~np.vectorize(is_missing)(np.transpose(cells))
    degrees[np.isnan(degrees).any(axis=1) | (degrees == 0).all(axis=1)] = np.nan  # 0, 0 is no fix
    if unread.any():
        row, side = np.argwhere(unread)[0]
        table.warnings.append(
            f"{unread.any(axis=1).sum()} position(s) are no latitude and longitude and were left "
            f"empty, the first {quoted(table.rows[row][columns[side]])} on line {table.lines[row]}."
        )
    return degrees


def _with_hemispheres(table: Table, column: int) -> list[str]:
    """A column of angles, joined with the next if that holds only their N, S, E or W."""
    cells = [cell.lower().replace(",", ".").replace("−", "-") for cell in table.cells(column)]
    beside = {"".join(row[column + 1 : column + 2]).lower() for row in table.rows} - {""}
    if beside and (beside <= set("ns") or beside <= set("ew")):
        letters = table.cells(column + 1)
        return [cell and cell + letter.lower() for cell, letter in zip(cells, letters, strict=True)]
    return cells


def _angle(match: re.Match[str] | None, packed: bool, hemispheres: str, limit: float) -> float:
    if match is None or (sign := (match[1] + match[5]).lstrip("+")) not in ("", "-", *hemispheres):
        return np.nan
    degrees, minutes, seconds = (float(part or 0) for part in match.groups()[1:4])
    if packed and not match[3]:
        degrees, minutes = divmod(degrees, 100)
    angle = degrees + minutes / 60 + seconds / 3600
    if max(minutes, seconds) >= 60 or angle > limit:
        return np.nan
    return -angle if sign in ("-", hemispheres[1]) else angle


def plan(places: pd.DataFrame, unit: str = "m") -> tuple[Array, tuple[str, str]]:
    """Points, (n, 2), and the labels of their axes. A point is NaN if its place is not known.

    Degrees are projected on the plane that touches the Earth at the first station.
    """
    has = places.notna().any()
    if has["latitude"] and not (has["x"] and has["y"]):
        degrees = places[list(DEGREES)].dropna()
        origin = degrees.iloc[0].to_numpy()
        north, east = np.radians((places[list(DEGREES)].to_numpy() - origin + 180) % 360 - 180).T
        points = EARTH_RADIUS * np.column_stack([east * np.cos(np.radians(origin[0])), north])
        return points, ("East (m)", "North (m)")
    # One coordinate alone gives a line.
    axes = [places[a] if has[a] or not has[b] else np.zeros(len(places)) for a, b in ("xy", "yx")]
    return np.column_stack(axes), (f"x ({unit})", f"y ({unit})")


def along_line(points: Array, names: tuple[str, str]) -> tuple[Array, str] | None:
    """The distance of each point along their line, and its label; None if they cover an area.

    A line may bend a little. Two lines side by side show as a zigzag between them.
    """
    placed = points[np.isfinite(points).all(axis=1)]
    if len(placed) < 2 or not (varies := np.ptp(placed, axis=0) > 0).any():
        return None
    if varies.sum() == 1:
        return points[:, varies.argmax()], names[varies.argmax()]
    axes = np.linalg.svd(placed - placed.mean(axis=0), full_matrices=False)[2]
    axes *= np.sign((placed[-1] - placed[0]) @ axes[0]) or 1
    along, across = axes @ (placed - placed[0]).T
    length, width, order = np.ptp(along), np.ptp(across), np.argsort(along)
    zigzag = np.hypot(np.diff(along[order]), np.diff(across[order])).sum()
    label = f"Distance along the line {names[0].split()[-1]}"
    if (width < length / 4 and zigzag < 1.5 * length) or width < min(length / 50, 1.0):
        return (points - placed[0]) @ axes[0] - along.min(), label
    return None
