"""A notebook as a page of the book."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sketchinv_workflow.book.pages import label_of
from sketchinv_workflow.notebooks import (
    KERNEL,
    Cell,
    assigned,
    cells_of,
    default_parameters,
    has_tag,
    source_of,
)

HEADING = re.compile(r"^#+ ", re.MULTILINE)


def as_page(
    name: str, notebook: Path, origin: str, relink: Callable[[str], str]
) -> tuple[bytes, set[str]]:
    """The notebook with `origin` under its title and a label at each item's cell; and those labels."""
    cells: list[Cell] = []
    labels: set[str] = set()
    for given in cells_of(notebook):
        cell = _bare(given)
        if cell["cell_type"] == "markdown":
            cell["source"] = relink(cell["source"])
        elif has_tag(cell, "injected-parameters"):
            defaults, values = default_parameters(notebook), assigned(cell, notebook).items()
            changes = [f"{key} = {value!r}" for key, value in values if value != defaults[key]]
            if not changes:
                continue
            cell["source"] = "\n".join(["# This run changed these:", *changes])
        items = [output.get("metadata", {}).get("item") for output in cell.get("outputs", [])]
        for label in (label_of(name, item) for item in items if item):
            labels.add(label)
            _mark(cells, label)
        cells.append(cell)
    if not (cells and cells[0]["cell_type"] == "markdown" and cells[0]["source"].startswith("# ")):
        cells.insert(0, _markdown(f"# {name}"))
    title, _, rest = cells[0]["source"].partition("\n")
    cells[0]["source"] = f'{title}\n\n<p class="origin">{origin}</p>\n\n{rest}'
    metadata = {"kernelspec": KERNEL, "language_info": {"name": "python", "file_extension": ".py"}}
    page = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 4}
    return json.dumps(page).encode(), labels


def _mark(cells: list[Cell], label: str) -> None:
    """Label the next cell: at its heading, if that comes just before it."""
    before = cells[-1]["source"] if cells and cells[-1]["cell_type"] == "markdown" else ""
    starts = [
        found.start() for found in HEADING.finditer(before) if len(cells) > 1 or found.start()
    ]
    if starts:
        cells[-1]["source"] = f"{before[: starts[-1]]}\n({label})=\n{before[starts[-1] :]}"
    else:
        cells.append(_markdown(f"({label})="))


def _bare(cell: Cell) -> Cell:
    """Without the record of its execution, and without widgets, which need a kernel and the web."""
    bare: dict[str, Any] = {key: value for key, value in cell.items() if key != "id"}
    bare |= {"source": source_of(cell), "metadata": {"tags": cell["metadata"].get("tags", [])}}
    if subject := re.match(r"# (.+)", bare["source"]):  # JupyterLab, too, shows it on a folded cell
        words = subject[1].rstrip(".")
        bare["metadata"]["mystnb"] = {"code_prompt_show": words, "code_prompt_hide": words}
    for output in bare.get("outputs", []):
        output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    return bare


def _markdown(text: str) -> Cell:
    return {"cell_type": "markdown", "metadata": {}, "source": text}
