"""What a notebook file declares: its parameters, its study cells and the library it imports."""

import ast
import json
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import sketchinv
from sketchinv._released import current_name, old_names_in
from sketchinv_workflow.project import HOMES, source_path

Cell = dict[str, Any]
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
NUMBERED = re.compile(r"(figure|table)_(\d[\d.]*)")  # the name of an item that a paper has too
_OLD_NAMES = "sketchinv/_released.py"  # says where code is, and so changes no result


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
    return set(filter(NUMBERED.fullmatch, item_headings(notebook)))


def item_headings(notebook: Path) -> dict[str, str]:
    """For each figure or table that the notebook's code mentions, the heading that it stands under."""
    found: dict[str, str] = {}
    heading = ""
    for cell in cells_of(notebook):
        if cell["cell_type"] == "markdown":
            heading = [heading, *re.findall(r"^#+ (.+)", source_of(cell), re.MULTILINE)][-1]
        else:
            names = re.findall(r'\.(?:figure|table)\(\s*"([\w.]+)"', source_of(cell))
            found |= dict.fromkeys(names, heading)
    return found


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


def library_files(cells: Iterable[Cell]) -> list[str]:
    """Every file of ours that the cells import, directly or through other modules."""
    pending: set[str] = set()
    for cell in cells:
        if cell["cell_type"] == "code":
            lines = [x for x in source_of(cell).splitlines() if not x.startswith(("%", "!"))]
            pending |= _files_imported("\n".join(lines), "")
    found: set[str] = set()
    while pending:
        name = pending.pop()
        found.add(name)
        source, package = source_path(name).read_text("utf-8"), ".".join(name.split("/")[:-1])
        pending |= _files_imported(source, package) - found
    return sorted(found - {_OLD_NAMES})


def modules_imported(source: str, package: str = "") -> set[str]:
    """What `source`, a module of `package`, imports anywhere in it. A name counts as a submodule."""
    try:
        tree = ast.parse(source)
    except SyntaxError:  # running it will say where
        return set()
    modules = set()
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                modules |= {alias.name for alias in names}
            case ast.ImportFrom(module=module, names=names, level=level) if package or not level:
                module = resolve_name("." * level + (module or ""), package)
                modules |= {f"{module}.{alias.name}" for alias in names}
            case ast.Attribute(value=ast.Name(id="sketchinv"), attr=name):
                modules.add(f"sketchinv.{name}")
    return modules


def _parse(source: str, origin: Path) -> ast.Module:
    try:
        return ast.parse(source)
    except SyntaxError as error:
        raise ValueError(f"{origin}: {error.msg} in {(error.text or '').strip()!r}") from None


@cache
def _files_imported(source: str, package: str) -> frozenset[str]:
    """Our files that the imports of `source` run: each module's, and its packages' `__init__.py`."""
    files = []
    for imported in modules_imported(source, package):
        for parts in (module.split(".") for module in _modules_behind(imported)):
            for depth in range(1, len(parts) + 1) if parts[0] in HOMES else ():
                files += ["/".join(parts[:depth]) + ending for ending in (".py", "/__init__.py")]
    return frozenset(name for name in files if source_path(name).is_file())


def _modules_behind(imported: str) -> Iterator[str]:
    """Where an import leads, also if it is of an old name or of one that loads on first use."""
    yield current_name(imported)
    package, _, name = current_name(imported).rpartition(".")
    if place := old_names_in(package).get(name):
        yield place.partition(":")[0]
    for public, module in sketchinv._MODULE_OF.items():
        if name in (public, "*") and package and module.startswith(package):
            yield module
