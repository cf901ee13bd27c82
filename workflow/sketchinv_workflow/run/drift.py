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
from statistics import median
from typing import Any

from sketchinv._files import write_atomically
from sketchinv_workflow.claims import DEFINITION, read_rows
from sketchinv_workflow.project import COMMITTED, IN_CHECKOUT, ROOT, read_manifest
from sketchinv_workflow.provenance import git
from sketchinv_workflow.run.publish import FINGERPRINT

NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
ZERO = 1e-12  # differences below this are round-off, however small the numbers
_FINGERPRINT_TOLERANCE = 1e-4  # a fingerprint has only six digits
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
    loose = _checked_loosely(committed, fresh, notebooks)
    drift, n_compared = [], 0
    for key in old | new:
        notebook, item, place = key
        label, is_loose = f"{notebook} {item} [{place}]", notebook in loose
        if is_loose and place.startswith(FINGERPRINT):
            continue  # round-off can change which run a picture shows
        if key not in old or key not in new:
            drift.append(f"{label}: {'not committed' if key in new else 'no longer computed'}")
        elif (limits := _limits(entries[notebook]["items"][item], place, is_loose)) is None:
            continue
        elif not agree(old[key], new[key], *limits):
            allowed = f"tolerance {limits[0]:g}" + (f", or ±{limits[1]:g}" if limits[1] else "")
            drift.append(f"{label}: committed {old[key]}, recomputed {new[key]} ({allowed})")
        n_compared += 1
    return drift, n_compared


def strictness(committed: Path, fresh: Path, notebooks: Collection[str]) -> str:
    """A sentence on which check `compare` makes, and how tight it is."""
    loose = _checked_loosely(committed, fresh, notebooks)
    if not loose:
        return "This was the strict check: no value had any slack, and the pictures were compared."
    entries, shares = read_manifest(committed)["notebooks"], []
    for (notebook, item, place), text in values_in(committed, loose).items():
        if slack := entries[notebook]["items"][item].get("slack", {}).get(place):
            shares.append(slack / abs(float(text)) if float(text or 0) else math.inf)
    return (
        f"For {len(loose)} of {len(notebooks)} notebooks this was the loose check, since another "
        f"processor or other packages made the committed numbers: {len(shares):,} sensitive values "
        f"had slack, typically {median(shares or [0]):.0%} of their size, and pictures were not compared."
    )


def _checked_loosely(committed: Path, fresh: Path, notebooks: Collection[str]) -> set[str]:
    """The notebooks of the paper scale whose jobs did not all run on one platform, in both folders."""
    manifests = read_manifest(committed), read_manifest(fresh)
    if manifests[0].get("scale") == "quick":
        return set()
    loose = set()
    for name in manifests[0].get("notebooks", {}).keys() & notebooks:
        entries = [manifest.get("notebooks", {}).get(name, {}) for manifest in manifests]
        stamps = entries + [shard for entry in entries for shard in entry.get("shards", [])]
        stamps += [s["computed"] for entry in entries for s in entry.get("studies", {}).values()]
        if len(platforms := {stamp.get("platform") for stamp in stamps}) > 1 or None in platforms:
            loose.add(name)
    return loose


def agree(first: str, second: str, tolerance: float, slack: float = 0.0) -> bool:
    """Whether two texts have the same words, and numbers within a relative `tolerance` or `slack`."""
    parts, others = NUMBER.split(first), NUMBER.split(second)
    return parts[::2] == others[::2] and all(
        math.isclose(float(a), float(b), rel_tol=tolerance, abs_tol=1.001 * slack + ZERO)
        for a, b in zip(parts[1::2], others[1::2], strict=True)
    )


def _limits(item: dict[str, Any], place: str, loose: bool) -> tuple[float, float] | None:
    """The relative and the absolute change allowed; None for what only restates a sensitive value."""
    slack, derived = (item.get("slack", {}), item.get("derived", ())) if loose else ({}, ())
    if item["kind"] == "claim":
        if place in DEFINITION:
            return 0, 0
        if slack and place != "reproduced":
            return None
    elif place.partition(", ")[2] in derived:
        return None
    least = _FINGERPRINT_TOLERANCE if place.startswith(FINGERPRINT) else 0
    return max(item["tolerance"], least), slack.get(place, 0)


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
