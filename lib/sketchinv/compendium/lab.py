"""Open the notebooks in JupyterLab."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from sketchinv.compendium.project import IN_CHECKOUT, ROOT, prefer_own_kernel


def open_lab(options: Sequence[str]) -> int:
    """Serve the checkout; or, from a wheel, a copy in the current folder that the user may edit."""
    from jupyterlab.labapp import LabApp

    root = ROOT if IN_CHECKOUT else Path.cwd() / "sketchinv-notebooks"
    if not root.exists():
        staging = root.with_suffix(".partial")
        shutil.copytree(ROOT, staging, dirs_exist_ok=True)
        staging.rename(root)
    prefer_own_kernel()
    start = "--LabApp.default_url=/lab/tree/notebooks/index.ipynb"
    LabApp.launch_instance([f"--ServerApp.root_dir={root}", start, *options])
    return 0
