"""How nbval runs the notebooks."""

from sketchinv.compendium.project import Folders
from sketchinv.compendium.surroundings import isolated


def pytest_configure(config):
    """Start the kernels as the workflow does, without the user's own settings."""
    surroundings = isolated(Folders.below(None, "paper").home)
    surroundings.__enter__()
    config.add_cleanup(lambda: surroundings.__exit__(None, None, None))


def pytest_collectstart(collector):
    """Compare the plain-text form of each output, which holds its rounded numbers.

    The rich forms repeat those, or say from which commit a stored study came.
    """
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "text/markdown")
