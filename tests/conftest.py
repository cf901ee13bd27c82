from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """A folder of reference values and field data that cannot be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference values and field data are not beside the checkout")
    return folder
