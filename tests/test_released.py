"""What users keep from version 0.1 still works: its notebooks, configurations and figures folders."""

import io
import shutil
import tarfile
from pkgutil import resolve_name

import matplotlib as mpl
import pytest
import yaml

from sketchinv._files import write_atomically
from sketchinv._released import MOVED
from sketchinv_workflow.book.pages import write_pages
from sketchinv_workflow.claims import read_rows
from sketchinv_workflow.notebooks import cells_of, paper_items, source_of
from sketchinv_workflow.project import Folders, notebook_path, read_manifest
from sketchinv_workflow.provenance import git
from sketchinv_workflow.run.config import load_jobs
from sketchinv_workflow.run.drift import compare
from sketchinv_workflow.run.publish import publish
from sketchinv_workflow.surroundings import DRAFT

RELEASE = "2d1ec40"
LISTING = (git("ls-tree", "-r", "--name-only", RELEASE, "notebooks") or b"").decode().split()
pytestmark = pytest.mark.skipif(not LISTING, reason=f"the git history does not reach {RELEASE}")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = git("archive", RELEASE, "config", "figures", "notebooks", "samples")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            write_atomically(folder / member.name, tar.extractfile(member).read())
    return folder


@pytest.mark.parametrize("name", [name for name in LISTING if name.endswith(".ipynb")])
def test_a_released_notebook_runs(released, monkeypatch, name):
    monkeypatch.chdir((released / name).parent)
    monkeypatch.setenv(DRAFT, "1")
    mpl.use("agg")
    namespace = {"__name__": "__main__", "display": print}
    with mpl.rc_context():
        for cell in cells_of(released / name):
            if cell["cell_type"] == "code":
                exec(source_of(cell), namespace)  # with the notebook's own assertions


@pytest.mark.parametrize("scale", ["paper", "quick"])
def test_a_released_configuration_keeps_its_meaning(released, scale):
    path = released / "config" / f"{scale}.yaml"
    groups = yaml.safe_load(path.read_text("utf-8"))
    stated = {
        f"{paper}/{name}": job for paper, jobs in groups.items() for name, job in jobs.items()
    }
    jobs = load_jobs(scale, path)
    assert jobs.keys() == stated.keys()
    for name, job in stated.items():
        assert job["parameters"].items() <= jobs[name].parameters.items()


def test_a_released_name_makes_the_same_figures_and_tables(released):
    for name, entry in read_manifest(released / "figures")["notebooks"].items():
        numbered = {item for item in entry["items"] if item.startswith(("figure_", "table_"))}
        assert paper_items(notebook_path(name)) == numbered, name


def test_a_released_figures_folder_comes_through_whole(released, tmp_path):
    old, new = released / "figures", shutil.copytree(released / "figures", tmp_path / "figures")
    publish(Folders(tmp_path, "paper"), [])
    write_pages(new)
    assert read_manifest(new)["format_version"] == 2
    assert read_manifest(new)["notebooks"] == read_manifest(old)["notebooks"]
    assert compare(old, new, read_manifest(old)["notebooks"]) == ([], 3444)
    rows = {row["id"]: row for row in read_rows(new / "claims.csv")}
    assert all(row.items() <= rows[row["id"]].items() for row in read_rows(old / "claims.csv"))
    assert read_rows(new / "findings.csv") == []  # none is drawn from the old rows
    for file in old.glob("*/*"):
        assert (new / file.relative_to(old)).read_bytes() == file.read_bytes()


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_name_leads_to_the_moved_object(old, new):
    if old == "sketchinv.fieldwork":  # only its contents have moved
        old, new = f"{old}.tank.files", f"{new}.tank.files"
    assert resolve_name(old) is resolve_name(new)
