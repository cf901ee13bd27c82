"""What the Snakefile needs when Snakemake is started by hand: its targets, and the publishing."""

import sys

from sketchinv_workflow.notebooks import paper_items
from sketchinv_workflow.project import COMMITTED, notebook_path, read_manifest
from sketchinv_workflow.run.publish import SUFFIX, stored_files
from sketchinv_workflow.run.reproduce import finish
from sketchinv_workflow.run.request import Request, Task


def targets(request: Request) -> dict[str, list[Task]]:
    """The tasks behind "all", each paper, and each file of the figures folder."""
    notebooks = [task for task in request.tasks if not task.shard]
    shared = ("README.md", "claims.csv", "findings.csv", "manifest.json", "numbers.csv")
    found = dict.fromkeys(["all", *(f"figures/{name}" for name in shared)], notebooks)
    committed = read_manifest(COMMITTED["paper"]).get("notebooks", {})
    for task in notebooks:
        paper, items = task.notebook.split("/")[0], paper_items(notebook_path(task.notebook))
        files = {f"{paper}/{item}{SUFFIX[item.split('_')[0]]}" for item in items}
        files |= stored_files(committed.get(task.notebook, {})).keys()
        found |= {f"figures/{file}": [task] for file in sorted(files)}
        found.setdefault(paper, []).append(task)
    return found


def publish_finished(request: Request) -> None:
    """Publish the notebooks that are up to date. The book waits until all of them are."""
    results = request.folders.results
    done = [t.notebook for t in request.tasks if not t.shard and (results / t.output).exists()]
    if done:
        finish(request, names=done)
        print(f"Figures: {request.folders.figures}", file=sys.stderr)
