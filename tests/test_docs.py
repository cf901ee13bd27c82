"""The manual's examples run, and the subpackages import one way."""

import re
import shutil
import subprocess
import sys
from importlib.metadata import distribution

import pytest

from sketchinv.compendium.project import PACKAGE, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = {
    p.name: "".join(re.findall(r"```python\n(.*?)```", p.read_text("utf-8"), re.S)) for p in PAGES
}


@pytest.mark.parametrize("page", [name for name, code in CODE.items() if code])
def test_examples_run(page):
    exec(compile(CODE[page], page, "exec"), {})


def test_the_library_needs_only_numpy_and_scipy(tmp_path):
    """As after ``pip install --no-deps``: a Python that can see those two, and a copy of us."""
    shutil.copytree(PACKAGE, tmp_path / "sketchinv")
    for package in map(distribution, ("numpy", "scipy")):
        for name in {file.parts[0] for file in package.files} - {".."}:
            (tmp_path / name).symlink_to(package.locate_file(name))
    program = "from importlib.util import find_spec\nassert not find_spec('pandas')\n"
    program += "from sketchinv import *\n" + CODE["README.md"] + CODE["trace.md"]
    subprocess.run([sys.executable, "-S", "-E", "-c", program], cwd=tmp_path, check=True)


def test_nothing_imports_the_command_line_and_the_compendium_needs_no_fieldwork():
    for module in PACKAGE.glob("*/**/*.py"):
        text = module.read_text("utf-8")
        assert "sketchinv.cli" not in text, module
        assert "compendium" not in module.parts[-3:] or "sketchinv.fieldwork" not in text, module


@pytest.mark.parametrize("subpackage", ["estimators", "physics", "solvers"])
def test_the_core_imports_only_itself_and_the_estimators(subpackage):
    for module in (PACKAGE / subpackage).rglob("*.py"):
        imported = re.findall(r"from sketchinv\.([a-z]\w*)", module.read_text("utf-8"))
        assert set(imported) <= {subpackage, "estimators"}, module
