"""What a notebook file declares: its parameters, its trial cells and the library it imports."""

import ast
import json
from functools import cache
from pathlib import Path
from typing import Any

import sketchinv
from sketchinv.compendium.project import PACKAGE


def cells_of(notebook: Path) -> list[dict[str, Any]]:
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


def has_tag(cell: dict[str, Any], tag: str) -> bool:
    return tag in cell["metadata"].get("tags", [])


def default_parameters(notebook: Path) -> dict[str, Any]:
    """The values assigned in the notebook's one parameters cell."""
    cells = [cell for cell in cells_of(notebook) if has_tag(cell, "parameters")]
    if len(cells) != 1:
        raise ValueError(f"{notebook} needs one cell tagged 'parameters', but has {len(cells)}")
    values = {}
    for statement in ast.parse("".join(cells[0]["source"])).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                values[name] = ast.literal_eval(value)
            case _:
                raise ValueError(f"{notebook}: the parameters cell may only assign literals")
    return values


def library_files(notebook: Path) -> list[Path]:
    """Every library file that the notebook imports, directly or through other modules."""
    pending: set[Path] = set()
    for cell in cells_of(notebook):
        if cell["cell_type"] == "code":
            lines = "".join(cell["source"]).splitlines()
            pending |= _imports("\n".join(x for x in lines if not x.startswith(("%", "!"))))
    found: set[Path] = set()
    while pending:
        path = pending.pop()
        found.add(path)
        pending |= _imports(path.read_text(encoding="utf-8")) - found
    return sorted(found)


@cache
def _imports(source: str) -> frozenset[Path]:
    modules = []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                modules += [alias.name for alias in names]
            case ast.ImportFrom(module=str(module), names=names):
                modules += [module, *(f"{module}.{alias.name}" for alias in names)]
            case ast.Attribute(value=ast.Name(id="sketchinv"), attr=name):
                modules.append(f"sketchinv.{name}")
    public = {f"sketchinv.{name}": module for name, module in sketchinv._MODULE_OF.items()}
    paths = [
        PACKAGE.parent / (public.get(module, module).replace(".", "/") + ending)
        for ending in (".py", "/__init__.py")
        for module in modules
        if module.startswith("sketchinv.")
    ]
    return frozenset(path for path in paths if path.is_file())
