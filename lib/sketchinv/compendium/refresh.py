"""Store a quick-scale run as the output that nbval and ``sketchinv check --quick`` expect."""

from pathlib import Path

import nbformat

from sketchinv._files import write_atomically
from sketchinv.compendium.config import notebook_path
from sketchinv.compendium.notebooks import default_parameters, has_tag
from sketchinv.compendium.project import COMMITTED
from sketchinv.compendium.publish import publish
from sketchinv.compendium.workflow import Request, reproduce

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def refresh(request: Request, cores: int | None) -> bool:
    """Run the requested notebooks and commit their output to disk; return whether they ran."""
    jobs = request.jobs()
    for name, job in jobs.items():
        if job.parameters and job.parameters != default_parameters(notebook_path(name)):
            raise ValueError(f"the parameters cell of {name} differs from the quick configuration")
    if not reproduce(request, cores):
        return False
    folders = request.folders
    for name in jobs:
        store_outputs(folders.results / name / "notebook.ipynb", notebook_path(name))
    if request.config is None:
        publish(folders, jobs, numbers_only_to=COMMITTED["quick"])
    return True


def store_outputs(executed: Path, target: Path) -> None:
    """Save an executed notebook without the metadata that changes from run to run."""
    notebook = nbformat.read(executed, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, "injected-parameters")]
    notebook.metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
    position = 0
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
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
