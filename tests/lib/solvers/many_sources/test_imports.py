"""The papers' methods depend on none of our additions, so that editing ours reruns none of theirs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sketchinv
from sketchinv.solvers import many_sources

PACKAGE = many_sources.__name__
PAPERS = [f"{PACKAGE}.{name}" for name in ("roosta_loop", "aslan_sample_average")]
OURS = {f"{PACKAGE}.{name}" for name in ("two_sided", "plateau", "aslan_strategy")}


def named_in_imports(module, found):
    """`found`, with `module`, its parent packages, and all that their import statements name."""
    stem = Path(sketchinv.__file__).parents[1].joinpath(*module.split("."))
    files = [path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()]
    if files and module not in found:
        found.add(module)
        names = [module.rsplit(".", 1)[0]]
        for node in ast.walk(ast.parse(files[0].read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        for name in names:
            named_in_imports(name, found)
    return found


@pytest.mark.parametrize("module", PAPERS)
def test_a_papers_method_neither_loads_nor_names_our_additions(module):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = set(subprocess.check_output(command, text=True).split())
    for modules in loaded, named_in_imports(module, set()):
        assert f"{PACKAGE}.survey" in modules
        assert not OURS & modules


def test_the_public_solver_names_them_all_and_is_offered_by_its_package():
    assert named_in_imports(f"{PACKAGE}.solver", set()) >= OURS
    assert many_sources.invert_many_sources is sketchinv.invert_many_sources
    assert not hasattr(many_sources, "invert_few_sources")
