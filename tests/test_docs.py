"""The manual's examples run, also on NumPy and SciPy alone."""

import doctest
import re
import shutil
import subprocess
import sys
from importlib.metadata import distribution

import pytest

import sketchinv
from sketchinv_workflow.project import ROOT, source_path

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
