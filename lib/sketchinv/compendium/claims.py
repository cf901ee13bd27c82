"""The claims ledger: each published value beside ours, with a computed verdict."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sketchinv.compendium.project import NOTEBOOKS

DEFINITION = ["id", "paper", "item", "quantity", "published", "low", "high"]
COLUMNS = [*DEFINITION, "reproduced", "spread", "verdict", "note"]
Row = dict[str, str]


def read_rows(path: Path) -> list[Row]:
    """The rows of a CSV file as text; none if the file is absent."""
    if not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, restval=""))


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return buffer.getvalue()


def definitions() -> dict[str, Row]:
    """Every published value and its range, by claim id, from each paper's claims.csv."""
    paths = sorted(NOTEBOOKS.glob("*/claims.csv"))
    return {row["id"]: row for path in paths for row in read_rows(path)}


def verdict(value: float, low: str, high: str) -> str:
    """Judge `value` against a range whose empty ends are open. NaN differs."""
    inside = float(low or "-inf") <= value <= float(high or "inf")
    return "reproduced" if inside else "differs"


def ledger_row(definition: Row, claim: Mapping[str, Any], scale: str) -> Row:
    """Join a definition to what a notebook measured. Only the paper scale gets a verdict."""
    value, spread = f"{claim['value']:.7g}", claim["spread"]
    outcome, note = "", ""
    if scale == "paper":
        outcome = verdict(float(value), definition["low"], definition["high"])
        note = claim["note"] or ("The cause is unknown." if outcome == "differs" else "")
    return {
        **definition,
        "reproduced": value,
        "spread": f"{spread[0]:.6g} to {spread[1]:.6g}" if spread else "",
        "verdict": outcome,
        "note": note,
    }


def scoreboard(ledger: Iterable[Row]) -> dict[str, Counter[str]]:
    """The number of each verdict, by paper."""
    scores: dict[str, Counter[str]] = {}
    for row in ledger:
        scores.setdefault(row["paper"], Counter())[row["verdict"]] += 1
    return scores
