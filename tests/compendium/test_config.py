import pytest
import yaml

from sketchinv.cli import main
from sketchinv.compendium.config import load_jobs, notebook_path
from sketchinv.compendium.notebooks import default_parameters, library_files
from sketchinv.compendium.project import COMMITTED, NOTEBOOKS, Folders


def test_both_scales_run_every_notebook_that_makes_figures():
    made = {f"{p.parent.name}/{p.stem}" for p in NOTEBOOKS.glob("[!.]*/*.ipynb")}
    made = {name for name in made if not name.startswith("explore/")}
    assert set(load_jobs("paper")) == set(load_jobs("quick")) == made


def test_parameters_cells_hold_the_quick_scale():
    for name, job in load_jobs("quick").items():
        assert job.parameters == default_parameters(notebook_path(name)), name


@pytest.mark.parametrize(
    ("job", "changes", "cause"),
    [
        ({}, {"n_repaets": 5}, "unknown parameter 'n_repaets' (did you mean 'n_repeats'?)"),
        ({}, {"n_repeats": "many"}, "'n_repeats' must be of type int"),
        ({"shard": 2}, {}, "weightings.shard: Extra inputs"),
        ({"shards": 2}, {}, "no cell of the notebook is tagged 'trials'"),
        ({"parameters": {}}, {}, "no value for the parameter"),
    ],
)
def test_a_bad_configuration_gets_one_line(tmp_path, capsys, job, changes, cause):
    parameters = default_parameters(notebook_path("roosta2014/weightings")) | changes
    path = tmp_path / "mine.yaml"
    path.write_text(yaml.dump({"roosta2014": {"weightings": {"parameters": parameters} | job}}))
    assert main(["reproduce", "--config", str(path), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_an_unknown_paper_is_named(capsys):
    assert main(["check", "roosta2016"]) == 2
    assert "unknown paper 'roosta2016'" in capsys.readouterr().err


def test_more_trials_adds_shards_of_the_same_size():
    usual, more = (load_jobs("paper", more_trials=k)["roosta2015/inversions"] for k in (1, 100))
    assert more.shards == 100 * usual.shards
    assert more.parameters == usual.parameters | {"n_trials": 100 * usual.parameters["n_trials"]}


def test_a_notebook_depends_on_the_modules_it_imports_and_no_others():
    modules = {path.stem for path in library_files(notebook_path("roosta2015/inversions"))}
    assert {"gamma", "gauss_newton", "linear_solvers", "record"} <= modules
    assert not {"rays", "optics", "two_sided", "cli"} & modules


def test_the_quick_scale_never_writes_over_the_committed_figures():
    assert Folders.below(None, "paper").figures == COMMITTED["paper"]
    assert Folders.below(None, "quick").figures.parts[-3:] == ("results", "quick", "figures")


@pytest.mark.parametrize("content", ["{", "[]", '{"format_version": 99}'])
def test_a_foreign_manifest_is_refused_before_any_work(tmp_path, capsys, content):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "manifest.json").write_text(content)
    assert main(["reproduce", "--out", str(tmp_path)]) == 2
    assert "manifest.json is" in capsys.readouterr().err
    assert not (tmp_path / "results").exists()
