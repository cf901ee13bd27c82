"""Running, rerunning, steering and breaking the workflow, on the toy paper of conftest.py."""

import json
import shutil
import subprocess
import sys
import time

from sketchinv import sample_size
from sketchinv_workflow.claims import read_rows
from sketchinv_workflow.project import read_manifest
from sketchinv_workflow.provenance import platform_used


def test_a_run_reports_its_order_its_score_and_where_to_look(first_run):
    output = first_run.output
    events = [
        "toy/sizes, studies 2/2 took",
        "toy/sizes took",
        "figures and tables (2)",
        "toy/waits took",
    ]
    assert sorted(events, key=output.index) == events
    assert output.split("Paper ")[1].splitlines()[1].split() == ["toy", "1", "0", "0", "1", "1"]
    assert str(first_run.root / "results" / "paper" / "report" / "index.html") in output
    assert "Traceback" not in output
    assert "\x1b" not in output  # plain lines, since there is no terminal


def test_the_ledger_joins_verdicts_causes_and_findings_across_notebooks(first_run):
    size, count = first_run.ledger().values()
    assert (size["reproduced"], size["verdict"], size["cause"]) == ("320", "reproduced", "")
    assert (count["low"], count["high"], count["verdict"]) == ("15", "60", "differs")
    assert (count["cause"], count["note"]) == ("our stand-in", "We drew fewer.")
    (finding,) = read_rows(first_run.figures / "findings.csv")
    assert (finding["outcome"], finding["all_rows"], finding["ours"]) == (
        "holds",
        "1 of 2",
        "It takes 3 draws.",
    )


def test_the_manifest_says_what_ran_when_and_on_what(first_run):
    entry = first_run.entry("toy/sizes")
    assert [part["commit"] for part in (entry, *entry["shards"])] == [first_run.head] * 3
    assert all(entry[key] for key in ("date", "machine", "blas", "seconds"))
    assert entry["studies"]["draws"]["n_trials"] == 3
    assert {key: entry[key] for key in ("blas", "packages")} == platform_used()
    run = read_manifest(first_run.figures)["whole_run"]
    in_jobs = sum(part["seconds"] for part in (entry, *entry["shards"]))  # one after the other
    assert in_jobs <= run["seconds_to_paper_items"] <= run["seconds_to_all_jobs"]
    assert run["cores"] == 1


def test_the_book_of_a_run_links_each_figure_to_its_cell(first_run):
    book = first_run.root / "results" / "paper" / "report"
    assert "It takes 3 draws." in (book / "verdicts" / "README.html").read_text("utf-8")
    assert "notebooks/toy/sizes.html#toy-figure-1" in (book / "figures" / "toy.html").read_text(
        "utf-8"
    )
    assert 'id="toy-figure-1"' in (book / "notebooks" / "toy" / "sizes.html").read_text("utf-8")


def test_a_restored_backup_reruns_and_a_saved_notebook_does_not(project, first_run):
    project.leave_out("shards", "book", "gallery")
    module = project.root / "lib" / "sketchinv" / "estimators" / "sample_sizes.py"
    backup = shutil.copy2(module, project.root.parent / "backup.py")
    module.write_text(module.read_text("utf-8") + "\nsample_size = lambda *_: 7\n", "utf-8")
    output = project.run("reproduce")
    assert "DID NOT MATCH" in output
    assert "toy/waits took" not in output
    assert project.ledger()["toy.size"]["reproduced"] == "7"
    assert project.entry("toy/sizes")["commit"].endswith(" with edits")

    shutil.copy2(backup, module)  # with its old time
    assert "Matched: all" in project.run("reproduce")
    assert project.ledger()["toy.size"]["reproduced"] == "320"
    computed_at = project.git("rev-parse", "HEAD")

    path = project.toy / "sizes.ipynb"
    notebook = json.loads(path.read_text("utf-8"))
    notebook["metadata"]["language_info"] = {"name": "python", "version": "3"}
    notebook["cells"][1]["execution_count"] = 9
    path.write_text(json.dumps(notebook), "utf-8")
    project.commit()
    assert " took " not in project.run("reproduce")
    assert project.entry("toy/sizes")["commit"] == computed_at
    now, at_first = (read_manifest(p.figures)["whole_run"] for p in (project, first_run))
    assert now == at_first  # since no later run computed everything


def test_other_parameters_give_no_verdicts_and_leave_the_committed_figures(project):
    project.leave_out("shards")
    elsewhere = project.root / "results" / "paper" / "figures"
    output = project.run("reproduce", "toy/sizes", "--set", "epsilon=2e-1")
    assert "toy/sizes: epsilon = 0.2" in output
    assert project.git("status", "--porcelain") == ""
    row = project.ledger(elsewhere)["toy.size"]
    assert (row["reproduced"], row["verdict"]) == (str(sample_size(0.2, 0.1, "lower")), "")
    page = project.root / "results" / "paper" / "report" / "notebooks" / "toy" / "sizes.html"
    assert "nothing is compared" in page.read_text("utf-8")


def test_the_check_recomputes_and_shards_change_no_number(project):
    (project.root / "config" / "paper.yaml").write_text("toy:\n  sizes:\n")
    study = project.figures / "toy" / "studies" / "sizes.draws.json.gz"
    study.write_bytes(b"never read")
    assert "No drift" in project.run("check")
    module = project.root / "lib" / "sketchinv" / "estimators" / "sample_sizes.py"
    module.write_text(module.read_text("utf-8") + "\nsample_size = lambda *_: 7\n", "utf-8")
    output = project.run("check", status=1)
    assert "toy.size [verdict]: committed reproduced, recomputed differs" in output


def test_by_hand_a_notebook_loads_its_study_unless_it_was_changed(project, first_run):
    path = project.toy / "sizes.ipynb"

    def run_all():
        project.run("toy/sizes", "results/by-hand", module="sketchinv_workflow.run.refresh")
        return path.read_text("utf-8")

    module = project.root / "lib" / "sketchinv" / "estimators" / "gamma.py"
    module.write_bytes(module.read_bytes() + b"\n")
    shown = run_all()
    assert "Loaded the stored study “draws” (3 trials)" in shown
    assert first_run.head[:7] not in shown
    assert "The code has changed since**, in `sketchinv/estimators/gamma.py`" in shown
    assert "probes,320,300 to 340,320,reproduced" in shown

    path.write_text(shown.replace("epsilon = 0.1", "epsilon = 0.2"), "utf-8")
    shown = run_all()
    assert "Computed the study “draws”" in shown
    assert "0/3" in shown  # the progress bar
    assert "320" not in shown


def test_the_users_surroundings_change_nothing(project, tmp_path):
    project.leave_out("shards")
    home, temporary = tmp_path / "home", tmp_path / ("long" * 30)
    home.touch()  # no folder can be made below a file, even by root
    temporary.mkdir()
    settings = tmp_path / "settings"
    startup = settings / "profile_default" / "startup"
    startup.mkdir(parents=True)
    (startup / "0.py").write_text("import os; os._exit(1)")
    (settings / "bashrc").write_text("exit 1")
    for folder in (settings, project.toy):
        (folder / "matplotlibrc").write_text("axes.facecolor: black\nsavefig.bbox: tight\n")
    shutil.rmtree(project.root / "results")
    (project.toy / "fail").touch()
    output = project.run(
        "reproduce",
        status=1,
        HOME=str(home),
        XDG_CACHE_HOME=str(home / "cache"),
        TMPDIR=str(temporary),
        MATPLOTLIBRC=str(settings),
        IPYTHONDIR=str(settings),
        BASH_ENV=str(settings / "bashrc"),
        SNAKEMAKE_PROFILE="no-such-profile",
        SKETCHINV_DRAFT="1",
        PYTHONOPTIMIZE="1",
        PYTHONWARNINGS="error::UserWarning",
        PYTHONIOENCODING="ascii",
    )
    # The side study's assertion still counts, and is quoted since it has no message.
    assert "AssertionError: not Path('fail').exists()" in output
    record = project.root / "results" / "paper" / "record"
    rerun, committed = (
        read_manifest(f)["notebooks"]["toy/sizes"] for f in (record, project.figures)
    )
    assert rerun["commit"] == project.git("rev-parse", "HEAD")
    assert rerun["items"] == committed["items"]  # with the hash of each picture and table


def test_a_killed_run_resumes_and_a_dead_kernel_gets_a_short_message(project):
    project.leave_out("book", "gallery")
    shutil.rmtree(project.root / "results" / "paper" / "toy" / "waits")
    (project.toy / "started").unlink()
    (project.toy / "hold").touch()
    with project.start("reproduce") as first:
        try:
            while not (project.toy / "started").exists():
                assert first.poll() is None, first.stdout.read()
                time.sleep(0.05)
            assert "another run is writing" in project.run("reproduce", status=2)
        finally:
            first.kill()

    (project.toy / "hold").rename(project.toy / "die")
    output = project.run("reproduce", status=1)
    assert 'waits.ipynb failed in the cell that begins\n    if Path("die").exists():' in output
    assert "The kernel died" in output
    assert str(project.root / "results" / "paper" / "logs" / "toy" / "waits.log") in output
    assert len(output.splitlines()) < 12

    (project.toy / "die").unlink()
    output += project.run("reproduce")
    assert "toy/sizes took" not in output
    assert "Matched: all" in output
    assert not list(project.root.rglob("*.partial"))


def test_a_job_ends_with_the_workflow_even_behind_a_launcher():
    """On Windows a job's parent is the launcher of the virtual environment, which outlives a kill."""
    job = "import sys, time; from sketchinv_workflow.run.runner import die_with; "
    job += "die_with(int(sys.argv[1])); print(flush=True); time.sleep(600)"
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as workflow:
        command = [sys.executable, "-c", job, str(workflow.pid)]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE
        ) as orphan:  # our child, and we live on
            try:
                orphan.stdout.readline()
                assert orphan.poll() is None
                workflow.kill()
                assert orphan.wait(timeout=60) == 1
            finally:
                orphan.kill()


def test_a_value_that_a_notebook_refuses_is_bad_input(project):
    output = project.run("reproduce", "toy/sizes", "--set", "epsilon=-0.1", status=2)
    assert "toy/sizes cannot run with epsilon = -0.1: epsilon must lie" in output.splitlines()[-1]
    assert "resumes" not in output
