"""The manual's examples run, also on NumPy and SciPy alone."""

import ast
import doctest
import re
import shutil
import subprocess
import sys
from importlib.metadata import distribution

import pytest

import sketchinv
from sketchinv_workflow.project import HOMES, ROOT, source_path

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = {
    p.name: "".join(re.findall(r"```python\n(.*?)```", p.read_text("utf-8"), re.S)) for p in PAGES
}


@pytest.mark.parametrize("page", [name for name, code in CODE.items() if code])
def test_examples_run(page):
    exec(compile(CODE[page], page, "exec"), {})


@pytest.mark.parametrize("name", sketchinv.__all__)
def test_each_public_name_has_an_example_that_holds(name):
    public, runner = getattr(sketchinv, name), doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(public):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


def test_the_library_needs_only_numpy_and_scipy(tmp_path):
    """As after ``pip install --no-deps``: a Python that can see those two, and a copy of us."""
    shutil.copytree(source_path("sketchinv"), tmp_path / "sketchinv")
    for package in map(distribution, ("numpy", "scipy")):
        for name in {file.parts[0] for file in package.files} - {".."}:
            (tmp_path / name).symlink_to(package.locate_file(name))
    program = "from importlib.util import find_spec\nassert not find_spec('pandas')\n"
    program += "from sketchinv import *\n" + CODE["README.md"] + CODE["trace.md"]
    subprocess.run([sys.executable, "-S", "-E", "-c", program], cwd=tmp_path, check=True)


CITATION = re.compile(
    r"\b[Tt]he papers?\b|\b(?:[Ee]quations?|eqs?\.|[Ss]ections?|Algorithms?|Theorems?|Corollary|"
    r"Appendix|Figures?|Tables?) \(?[A-Z]?\d|\(\d\.\d+[a-z]?\)"
)


@pytest.mark.parametrize(
    "home", [HOMES["sketchinv"], HOMES["sketchinv_experiments"]], ids=["lib", "experiments"]
)
def test_a_docstring_names_the_paper_that_it_cites(home):
    """In the library each docstring must, since `help()` shows it alone. Elsewhere its module's may."""
    documented = ast.Module | ast.ClassDef | ast.FunctionDef
    anonymous = []
    for path in home.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        context = "" if home.name == "sketchinv" else ast.get_docstring(tree) or ""
        for node in (node for node in ast.walk(tree) if isinstance(node, documented)):
            text = ast.get_docstring(node) or ""
            if CITATION.search(text) and not re.search(r"[a-z]20\d\d|\(20\d\d\)", text + context):
                anonymous.append(f"{path.name}:{getattr(node, 'lineno', 1)}")
    assert not anonymous, " ".join(anonymous)
