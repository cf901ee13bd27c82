"""What a result was computed from and on. A job reruns when the digest of that changes."""

import hashlib
import json
import os
import platform
import re
import subprocess
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any

from sketchinv_workflow.notebooks import Cell, cells_of, library_files, source_of, study_cells
from sketchinv_workflow.project import IN_CHECKOUT, ROOT, notebook_path, source_path

# All that a trial's result can owe to the workflow; the rest of it only shows results.
_BEHIND_STUDIES = ("sketchinv_workflow/chapter/studies.py", "sketchinv_workflow/chapter/archive.py")
# The packages that can change a number or a pixel.
PACKAGES = (
    *("libdlf", "llvmlite", "matplotlib", "numba", "numpy", "pandas", "pylops"),
    *("scikit-fem", "scikit-image", "scipy"),
)
PLATFORM = "SKETCHINV_PLATFORM"  # how the Snakefile, which is read on each node, tells its jobs


def digest(*parts: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_digests(names: Iterable[str]) -> dict[str, str]:
    """A hash for each of our files, as `source_path` names them; an empty one if it is gone."""
    paths = {name: source_path(name) for name in names}
    return {
        name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path.is_file() else ""
        for name, path in paths.items()
    }


def sources(notebook: str, studies_only: bool = False) -> dict[str, Any]:
    """The content that a job executes: a hash of its cells, and one for each library file."""
    cells = cells_of(notebook_path(notebook))
    files = library_files(study_cells(cells) if studies_only else cells)
    if studies_only:
        files = [f for f in files if not f.startswith("sketchinv_workflow") or f in _BEHIND_STUDIES]
    content = {"cells": _cells_digest(cells, studies_only), "library": file_digests(files)}
    tables = [] if studies_only else sorted(notebook_path(notebook).parent.glob("*.csv"))
    return content | {"tables": {path.name: digest(path.read_text("utf-8")) for path in tables}}


def _cells_digest(cells: list[Cell], studies_only: bool) -> str:
    """Outputs and metadata other than tags are left out, so saving a notebook changes nothing."""
    chosen = study_cells(cells) if studies_only else cells
    return digest([(c["cell_type"], source_of(c), c["metadata"].get("tags", [])) for c in chosen])


@cache
def platform_used() -> dict[str, Any]:
    """The packages and the BLAS, which can change a number or a pixel."""
    import scipy.linalg  # noqa: F401  (loads both NumPy's BLAS and SciPy's)
    from threadpoolctl import threadpool_info

    libraries = {
        " ".join(filter(None, map(found.get, ("internal_api", "version", "architecture"))))
        for found in threadpool_info()
        if found["user_api"] == "blas"
    }
    return {
        "packages": {"python": platform.python_version()}
        | {name: version(name) for name in PACKAGES},
        "blas": "; ".join(sorted(libraries)) or "unknown",
    }


def stamp(notebook: str, studies_only: bool = False) -> dict[str, Any]:
    """The commit, date and machine of a job that starts now."""
    date = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    commit = _commit(notebook, studies_only)
    used = json.loads(os.environ[PLATFORM]) if PLATFORM in os.environ else platform_used()
    # Jobs with the same `platform` give the same bits. An unknown processor is only like itself.
    alike = digest(_processor() or platform.node(), platform.libc_ver(), used)
    return {"commit": commit, "date": date, "machine": _machine(), "platform": alike, **used}


def git(*arguments: str, given: bytes = b"") -> bytes | None:
    """The output of git in the checkout; None if that fails, or if there is no git or checkout."""
    if not (IN_CHECKOUT and Path(ROOT, ".git").exists()):
        return None
    # Inside a git hook, these would point at another repository.
    ours = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    try:
        command = ["git", "-C", str(ROOT), *arguments]
        return subprocess.check_output(command, input=given, env=ours, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return None


def _commit(notebook: str, studies_only: bool) -> str:
    """HEAD, marked if what the job executes differs from it; the version if there is no git."""
    if (head := git("rev-parse", "HEAD")) is None:
        return f"sketchinv {version('sketchinv')}"
    content, path = sources(notebook, studies_only), notebook_path(notebook)
    files = [source_path(name) for name in content["library"]]
    files += [path.with_name(name) for name in content["tables"]]
    committed, *others = _at_head([path, *files])
    cells = json.loads(committed or '{"cells": []}')["cells"]
    clean = _cells_digest(cells, studies_only) == content["cells"]
    clean = clean and others == [file.read_bytes() for file in files]
    return head.decode().strip() + ("" if clean else " with edits")


def _at_head(files: list[Path]) -> list[bytes | None]:
    """What each file holds in the last commit, from one call of git; None if it is not there."""
    names = "".join(f"HEAD:{file.relative_to(ROOT).as_posix()}\n" for file in files)
    answers = BytesIO(git("cat-file", "--batch=%(objectsize)", given=names.encode()) or b"")
    contents: list[bytes | None] = []
    for _ in files:  # each answer is a line with the size, the content, and a newline
        size = answers.readline().strip()
        contents.append(answers.read(int(size) + 1)[:-1] if size.isdigit() else None)
    return contents


def _machine() -> str:
    """The kind of computer, without its name."""
    processor = _processor().get("model name", platform.processor())
    parts = f"{platform.system()} {platform.machine()}", processor, f"{os.cpu_count()} cores"
    return ", ".join(filter(None, parts))


def _processor() -> dict[str, str]:
    """What Linux tells of the processor that can change how a sum is rounded; nothing elsewhere."""
    details = Path("/proc/cpuinfo")
    text = details.read_text() if details.is_file() else ""
    return dict(re.findall(r"^(model name|cache size|flags|Features)\s*: (.*)", text, re.MULTILINE))
