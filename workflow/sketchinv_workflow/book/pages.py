"""Markdown made from a figures folder: its gallery, the README's scoreboard, and the book's own pages."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sketchinv._files import write_atomically
from sketchinv_workflow.chapter.comparison import accepted, overview_plot, published_number
from sketchinv_workflow.chapter.showing import heading, readable, title_of
from sketchinv_workflow.chapter.style import render, use_style
from sketchinv_workflow.claims import COLUMNS, Row, paper_rows, read_rows
from sketchinv_workflow.notebooks import NUMBERED, item_headings
from sketchinv_workflow.project import (
    COMMITTED,
    NOTEBOOKS,
    ROOT,
    TITLES,
    notebook_path,
    read_manifest,
)

SCOREBOARD = re.compile(r"(?<=<!-- scoreboard -->\n).*(?=<!-- /scoreboard -->)", re.DOTALL)
OVERVIEW = "ours_against_published.png"


@dataclass
class Paper:
    """All that a figures folder holds on one paper. `claims` are only the rows with a verdict."""

    key: str
    title: str
    claims: list[Row]
    findings: list[Row]
    unscored: list[Row]
    items: list[dict[str, Any]] = field(default_factory=list)

    def count(self, kind: str) -> int:
        """How many of the paper's own figures, or tables, there are."""
        return sum(item["kind"] == kind and item["published"] for item in self.items)

    @property
    def summary(self) -> str:
        """What the paper claims and how that fared, in plain words."""
        path = NOTEBOOKS / self.key / "summary.md"
        return path.read_text("utf-8").strip() if path.is_file() else ""

    @property
    def verdicts(self) -> Counter[str]:
        return Counter(row["verdict"] for row in self.claims)

    @property
    def outcome_words(self) -> str:
        """How the findings fared, such as "4 hold, 1 fails"."""
        counts = Counter(row["outcome"] for row in self.findings)
        words = {"holds": "hold", "in part": "in part", "fails": "fail"}
        return ", ".join(
            f"{n} {w if n > 1 else key}" for key, w in words.items() if (n := counts[key])
        )

    @property
    def causes(self) -> Counter[str]:
        """The rows that differ, by the kind of their cause."""
        differing = [row for row in self.claims if row["verdict"] == "differs"]
        return Counter(row["cause"].partition(":")[0] or "unknown" for row in differing)


def write_pages(figures: Path) -> None:
    """Write the gallery and the overview beside the figures, and renew the README if they are its."""
    content = content_of(figures)
    if content["ledger"]:
        use_style()
        write_atomically(figures / OVERVIEW, render(overview_plot(content["ledger"]), dpi=200))
    else:
        (figures / OVERVIEW).unlink(missing_ok=True)
    write_atomically(figures / "README.md", fill("gallery.md", **content))
    if figures == COMMITTED["paper"] and (readme := ROOT / "README.md").is_file():
        write_atomically(readme, with_scoreboard(readme.read_text("utf-8"), figures))


def with_scoreboard(readme: str, figures: Path) -> str:
    """`readme` with the ledger's totals between its scoreboard markers."""
    board = fill("scoreboard.md", link="docs/{}.md", **content_of(figures))
    return SCOREBOARD.sub(lambda _: board, readme)


def content_of(figures: Path) -> dict[str, Any]:
    """What the templates show: the manifest, the rows with verdicts, and each `Paper`."""
    manifest = read_manifest(figures)
    blank = dict.fromkeys(COLUMNS, "")  # a ledger of version 0.1 has fewer columns
    ledger = [blank | row for row in read_rows(figures / "claims.csv") if row["verdict"]]
    tables = ledger, read_rows(figures / "findings.csv"), paper_rows("unscored.csv")
    papers: dict[str, Paper] = {}
    for notebook, entry in manifest.get("notebooks", {}).items():
        key = notebook.split("/")[0]
        own, findings, unscored = ([row for row in rows if row["paper"] == key] for rows in tables)
        paper = papers.setdefault(key, Paper(key, TITLES.get(key, key), own, findings, unscored))
        shown = {name: item for name, item in entry["items"].items() if item["kind"] != "claim"}
        path = notebook_path(notebook)
        headings = item_headings(path) if path.is_file() else {}
        paper.items += [
            _described(notebook, name, item, figures, headings.get(name, ""))
            for name, item in shown.items()
        ]
        paper.items.sort(key=lambda item: item["order"])
    return {
        "papers": [papers[key] for key in TITLES | papers if key in papers],
        "ledger": ledger,
        "n_plotted": sum(published_number(row) is not None for row in ledger),
        "manifest": manifest,
    }


def label_of(notebook: str, item: str) -> str:
    """The book's name for the cell that makes an item."""
    return re.sub(r"[^a-z0-9]", "-", f"{notebook.split('/')[0]} {item}".lower())


def fill(template: str, **content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("sketchinv_workflow.book"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "readable": readable,
        "accepted": accepted,
        "short_commit": _short_commit,
        "text": lambda value: re.sub(r"([\\`*_|<$\[\]])", r"\\\1", str(value)),  # as plain words
    }
    return environment.get_template(template).render(**content)


def _short_commit(stamp: str) -> str:
    first, _, rest = stamp.partition(" ")
    return stamp if first == "sketchinv" else f"commit {first[:7]} {rest}".strip()


def _described(
    notebook: str, name: str, item: dict[str, Any], figures: Path, section: str
) -> dict[str, Any]:
    """An item as the templates need it. One of ours takes its title from its notebook's `section`."""
    numbered = NUMBERED.fullmatch(name)
    position = [int(part) for part in numbered[2].split(".")] if numbered else []
    own_section = section and not numbered and not section.startswith(("Figure", "Table"))
    rows = read_rows(figures / item["file"]) if item["kind"] == "table" else []
    return item | {
        "title": section.removesuffix(" (ours)") if own_section else title_of(name),
        "notebook": notebook,
        "label": label_of(notebook, name),
        "published": bool(numbered),
        "order": (not numbered, bool(numbered) and item["kind"], position),
        "columns": [heading(column, item.get("headings", {})) for column in (rows or [{}])[0]],
        "rows": [list(row.values()) for row in rows],
    }
