"""Find the table in a text file: its separator, its header and its rows.

Every reader gets its cells and numbers from here. The rule throughout is that what has one
sensible reading is read, and what has two is refused with its line.
"""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from statistics import mode

import numpy as np

from sketchinv._checks import Array, one_of
from sketchinv_field.numerals import MARKS, decimal_marks, is_missing, is_number, parse_number
from sketchinv_field.text import Text, printable, quoted

SPACES = " "
SKIP = "_"  # in --columns
SEPARATORS = ("\t", ";", ",", "|", SPACES)
HEAD = 200  # rows in which the table must start
NO_DATA = (-999, -999.25, -9999, -99999, -999999, -1e21, -1e32)  # what loggers write for a gap

_NAME_AND_UNIT = re.compile(r"([^(\[]*)[(\[]([^)\]]*)[)\]](.*)")
_REMARK = re.compile(r"\s*(#(\s|#|$)|```)")
_TOTALS = re.compile(r"(grand |sub)?(totals?|summe|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[]\D*[)\]]|[kcmµμun]?(m|s|sec|mhos?)(/c?m)?|ft|feet|met(er|re)s?|[a-z]*seconds?|%",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]  # the line on which it starts, and its cells


@dataclass
class Table:
    """Rows of text under lower-case `names`. `lines` holds the line of each row in the file.

    If the user gave the names, `replaced` holds those of the file's own header, if it has one.
    """

    text: Text
    names: list[str]
    units: list[str]
    rows: list[list[str]]
    lines: list[int]
    header_line: int | None = None
    separator: str = SPACES
    decimal: str | None = None
    warnings: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    _read: set[int] = field(default_factory=set)

    def find(self, *names: str) -> int | None:
        """The index of the column that has the first of `names` to occur."""
        for name in names:
            if self.names.count(name) > 1:
                raise self.text.error(f"two columns are named {quoted(name)}", self.header_line)
            if name in self.names:
                return self.names.index(name)
        return None

    def cells(self, column: int) -> list[str]:
        self._read.add(column)
        for line, row in zip(self.lines, self.rows, strict=True):
            if column >= len(row):
                raise self.text.error(
                    f"the row ends after {len(row)} values, before {quoted(self.names[column])}",
                    line,
                )
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> Array:
        """A column's values, with NaN where they are missing."""
        values = np.empty(len(self.rows))
        for index, cell in enumerate(self.cells(column)):
            try:
                values[index] = parse_number(cell, self._marks, stated=self.decimal is not None)
            except ValueError as error:
                cause = f"{quoted(cell)} in column {quoted(self.names[column])} {error}"
                raise self.text.error(cause, self.lines[index]) from None
        return values

    def readings(self, column: int) -> Array:
        """Like `numbers`, and codes such as -9999 are missing too."""
        values = self.numbers(column)
        return np.where(np.isin(values, NO_DATA), np.nan, values)

    def refuse(self, bad: Array, cause: str) -> None:
        """Stop at the first row that is `bad`."""
        if bad.any():
            more = f" (and {bad.sum() - 1} more rows)" if bad.sum() > 1 else ""
            raise self.text.error(cause + more, self.lines[int(bad.argmax())])

    def unread(self) -> list[int]:
        """The columns that hold something, and whose cells no one has asked for."""
        return [
            column
            for column in range(len(self.names))
            if column not in self._read and any(any(row[column : column + 1]) for row in self.rows)
        ]

    def label(self, column: int) -> str:
        """A column as its user knows it: by name, or else by its number from 1."""
        names = [self.names[column], *self.replaced[column : column + 1]]
        name = next((name for name in names if name not in ("", SKIP)), "")
        return quoted(name) if name else f"number {column + 1}"

    def report_unread(self, columns: list[int] | None = None) -> None:
        """Warn of these or all dropped `columns`. A reader calls this when it has all it wants."""
        if labels := [self.label(c) for c in (self.unread() if columns is None else columns)]:
            self.warnings.append(f"These columns were not used: {', '.join(labels)}.")

    @cached_property
    def _marks(self) -> set[str]:
        if self.decimal is not None:
            return {MARKS[one_of("decimal mark", self.decimal, MARKS)]}
        marks = decimal_marks(chain.from_iterable(self.rows))
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        if not marks and self.separator == ";" and any("," in "".join(row) for row in self.rows):
            return {","}
        return marks


def read_table(
    text: Text,
    is_wanted: Callable[[str], bool],
    expected: str,
    *,
    max_rows: int,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    synonyms: Mapping[str, str] | None = None,
) -> Table:
    """Read a delimited or GeoEAS table.

    The header is the row with the most names that pass `is_wanted`; `expected` describes those
    for the error if there is none. If the user gives `columns`, the table starts at the first row
    that has numbers under most of the wanted ones. They must name every column, and a warning says
    where they contradict a header. Names that `synonyms` maps to one word do not contradict.
    """
    given = None if columns is None else _given_names(columns)
    if given is not None and not any(is_wanted(_split_name(name)[0]) for name in given):
        raise ValueError(f"--columns must name {expected}")
    header_line = None
    if geoeas := _geoeas_names(text.lines):
        separator, start, header = SPACES, len(geoeas) + 2, given or geoeas
    elif given is not None:
        separator, start = _find_numbers(text, [is_wanted(_split_name(n)[0]) for n in given])
        header = given
    else:
        separator, header_line, header = _find_header(text, is_wanted, expected)
        start = header_line
    names, units = (list(part) for part in zip(*map(_split_name, header), strict=True))
    table = Table(text, names, units, [], [], header_line, separator, decimal)

    wanted = [index for index, name in enumerate(names) if is_wanted(name)]
    for line, cells in _rows(text, separator, start):
        if _REMARK.match(text.lines[line - 1]) or cells == header:
            continue
        if _TOTALS.fullmatch(next(filter(None, cells))):
            table.warnings.append(f"Line {line} looks like a row of totals and was left out.")
        elif not table.rows and _is_units(cells, wanted):
            for index, cell in enumerate(cells[: len(units)]):
                units[index] = units[index] or _unit(cell)
        else:
            table.rows.append(cells)
            table.lines.append(line)
        if len(table.rows) > max_rows:
            raise text.error(f"more than the limit of {max_rows:,} rows; split the survey", line)
    if not table.rows:
        raise text.error("there are no rows of data", header_line)
    if geoeas:
        _check_widths(table, len(geoeas))
    if given:
        above = [geoeas] if geoeas else [cells for n, cells in _head(text, separator) if n <= start]
        _check_given(table, above, is_wanted)
        _compare_with_header(table, is_wanted, synonyms or {})
    _check_widths(table, len(names))
    return table


def _rows(text: Text, separator: str, start: int = 0) -> Iterator[Row]:
    """The rows that are not blank, from the line after `start`."""
    lines = (line + "\n" for line in islice(text.lines, start, None))
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            # A stray quotation mark would swallow the rows below it without a word.
            for cell in cells:
                inner = cell.split("\n")[1:]
                if any(sum(map(is_number, part.split(separator))) > 1 for part in inner):
                    raise csv.Error
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error:
        raise text.error("a quotation mark is not closed, or a cell is too long", line) from None


def _head(text: Text, separator: str) -> Iterator[Row]:
    """The first rows, each split on its own so that a stray quote in a title does no harm."""
    for index, line in enumerate(text.lines[:HEAD]):
        if len(line) < csv.field_size_limit() - 1:
            for _, cells in _rows(Text(text.path, [line]), separator):
                yield index + 1, cells


def _find_header(
    text: Text, is_wanted: Callable[[str], bool], expected: str
) -> tuple[str, int, list[str]]:
    best, found = (0, False), None
    for separator in SEPARATORS:
        rows = list(_head(text, separator))
        widest = max((len(cells) for _, cells in rows if any(map(is_number, cells))), default=0)
        for index, (line, cells) in enumerate(rows):
            cells = _header_cells(cells, separator)
            names = {_split_name(cell)[0] for cell in cells}
            # A title may mention a column, but only the header has numbers right below it.
            above_data = any(is_number(c) for _, row in rows[index + 1 : index + 3] for c in row)
            score = (sum(map(is_wanted, names)), above_data)
            # Between tabs, the spaces in a heading are no separators unless the rows are as wide.
            tabbed = separator == SPACES and "\t" in text.lines[line - 1]
            if score[0] and score > best and not (tabbed and len(cells) > widest):
                best, found = score, (separator, line, cells)
    if found is None:
        raise text.error(
            f"no header names {expected}; if it is missing or wrong, "
            "name every column, in the file's order, with --columns"
        )
    return found


def _header_cells(cells: list[str], separator: str) -> list[str]:
    """Even between spaces, "# time (ms)" names one column."""
    if separator != SPACES:
        return cells
    return re.sub(r" (?=[(\[])", "", " ".join(cells).lstrip("# ")).split()


def _find_numbers(text: Text, wanted: list[bool]) -> tuple[str, int]:
    """The separator that yields the most rows of numbers, and the lines above the first."""

    def is_data(cells: list[str]) -> bool:
        under = [cell for cell, keep in zip(cells, wanted, strict=False) if keep]
        n_values = sum(is_number(cell) or is_missing(cell) for cell in under)
        full_width = len(cells) >= len(wanted)
        return 2 * n_values + full_width > sum(wanted) and any(map(is_number, cells))

    def data_lines(separator: str) -> list[int]:
        rows = _head(text, separator)
        return [n for n, cells in rows if is_data(cells) and not _REMARK.match(text.lines[n - 1])]

    separator = max(SEPARATORS, key=lambda candidate: len(data_lines(candidate)))
    if not (lines := data_lines(separator)):
        raise text.error(f"no row has numbers in the {len(wanted)} columns that --columns names")
    return separator, lines[0] - 1


def _geoeas_names(lines: list[str]) -> list[str]:
    """GeoEAS has a title, the number of columns, a line naming each, and then the rows."""
    match = re.fullmatch(r"\s*(\d{1,3})(\s+[\d.]+)*\s*", lines[1][:200]) if lines[1:] else None
    n_columns = int(match[1]) if match else 0
    names = [line.strip() for line in lines[2 : 2 + n_columns]]
    if len(names) == n_columns and all(name[:1].isalpha() for name in names):
        below = next(filter(str.strip, islice(lines, 2 + n_columns, None)), "0")
        if any(map(is_number, below[:1000].split())):
            return names
    return []


def _check_given(table: Table, above: list[list[str]], is_wanted: Callable[[str], bool]) -> None:
    """Hold the user's names against the rows' width, and take in the header `above` the rows."""
    width = mode(map(len, table.rows))
    filled = max(index for row in table.rows for index, cell in enumerate(row[:width]) if cell) + 1
    units = [""] * len(table.names)
    if above and any(map(_UNIT.fullmatch, above[-1])):
        wanted = [index for index, name in enumerate(table.names) if is_wanted(name)]
        if _is_units(above[-1], wanted):
            *above, last = above
            units = [_unit(cell) for cell in last] + units
    header = [_split_name(c) for c in _header_cells(above[-1], table.separator)] if above else []
    if len(header) < filled or (table.separator == SPACES and len(header) > width):
        whole = table.separator == "," and not any("." in "".join(row) for row in table.rows)
        if whole and sum(is_wanted(name) for name, _ in header) > 1:  # decimal commas split cells
            _check_widths(table, len(header))
        header = []
    if not filled <= len(table.names) <= max(len(header), *map(len, table.rows)):
        names = ", ".join(quoted(name) for name, _ in header[:12])
        raise table.text.error(
            f"--columns names {len(table.names)} columns, but the rows have {filled}"
            + f" ({names})" * bool(header)
            + f"; name every column in the file's order, with {SKIP} only for one of no use",
            table.lines[0],
        )
    table.replaced = [name for name, _ in header]
    for index, (_, unit) in enumerate(header[: len(table.names)]):
        units[index] = unit or units[index]
    table.units = [given or own for given, own in zip(table.units, units, strict=False)]


def _compare_with_header(
    table: Table, is_wanted: Callable[[str], bool], synonyms: Mapping[str, str]
) -> None:
    changes = [
        f"{quoted(own)} as {quoted(given)}"
        for own, given in zip(table.replaced, table.names, strict=False)
        if is_wanted(own) and given != SKIP and synonyms.get(own, own) != synonyms.get(given, given)
    ]
    if changes:
        table.warnings.append(f"--columns overrules the header, and reads {', '.join(changes)}.")


def _check_widths(table: Table, width: int) -> None:
    """A short row is safe only if separators show where each value belongs."""
    for line, cells in zip(table.lines, table.rows, strict=True):
        cause = f"{len(cells)} values where {width} are expected"
        if table.separator == SPACES and len(cells) < width:
            raise table.text.error(f"{cause}; write NaN in the place of a missing value", line)
        if any(cells[width:]):
            hint = "; a comma cannot be both the separator and part of a number"
            raise table.text.error(cause + hint * (table.separator == ","), line)


def _is_units(cells: list[str], wanted: list[int]) -> bool:
    """A dash can mean no unit or no reading. A row that names a station or a place is data."""
    under = [cells[index] for index in wanted if index < len(cells)]
    stated = [cell for cell in under if not is_missing(cell)]
    if not stated:
        return set(cells) <= {"", "-"}
    return all(_UNIT.fullmatch(cell) for cell in stated)


def _given_names(columns: str | Sequence[str]) -> list[str]:
    if not isinstance(columns, str):
        return list(columns)
    return columns.split(",") if "," in columns else columns.split()


def _split_name(cell: str) -> tuple[str, str]:
    """``Source X (m)`` gives ``source_x`` and ``m``."""
    name, unit = printable(cell[:200]).lstrip("# "), ""
    if match := _NAME_AND_UNIT.fullmatch(name):
        name, unit = match[1] + match[3], _unit(match[2])
    return "_".join(name.lower().split()), unit


def _unit(cell: str) -> str:
    unit = cell.strip("()[] ")
    return unit if re.fullmatch(r"[A-Za-zµμ%/]{1,12}", unit) else ""
