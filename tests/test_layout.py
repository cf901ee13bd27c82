"""The four packages import one way, and `lib` stays thin."""

import sys

import pytest

from sketchinv_workflow.notebooks import cells_of, library_files, modules_imported
from sketchinv_workflow.project import HOMES, NOTEBOOKS, source_path

HELPERS = ("sketchinv._checks", "sketchinv._files", "sketchinv._released")  # no science in them
# For each part, the beginnings of the names of ours that it may import. The first match counts.
MAY_IMPORT = {
    "sketchinv.__main__": ("sketchinv_workflow.cli",),
    "sketchinv.estimators": ("sketchinv.estimators", *HELPERS),
    "sketchinv.": ("sketchinv.",),
    "sketchinv_experiments": ("sketchinv_experiments", "sketchinv.", "sketchinv_workflow.chapter"),
    "sketchinv_field": ("sketchinv_field", "sketchinv.", "sketchinv_experiments"),
    "sketchinv_workflow.cli": ("sketchinv_workflow", "sketchinv_field.command"),
    # The list of the public names, which importing `sketchinv` does not load.
    "sketchinv_workflow": ("sketchinv_workflow", *HELPERS, "sketchinv.__", "sketchinv._MODULE_OF"),
}


def imports_of(package):
    """Each module of a package, with what it imports."""
    for path in source_path(package).rglob("*.py"):
        parts = path.relative_to(HOMES[package]).with_suffix("").parts
        yield ".".join(parts), modules_imported(path.read_text("utf-8"), ".".join(parts[:-1]))


@pytest.mark.parametrize("package", HOMES)
def test_a_package_imports_only_what_lies_below_it(package):
    modules = dict(imports_of(package))
    assert len(modules) > 20
    for module, imported in modules.items():
        allowed = next(names for part, names in MAY_IMPORT.items() if module.startswith(part))
        ours = {name for name in imported if name.split(".")[0] in HOMES} - {"sketchinv"}
        assert [name for name in ours if not name.startswith(allowed)] == [], module
        if module != "sketchinv.__main__":
            assert not any(name.startswith("sketchinv_workflow.cli") for name in ours), module


def test_the_field_commands_borrow_only_forward_models():
    code = "\n".join(f"import {module}" for module, _ in imports_of("sketchinv_field"))
    files = library_files([{"cell_type": "code", "source": code}])
    assert "sketchinv_experiments/soil/induction.py" in files
    for word in ("sketchinv_workflow", "examples", "/runs"):
        assert [name for name in files if word in name] == []


@pytest.mark.parametrize(
    "claims", sorted(NOTEBOOKS.glob("*/claims.csv")), ids=lambda p: p.parent.name
)
def test_no_papers_notebook_imports_the_field_commands(claims):
    for notebook in claims.parent.glob("*.ipynb"):
        files = library_files(cells_of(notebook))
        assert files
        assert not any(name.startswith("sketchinv_field") for name in files), notebook


def test_the_library_is_thin_and_rests_on_numpy_and_scipy():
    names = {name.split(".")[0] for _, imported in imports_of("sketchinv") for name in imported}
    # Only `progress=True` asks for tqdm, and says so if it is missing.
    assert names - sys.stdlib_module_names - HOMES.keys() == {"numpy", "scipy", "tqdm"}
    files = source_path("sketchinv").rglob("*.py")
    assert sum(path.read_text("utf-8").count("\n") for path in files) <= 6500
