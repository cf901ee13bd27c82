"""The form of a chapter, as docs/development.md asks for it."""

import re
from html import unescape
from itertools import pairwise

import pytest

from sketchinv_workflow.notebooks import cells_of, has_tag, source_of
from sketchinv_workflow.project import NOTEBOOKS, notebook_path
from sketchinv_workflow.run.config import load_jobs

CHAPTERS = list(load_jobs("paper"))


def is_folded(cell):
    return has_tag(cell, "hide-input") or has_tag(cell, "hide-cell")


def code_of(name):
    return [cell for cell in cells_of(notebook_path(name)) if cell["cell_type"] == "code"]


@pytest.mark.parametrize("name", CHAPTERS)
def test_it_opens_with_a_picture_and_what_the_reader_will_learn(name):
    path = notebook_path(name)
    opening = source_of(cells_of(path)[0])
    picture = re.match(r"# .+\n\n!\[[^\]]+\]\((.+)\)", opening)
    assert picture and (path.parent / picture[1]).is_file()
    assert "You will learn" in opening


@pytest.mark.parametrize("name", CHAPTERS)
def test_visible_code_repeats_no_caption_and_keeps_no_books(name):
    cells = code_of(name)
    visible = "\n".join(source_of(cell) for cell in cells if not is_folded(cell))
    assert not re.findall(r"chapter\.(?:compare|explain|account_for|conclude)\(", visible)
    for output in (output for cell in cells for output in cell["outputs"]):
        html = "".join(output.get("data", {}).get("text/html", ""))
        for caption in re.findall(r'"item-caption">(?:<b>.*?</b> )?(.*?)</p>', html):
            text = unescape(caption)
            assert not any(text[i : i + 40] in visible for i in range(len(text) - 39)), text


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_folded_cell_is_labeled_and_folded_in_jupyterlab_too(name):
    for cell in filter(is_folded, code_of(name)):
        assert source_of(cell).startswith("# ")
        assert cell["metadata"]["jupyter"]["source_hidden"]


@pytest.mark.parametrize("paper", sorted(p.parent.name for p in NOTEBOOKS.glob("*/claims.csv")))
def test_each_paper_has_an_exercise_whose_solution_nbval_checks(paper):
    solutions = [
        code
        for path in (NOTEBOOKS / paper).glob("*.ipynb")
        for words, code in pairwise(cells_of(path))
        if re.search(r"^#+ Solution$", source_of(words), re.MULTILINE)
    ]
    assert solutions
    for cell in solutions:
        assert has_tag(cell, "hide-cell") and "assert" in source_of(cell) and cell["outputs"]
