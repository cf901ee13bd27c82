"""Read a tank's MATLAB files, in the layout of KTC2023 or of KIT4."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from sketchinv._checks import Array
from sketchinv_experiments.tank.mesh import KIT4_TANK, STRAY, at_level
from sketchinv_field.text import printable, quoted, read_bytes

# The names that each part goes by. A file that holds both a target and its reference is read by role.
NAMES = {
    "currents": ("Inj", "CurrentPattern", "Injref"),
    "pattern": ("Mpat", "MeasPattern"),
    "voltages": ("Uel", "Uelref"),
}
FEWEST_ELECTRODES, MOST_ELECTRODES = 8, 128
MOST_PATTERNS, MOST_VOLTAGES = 512, 20_000
OVERLOAD = 1000  # times the large voltages; beyond it lie codes for a missing one, such as 1e30
MOST_ENTRIES = MOST_ELECTRODES * MOST_PATTERNS
NUMERIC = re.compile(r"double|single|sparse|u?int\d+")  # MATLAB's classes of numbers


@dataclass(frozen=True)
class TankFile:
    """The contents of a file, in its own units.

    Attributes
    ----------
    currents, pattern
        (n_electrodes, n_injections) and (n_electrodes, n_measurements).
    voltages
        (n_injections, n_measurements), with NaN for a missing one.
    kit4
        Whether the file has KIT4's layout and its number of electrodes.
    """

    path: Path
    currents: Array
    pattern: Array
    voltages: Array
    kit4: bool = False


def read_tank(path: str | Path, level: int = 1, reference: bool = False) -> TankFile:
    """Read and check a file. A `reference` prefers the names that end in ``ref``.

    The voltages that `level` removes may be left out of the file.
    """
    content, path = read_bytes(path), Path(path).expanduser()
    try:
        variables = _variables(content, reference)
        currents, pattern, voltages = variables.values()
        _check_patterns(currents, pattern)
        sizes = abs(voltages[np.isfinite(voltages)])
        if sizes.size:
            voltages[abs(voltages) > OVERLOAD * np.quantile(sizes, 0.98)] = np.nan
        voltages = _arranged(voltages, at_level(currents, pattern, level))
        kit4 = "MeasPattern" in variables and len(currents) == KIT4_TANK.n_electrodes
        return TankFile(path, currents, pattern, voltages, kit4)
    except ValueError as error:
        raise ValueError(f"{printable(path.name)}: {error}") from None


def matching_voltages(target: TankFile, water: TankFile) -> Array:
    """The `water`'s voltages for the `target`'s injections and measurements.

    The target may lack some of the water's, and its currents may differ in strength.
    """
    if len(target.currents) != len(water.currents):
        raise ValueError(
            f"{printable(target.path.name)} has {len(target.currents)} electrodes, but the "
            f"reference {printable(water.path.name)} has {len(water.currents)}"
        )
    places, scales = [], []
    for name, ours, theirs in (
        ("current", target.currents, water.currents),
        ("measurement", target.pattern, water.pattern),
    ):
        sizes, others = np.linalg.norm(ours, axis=0), np.linalg.norm(theirs, axis=0)
        alike = (ours / sizes).T @ (theirs / others) > 1 - STRAY**2
        if not alike.any(axis=1).all():
            raise ValueError(
                f"the {name} patterns do not match: number {alike.any(axis=1).argmin() + 1} of "
                f"{printable(target.path.name)} is not in the reference {printable(water.path.name)}"
            )
        # Where a pattern is repeated, the one in the same place is meant.
        places.append((alike * (1 + np.eye(*alike.shape))).argmax(axis=1))
        scales.append(sizes / others[places[-1]])
    return water.voltages[np.ix_(*places)] * np.outer(*scales)


def as_differences(pattern: Array, *surveys: Array) -> tuple[Array, ...]:
    """The pattern and the `surveys`' voltages, with single electrodes turned into differences.

    Each is taken less the next that has data, so it does not matter what they were read against.
    """
    read = np.flatnonzero(np.isfinite(surveys).all(axis=0).any(axis=0))
    if not _is_single_ended(pattern) or not read.size:
        return pattern, *surveys
    following = read[np.searchsorted(read, np.arange(pattern.shape[1]), "right") % read.size]
    parts = (part / pattern.sum(axis=0) for part in (pattern, *surveys))
    return tuple(part - part[:, following] for part in parts)


def _is_single_ended(pattern: Array) -> bool:
    return bool((np.count_nonzero(pattern, axis=0) == 1).all())


def _variables(content: bytes, reference: bool) -> dict[str, Array]:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError("MATLAB's version 7.3 (HDF5) is not supported; save it again with -v7")
    listed = {name: rest for name, *rest in reversed(_parsed(io.whosmat, content))}
    names = []
    for role, choices in NAMES.items():
        name = next((n for n in choices[:: -1 if reference else 1] if n in listed), None)
        if name is None:
            found = ", ".join(map(quoted, sorted(listed)[:6])) or "nothing"
            raise ValueError(
                f"this is no tank's file: it lacks the {role} ({' or '.join(choices)}), and holds {found}"
            )
        shape, kind = listed[name]
        if not NUMERIC.fullmatch(kind):
            raise ValueError(f"{name} must be an array of numbers, but its class is {kind}")
        if prod(shape) > MOST_ENTRIES:
            raise ValueError(f"{name} is too large: {_size(shape)}, over {MOST_ENTRIES:,} numbers")
        if len(shape) != 2 or not prod(shape):
            raise ValueError(f"{name} must be a matrix or a vector, but is {_size(shape)}")
        names.append(name)
    loaded = _parsed(io.loadmat, content, variable_names=names)
    arrays = {n: loaded[n].toarray() if sparse.issparse(loaded[n]) else loaded[n] for n in names}
    for name, array in arrays.items():
        if np.iscomplexobj(array):
            raise ValueError(f"{name} is complex; save its real part")
        if np.isinf(array).any():
            raise ValueError(f"{name} holds infinite values; mark a missing voltage with NaN")
    return {name: np.array(array, dtype=float) for name, array in arrays.items()}


def _parsed(reader: Callable[..., Any], content: bytes, **options: Any) -> Any:
    try:
        with warnings.catch_warnings(action="error"):
            return reader(BytesIO(content), **options)
    except Exception:  # SciPy raises errors of many kinds for what it cannot parse
        cause = (
            "is damaged or cut short" if content.startswith(b"MATLAB") else "is not a MATLAB file"
        )
        raise ValueError(f"this {cause}") from None


def _check_patterns(currents: Array, pattern: Array) -> None:
    if len(currents) != len(pattern):
        raise ValueError(
            f"the currents ({_size(currents.shape)}) and the measurement pattern "
            f"({_size(pattern.shape)}) must both have a row for each electrode"
        )
    if not FEWEST_ELECTRODES <= len(currents) <= MOST_ELECTRODES:
        raise ValueError(
            f"there are {len(currents)} electrodes; {FEWEST_ELECTRODES} to {MOST_ELECTRODES} are supported"
        )
    n_injections, n_measurements = currents.shape[1], pattern.shape[1]
    if (
        n_injections > MOST_PATTERNS
        or n_measurements > MOST_ELECTRODES
        or n_injections * n_measurements > MOST_VOLTAGES
    ):
        raise ValueError(
            f"too large: {n_injections} injections of {n_measurements} measurements; the limits are "
            f"{MOST_PATTERNS}, {MOST_ELECTRODES} and {MOST_VOLTAGES:,} voltages in all"
        )
    for name, part in ("injection", currents), ("measurement", pattern):
        faults = {
            "holds NaN; only voltages may be missing": np.isnan(part).any(axis=0),
            "is all zero": ~part.any(axis=0),
        }
        if name == "injection" or not _is_single_ended(part):
            remedy = ", nor does each measurement read one electrode" * (name != "injection")
            unbalanced = abs(part.sum(axis=0)) > STRAY * abs(part).max(axis=0)
            faults[f"does not add up to zero{remedy}"] = unbalanced
        for fault, columns in faults.items():
            if columns.any():
                raise ValueError(f"the pattern of {name} {columns.argmax() + 1} {fault}")


def _arranged(voltages: Array, kept: Array) -> Array:
    """A vector runs through one injection after another. A matrix has a column for each."""
    for places in np.ones_like(kept), kept:
        shape = places.any(axis=1).sum(), places.any(axis=0).sum()
        if voltages.shape in (shape, shape[::-1], (1, places.sum()), (places.sum(), 1)):
            arranged = np.full(kept.shape, np.nan)
            arranged[places] = (voltages.T if voltages.shape == shape[::-1] else voltages).ravel()
            return arranged
    raise ValueError(
        f"the voltages ({_size(voltages.shape)}) do not match the patterns: {len(kept)} injections "
        f"of {kept.shape[1]} measurements need {kept.size}; mark a missing voltage with NaN, or "
        "state the --level that removed it"
    )


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
