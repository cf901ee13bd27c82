"""What a change reruns, what a rerun rewrites, and when a replay may stand in for one."""

import shutil
from importlib.metadata import packages_distributions

import pytest

from sketchinv_workflow.notebooks import cells_of, modules_imported, source_of
from sketchinv_workflow.project import HOMES, notebook_path, read_manifest, source_path
from sketchinv_workflow.provenance import PACKAGES, sources
from sketchinv_workflow.run.config import load_jobs
from sketchinv_workflow.run.request import Request

SIZES = "lib/sketchinv/estimators/sample_sizes.py"


@pytest.mark.parametrize(
    ("file", "reruns"),
    [
        ("sketchinv/solvers/fit/alpha_rules.py", "studies"),
        ("sketchinv/solvers/__init__.py", "studies"),
        ("sketchinv_experiments/tank/mesh.py", "studies"),
        ("sketchinv_experiments/__init__.py", "studies"),
        ("sketchinv_field/tank/search.py", "studies"),
        ("sketchinv_workflow/chapter/studies.py", "studies"),
        ("sketchinv_workflow/chapter/style.py", "the notebook"),
        ("sketchinv/_released.py", "nothing"),
        ("sketchinv_experiments/optics/forward.py", "nothing"),
    ],
)
def test_an_edit_in_any_package_reruns_what_it_can_change(tmp_path, monkeypatch, file, reruns):
    for package in HOMES:
        shutil.copytree(source_path(package), tmp_path / package)
        monkeypatch.setitem(HOMES, package, tmp_path)
    before = [task.output for task in Request(papers=["beyond/tank"]).tasks]
    (tmp_path / file).write_bytes((tmp_path / file).read_bytes() + b"# An edit.\n")
    after = [task.output for task in Request(papers=["beyond/tank"]).tasks]
    expected = {"studies": [True, True], "the notebook": [False, True], "nothing": [False, False]}
    assert [old != new for old, new in zip(before, after, strict=True)] == expected[reruns]


def test_the_digests_count_every_package_that_the_science_imports():
    texts = []
    for name in load_jobs("paper"):
        texts += [source_of(c) for c in cells_of(notebook_path(name)) if c["cell_type"] == "code"]
        files = [file for file in sources(name)["library"] if "_workflow" not in file]
        texts += [source_path(file).read_text("utf-8") for file in files]
    modules = {module.split(".")[0] for text in set(texts) for module in modules_imported(text)}
    owners = packages_distributions()
    imported = {owner.lower() for module in modules for owner in owners.get(module, [])}
    assert {"pylops", "scikit-fem"} <= imported
    assert imported - set(PACKAGES) <= {"sketchinv", "ipython", "threadpoolctl", "tqdm"}


def test_a_matching_rerun_leaves_the_checkout_clean_and_keeps_its_own_record(project):
    project.leave_out("shards", "book")
    record, study = project.root / "results" / "paper" / "record", "toy/studies/sizes.draws.json.gz"
    shutil.rmtree(project.root / "results")
    (project.toy / "other-processor").touch()
    assert "Matched: all" in project.run("reproduce")
    assert project.git("status", "--porcelain") == ""
    assert (record / study).read_bytes() != (project.figures / study).read_bytes()
    manifest = read_manifest(record)
    assert manifest["notebooks"]["toy/sizes"]["commit"] == project.git("rev-parse", "HEAD")
    assert manifest["whole_run"] != read_manifest(project.figures)["whole_run"]

    (project.toy / "other-processor").unlink()
    project.edit(SIZES, "# This moves no number.\n")
    project.commit()
    assert "toy/sizes took" in project.run("reproduce", "toy/sizes")
    assert project.git("status", "--porcelain") == ""

    (project.figures / "toy" / "figure_1.png").unlink()
    project.run("reproduce", "toy/sizes")
    assert project.git("status", "--porcelain") == "M figures/manifest.json"


def test_a_changed_picture_is_published_though_its_numbers_match(project):
    project.leave_out("book")
    path = project.toy / "sizes.ipynb"
    path.write_text(path.read_text("utf-8").replace("plot(draws)", "plot(draws, 'o')"), "utf-8")
    project.commit()
    assert "Matched: all" in project.run("reproduce", "toy/sizes")
    changed = project.git("diff", "--name-only").split()
    assert changed == ["figures/manifest.json", "figures/toy/figure_1.png"]


def test_a_replayed_trial_confirms_a_study_or_has_it_recomputed(project, first_run):
    def replay():
        project.take_trials()
        project.run("refresh", "toy/sizes", "--part", "figures", "--replay")
        return project.take_trials(), project.entry("toy/sizes")["studies"]["draws"]

    project.leave_out("book")
    as_computed = project.entry("toy/sizes")["studies"]["draws"]
    assert replay() == ([], as_computed)  # nothing behind it has changed

    project.edit(SIZES, "# This moves no number.\n")
    head = project.commit()
    trials, study = replay()
    assert trials == [study["replayed"]["trial"]]
    assert (study["computed"]["commit"], study["replayed"]["commit"]) == (first_run.head, head)
    assert project.git("diff", "--name-only") == "figures/manifest.json"

    project.edit(SIZES, "def sample_size(*_):\n    return 7\n")
    head = project.commit()
    trials, study = replay()
    assert (len(trials), set(trials)) == (4, {0, 1, 2})
    assert (study["computed"]["commit"], "replayed" in study) == (head, False)
    assert study["sha256"] != as_computed["sha256"]


def test_one_refresh_can_compute_both_scales(project):
    project.leave_out("shards", "book", "gallery")
    project.run("refresh", "toy/sizes", "--part", "figures", "--part", "quick")
    assert "toy/sizes" in read_manifest(project.root / "tests" / "expected")["notebooks"]
