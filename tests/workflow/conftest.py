"""A copy of the project with a toy paper, for the real command, Snakemake and papermill to run."""

import os
import shutil
import subprocess
import sys

import nbformat
import pytest
from filelock import FileLock
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from sketchinv_workflow.claims import read_rows
from sketchinv_workflow.project import HOMES, ROOT, read_manifest

SIZES = [
    (None, "# Sizes\n\nThe bound is $n \\ge 1$."),
    ("parameters", "epsilon = 0.1\nn_trials = 3"),
    (
        "study",
        """from pathlib import Path
from sketchinv import sample_size
from sketchinv_workflow.chapter import Chapter
chapter = Chapter("toy/sizes", globals())
def trial(index, rng):
    with open("trials.log", "a") as log:
        print(index, file=log)
    round_off = 1e-9 * Path("other-processor").exists()
    return rng.random() * sample_size(epsilon, 0.1, "lower") + round_off
draws = chapter.study("draws", trial, n_trials, 1)""",
    ),
    (None, "## Figure 1: the draws"),
    (
        "plain",
        """import matplotlib.pyplot as plt
figure, axes = plt.subplots()
axes.plot(draws)
chapter.figure("figure_1", figure, caption="Three draws.", numbers={"first": draws[0]})""",
    ),
    (
        "hide-input",
        """import pandas as pd
chapter.table("table_1", pd.DataFrame({"draw": draws}), caption="Draws.")
chapter.compare({"toy.size": sample_size(epsilon, 0.1, "lower"), "toy.count": len(draws)})
chapter.conclude("toy.few", f"It takes {len(draws)} draws.")""",
    ),
]
WAITS = [
    ("parameters", "unused = 0"),
    (
        "plain",
        """import os, time
from pathlib import Path
Path("started").touch()
while Path("hold").exists():
    time.sleep(0.05)""",
    ),
    ("plain", 'if Path("die").exists():\n    os._exit(9)'),
    ("plain", 'import sys\nassert sys.modules["debugpy"] is None  # the kernel has our settings'),
    (
        "plain",
        """from sketchinv_workflow.chapter import Chapter
Chapter("toy/waits", globals()).explain("toy.count", "We drew fewer.", cause="our stand-in")""",
    ),
    ("plain", 'assert not Path("fail").exists()'),
]
FILES = {
    "notebooks/toy/claims.csv": """id,paper,item,quantity,published,low,high,finding,range_rule
toy.size,toy,Table 1,probes,320,300,340,toy.few,preset
toy.count,toy,Table 1,draws,30,,,toy.few,factor of two
""",
    "notebooks/toy/findings.csv": "id,finding,decided_by\ntoy.few,A few probes suffice.,toy.size\n",
    # The side study comes first here, and must run last.
    "config/paper.yaml": "toy:\n  waits:\n  sizes: {shards: 2}\n",
    "config/quick.yaml": "toy:\n  sizes:\n",
    ".gitignore": "results/\n__pycache__/\nstarted\ntrials.log\nother-processor\n",
    "README.md": "<!-- scoreboard -->\n<!-- /scoreboard -->\n",
}
BOOK = "workflow/sketchinv_workflow/book"
# The parts of a run that take seconds each, and the file that does away with each.
LEFT_OUT = {
    "shards": ("config/paper.yaml", "toy:\n  waits:\n  sizes:\n"),
    "book": (f"{BOOK}/__init__.py", "def build_book(*_, **__): ...\n"),
    "gallery": (f"{BOOK}/pages.py", "def write_pages(_): ...\n"),  # only together with the book
}


class Project:
    def __init__(self, root):
        self.root, self.toy, self.figures = root, root / "notebooks" / "toy", root / "figures"

    def create(self):
        for home in HOMES.values():
            shutil.copytree(home, self.root / home.name)
        shutil.copy(ROOT / "Snakefile", self.root)
        for name, text in FILES.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_text(text)
        for name, cells in {"sizes": SIZES, "waits": WAITS}.items():
            cells = [
                new_markdown_cell(text)
                if tag is None
                else new_code_cell(text, metadata={"tags": [tag]})
                for tag, text in cells
            ]
            nbformat.write(new_notebook(cells=cells), self.toy / f"{name}.ipynb")
        self.git("init")
        return self

    def git(self, *arguments):
        identity = [
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=0",
        ]
        return subprocess.check_output(
            ["git", *identity, *arguments], cwd=self.root, text=True
        ).strip()

    def commit(self):
        self.git("add", "-A")
        self.git("commit", "-m", "Commit")
        return self.git("rev-parse", "HEAD")

    def leave_out(self, *parts):
        """Spare this copy's runs the parts, named in `LEFT_OUT`, that a test does not look at."""
        for name, text in map(LEFT_OUT.get, parts):
            (self.root / name).write_text(text)
        self.commit()

    def start(self, *arguments, module="sketchinv", **environment):
        cores = [] if module != "sketchinv" or arguments[0] == "book" else ["--cores", "1"]
        homes = os.pathsep.join(str(self.root / home.name) for home in HOMES.values())
        return subprocess.Popen(
            [sys.executable, "-m", module, *arguments, *cores],
            env=os.environ | {"PYTHONPATH": homes, "PYTHONUTF8": "1"} | environment,
            cwd=self.root,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )

    def run(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        output = process.communicate()[0]
        assert process.returncode == status, output
        return output

    def edit(self, name, addition):
        with (self.root / name).open("a", encoding="utf-8") as file:
            file.write(addition)

    def take_trials(self):
        """The indices of the trials that have run since this was last called."""
        log = self.toy / "trials.log"
        indices = sorted(map(int, log.read_text().split()))
        log.write_text("")
        return indices

    def ledger(self, figures=None):
        return {row["id"]: row for row in read_rows((figures or self.figures) / "claims.csv")}

    def entry(self, name):
        return read_manifest(self.figures)["notebooks"][name]


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    """The toy project after one run, with its figures committed. Tests must not change it."""
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:  # one run serves all the workers of this session
        folder = folder.parent
    project, output = Project(folder / "toy"), folder / "toy.log"
    with FileLock(folder / "toy.lock"):
        if not output.exists():
            shutil.rmtree(project.root, ignore_errors=True)  # another worker's failed attempt
            project.create().commit()
            text = project.run("reproduce")
            project.commit()
            output.write_text(text, "utf-8")
    project.head, project.output = project.git("rev-parse", "HEAD~"), output.read_text("utf-8")
    return project


@pytest.fixture
def project(first_run, tmp_path):
    """A copy of `first_run` to change, whose path has a space and an accent."""
    return Project(shutil.copytree(first_run.root, tmp_path / "café au lait"))
