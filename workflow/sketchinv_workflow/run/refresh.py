"""Renew what the tests expect: the quick-scale numbers, and the outputs stored in the notebooks."""

import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from sketchinv._files import write_atomically
from sketchinv_workflow.notebooks import KERNEL, has_tag
from sketchinv_workflow.project import COMMITTED, Folders, notebook_names, notebook_path
from sketchinv_workflow.run.config import select
from sketchinv_workflow.run.publish import publish
from sketchinv_workflow.run.reproduce import available_cores, reproduce
from sketchinv_workflow.run.request import Request
from sketchinv_workflow.run.runner import NotebookFailed, execute, nbformat
from sketchinv_workflow.surroundings import isolated, output_to


def refresh(request: Request, parts: Sequence[str], cores: int | None) -> bool:
    """Renew the "figures", the "quick" numbers or the "notebooks"; return whether everything ran."""
    names = select(notebook_names(), request.papers)
    runs = {
        "figures": replace(request, scale="paper", config=None),
        "quick": replace(request, replay=False),
    }
    for part in (part for part in runs if part in parts):
        configured = replace(runs[part], papers=()).jobs
        papers = [name for name in names if name in configured]
        run = replace(runs[part], papers=papers, report=False, accept=True)
        if not papers:
            continue
        if not reproduce(run, cores):
            return False
        if part == "figures":
            from sketchinv_workflow.book.pages import write_pages  # slow to import

            write_pages(run.folders.figures)
        elif run.config is None:
            publish(run.folders, run.jobs, numbers_only_to=COMMITTED["quick"])
    if "notebooks" not in parts:
        return True
    folders = Folders.below(request.out, "by-hand")
    commands = [[sys.executable, "-m", __name__, name, str(folders.results)] for name in names]
    with isolated(folders.home), ThreadPoolExecutor(cores or available_cores()) as pool:
        return not any(list(pool.map(subprocess.call, commands)))


def run_as_a_reader_would(name: str, scratch: Path) -> None:
    """Execute a notebook on its own defaults and the stored studies, and keep its outputs."""
    source, executed = notebook_path(name), scratch / f"{name}.ipynb"
    executed.parent.mkdir(parents=True, exist_ok=True)
    with output_to(executed.with_suffix(".log")):
        execute(nbformat.read(source, as_version=4), source, executed, {})
    seconds = nbformat.read(executed, as_version=4).metadata.papermill.duration
    store_outputs(executed, source)
    print(f"{name}: Run All took {seconds:.0f} s", file=sys.stderr)


def store_outputs(executed: Path, target: Path) -> None:
    """Save an executed notebook without the metadata that changes from run to run."""
    notebook = nbformat.read(executed, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, "injected-parameters")]
    notebook.metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
    position = 0
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
        # The book folds a cell by its tag, and JupyterLab by these.
        if has_tag(cell, "hide-input"):
            cell.metadata["jupyter"] = {"source_hidden": True}
        if has_tag(cell, "hide-cell"):
            cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": True}
            cell.metadata["collapsed"] = True
        if cell.cell_type != "code":
            continue
        cell.execution_count = position = position + 1
        outputs: list[nbformat.NotebookNode] = []
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = position
            # A widget's id is random, and points to nothing once its kernel has gone.
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
            # Where the kernel flushes a stream is a matter of timing.
            if outputs and "name" in output and outputs[-1].get("name") == output.name:
                outputs[-1].text += output.text
            else:
                outputs.append(output)
        cell.outputs = outputs
    write_atomically(target, nbformat.writes(notebook) + "\n")


if __name__ == "__main__":
    try:
        run_as_a_reader_would(sys.argv[1], Path(sys.argv[2]))
    except NotebookFailed as failure:
        sys.exit(str(failure))
