from pathlib import Path

import pytest

from sketchinv_workflow.book import build_book
from sketchinv_workflow.project import COMMITTED


@pytest.fixture(scope="session")
def shared():
    """A folder of reference values and field data that cannot be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference values and field data are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    """The folder of the book, built from what is committed."""
    folder = tmp_path_factory.mktemp("book") / "book"
    assert build_book(folder, COMMITTED["paper"]) == []  # no warning, such as one of a broken link
    return folder
