"""The papers' methods depend on none of our additions, so that editing ours reruns none of theirs."""

import subprocess
import sys

import pytest

import sketchinv
from sketchinv.solvers import many_sources
from sketchinv_workflow.notebooks import library_files

PACKAGE = many_sources.__name__
PAPERS = [f"{PACKAGE}.{name}" for name in ("roosta_loop", "aslan_sample_average")]
OURS = {f"{PACKAGE}.{name}" for name in ("two_sided", "plateau", "aslan_strategy")}


def named_in_imports(module):
    """The modules that the workflow's digests count for `module`."""
    files = library_files([{"cell_type": "code", "source": f"import {module}"}])
    return {file[:-3].replace("/", ".").removesuffix(".__init__") for file in files}


@pytest.mark.parametrize("module", PAPERS)
def test_a_papers_method_neither_loads_nor_names_our_additions(module):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = set(subprocess.check_output(command, text=True).split())
    for modules in loaded, named_in_imports(module):
        assert f"{PACKAGE}.survey" in modules
        assert not OURS & modules


def test_the_public_solver_names_them_all_and_is_offered_by_its_package():
    assert named_in_imports(f"{PACKAGE}.solver") >= OURS
    assert many_sources.invert_many_sources is sketchinv.invert_many_sources
    assert not hasattr(many_sources, "invert_few_sources")
