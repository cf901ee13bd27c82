"""What is committed is whole, and its parts agree with one another."""

import hashlib
import math
import re
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

from sketchinv_workflow.book.pages import with_scoreboard
from sketchinv_workflow.claims import (
    CAUSE,
    DEFINITION,
    LABELS,
    definitions,
    paper_rows,
    read_rows,
    verdict,
)
from sketchinv_workflow.notebooks import cells_of, source_of
from sketchinv_workflow.project import COMMITTED, NOTEBOOKS, ROOT, read_manifest
from sketchinv_workflow.run.config import load_jobs

FIGURES = COMMITTED["paper"]
PUBLISHED = {  # the numbers of each paper's figures and of its tables
    "roosta2014": (range(1, 16), [1]),
    "roosta2015": (range(1, 9), [1, 2]),
    "aslan2019": ([2.1, 3.1, 4.1, 4.2, 4.3, 4.4], [4.1, 4.2, 4.3]),
    "mead2013": (range(1, 11), [1, 2]),
}
PAGES = [ROOT / "README.md", FIGURES / "README.md", *ROOT.glob("docs/*.md")]


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("notebook", sorted(NOTEBOOKS.glob("[!.]*/*.ipynb")), ids=name_of)
def test_notebooks_hold_numbers_for_nbval_to_compare(notebook):
    cells = [cell for cell in cells_of(notebook) if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells), "run sketchinv refresh"
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert not [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]
    texts = ["".join(o.get("text") or o["data"].get("text/plain", "")) for o in outputs]
    assert any(re.search(r"\d\.\d|: \d", text) for text in texts)


def test_all_47_items_are_committed_as_the_manifest_describes_them():
    notebooks = read_manifest(FIGURES)["notebooks"]
    parts = [entry[part] for entry in notebooks.values() for part in ("items", "studies")]
    items = [item for part in parts for item in part.values()]
    hashes = {item["file"]: item["sha256"] for item in items if "file" in item}
    for file, digest in hashes.items():
        assert hashlib.sha256((FIGURES / file).read_bytes()).hexdigest() == digest, file
    wanted = {f"{p}/figure_{n}.png" for p, (figures, _) in PUBLISHED.items() for n in figures}
    wanted |= {f"{p}/table_{n}.csv" for p, (_, tables) in PUBLISHED.items() for n in tables}
    assert len(wanted & hashes.keys()) == 47
    parameters = {name: entry["parameters"] for name, entry in notebooks.items()}
    assert parameters == {name: job.parameters for name, job in load_jobs("paper").items()}


def test_the_stored_studies_are_small_and_none_is_a_pickle():
    files = [path for path in FIGURES.rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".png", ".csv", ".json", ".md", ".gz"}
    assert sum(path.stat().st_size for path in files if path.suffix == ".gz") < 15e6


@pytest.mark.parametrize("name", load_jobs("paper"))
def test_a_chapter_shows_the_stored_paper_scale(name):
    entry, path = read_manifest(FIGURES)["notebooks"][name], NOTEBOOKS / f"{name}.ipynb"
    text = path.read_text("utf-8")
    assert text.count("Loaded the stored study") == len(entry["studies"])
    assert "not the paper's parameters" not in text
    assert "Things to try" in text
    assert entry["judged"]
    assert not any(part["commit"].endswith("edits") for part in (entry, *entry["shards"]))
    assert (
        len(
            [
                cell
                for cell in cells_of(path)
                if source_of(cell).startswith("# ") and cell["cell_type"] == "markdown"
            ]
        )
        == 1
    )


def test_every_claim_has_a_computed_verdict_and_every_difference_a_cause():
    ledger = read_rows(FIGURES / "claims.csv")
    defined = [{key: row[key] for key in DEFINITION + LABELS} for row in ledger]
    assert defined == [*definitions().values()]
    for row in ledger:
        assert math.isfinite(float(row["reproduced"])), row["id"]
        assert row["verdict"] == verdict(float(row["reproduced"]), row["low"], row["high"])
        if row["verdict"] == "differs":
            assert CAUSE.fullmatch(row["cause"]), row["id"]
            assert f"{row['paper']}/" in row["note"], f"the note of {row['id']} names no notebook"


def test_every_row_belongs_to_a_finding_and_every_finding_has_an_outcome():
    rows, defined = definitions(), paper_rows("findings.csv")
    assert {row["finding"] for row in rows.values()} == {finding["id"] for finding in defined}
    for finding in defined:
        assert {rows[key]["finding"] for key in finding["decided_by"].split()} == {finding["id"]}
    outcomes = read_rows(FIGURES / "findings.csv")
    assert [row["id"] for row in outcomes if row["ours"]] == [finding["id"] for finding in defined]


def test_the_ranges_set_before_the_library_are_kept_or_narrowed_by_a_rule(shared):
    rows, given = definitions(), {row["id"]: row for row in read_rows(shared / "claims.csv")}
    assert {key for key, row in rows.items() if row["range_rule"] == "preset"} <= given.keys()
    for key, first in given.items():
        row = rows[key]
        assert row["published"] == first["published"], key
        if row["range_rule"] == "preset":
            assert (row["low"], row["high"]) == (first["low"], first["high"]), key
        else:
            assert (
                float(first["low"])
                <= float(row["low"])
                < float(row["high"])
                <= float(first["high"])
            )


def test_the_readme_scoreboard_is_the_ledgers():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert "<!-- scoreboard -->\n**roosta2014.**" in readme
    assert with_scoreboard(readme, FIGURES) == readme


@pytest.mark.parametrize(
    "page",
    [*PAGES, NOTEBOOKS / "index.ipynb", *sorted(NOTEBOOKS.glob("[!.]*/*.ipynb"))],
    ids=name_of,
)
def test_links_lead_somewhere(page):
    if page.suffix == ".md":
        text = page.read_text("utf-8")
    else:
        text = "".join("".join(c["source"]) for c in cells_of(page) if c["cell_type"] == "markdown")
    for target in re.findall(r'(?:\]\(|src=")([\w./-]+)[#)"]', text):
        assert (page.parent / target).exists(), target


def test_the_index_leads_to_every_notebook():
    index = (NOTEBOOKS / "index.ipynb").read_text("utf-8")
    for notebook in NOTEBOOKS.glob("[!.]*/*.ipynb"):
        assert f"({notebook.parent.name}/{notebook.name})" in index


def test_the_environments_cannot_drift_from_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    pins = [re.match(r"([\w.-]+)==(\S+)", line).groups() for line in lines]
    extras = [text for texts in project["optional-dependencies"].values() for text in texts]
    for requirement in map(Requirement, project["dependencies"] + extras):
        versions = [version for name, version in pins if name == requirement.name]
        assert versions, requirement
        assert all(version in requirement.specifier for version in versions), requirement
    conda = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    python = project["requires-python"].replace(">=", "python=")
    assert conda == [python, "pip", {"pip": ["--constraint constraints.txt", "--editable .[test]"]}]
