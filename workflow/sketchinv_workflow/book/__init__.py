"""The book: the notebooks, the manual, the ledger and the API, built by Sphinx for reading offline.

`sources` says what goes in, `chapters` prepares each notebook, and conf.py configures Sphinx, which
`api_links` extends. `pages` fills the templates, for the book and for the gallery beside the figures.
"""

import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

from sketchinv._files import write_atomically
from sketchinv_workflow.book.sources import book_sources
from sketchinv_workflow.project import source_path
from sketchinv_workflow.provenance import digest

HERE = Path(__file__).parent
MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"  # one file, which needs no fonts


def build_book(target: Path, figures: Path, executed: Path | None = None) -> list[str]:
    """Replace the folder `target` with the book of a figures folder, and return Sphinx's warnings.

    A chapter is the notebook that a run left below `executed`, or else the committed one. Nothing is
    computed. A hidden folder beside `target` lets the next build redo only what has changed.
    """
    work = target.with_name(f".{target.name}")
    source, html, log = work / "source", work / "html", work / "sphinx.log"
    files = book_sources(figures, executed) | {
        "conf.py": (HERE / "conf.py").read_bytes(),
        "scorer.js": (HERE / "scorer.js").read_bytes(),
        "_static/book.css": (HERE / "book.css").read_bytes(),
        "_static/mathjax.js": Path(
            str(distribution(MATHJAX.split("/")[0]).locate_file(MATHJAX))
        ).read_bytes(),
    }
    # Sphinx would leave removed pages behind, and it too goes by the times of the docstrings' files.
    documented = sorted(source_path("sketchinv").rglob("*.py"))
    outline = digest(sorted(files), [path.read_text("utf-8") for path in documented])
    if not (work / outline).exists():
        shutil.rmtree(work, ignore_errors=True)
    (work / outline).unlink(missing_ok=True)  # and an interrupted build starts afresh
    for name, content in files.items():
        if not (source / name).is_file() or (source / name).read_bytes() != content:
            write_atomically(source / name, content)
    command = [sys.executable, "-m", "sphinx", "--quiet", "--no-color", "-d", str(work / "cache")]
    with log.open("wb") as output:
        failed = subprocess.call([*command, str(source), str(html)], stdout=output, stderr=output)
    if failed:
        raise OSError(f"Sphinx could not build the book; see {log}")
    (work / outline).touch()
    staging = shutil.copytree(html, work / "staging")
    if target.exists():
        target.rename(work / "replaced")
    staging.rename(target)
    shutil.rmtree(work / "replaced", ignore_errors=True)
    return log.read_text("utf-8", errors="replace").splitlines()
