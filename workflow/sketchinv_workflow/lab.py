"""Open the notebooks in JupyterLab."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from sketchinv_workflow.project import IN_CHECKOUT, ROOT
from sketchinv_workflow.surroundings import prefer_own_kernel


def open_lab(options: Sequence[str]) -> int:
    """Serve the checkout; or, from a wheel, a copy in the current folder that the user may edit."""
    from jupyterlab.labapp import LabApp

    root = ROOT if IN_CHECKOUT else Path.cwd() / "sketchinv-notebooks"
    if not root.exists():
        staging = root.with_suffix(".partial")
        shutil.copytree(ROOT, staging, dirs_exist_ok=True)
        staging.rename(root)
    prefer_own_kernel()
    # These defaults, which the user's own settings override, stop the question about news, and the
    # autosave that would rewrite every notebook that is merely opened.
    settings = [
        str(Path(__file__).with_name("lab_settings")),
        os.environ.get("JUPYTER_CONFIG_PATH"),
    ]
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, settings))
    defaults = {
        "--ServerApp.root_dir": root,
        "--LabApp.default_url": "/lab/tree/notebooks/index.ipynb",
        # These three would contact servers on the internet, which no notebook needs.
        "--LabApp.news_url": None,
        "--LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager": "readonly",
    }
    # Jupyter refuses an option that is given twice.
    given = {option.partition("=")[0] for option in options}
    ours = [f"{name}={value}" for name, value in defaults.items() if name not in given]
    LabApp.launch_instance([*ours, *options])
    return 0
