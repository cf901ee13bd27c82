"""What a finished run says: whether it matched the committed numbers, the score, and where to look."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path

from sketchinv._files import write_atomically
from sketchinv_workflow.claims import read_rows, scoreboard
from sketchinv_workflow.project import TITLES, read_manifest
from sketchinv_workflow.run.drift import compare, strictness
from sketchinv_workflow.run.request import Request

MOST_SHOWN = 5


def closing_summary(request: Request, committed: Path) -> str:
    """The text for a run that has been published. `committed` holds the numbers to compare with."""
    folders = request.folders
    places = {"Book": folders.results / "report" / "index.html", "Figures": folders.figures}
    if request.changes:
        lines = [
            "This run has other parameters than the committed ones, so it gives no verdicts:",
            *(
                f"  {name}: "
                + ", ".join(f"{k} = {request.jobs[name].parameters.get(k)}" for k in keys)
                for name, keys in request.changes.items()
            ),
            "The committed figures are untouched.",
        ]
    else:
        lines = _against_committed(request, committed)
    if folders.record != folders.figures:
        lines.append(
            "Only results that changed replace the committed ones. The record has them all."
        )
        places["Record"] = folders.record
    if request.judged:
        lines += ["", *_scores(request)]
        places["Ledger"] = folders.figures / "claims.csv"
    elif not request.changes:
        lines.append("The quick scale tests the workflow, and gives no verdicts on the papers.")
    return "\n".join(["", *lines, "", *(f"{name + ':':9}{path}" for name, path in places.items())])


def moved_verdicts(committed: Path, fresh: Path, notebooks: Collection[str]) -> str:
    """A sentence on any verdicts of `notebooks` that changed although no value drifted."""
    old, new = (
        {row["id"]: row["verdict"] for row in read_rows(folder / "claims.csv")}
        for folder in (committed, fresh)
    )
    entries = read_manifest(fresh)["notebooks"]
    ours = [key for name in notebooks for key in entries[name]["items"] if new.get(key)]
    moved = [key for key in ours if old.get(key, new[key]) != new[key]]
    lead = "These values lie so near an end of their range that round-off changed the verdict: "
    return lead + ", ".join(moved) if moved else ""


def _against_committed(request: Request, committed: Path) -> list[str]:
    listing = request.folders.results / "drift.txt"
    listing.unlink(missing_ok=True)
    if not (committed / "manifest.json").is_file():
        return ["There are no committed numbers to compare with."]
    drift, n_values = compare(committed, request.folders.record, request.jobs)
    tightness = strictness(committed, request.folders.record, request.jobs)
    if not drift:
        moved = moved_verdicts(committed, request.folders.record, request.jobs)
        return [
            f"Matched: all {n_values:,} values agree with the committed ones.",
            tightness,
            *filter(None, [moved]),
        ]
    write_atomically(listing, "\n".join(drift) + "\n")
    return [
        f"DID NOT MATCH: {len(drift):,} of {n_values:,} values differ from the committed ones.",
        *(f"  {line}" for line in drift[:MOST_SHOWN]),
        f"  All are listed in {listing}",
        tightness,
    ]


def _scores(request: Request) -> list[str]:
    figures, papers = request.folders.record, {name.split("/")[0] for name in request.jobs}
    values = scoreboard(read_rows(figures / "claims.csv"))
    findings = scoreboard(read_rows(figures / "findings.csv"), "outcome")
    line = "{:12}{:>15}{:>9}{:>6}{:>20}{:>8}".format
    rows = [
        line(
            paper,
            *(findings.get(paper, Counter())[word] for word in ("holds", "in part", "fails")),
            *(values[paper][word] for word in ("reproduced", "differs")),
        )
        for paper in TITLES | values
        if paper in values and paper in papers
    ]
    header = line("Paper", "Findings: hold", "in part", "fail", "Values: reproduced", "differ")
    return [header, *rows] if rows else []
