"""Keep the committed figures, and their stamps, until a result changes."""

import hashlib
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sketchinv_workflow.project import read_manifest
from sketchinv_workflow.run.drift import compare, values_in
from sketchinv_workflow.run.publish import publish, stored_files
from sketchinv_workflow.run.request import Request

_RESULTS = ("parameters", "judged", "items", "explanations", "causes", "conclusions")


def publish_changes(
    request: Request, names: Collection[str], whole_run: dict[str, Any] | None = None
) -> None:
    """Publish the notebooks `names` in the run's record, and those that changed in the figures."""
    folders = request.folders
    figures, record = folders.figures, folders.record
    if record != figures:
        shutil.rmtree(record, ignore_errors=True)
        if figures.is_dir():  # for the notebooks that did not run
            shutil.copytree(figures, record)
        publish(folders, names, whole_run=whole_run, into=record)
        if not request.accept:
            before, now = (read_manifest(f).get("notebooks", {}) for f in (figures, record))
            names = [
                name
                for name in names
                if before.get(name) in (None, now[name])  # new, or published earlier in this run
                or not _still_holds(name, before[name], now[name], figures, record)
            ]
    publish(folders, names, whole_run=whole_run if names else None)


def _still_holds(
    name: str, before: dict[str, Any], now: dict[str, Any], figures: Path, record: Path
) -> bool:
    """Whether a notebook's output in `figures` is whole, and says what that in `record` says.

    After an edit that takes equal files and numbers. Without one it takes only a passed check, since
    another processor rounds differently.
    """
    files = stored_files(before)
    if files != {file: _sha256(figures / file) for file in files}:
        return False
    if all(before.get(key) == now[key] for key in ("sources", "parameters")):
        return not compare(figures, record, [name])[0]
    return (
        files == stored_files(now)
        and all(before.get(key) == now.get(key) for key in _RESULTS)
        and values_in(figures, [name]) == values_in(record, [name])
    )


def _sha256(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
