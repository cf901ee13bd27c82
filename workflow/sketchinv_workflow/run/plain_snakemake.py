"""What the Snakefile needs when Snakemake is started by hand: its settings, targets and publishing."""

import json
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sketchinv._checks import one_of
from sketchinv_workflow.notebooks import paper_items
from sketchinv_workflow.project import COMMITTED, notebook_names, notebook_path, read_manifest
from sketchinv_workflow.run.publish import SUFFIX, stored_files
from sketchinv_workflow.run.reproduce import finish
from sketchinv_workflow.run.request import Request, Task

_LISTS = ("papers", "assignments")  # on the command line, each is words with spaces between them


def request_from(config: dict[str, Any], directory: str | Path | None) -> Request:
    """Read Snakemake's `config`, and the `directory` of its -d, which is the current one by now.

    A key is an argument of `Request`, or a paper with changes as in a configuration file.
    """
    if "request" in config:  # from `Request.encoded`
        return Request(**json.loads(unquote(config["request"])))
    papers = sorted({name.split("/")[0] for name in notebook_names() if "/" in name})
    for key in config:
        one_of("configuration key", key, [*(field.name for field in fields(Request)), *papers])
    given = {key: value for key, value in config.items() if key not in papers}
    if changes := {key: value for key, value in config.items() if key in papers}:
        if "config" in given:
            raise ValueError(
                "give the changes with --configfile or with config=FILE, not with both"
            )
        given["config"] = changes
    for key in _LISTS:
        if not isinstance(given.get(key, []), list):
            given[key] = str(given[key]).split()
    one_of("scale", given.get("scale", "paper"), COMMITTED)
    out = given.get("out", directory and Path.cwd())
    return Request(**given | {"out": out and str(Path(str(out)).expanduser().resolve())})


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
