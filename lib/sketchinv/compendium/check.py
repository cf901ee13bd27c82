"""Recompute from nothing, and compare with the committed numbers."""

import math
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from sketchinv.compendium.claims import DEFINITION, read_rows
from sketchinv.compendium.project import COMMITTED, IN_CHECKOUT, ROOT, read_manifest
from sketchinv.compendium.workflow import Request, reproduce

NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
ZERO = 1e-12  # differences below this are round-off, however small the numbers
MOST_SHOWN = 200
Key = tuple[str, str, str]  # notebook, item, and the place within the item


def check(scale: str, papers: Sequence[str], cores: int | None, profile: str | None) -> bool:
    """Run in an empty folder, print what drifted, and return whether nothing did."""
    names = Request(scale, papers).jobs()
    # Not the system's temporary folder: a cluster's nodes must be able to see it.
    parent = ROOT / "results" if IN_CHECKOUT else Path.cwd()
    parent.mkdir(exist_ok=True)
    out = Path(tempfile.mkdtemp(prefix="check-", dir=parent))
    if not reproduce(Request(scale, papers, str(out), report=False), cores, profile):
        print(f"The check could not finish. Its logs are in {out}")
        return False
    drift, n_values = compare(COMMITTED[scale], out / "figures", names)
    if drift:
        print(*drift[:MOST_SHOWN], sep="\n")
        print(f"DRIFT: {len(drift)} of {n_values} values differ from {COMMITTED[scale]}")
        print(f"The recomputed output is in {out}")
        return False
    shutil.rmtree(out)
    print(f"No drift: {n_values} values from {len(names)} notebooks match {COMMITTED[scale]}")
    return True


def compare(committed: Path, fresh: Path, notebooks: Collection[str]) -> tuple[list[str], int]:
    """One line for each value of `notebooks` that differs, and the number of values compared."""
    old, new = (dict(_values(folder, notebooks)) for folder in (committed, fresh))
    entries = read_manifest(fresh).get("notebooks", {})
    drift = []
    for key in (keys := old | new):
        notebook, item, place = key
        label = f"{notebook} {item} [{place}]"
        if key not in old or key not in new:
            drift.append(f"{label}: {'not committed' if key in new else 'no longer computed'}")
            continue
        recorded = entries[notebook]["items"][item]
        exact = recorded["kind"] == "claim" and place in DEFINITION
        tolerance = 0 if exact else recorded["tolerance"]
        if not agree(old[key], new[key], tolerance):
            drift.append(
                f"{label}: committed {old[key]}, recomputed {new[key]} (tolerance {tolerance:g})"
            )
    return drift, len(keys)


def agree(first: str, second: str, tolerance: float) -> bool:
    """Whether two texts have the same words, and numbers within a relative `tolerance`."""
    parts, others = NUMBER.split(first), NUMBER.split(second)
    return parts[::2] == others[::2] and all(
        math.isclose(float(a), float(b), rel_tol=tolerance, abs_tol=ZERO)
        for a, b in zip(parts[1::2], others[1::2], strict=True)
    )


def _values(folder: Path, notebooks: Collection[str]) -> Iterator[tuple[Key, str]]:
    """Every table cell, number behind a figure, and ledger field other than the note."""
    ledger = {row["id"]: row for row in read_rows(folder / "claims.csv")}
    for row in read_rows(folder / "numbers.csv"):
        if row["notebook"] in notebooks:
            yield (row["notebook"], row["item"], row["name"]), row["value"]
    for notebook, entry in read_manifest(folder).get("notebooks", {}).items():
        for name, item in entry["items"].items() if notebook in notebooks else ():
            if item["kind"] == "claim":
                fields = ledger.get(name, {}).items()
                yield from (((notebook, name, k), value) for k, value in fields if k != "note")
            elif item["kind"] == "table":
                for number, row in enumerate(read_rows(folder / item["file"]), start=1):
                    for column, value in row.items():
                        yield (notebook, name, f"row {number}, {column}"), str(value)
