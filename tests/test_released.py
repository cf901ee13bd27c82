"""What users keep from a release still works: its notebooks, programs, configurations and folders."""

import io
import json
import linecache
import re
import shutil
import tarfile
from pkgutil import resolve_name

import matplotlib as mpl
import pytest
import yaml
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imsave

from sketchinv._files import write_atomically
from sketchinv._released import MOVED
from sketchinv_workflow.book.pages import write_pages
from sketchinv_workflow.claims import read_rows
from sketchinv_workflow.notebooks import (
    cells_of,
    default_parameters,
    has_tag,
    paper_items,
    source_of,
    study_cells,
)
from sketchinv_workflow.project import COMMITTED, Folders, notebook_path, read_manifest
from sketchinv_workflow.provenance import git
from sketchinv_workflow.run.config import load_jobs, retired_parameters
from sketchinv_workflow.run.drift import compare
from sketchinv_workflow.run.publish import publish
from sketchinv_workflow.surroundings import DRAFT

FIRST, SECOND = RELEASES = "2d1ec40", "7fa7cab"
LISTING = [
    (release, name)
    for release in RELEASES
    for name in (git("ls-tree", "-r", "--name-only", release) or b"").decode().split()
]
# Changes to the second release's quick scale, which only repeat the same work less often or on less.
SMALLER = {
    "aslan2019/method": {"n_nodes": 31, "n_optodes": 16, "n_trials": 20},
    "aslan2019/two_dimensions": {"max_iterations": 12},
    "beyond/cross_validation": {"n_cells": 12, "n_electrodes": 11},
    "beyond/real_surveys": {"n_electrodes_many": 16},
    "beyond/tank": {"level": 1},
    "beyond/unseen_problems": {"n_cells": 12, "n_electrodes": 11},
    "mead2013/distributions": {"n_trials": 8, "n_trials_white": 3},
    "mead2013/soil": {"n_trials": 4, "n_trials_variants": 2},
    "roosta2014/inversions": {"n_cells_2d": 16},
    "roosta2015/sample_sizes": {"n_mixtures": 5, "n_repeats": 200},
}
pytestmark = pytest.mark.skipif(
    len(dict(LISTING)) < len(RELEASES), reason="the git history does not reach the releases"
)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A folder for each release, with what a user may have copied from it."""
    folder = tmp_path_factory.mktemp("released")
    for release in RELEASES:
        parts = "README.md", "config", "docs", "figures", "notebooks", "samples"
        with tarfile.open(fileobj=io.BytesIO(git("archive", release, *parts))) as tar:
            for member in filter(tarfile.TarInfo.isfile, tar):
                write_atomically(folder / release / member.name, tar.extractfile(member).read())
    return folder


@pytest.fixture
def run_cells(monkeypatch):
    """Runs a notebook's cells as a kernel would, with their own assertions.

    Each figure is built, but a blank pixel is drawn in its place.
    """

    class Blank(FigureCanvasAgg):
        def print_png(self, file):
            imsave(file, [[0]])

    monkeypatch.setenv(DRAFT, "1")
    monkeypatch.setattr("sketchinv_workflow.chapter.style.FigureCanvasAgg", Blank)
    mpl.use("agg")

    def run(notebook, cells, parameters):
        monkeypatch.chdir(notebook.parent)
        namespace = {"__name__": "__main__", "display": print}
        with mpl.rc_context():
            for index, cell in enumerate(c for c in cells if c["cell_type"] == "code"):
                name, source = f"{notebook}-{index}", source_of(cell)
                linecache.cache[name] = len(source), None, source.splitlines(True), name
                exec(compile(source, name, "exec"), namespace)
                namespace |= parameters if has_tag(cell, "parameters") else {}

    return run


def stated_jobs(path):
    groups = yaml.safe_load(path.read_text("utf-8"))
    return {f"{paper}/{name}": job for paper, jobs in groups.items() for name, job in jobs.items()}


@pytest.mark.parametrize(("release", "file"), [x for x in LISTING if x[1].endswith(".ipynb")])
def test_a_released_notebook_runs(released, run_cells, monkeypatch, tmp_path, release, file):
    notebook, name = released / release / file, file.removeprefix("notebooks/")[: -len(".ipynb")]
    job = stated_jobs(released / release / "config" / "quick.yaml").get(name)
    settings = {"folder": str(tmp_path), "judged": False, "stamp": {}}
    monkeypatch.setenv("SKETCHINV_JOB", json.dumps(settings))
    # The first release's notebooks are small by default. The second's compute their studies here.
    parameters = job["parameters"] | SMALLER.get(name, {}) if job and release != FIRST else {}
    run_cells(notebook, cells_of(notebook), parameters)
    assert paper_items(notebook) <= {path.stem for path in tmp_path.iterdir()}


def test_a_released_study_is_loaded_and_not_recomputed(released, run_cells, monkeypatch, capsys):
    notebook = released / SECOND / "notebooks" / "mead2013" / "tomography.ipynb"
    monkeypatch.setitem(COMMITTED, "paper", released / SECOND / "figures")
    monkeypatch.setattr("sketchinv_workflow.project.NOTEBOOKS", released / SECOND / "notebooks")
    run_cells(notebook, study_cells(cells_of(notebook)), {})
    assert capsys.readouterr().out.count("Loaded the stored study") == 2


@pytest.mark.parametrize(
    ("release", "page"), [x for x in LISTING if re.fullmatch(r"(README|docs/.*)\.md", x[1])]
)
def test_a_released_manuals_programs_run(released, monkeypatch, release, page):
    monkeypatch.chdir(released / release)
    blocks = re.findall(
        r"```python\n(.*?)```", (released / release / page).read_text("utf-8"), re.S
    )
    exec("".join(blocks), {})


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("scale", ["paper", "quick"])
def test_a_released_configuration_keeps_its_meaning(released, release, scale):
    path = released / release / "config" / f"{scale}.yaml"
    stated, jobs = stated_jobs(path), load_jobs(scale, path)
    assert jobs.keys() == stated.keys()
    for name, job in stated.items():
        kept = {k: v for k, v in job["parameters"].items() if (name, k) not in retired_parameters()}
        assert kept.items() <= jobs[name].parameters.items()


def test_every_released_parameter_is_kept_or_retired(released):
    for name, job in load_jobs("quick").items():
        retired = {key for notebook, key in retired_parameters() if notebook == name}
        assert not retired & job.parameters.keys(), name
        for path in released.glob(f"*/notebooks/{name}.ipynb"):
            assert default_parameters(path).keys() - job.parameters.keys() <= retired, name


@pytest.mark.parametrize(("name", "key"), retired_parameters())
def test_setting_a_retired_parameter_says_why_it_does_nothing(capsys, name, key):
    assert key not in load_jobs("quick", None, 1, [name], [f"{key}=3"])[name].parameters
    assert f"no longer uses {key!r}: {retired_parameters()[name, key]}" in capsys.readouterr().err


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_name_makes_the_same_figures_and_tables(released, release):
    for name, entry in read_manifest(released / release / "figures")["notebooks"].items():
        numbered = {item for item in entry["items"] if item.startswith(("figure_", "table_"))}
        assert paper_items(notebook_path(name)) == numbered, name


@pytest.mark.parametrize(("release", "n_values"), [(FIRST, 3444), (SECOND, 5244)])
def test_a_released_figures_folder_comes_through_whole(released, tmp_path, release, n_values):
    old = released / release / "figures"
    new = shutil.copytree(old, tmp_path / "figures")
    publish(Folders(tmp_path, "paper"), [])
    write_pages(new)
    entries = json.loads((old / "manifest.json").read_bytes())["notebooks"]
    assert read_manifest(new) == read_manifest(old) | {"format_version": 3}
    assert compare(old, new, entries) == ([], n_values)
    rows = {row["id"]: row for row in read_rows(new / "claims.csv")}
    assert all(row.items() <= rows[row["id"]].items() for row in read_rows(old / "claims.csv"))
    assert read_rows(new / "findings.csv") == read_rows(old / "findings.csv")  # none in the first
    for file in filter(lambda path: path.is_file(), old.glob("*/**/*")):
        assert (new / file.relative_to(old)).read_bytes() == file.read_bytes()
    for name, entry in entries.items():
        for study in read_manifest(new)["notebooks"][name].get("studies", {}).values():
            assert study["computed"]["commit"] == entry["shards"][0]["commit"]


def test_every_module_of_the_second_release_can_be_imported():
    files = [name for release, name in LISTING if release == SECOND and name.startswith("lib/")]
    modules = [name[4:-3].replace("/", ".") for name in files if name.endswith(".py")]
    scripts = ("__main__", "book.conf")
    for module in (name.removesuffix(".__init__") for name in modules):
        assert module.endswith(scripts) or resolve_name(f"{module}:").__name__


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_name_leads_to_the_moved_object(old, new):
    if old == "sketchinv.fieldwork":  # only its contents have moved
        old, new = f"{old}.tank.files", f"{new}.tank.files"
    if old == "sketchinv.compendium":
        old, new = f"{old}.record", f"{new}.record"
    assert resolve_name(old if ":" in old else f"{old}:") is resolve_name(new)
