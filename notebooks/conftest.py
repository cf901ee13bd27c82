"""How nbval runs the notebooks."""

import pytest

from sketchinv_workflow.project import Folders
from sketchinv_workflow.surroundings import DRAFT, STORED_ONLY, collect_garbage_rarely, isolated


def pytest_configure(config):
    """Start the kernels as the workflow does, without the user's own settings."""
    collect_garbage_rarely()
    surroundings = isolated(Folders.below(None, "paper").home)
    surroundings.__enter__()
    config.add_cleanup(lambda: surroundings.__exit__(None, None, None))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    """A notebook's kernel starts here. It may draw drafts, since nbval compares no pictures.

    A study that does not match the stored one fails at once, and is not computed.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(DRAFT, "1")
        patch.setenv(STORED_ONLY, "1")
        return (yield)


def pytest_collectstart(collector):
    """Compare the plain-text form of each output, which holds its rounded numbers.

    The rich forms repeat those, or say from which commit a stored study came.
    """
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "text/markdown")
