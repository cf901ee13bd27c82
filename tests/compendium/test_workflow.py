"""The real command, Snakemake and papermill, on a copy of the project with a toy paper."""

import os
import shutil
import subprocess
import sys
import time

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from sketchinv.compendium.claims import DEFINITION, read_rows
from sketchinv.compendium.project import ROOT

SIZES = {
    "parameters": "epsilon = 0.1\nn_trials = 3",
    "trials": """from sketchinv import sample_size
from sketchinv.compendium.record import Record
record = Record()
draws = record.trials("draws", lambda index, rng: rng.random(), n_trials, 1)""",
    "results": """import pandas as pd
record.table("table_1", pd.DataFrame({"draw": draws}), caption="Draws.")
record.claim("toy.size", sample_size(epsilon, 0.1, "lower"))""",
}
WAITS = {
    "parameters": "unused = 0",
    "waiting": """import time
from pathlib import Path
Path("started").touch()
while Path("hold").exists():
    time.sleep(0.05)""",
    "failing": 'assert not Path("fail").exists(), "asked to fail"',
}
CONFIG = """toy:
  sizes: {minutes: 9, shards: %d, parameters: {epsilon: %s, n_trials: 3}}
  waits: {parameters: {unused: 0}}
"""


class Project:
    def __init__(self, root):
        self.root, self.toy = root, root / "notebooks" / "toy"
        self.ledger = root / "figures" / "claims.csv"
        shutil.copytree(ROOT / "lib", root / "lib")
        for name in ("Snakefile", "README.md"):
            shutil.copy(ROOT / name, root)
        self.toy.mkdir(parents=True)
        for name, cells in {"sizes": SIZES, "waits": WAITS}.items():
            cells = [new_code_cell(text, metadata={"tags": [tag]}) for tag, text in cells.items()]
            nbformat.write(new_notebook(cells=cells), self.toy / f"{name}.ipynb")
        rows = [",".join(DEFINITION), "toy.size,toy,Table 1,probes,320,300,340"]
        (self.toy / "claims.csv").write_text("\n".join(rows))
        (root / "config").mkdir()
        self.configure(shards=0, epsilon=0.1)

    def configure(self, shards, epsilon):
        (self.root / "config" / "paper.yaml").write_text(CONFIG % (shards, epsilon))

    def start(self, *arguments):
        return subprocess.Popen(
            [sys.executable, "-m", "sketchinv", *arguments, "--cores", "1"],
            env=os.environ | {"PYTHONPATH": str(self.root / "lib"), "PYTHONUTF8": "1"},
            cwd=self.root,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )

    def run(self, *arguments, status=0):
        process = self.start(*arguments)
        output = process.communicate()[0]
        assert process.returncode == status, output
        return output


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "café au lait")


def test_a_killed_run_resumes_and_a_failed_one_names_its_cell(project):
    (project.toy / "hold").touch()
    with project.start("reproduce") as first:
        try:
            while not (project.toy / "started").exists():
                assert first.poll() is None, first.stdout.read()
                time.sleep(0.05)
            assert "another run is writing" in project.run("reproduce", status=2)
        finally:
            first.kill()
        first.communicate(timeout=60)  # returns only once no orphan holds the pipe
    assert not project.ledger.exists()

    (project.toy / "hold").rename(project.toy / "fail")
    output = project.run("reproduce", status=1)
    assert "waits.ipynb failed in cell In [4]" in output
    log = project.root / "results" / "paper" / "logs" / "toy" / "waits.log"
    assert str(log) in output
    assert "asked to fail" in log.read_text()

    (project.toy / "fail").unlink()
    output += project.run("reproduce")
    assert "toy/sizes took" not in output
    assert not list(project.root.rglob("*.partial"))
    (row,) = read_rows(project.ledger)
    assert (row["reproduced"], row["verdict"]) == ("320", "reproduced")
    assert "Draws." in (project.root / "results/paper/report/index.html").read_text("utf-8")


def test_edits_rerun_what_depends_on_them_and_the_check_notices(project):
    project.run("reproduce")
    table = project.root / "figures" / "toy" / "table_1.csv"
    unsharded = table.read_bytes()

    module = project.root / "lib" / "sketchinv" / "estimators" / "gamma.py"
    module.write_bytes(module.read_bytes() + b"\n")
    output = project.run("reproduce")
    assert "toy/sizes took" in output
    assert "toy/waits took" not in output

    project.configure(shards=0, epsilon=0.2)
    output = project.run("check", "toy/sizes", status=1)
    assert "toy.size [verdict]: committed reproduced, recomputed differs" in output
    assert "table_1" not in output

    project.configure(shards=2, epsilon=0.2)
    assert "toy/waits took" not in project.run("reproduce")
    assert table.read_bytes() == unsharded
    (row,) = read_rows(project.ledger)
    assert (row["verdict"], row["note"]) == ("differs", "The cause is unknown.")
