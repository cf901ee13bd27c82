"""Snakemake started by hand, on the toy paper of conftest.py."""

import os
import shutil
from functools import partial

import pytest

from sketchinv import sample_size
from sketchinv_workflow.project import COMMITTED, read_manifest
from sketchinv_workflow.provenance import git
from sketchinv_workflow.run.plain_snakemake import targets
from sketchinv_workflow.run.publish import stored_files
from sketchinv_workflow.run.request import Request

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Snakemake's command needs a POSIX shell")


@pytest.fixture
def snakemake(project):
    return partial(project.run, "--cores", "1", module="snakemake")


def test_without_a_target_it_publishes_everything(project, snakemake):
    book = project.root / "results" / "paper" / "report"
    for folder in project.figures, book:
        shutil.rmtree(folder)
    snakemake()
    assert (book / "index.html").is_file()
    assert project.ledger()["toy.size"]["verdict"] == "reproduced"
    assert read_manifest(project.figures)["notebooks"].keys() == {"toy/sizes", "toy/waits"}


def test_a_figure_runs_its_notebook_alone_and_survives_a_failure(project, snakemake):
    project.leave_out("shards", "book", "gallery")
    shutil.rmtree(project.root / "results")
    (project.toy / "started").unlink()
    figure = project.figures / "toy" / "figure_1.png"
    committed = figure.read_bytes()
    (project.toy / "trials.log").unlink()
    (project.toy / "trials.log").mkdir()  # no trial can write to it
    snakemake("figures/toy/figure_1.png", status=1)
    assert figure.read_bytes() == committed

    (project.toy / "trials.log").rmdir()
    figure.write_bytes(b"not a picture")
    snakemake("figures/toy/figure_1.png")
    assert figure.read_bytes() == committed
    assert project.take_trials() == [0, 1, 2]
    assert not (project.toy / "started").exists()  # the other notebook


def test_a_rule_with_a_configfile_computes_and_publishes_in_another_folder(project, snakemake):
    project.leave_out("book")
    folder, file = project.root.parent / "elsewhere", project.root / "mine.yaml"
    file.write_text("toy:\n  sizes: {shards: 0, parameters: {epsilon: 0.2}}\n  waits:\n")
    snakemake("toy_sizes", "-d", str(folder), "--configfile", str(file))
    row = project.ledger(folder / "figures")["toy.size"]
    assert row["reproduced"] == str(sample_size(0.2, 0.1, "lower"))
    assert project.git("status", "--porcelain") == "?? mine.yaml"


def test_a_copy_of_the_released_snakefile_still_runs(project, snakemake):
    if not (released := git("show", "7fa7cab:Snakefile")):
        pytest.skip("the git history does not reach the release")
    project.leave_out("book", "gallery")
    (project.root / "Snakefile").write_bytes(released)
    shutil.rmtree(project.root / "results" / "paper" / "toy" / "waits")
    (project.toy / "started").unlink()
    snakemake("--rerun-triggers", "mtime")  # or its other shell command would rerun every job
    assert (project.toy / "started").exists()


def test_an_unknown_key_gets_one_line(snakemake):
    output = snakemake("--config", "scael=quick", status=2)
    assert "unknown configuration key 'scael'; choose from scale, papers" in output
    assert len(output.splitlines()) == 1


def test_every_committed_file_is_a_target_of_its_own_notebook():
    found = targets(Request())
    for name, entry in read_manifest(COMMITTED["paper"])["notebooks"].items():
        for file in stored_files(entry):
            assert [task.notebook for task in found[f"figures/{file}"]] == [name]


@pytest.mark.parametrize("papers", ["mead2013/soil beyond/tank", ["mead2013/soil", "beyond/tank"]])
def test_papers_are_words_or_a_list(papers):
    assert list(Request.from_snakemake({"papers": papers}).jobs) == ["mead2013/soil", "beyond/tank"]
