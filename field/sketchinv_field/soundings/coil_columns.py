"""Tell from a table's header which pair of coils each column of readings belongs to."""

import re
from dataclasses import dataclass
from numbers import Real

from sketchinv_experiments.soil.induction import Coil
from sketchinv_field.instruments import INSTRUMENTS, MODES, PERPENDICULAR_OFFSET
from sketchinv_field.tables import Table
from sketchinv_field.text import quoted

EXPECTED = "a coil pair such as HCP1.48f10000h1 or VCP0.32, or a meter's Cond.1 or HCP1QP"
RANGES = {"spacing": (0.05, 100, "m"), "frequency": (100, 1e6, "Hz"), "height": (0, 100, "m")}
# Horizontal coplanar coils are vertical dipoles, and vertical coplanar coils horizontal ones.
DIPOLES = {"hcp": "vertical", "vcp": "horizontal", "prp": "perpendicular"}
DIPOLES |= {"vmd": "vertical", "hmd": "horizontal"}

_NUMBER = r"(-?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e\+?\d+)?)"
_NAMED = re.compile(rf"(hcp|vcp|vmd|hmd|prp)_?{_NUMBER}(?:_?f{_NUMBER})?(?:_?h{_NUMBER})?")
_ALMOST_NAMED = re.compile(r"hcp|vcp|vmd|hmd|prp")
_CMD = re.compile(r"cond(?:uctivity)?[._]*(\d?)[._]*(?:ms[/_.]?m[._]?)?")
# A DUALEM's loggers agree on an array and its size, but not on their order or the words around them.
_DUALEM_WORD = re.compile(
    r"hcp|vcp|prp|perp|\d+(?:[.,]\d+)?|cond?(?:uctivity)?|eca?|qp?|[hm]|[a-z]+"
)
_DUALEM_FILLER = re.compile(r"cond?(uctivity)?|eca?|qp?|m|of|array")
# What meters log beside their readings.
_AUXILIARY = re.compile(
    r"inph|in_?phase|(?<![a-gi-z])ip$|_quad$|err|^inv[._]|time|date|note|dop$|satel|volt|temp|pitch|roll"
)

Geometry = tuple[str, dict[str, float | None]]  # the dipoles, and the quantities in `RANGES`


@dataclass(frozen=True)
class MeterSettings:
    """What the user says about the meter that wrote a file."""

    instrument: str | None = None
    mode: str | None = None
    frequency: float | None = None
    height: float | None = None

    def __post_init__(self) -> None:
        for quantity, value in self.supplied.items():
            if value is not None and (fault := _out_of_range(quantity, value)):
                raise ValueError(f"--{fault}")
        if self.instrument and self.frequency not in (None, INSTRUMENTS[self.instrument].frequency):
            raise ValueError(
                f"a {self.instrument} works at {INSTRUMENTS[self.instrument].frequency:,.0f} Hz; "
                "leave out --frequency"
            )

    @property
    def supplied(self) -> dict[str, float | None]:
        return {"frequency": self.frequency, "height": self.height}

    @property
    def family(self) -> str | None:
        return INSTRUMENTS[self.instrument].family if self.instrument else None


def is_reading(name: str) -> bool:
    return bool(_NAMED.fullmatch(name) or _CMD.fullmatch(name) or _dualem_array(name))


def coil_name(coil: Coil) -> str:
    """The full name of a coil pair, as EMagPy spells it."""
    orientation = next(name for name, dipoles in DIPOLES.items() if dipoles == coil.orientation)
    return f"{orientation.upper()}{coil.spacing:g}f{coil.frequency:.7g}h{coil.height:g}"


def coil_columns(table: Table, settings: MeterSettings) -> dict[Coil, int]:
    """The column of each coil pair. Full names need no instrument, and a meter's own names do."""
    named = any(map(_NAMED.fullmatch, table.names))
    arrays = [name for name in table.names if _dualem_array(name)]
    if arrays and (not named or settings.family == "dualem"):
        geometries = _dualem(table, settings)
    elif named:
        geometries = _named(table, settings)
    else:
        geometries = _cmd(table, settings)

    coils: dict[Coil, int] = {}
    for column, (dipoles, geometry) in geometries.items():
        known = {quantity: value for quantity, value in geometry.items() if value is not None}
        faults = [_out_of_range(quantity, value) for quantity, value in known.items()]
        if lacking := [q for q in geometry if q not in known]:
            options = " and ".join(f"--{q} (in {RANGES[q][2]})" for q in lacking)
            faults.append(f"the name gives no {' or '.join(lacking)}; give {options}")
            if dipoles == "perpendicular" and "frequency" in lacking:
                faults[-1] += "; for a DUALEM, give --instrument in place of --frequency"
        if table.units[column].lower() not in ("", "ms/m", "mmho/m", "mmhos/m"):
            faults.append(f"readings must be in mS/m, not {table.units[column]}")
        if not any(faults):
            coil = Coil(dipoles, **known)
            if coil in coils:
                faults.append(f"an earlier column is {coil_name(coil)} too")
            coils[coil] = column
        if fault := next(filter(None, faults), None):
            cause = f"column {quoted(table.names[column])}: {fault}"
            raise table.text.error(cause, table.header_line)
    return coils


def report_unread(table: Table) -> None:
    """Warn of the columns that are dropped, but for those that every meter logs."""
    others = []
    for column in table.unread():
        if _AUXILIARY.search(name := table.names[column]):
            continue
        if _ALMOST_NAMED.match(name) and not is_reading(name):
            label = table.label(column)
            table.warnings.append(f"Column {label} is not a full coil name, so it was ignored.")
        else:
            others.append(column)
    table.report_unread(others)


def _named(table: Table, settings: MeterSettings) -> dict[int, Geometry]:
    """Names such as HCP1.48f10000h1. The options supply only what a name lacks."""
    supplied = settings.supplied
    unused = {option for option, value in vars(settings).items() if value is not None}
    if settings.instrument:
        supplied["frequency"] = INSTRUMENTS[settings.instrument].frequency
    geometries = {}
    for column, name in enumerate(table.names):
        if match := _NAMED.fullmatch(name):
            values = [None if n is None else float(n.replace(",", ".")) for n in match.groups()[1:]]
            named = dict(zip(RANGES, values, strict=True))
            unused -= {q for q, value in named.items() if value in (None, supplied.get(q))}
            if named["frequency"] is None:
                unused.discard("instrument")
            geometry = {q: supplied.get(q) if v is None else v for q, v in named.items()}
            geometries[column] = DIPOLES[match[1]], geometry
    table.warnings += [f"--{q} was not used: the column names give it." for q in sorted(unused)]
    return geometries


def _cmd(table: Table, settings: MeterSettings) -> dict[int, Geometry]:
    """Cond.1, Cond.2 and so on: the receivers from the nearest, in one mode."""
    matches = {column: _CMD.fullmatch(name) for column, name in enumerate(table.names)}
    numbers = {column: int(match[1] or 1) for column, match in matches.items() if match}
    n_coils = max(numbers.values())
    fitting = [
        name
        for name, meter in INSTRUMENTS.items()
        if meter.family == "cmd" and len(meter.spacings) == n_coils and 0 not in numbers.values()
    ]
    export = f"a CMD meter's export with {n_coils} coil{'s' * (n_coils != 1)}"
    spacings = _require(table, settings, export, fitting, needs_mode=True)
    return {
        column: _geometry(MODES[str(settings.mode)], spacings[number - 1], settings)
        for column, number in numbers.items()
    }


def _dualem(table: Table, settings: MeterSettings) -> dict[int, Geometry]:
    """Pairs of HCP and PRP columns. Rolled on its side, the meter reads VCP and nothing else."""
    found = {column: _dualem_array(name) for column, name in enumerate(table.names)}
    arrays = {column: array for column, array in found.items() if array}
    in_phase = {column for column in arrays if table.units[column].lower() == "ppt"}
    if in_phase != set(arrays):
        arrays = {column: array for column, array in arrays.items() if column not in in_phase}
    sizes = {size for _, size in arrays.values()}
    meters = {
        n: set(meter.spacings) for n, meter in INSTRUMENTS.items() if meter.family == "dualem"
    }
    fitting = [name for name, spacings in meters.items() if sizes <= spacings]
    if settings.instrument not in fitting:
        fitting = [name for name in fitting if meters[name] == sizes] or fitting
    listed = ", ".join(f"{size:g}" for size in sorted(sizes))
    _require(table, settings, f"a DUALEM's export with arrays of {listed} m", fitting)
    geometries = {}
    for column, (dipoles, size) in arrays.items():
        if dipoles != "perpendicular":
            held = MODES["lo"] if settings.mode == "lo" else dipoles
            geometries[column] = _geometry(held, size, settings)
        elif settings.mode != "lo":
            geometries[column] = _geometry(dipoles, round(size + PERPENDICULAR_OFFSET, 2), settings)
    return geometries


def _dualem_array(name: str) -> tuple[str, float] | None:
    """The dipoles and the nominal size of a column such as HCP1QP, PRPHQP or "2m PRP Cond"."""
    words = [word for word in _DUALEM_WORD.findall(name) if not _DUALEM_FILLER.fullmatch(word)]
    arrays = [word for word in words if word in ("hcp", "vcp", "prp", "perp")]
    sizes = [word for word in words if word == "h" or word[0].isdigit()]
    if (len(words), len(arrays), len(sizes)) != (2, 1, 1):
        return None
    dipoles = DIPOLES[arrays[0].replace("perp", "prp")]
    size = 0.5 if sizes[0] == "h" else float(sizes[0].replace(",", "."))
    if dipoles == "perpendicular" and round(size - PERPENDICULAR_OFFSET, 6) % 0.5 == 0:
        size = round(size - PERPENDICULAR_OFFSET, 6)
    return dipoles, size


def _require(
    table: Table, settings: MeterSettings, export: str, fitting: list[str], needs_mode: bool = False
) -> tuple[float, ...]:
    """The instrument's spacings, or else one error that names every option that is lacking."""
    if not fitting:
        raise table.text.error(
            f"this looks like {export}, which is no known --instrument; name the columns with "
            "--columns, and the coils as in HCP1.48f10000h1",
            table.header_line,
        )
    lacking = {
        f"--instrument {' or '.join(fitting)}": settings.instrument not in fitting,
        "--mode hi or lo": needs_mode and settings.mode is None,
        "--height (of the coils above the ground, in m)": settings.height is None,
    }
    if options := [option for option, lacks in lacking.items() if lacks]:
        wrong = f", not a {settings.instrument}" * (settings.instrument not in (None, *fitting))
        cause = f"this looks like {export}{wrong}; give {', and '.join(options)}"
        raise table.text.error(cause, table.header_line)
    return INSTRUMENTS[str(settings.instrument)].spacings


def _geometry(dipoles: str, spacing: float, settings: MeterSettings) -> Geometry:
    frequency = INSTRUMENTS[str(settings.instrument)].frequency
    return dipoles, {"spacing": spacing, "frequency": frequency, "height": settings.height}


def _out_of_range(quantity: str, value: float) -> str:
    low, high, unit = RANGES[quantity]
    if isinstance(value, Real) and low <= value <= high:
        return ""
    return f"{quantity} must lie between {low:g} and {high:,.0f} {unit}, got {value!r}"
