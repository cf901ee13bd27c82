"""What a notebook file declares: its parameters, its study cells and the library it imports."""

import ast
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import sketchinv
from sketchinv._released import MOVED
from sketchinv.compendium.project import PACKAGE

Cell = dict[str, Any]
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
NUMBERED = re.compile(r"(figure|table)_(\d[\d.]*)")  # the name of an item that a paper has too


def cells_of(notebook: Path) -> list[Cell]:
    try:
        return json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{notebook} is not a valid notebook: {error}") from None


def source_of(cell: Cell) -> str:
    return "".join(cell["source"])


def has_tag(cell: Cell, tag: str) -> bool:
    return tag in cell["metadata"].get("tags", [])


def study_cells(cells: list[Cell]) -> list[Cell]:
    """The cells that a shard runs: the parameters, and those tagged "study"."""
    return [cell for cell in cells if has_tag(cell, "parameters") or has_tag(cell, "study")]


def paper_items(notebook: Path) -> set[str]:
    """The names of the paper's own figures and tables that the notebook's code mentions."""
    code = "\n".join(source_of(c) for c in cells_of(notebook) if c["cell_type"] == "code")
    return set(re.findall(r'\.(?:figure|table)\(\s*"((?:figure|table)_\d[\d.]*)"', code))


def default_parameters(notebook: Path) -> dict[str, Any]:
    """The values assigned in the notebook's one parameters cell."""
    cells = [cell for cell in cells_of(notebook) if has_tag(cell, "parameters")]
    if len(cells) != 1:
        raise ValueError(f"{notebook} needs one cell tagged 'parameters', but has {len(cells)}")
    return assigned(cells[0], notebook)


def assigned(cell: Cell, notebook: Path) -> dict[str, Any]:
    """The values in a cell of `notebook` that only assigns literals."""
    values = {}
    for statement in _parse(source_of(cell), notebook).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                values[name] = ast.literal_eval(value)
            case _:
                raise ValueError(f"{notebook}: the parameters cell may only assign literals")
    return json.loads(json.dumps(values))  # as a configuration file would give them


def library_files(cells: Iterable[Cell]) -> list[Path]:
    """Every library file that the cells import, directly or through other modules."""
    pending: set[Path] = set()
    for cell in cells:
        if cell["cell_type"] == "code":
            lines = [x for x in source_of(cell).splitlines() if not x.startswith(("%", "!"))]
            pending |= _imports("\n".join(lines))
    found: set[Path] = set()
    while pending:
        path = pending.pop()
        found.add(path)
        pending |= _imports(path.read_text(encoding="utf-8")) - found
    return sorted(found)


def _parse(source: str, origin: Path) -> ast.Module:
    try:
        return ast.parse(source)
    except SyntaxError as error:
        raise ValueError(f"{origin}: {error.msg} in {(error.text or '').strip()!r}") from None


@cache
def _imports(source: str) -> frozenset[Path]:
    try:
        tree = ast.parse(source)
    except SyntaxError:  # running it will say where
        return frozenset()
    modules = []
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                modules += [alias.name for alias in names]
            case ast.ImportFrom(module=str(module), names=names):
                modules += [module, *(f"{module}.{alias.name}" for alias in names)]
            case ast.Attribute(value=ast.Name(id="sketchinv"), attr=name):
                modules.append(f"sketchinv.{name}")
    aliases = MOVED | {f"sketchinv.{name}": path for name, path in sketchinv._MODULE_OF.items()}
    paths = [
        PACKAGE.parent / (aliases.get(module, module).replace(".", "/") + ending)
        for module in modules
        for ending in (".py", "/__init__.py")
        if module.split(".")[0] == "sketchinv"
    ]
    return frozenset(path for path in paths if path.is_file())
