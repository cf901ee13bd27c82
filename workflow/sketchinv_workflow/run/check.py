"""Recompute from nothing, and compare with the committed numbers."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from sketchinv_workflow.project import IN_CHECKOUT, ROOT
from sketchinv_workflow.run.drift import committed_numbers, compare, strictness
from sketchinv_workflow.run.reproduce import reproduce
from sketchinv_workflow.run.request import Request
from sketchinv_workflow.run.summary import moved_verdicts

MOST_SHOWN = 200


def check(scale: str, papers: Sequence[str], cores: int | None, profile: str | None) -> bool:
    """Run in an empty folder, print what drifted, and return whether nothing did."""
    names = Request(scale, papers).jobs
    # Not the system's temporary folder: a cluster's nodes must be able to see it.
    parent = ROOT / "results" if IN_CHECKOUT else Path.cwd()
    parent.mkdir(exist_ok=True)
    out = Path(tempfile.mkdtemp(prefix="check-", dir=parent))
    if not reproduce(Request(scale, papers, str(out), report=False), cores, profile):
        print(f"The check could not finish. Its logs are in {out}")
        return False
    with committed_numbers(scale) as committed:
        drift, n_values = compare(committed, out / "figures", names)
        moved = moved_verdicts(committed, out / "figures", names)
        print(strictness(committed, out / "figures", names))
    if drift:
        print(*drift[:MOST_SHOWN], sep="\n")
        print(f"DRIFT: {len(drift)} of {n_values} values differ from the committed ones")
        print(f"The recomputed output is in {out}")
        return False
    shutil.rmtree(out)
    print(f"No drift: {n_values} values from {len(names)} notebooks match the committed ones")
    if moved:
        print(moved)
    return True
