"""Pages made from a figures folder: the HTML report, the gallery and the README's scoreboard."""

import base64
import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from pygments.formatters import HtmlFormatter

from sketchinv._files import write_atomically
from sketchinv.compendium.claims import read_rows, scoreboard
from sketchinv.compendium.notebook_html import NotebookExporter
from sketchinv.compendium.project import COMMITTED, ROOT, TITLES, Folders, read_manifest

SCOREBOARD = re.compile(r"(?<=<!-- scoreboard -->\n).*(?=<!-- /scoreboard -->)", re.DOTALL)


def write_pages(folders: Folders) -> Path:
    """Write the report, and the gallery beside the figures. Return the report's path."""
    report = folders.results / "report"
    content = _content(folders.figures)
    exporter, highlighting = NotebookExporter(), HtmlFormatter().get_style_defs(".highlight")
    executed = set()
    for name in read_manifest(folders.figures)["notebooks"]:
        source, page = folders.results / name / "notebook.ipynb", report / f"{name}.html"
        if not source.is_file():
            continue
        executed.add(name)
        if not page.is_file() or page.stat().st_mtime < source.stat().st_mtime:
            body = exporter.from_filename(str(source))[0]
            write_atomically(page, _render("notebook.html", name=name, body=body, css=highlighting))
    write_atomically(report / "index.html", _render("report.html", executed=executed, **content))
    write_atomically(folders.figures / "README.md", _render("gallery.md", **content))
    if folders.figures == COMMITTED["paper"]:
        readme = ROOT / "README.md"
        write_atomically(readme, with_scoreboard(readme.read_text("utf-8"), folders.figures))
    return report / "index.html"


def with_scoreboard(readme: str, figures: Path) -> str:
    """`readme` with the ledger's totals between its scoreboard markers."""
    return SCOREBOARD.sub(lambda _: _render("scoreboard.md", **_content(figures)), readme)


def _content(figures: Path) -> dict[str, Any]:
    """What the templates show: for each paper its items, claims and totals."""
    manifest, ledger = read_manifest(figures), read_rows(figures / "claims.csv")
    scores = scoreboard(ledger)
    papers: dict[str, dict[str, Any]] = {}
    for notebook, entry in manifest["notebooks"].items():
        key = notebook.split("/")[0]
        paper = papers.setdefault(key, {"key": key, "title": TITLES.get(key, key), "outputs": []})
        paper |= {"claims": [r for r in ledger if r["paper"] == key], "score": scores.get(key)}
        for name, item in entry["items"].items():
            if item["kind"] == "claim":
                continue
            path, numbered = figures / item["file"], re.fullmatch(r"(figure|table)_([\d.]+)", name)
            position = [int(part) for part in numbered[2].split(".")] if numbered else []
            paper["outputs"].append(
                item
                | {
                    "title": name.replace("_", " ").capitalize(),
                    "notebook": notebook,
                    "published": bool(numbered),
                    "order": (not numbered, bool(numbered) and item["kind"], position),
                    "path": path,
                    "rows": read_rows(path) if item["kind"] == "table" else None,
                }
            )
    order = [key for key in TITLES | papers if key in papers]
    return {"papers": [papers[key] for key in order], "manifest": manifest}


def _render(template: str, **content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("sketchinv.compendium"),
        autoescape=select_autoescape(),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["readable"] = _readable
    environment.filters["embedded"] = lambda path: base64.b64encode(path.read_bytes()).decode()
    return environment.get_template(template).render(**content)


def _readable(text: str) -> str:
    """Shorten each number of a value or a range: counts in full, others to four digits."""

    def shorten(word: str) -> str:
        try:
            number = float(word)
        except ValueError:
            return word
        return f"{number:,.0f}" if 1000 <= abs(number) < 1e9 else f"{number:.4g}"

    return " to ".join(map(shorten, text.split(" to ")))
