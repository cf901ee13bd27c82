"""The claims ledger: each published value beside ours, with a computed verdict.

Each paper's folder of notebooks defines its rows in claims.csv, groups them in findings.csv, and
lists in unscored.csv the published numbers that get no row.
"""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, SupportsFloat

from sketchinv._checks import one_of
from sketchinv_workflow.project import NOTEBOOKS

DEFINITION = ["id", "paper", "item", "quantity", "published", "low", "high"]
LABELS = ["finding", "range_rule", "chosen_by_looking", "misprint"]
COLUMNS = [*DEFINITION, "reproduced", "spread", "verdict", "note", "cause", *LABELS]
FINDING_COLUMNS = ["id", "paper", "finding", "outcome", "deciding_rows", "all_rows", "ours"]
# docs/ledger.md says what each cause means.
CAUSE = re.compile(
    "the paper contradicts itself|the paper does not determine it|unstated detail: .+"
    "|departure from the text: .+|our stand-in|chance|unknown"
)
Row = dict[str, str]


def _to_printed_digits(text: str) -> tuple[float, float]:
    half = 0.5 * 10.0 ** -len(text.partition(".")[2])
    return float(text) - half, float(text) + half


def _chi_squared_mean(text: str) -> tuple[float, float]:
    """Three standard errors of the difference of two means of 1,000 χ² values, either way."""
    margin = 3 * math.sqrt(2 * 2 * float(text) / 1000)
    return float(text) - margin, float(text) + margin


# One rule for each kind of quantity, from the published text to the range. docs/ledger.md says
# which applies where. A row whose rule is "preset" gives its own range.
RANGE_RULES: dict[str, Callable[[str], tuple[float | None, float | None]]] = {
    "factor of two": lambda text: (float(text) / 2, float(text) * 2),
    "saving": lambda text: (float(text) / 2, None),
    "chi-squared mean": _chi_squared_mean,
    "same distribution": lambda _: (None, 1.82),
    "within our scatter": lambda _: (None, 1.5),
    "printed digits": _to_printed_digits,
    "ratio below one": lambda _: (None, 0.999999),
    "ratio above one": lambda _: (1.000001, None),
    "comparable": lambda _: (0.67, 1.5),
    "no worse": lambda _: (None, 1.25),
    "clearly better": lambda _: (None, 0.8),
    "clearly worse": lambda _: (1.25, None),
    "close agreement": lambda _: (0.98, 1.02),
    "set by a limit": lambda text: (0.9 * float(text), 1.1 * float(text)),
    "same overlap": lambda _: (0.9, None),
    "mostly": lambda _: (0.8, None),
    "seldom": lambda _: (None, 0.2),
}


def read_rows(path: Path) -> list[Row]:
    """The rows of a CSV file as text; none if the file is absent."""
    if not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, restval=""))


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns, lineterminator="\n", extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows)
    return buffer.getvalue()


def paper_rows(file: str) -> list[Row]:
    """The rows of every paper's `file`, each with the name of its paper."""
    paths = sorted(NOTEBOOKS.glob(f"*/{file}"))
    return [{"paper": path.parent.name, **row} for path in paths for row in read_rows(path)]


def definitions() -> dict[str, Row]:
    """Every published value with its range, by claim id. Callers share it, and must not change it."""
    return _defined(*(path.read_bytes() for path in sorted(NOTEBOOKS.glob("*/claims.csv"))))


@lru_cache(maxsize=1)
def _defined(*_contents: bytes) -> dict[str, Row]:
    """Parsed again only when the files' contents change."""
    found = {}
    for given in paper_rows("claims.csv"):
        row = dict.fromkeys(LABELS, "") | given
        row["range_rule"] = rule = row["range_rule"] or "preset"
        if rule != "preset":
            if row["low"] or row["high"]:
                raise ValueError(f"claim {row['id']} has a range rule, so leave low and high empty")
            ends = RANGE_RULES[one_of("range rule", rule, RANGE_RULES)](row["published"])
            row["low"], row["high"] = ("" if end is None else f"{end:.7g}" for end in ends)
        found[row["id"]] = row
    return found


def verdict(value: float, low: str, high: str) -> str:
    """Judge `value`, as the ledger rounds it, against a range whose empty ends are open."""
    inside = float(low or "-inf") <= float(f"{value:.7g}") <= float(high or "inf")
    return "reproduced" if inside else "differs"


def differs(identifier: str, value: SupportsFloat) -> bool:
    """Whether a value is outside the range of a row of the ledger."""
    row = definitions()[identifier]
    return verdict(float(value), row["low"], row["high"]) == "differs"


def ledger_row(definition: Row, claim: Mapping[str, Any], judged: bool) -> Row:
    """Join a definition to what a notebook measured, with a verdict if the run is to be `judged`."""
    spread = claim["spread"]
    return {
        **definition,
        "reproduced": f"{claim['value']:.7g}",
        "spread": f"{spread[0]:.6g} to {spread[1]:.6g}" if spread else "",
        "verdict": verdict(claim["value"], definition["low"], definition["high"]) if judged else "",
        "note": claim.get("note", "") if judged else "",
    }


def explained(
    row: Row, explanation: Mapping[str, str] | None, causes: Sequence[Mapping[str, str]] = ()
) -> Row:
    """A ledger row with the note that an experiment gave it.

    If it differs, it also gets the notes of `causes`, and the last of those causes that is known.
    """
    if not row["verdict"]:
        return row
    given = explanation or {"note": row["note"], "cause": row.get("cause", "")}
    if row["verdict"] == "reproduced":
        return row | {"note": given["note"], "cause": ""}
    parts = causes or [given]
    known = [part["cause"] for part in parts if part["cause"] not in ("", "unknown")]
    note = " ".join(part["note"] for part in parts) or "No experiment here explains it."
    return row | {"note": note, "cause": known[-1] if known else "unknown"}


def findings(ledger: Sequence[Row], conclusions: Mapping[str, str]) -> list[Row]:
    """Each headline finding whose deciding rows all have verdicts. It holds if they all reproduce.

    Its other rows are counted, but cannot outvote those.
    """
    verdicts = {row["id"]: row["verdict"] for row in ledger if row["verdict"]}
    summaries = []
    for finding in paper_rows("findings.csv"):
        deciding = [verdicts.get(identifier) for identifier in finding["decided_by"].split()]
        if None in deciding:
            continue
        members = [row["verdict"] for row in ledger if row.get("finding") == finding["id"]]
        held = deciding.count("reproduced")
        summaries.append(
            finding
            | {
                "outcome": "holds" if held == len(deciding) else "in part" if held else "fails",
                "deciding_rows": f"{held} of {len(deciding)}",
                "all_rows": f"{members.count('reproduced')} of {len(members)}",
                "ours": conclusions.get(finding["id"], ""),
            }
        )
    return summaries


def scoreboard(rows: Iterable[Row], column: str = "verdict") -> dict[str, Counter[str]]:
    """The number of each verdict, or of each value of another `column`, by paper."""
    scores: dict[str, Counter[str]] = {}
    for row in rows:
        scores.setdefault(row["paper"], Counter())[row[column]] += 1
    return scores
