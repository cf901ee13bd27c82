"""Compare the numbers of two figures folders."""

import io
import math
import re
import shutil
import tarfile
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sketchinv._files import write_atomically
from sketchinv_workflow.claims import DEFINITION, read_rows
from sketchinv_workflow.project import COMMITTED, IN_CHECKOUT, ROOT, read_manifest
from sketchinv_workflow.provenance import git

NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
ZERO = 1e-12  # differences below this are round-off, however small the numbers
Key = tuple[str, str, str]  # notebook, item, and the place within the item


@contextmanager
def committed_numbers(scale: str) -> Iterator[Path]:
    """Yield a folder with the committed numbers, even if a run has since replaced figures/.

    They come from git; in a download without it, from a copy made before the first run.
    """
    if scale == "quick" or not IN_CHECKOUT:  # no run writes there
        yield COMMITTED[scale]
    elif archive := git("archive", "HEAD:figures", "--", "*.csv", "manifest.json"):
        with (
            tempfile.TemporaryDirectory() as folder,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            for member in tar:
                if content := tar.extractfile(member):
                    write_atomically(Path(folder, member.name), content.read())
            yield Path(folder)
    else:
        copy = ROOT / "results" / "as-downloaded"
        if not copy.exists() and COMMITTED["paper"].exists():
            staging, bulky = (
                copy.with_suffix(".partial"),
                shutil.ignore_patterns("*.png", "studies"),
            )
            shutil.copytree(COMMITTED["paper"], staging, ignore=bulky, dirs_exist_ok=True)
            staging.rename(copy)
        yield copy


def compare(committed: Path, fresh: Path, notebooks: Collection[str]) -> tuple[list[str], int]:
    """One line for each value of `notebooks` that differs, and the number of values compared."""
    old, new = (values_in(folder, notebooks) for folder in (committed, fresh))
    entries = read_manifest(committed).get("notebooks", {})
    drift, n_compared = [], 0
    for key in old | new:
        notebook, item, place = key
        label = f"{notebook} {item} [{place}]"
        if key not in old or key not in new:
            drift.append(f"{label}: {'not committed' if key in new else 'no longer computed'}")
        elif (limits := _limits(entries[notebook]["items"][item], place)) is None:
            continue
        elif not agree(old[key], new[key], *limits):
            allowed = f"tolerance {limits[0]:g}" + (f", or ±{limits[1]:g}" if limits[1] else "")
            drift.append(f"{label}: committed {old[key]}, recomputed {new[key]} ({allowed})")
        n_compared += 1
    return drift, n_compared


def agree(first: str, second: str, tolerance: float, slack: float = 0.0) -> bool:
    """Whether two texts have the same words, and numbers within a relative `tolerance` or `slack`."""
    parts, others = NUMBER.split(first), NUMBER.split(second)
    return parts[::2] == others[::2] and all(
        math.isclose(float(a), float(b), rel_tol=tolerance, abs_tol=1.001 * slack + ZERO)
        for a, b in zip(parts[1::2], others[1::2], strict=True)
    )


def _limits(item: dict[str, Any], place: str) -> tuple[float, float] | None:
    """The relative and the absolute change allowed; None for what only restates a sensitive value."""
    slack = item.get("slack", {})
    if item["kind"] == "claim":
        if place in DEFINITION:
            return 0, 0
        if slack and place != "reproduced":
            return None
    elif place.partition(", ")[2] in item.get("derived", ()):
        return None
    return item["tolerance"], slack.get(place, 0)


def values_in(folder: Path, notebooks: Collection[str]) -> dict[Key, str]:
    """Every table cell, number behind a figure, and ledger field that is not prose."""
    ledger = {row["id"]: row for row in read_rows(folder / "claims.csv")}
    values = {}
    for row in read_rows(folder / "numbers.csv"):
        if row["notebook"] in notebooks:
            values[row["notebook"], row["item"], row["name"]] = row["value"]
    for notebook, entry in read_manifest(folder).get("notebooks", {}).items():
        for name, item in entry["items"].items() if notebook in notebooks else ():
            if item["kind"] == "claim" and name in ledger:
                for field in (*DEFINITION, "reproduced", "spread", "verdict"):
                    values[notebook, name, field] = ledger[name][field]
            elif item["kind"] == "table":
                for number, row in enumerate(read_rows(folder / item["file"]), start=1):
                    for column, value in row.items():
                        values[notebook, name, f"row {number}, {column}"] = str(value)
    return values
