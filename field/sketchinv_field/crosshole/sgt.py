"""pyGIMLi's travel-time format: a counted list of sensors, then one of measurements."""

import re
from collections.abc import Iterator

import numpy as np

from sketchinv._checks import Array
from sketchinv_field.tables import Table
from sketchinv_field.text import Text, quoted

Lines = Iterator[tuple[int, str]]


def is_sgt(text: Text) -> bool:
    start = "\n".join(text.lines[:2])[:200]
    return text.path.suffix.lower() == ".sgt" or bool(
        re.match(r"\s*\d+[ \t]*(#.*)?\n\s*#\s*x\s+[yz]\b", start, re.IGNORECASE)
    )


def read_sgt(text: Text, max_rows: int, decimal: str | None) -> tuple[Table, Array, Array]:
    """Return the measurements, and the (x, y, elevation) of the source and receiver of each."""
    lines = ((number, line.strip()) for number, line in enumerate(text.lines, 1) if line.strip())
    sensors = _block(text, lines, "sensors", "x y z", {"x"}, 2 * max_rows)
    table = _block(text, lines, "measurements", "s g t err", {"s", "g"}, max_rows)
    sensors.decimal = table.decimal = decimal
    # Only a counted list of topography points may follow.
    for number, line in lines:
        if values := line.partition("#")[0].split():
            if len(values) > 1:
                raise text.error(f"more than the {len(table.rows)} measurements announced", number)
            break

    positions = _positions(sensors)
    sensors.report_unread()
    table.warnings += sensors.warnings
    ends = []
    for name in ("s", "g"):
        if (column := table.find(name)) is None:
            raise text.error(f"the measurements have no column {name!r}", table.header_line)
        index = table.numbers(column)
        table.refuse(
            ~np.isin(index, np.arange(1, len(positions) + 1)),
            f"{name} must be the number of a sensor, from 1 to {len(positions)}",
        )
        ends.append(positions[index.astype(int) - 1])
    return table, ends[0], ends[1]


def _block(
    text: Text, lines: Lines, what: str, default: str, required: set[str], max_rows: int
) -> Table:
    """Read a count, perhaps a comment that names the columns, and that many rows."""
    table = Table(text, [], [], [], [])
    size = None
    for number, line in lines:
        content, _, comment = line.partition("#")
        cells = content.split()
        if not cells:
            tokens = [token.partition("/") for token in comment.split()]  # as in t/ms
            if not table.rows and required <= {name.lower() for name, _, _ in tokens}:
                table.names = [name.lower() for name, _, _ in tokens]
                table.units = [unit if unit.isalpha() else "" for _, _, unit in tokens]
                table.header_line = number
        elif size is None:
            if not re.fullmatch(r"0*[1-9][0-9]{0,17}", content.strip()):
                raise text.error(f"expected the number of {what}, found {quoted(line)}", number)
            if (size := int(cells[0])) > max_rows:
                raise text.error(f"more than the limit of {max_rows:,} {what}", number)
        else:
            table.names = table.names or default.split()[: len(cells)]
            table.units = table.units or [""] * len(table.names)
            if len(cells) != len(table.names):
                raise text.error(
                    f"{len(cells)} values where {len(table.names)} are expected, "
                    f"in row {len(table.rows) + 1} of the {size} {what} announced",
                    number,
                )
            table.rows.append(cells)
            table.lines.append(number)
            if len(table.rows) == size:
                return table
    if size is None:
        raise text.error(f"the file ends before the number of {what}")
    raise text.error(f"the file ends after {len(table.rows)} of the {size} {what} announced")


def _positions(sensors: Table) -> Array:
    """pyGIMLi keeps the elevation of a section in y, and that of a 3D survey in z."""
    found = {name: sensors.find(name) for name in "xyz"}
    axes = {name: sensors.numbers(column) for name, column in found.items() if column is not None}
    sensors.refuse(np.isnan(np.sum(list(axes.values()), axis=0)), "a coordinate is missing")
    varying = [name for name in axes if np.ptp(axes[name]) > 0]
    if len(varying) < 2:
        raise sensors.text.error(
            "the sensors lie on one line; they must span a vertical section", sensors.header_line
        )
    first, *across, vertical = (axes[name] for name in varying)
    return np.column_stack([first, across[0] if across else 0 * first, vertical])
