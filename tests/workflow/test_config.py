import papermill
import pytest
import yaml

from sketchinv_workflow.cli import main
from sketchinv_workflow.notebooks import cells_of, default_parameters, library_files
from sketchinv_workflow.project import COMMITTED, notebook_names, notebook_path
from sketchinv_workflow.run.config import load_jobs
from sketchinv_workflow.run.request import Request


def test_both_scales_run_every_notebook_that_makes_figures():
    made = {name for name in notebook_names() if "/" in name and not name.startswith("explore/")}
    assert set(load_jobs("paper")) == set(load_jobs("quick")) == made


def test_parameters_cells_hold_the_paper_scale():
    for name, job in load_jobs("paper").items():
        assert job.parameters == default_parameters(notebook_path(name)), name


@pytest.mark.parametrize("name", load_jobs("paper"))
def test_papermill_sees_every_parameter(name):
    path = notebook_path(name)
    assert list(papermill.inspect_notebook(str(path))) == list(default_parameters(path))


def refusal(capsys, tmp_path, *arguments):
    assert main(["reproduce", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (
            {"parameters": {"n_repaets": 5}},
            "unknown parameter 'n_repaets' (did you mean 'n_repeats'?)",
        ),
        ({"parameters": {"n_repeats": "many"}}, "'n_repeats' must be of type int"),
        ({"shard": 2}, "weightings.shard: Extra inputs"),
        ("text", "roosta2014.weightings: Input should be"),
    ],
)
def test_a_bad_configuration_gets_one_line(tmp_path, capsys, job, cause):
    path = tmp_path / "mine.yaml"
    path.write_text(yaml.dump({"roosta2014": {"weightings": job}}))
    assert cause in refusal(capsys, tmp_path, "--config", str(path))


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("nosie=0.05", "unknown parameter 'nosie' (did you mean 'noise'?)"),
        ("noise", "needs NAME=VALUE"),
        ("noise=5%", "'noise' must be of type float"),
        ("noise=.nan", "must be finite"),
        ("n_trials=0", "n_trials must be an integer of at least 1"),
        ("stopping=[0.1, low]", "'stopping' must be of type float"),
        ("stopping=[0.1", "write a list as"),
    ],
)
def test_a_bad_assignment_gets_one_line(tmp_path, capsys, assignment, cause):
    assert cause in refusal(capsys, tmp_path, "roosta2015/inversions", "--set", assignment)


def test_an_unknown_paper_is_named(capsys):
    assert main(["check", "roosta2016"]) == 2
    assert "unknown paper 'roosta2016'" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_configuration_gives_only_what_it_changes(tmp_path, encoding):
    path = tmp_path / "mine.yaml"
    path.write_text(
        "# ε\nroosta2015:\n  sample_sizes:\n    parameters: {epsilon: 2e-1}\n", encoding
    )
    request, usual = Request(config=str(path)), load_jobs("paper")["roosta2015/sample_sizes"]
    changed = usual.model_copy(update={"parameters": usual.parameters | {"epsilon": 0.2}})
    assert request.jobs == {"roosta2015/sample_sizes": changed}
    assert not request.judged
    assert request.folders.figures.parts[-3:] == ("results", "paper", "figures")
    assert "mead2013/soil" in Request(papers=["mead2013"], config=str(path)).jobs


def test_restating_a_committed_value_is_no_change():
    request = Request(papers=["roosta2015/sample_sizes"], assignments=["epsilon=0.1"])
    assert request.judged
    assert request.folders.figures == COMMITTED["paper"]


def test_more_trials_adds_shards_of_the_same_size():
    usual, more = (load_jobs("paper", more_trials=k)["roosta2015/inversions"] for k in (1, 100))
    assert more.shards == 100 * usual.shards
    assert more.parameters["n_trials"] == 100 * usual.parameters["n_trials"]
    assert not Request(more_trials=100).judged


def test_a_notebook_depends_on_the_modules_it_imports_and_no_others():
    cells = cells_of(notebook_path("roosta2015/inversions"))
    modules = {name.split("/")[-1].removesuffix(".py") for name in library_files(cells)}
    assert {"gamma", "gauss_newton", "nested_dissection", "record"} <= modules
    assert not {"rays", "green", "corner", "cli"} & modules


def test_the_quick_scale_never_writes_over_the_committed_figures():
    assert Request("quick").folders.figures.parts[-3:] == ("results", "quick", "figures")


@pytest.mark.parametrize("content", ["{", "[]", '{"format_version": 99}'])
def test_a_foreign_manifest_is_refused_before_any_work(tmp_path, capsys, content):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "manifest.json").write_text(content)
    assert main(["reproduce", "--out", str(tmp_path)]) == 2
    assert "manifest.json is" in capsys.readouterr().err
    assert not (tmp_path / "results").exists()
