"""The files that Sphinx reads. They are laid out as the project is, so relative links carry over."""

import posixpath
import re
from functools import partial
from pathlib import Path
from typing import Any

import sketchinv
from sketchinv_workflow.book.chapters import as_page
from sketchinv_workflow.book.pages import OVERVIEW, Paper, content_of, fill
from sketchinv_workflow.claims import paper_rows
from sketchinv_workflow.notebooks import cells_of, modules_imported, source_of
from sketchinv_workflow.project import ROOT, TITLES, notebook_names, notebook_path, source_path

LINK = re.compile(r"(?<!!)\[([^\[\]]*)\]\(([\w./-]+)(#[\w.-]*|\?download)?\)")
PICTURE = re.compile(r'!\[[^\]]*\]\(([\w./-]+)\)|<img src="([\w./-]+)"')
LEAD = "figures/beyond/recoveries.png"  # the front page opens on it
MANUAL = (
    *("workflow", "ledger", "api", "many-sources", "fit", "least-squares", "trace"),
    *("field-data", "crosshole", "soundings", "tank", "field-results"),
)


def book_sources(figures: Path, executed: Path | None) -> dict[str, bytes]:
    """Every source file by its name in the book. See `build_book` for the arguments."""
    book = _Book(figures)
    for page in sorted(ROOT.glob("docs/*.md")):
        book.add(f"docs/{page.name}", page.read_text("utf-8"))
    chapters = _reading_order()
    for name in chapters:
        book.add_chapter(name, executed)
    for paper in book.content["papers"]:
        book.add_filled(f"figures/{paper.key}.md", "gallery.md", paper=paper, cells=book.cells)
        if paper.claims:
            book.add_filled(f"verdicts/{paper.key}.md", "verdicts.md", paper=paper, **_notes(paper))
    book.add_filled("figures/README.md", "galleries.md", cells=book.cells)
    if book.content["ledger"]:
        book.add_filled("verdicts/README.md", "audit.md", overview=OVERVIEW)
    book.add_filled("provenance.md", "provenance.md")
    names = {"public": sketchinv.__all__, "called": _also_called(chapters)}
    book.files["reference.rst"] = fill("book/reference.rst", **names).encode()
    pages = [
        name.rsplit(".", 1)[0]
        for name in book.files
        if name.endswith((".md", ".ipynb", ".rst")) and not name.startswith("_static/")
    ]
    entries = book.content["manifest"].get("notebooks", {})
    on_paper = book.content["manifest"].get("scale") == "paper"
    unjudged = [name for name, entry in entries.items() if not entry.get("judged", on_paper)]
    front = {"pages": pages, "contents": _contents(pages, chapters), "unjudged": unjudged}
    book.add_filled("index.md", "front.md", lead=LEAD if LEAD in book.files else None, **front)
    return book.files


class _Book:
    """Collects pages, with every file that they link to."""

    def __init__(self, figures: Path) -> None:
        self._figures, self.content = figures, content_of(figures)
        self.files: dict[str, bytes] = {}
        self.cells: set[str] = set()
        papers = self.content["papers"]
        self._in_gallery = {f"figures/{i['file']}": i["label"] for p in papers for i in p.items}
        self._papers = [paper.key for paper in papers]
        self._judged = [paper.key for paper in papers if paper.claims]

    def add(self, name: str, text: str) -> None:
        self.files[name] = self._relink(name, text).encode()

    def add_filled(self, name: str, template: str, **content: Any) -> None:
        helpers = {
            "badge": _badge,
            "label": lambda finding: "finding-" + re.sub(r"[._]", "-", finding),
        }
        self.add(name, fill(f"book/{template}", **self.content, **helpers, **content))

    def add_chapter(self, name: str, executed: Path | None) -> None:
        page, notebook = f"notebooks/{name}.ipynb", notebook_path(name)
        self.files[f"_static/{page}"] = notebook.read_bytes()
        origin = (
            f'<a download href="{"../" * page.count("/")}_static/{page}">Download this notebook</a>, '
            f"or open <code>{page}</code> with <code>python run.py lab</code>."
        )
        if executed:
            # A results folder can hold runs that were published elsewhere, at other parameters.
            entry = self.content["manifest"]["notebooks"].get(name, {})
            stamp = executed / name / "stamp.json"
            if stamp.is_file() and f'"{entry.get("date")}"' in stamp.read_text("utf-8"):
                notebook = executed / name / "notebook.ipynb"
                if not entry["judged"]:
                    origin += " <b>This run was not at the paper's parameters, which the prose describes.</b>"
            else:
                origin += " This page shows its committed output, not this run's."
        self.files[page], labels = as_page(name, notebook, origin, partial(self._relink, page))
        self.cells |= labels

    def _relink(self, page: str, text: str) -> str:
        """Point links at the book's own pages where it has them, and bring along other targets."""

        def link(found: re.Match[str]) -> str:
            words, path = found[1], _resolved(page, found[2])
            if path in self._in_gallery and not page.startswith("figures/"):
                return f"[{words}](#gallery-{self._in_gallery[path]})"
            if path in ("figures/claims.csv", "figures/findings.csv") and not found[3]:
                own = [key for key in self._judged if key in page]
                return (
                    f"[{words}](/verdicts/{own[0] if own else 'README'}.md)"
                    if self._judged
                    else words
                )
            if path == "figures/README.md" and found[3]:
                paper = found[3][1:]
                return f"[{words}](/figures/{paper}.md)" if paper in self._papers else words
            if path in ("README.md", "notebooks/index.ipynb"):
                return f"[{words}](/index.md)"
            if path.endswith((".md", ".ipynb")):
                return found[0]
            return f"[{words}]({found[2]})" if self._bring(path) else words

        for found in PICTURE.finditer(text):
            self._bring(_resolved(page, found[1] or found[2]))
        return LINK.sub(link, text)

    def _bring(self, path: str) -> bool:
        """Add a file of the run's figures, or failing that of the project; say whether there is one."""
        own = [self._figures / path.removeprefix("figures/")] if path.startswith("figures/") else []
        source = next((file for file in (*own, ROOT / path) if file.is_file()), None)
        if source and not path.startswith("../"):
            self.files[path] = source.read_bytes()
        return path in self.files


def _resolved(page: str, target: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), target))


def _reading_order() -> list[str]:
    """Every notebook but the index, in the order in which the index links to them."""
    index = notebook_path("index")
    linked = re.findall(r"\(([\w/]+)\.ipynb\)", index.read_text("utf-8")) if index.is_file() else []
    names = [name for name in notebook_names() if name != "index"]
    return [name for name in dict.fromkeys([*linked, *names]) if name in names]


def _also_called(chapters: list[str]) -> list[str]:
    """The library's functions and classes that the chapters import, other than the public ones."""
    cells = [cell for name in chapters for cell in cells_of(notebook_path(name))]
    code = [source_of(cell) for cell in cells if cell["cell_type"] == "code"]
    return sorted(
        name
        for name in set().union(*map(modules_imported, code))
        if name.startswith("sketchinv.")
        and (last := name.rpartition(".")[2]) not in (*sketchinv.__all__, last.upper())
        and not name.startswith("sketchinv.solvers.results.")  # the page has those anyway
        and not source_path(f"{name.replace('.', '/')}.py").is_file()
    )


def _contents(pages: list[str], chapters: list[str]) -> dict[str, list[str]]:
    """The sidebar: its pages by part."""
    overviews = [page for page in ("figures/README", "verdicts/README") if page in pages]
    contents = {"Start here": [f"notebooks/{n}" for n in chapters if "/" not in n] + overviews}
    folders = dict.fromkeys(name.split("/")[0] for name in chapters if "/" in name)
    captions = {
        key: f"{key}:{title.partition(':')[2]}" for key, title in TITLES.items() if ":" in title
    }
    captions = TITLES | captions | {"explore": "Explore"}
    for key in (key for key in captions | folders if key in folders):
        extras = {
            "Figures and tables": "figures",
            "Verdicts": "verdicts",
            "Departures and misprints": "docs",
        }
        contents[captions.get(key, key)] = [
            *(f"notebooks/{name}" for name in chapters if name.startswith(f"{key}/")),
            *(
                f"{title} <{where}/{key}>"
                for title, where in extras.items()
                if f"{where}/{key}" in pages
            ),
        ]
    manual = [page for page in pages if page.startswith("docs/") and page[5:] not in folders]
    first = [f"docs/{name}" for name in MANUAL if f"docs/{name}" in manual]
    contents["Manual"] = list(dict.fromkeys([*first, "reference", *manual, "provenance"]))
    return contents


def _notes(paper: Paper) -> dict[str, Any]:
    """The distinct notes of a paper's rows, each row's numbers among them, and the deciding rows."""
    notes: dict[tuple[str, str], int] = {}
    numbers = {}
    for row in paper.claims:
        own = {
            f"Cause: {row['cause']}" if row["cause"] else "Note": row["note"],
            "Chosen by looking at the published value": row["chosen_by_looking"],
            "Misprint": row["misprint"],
        }
        numbers[row["id"]] = [
            notes.setdefault(note, len(notes) + 1) for note in own.items() if note[1]
        ]
    deciding = {key for row in paper_rows("findings.csv") for key in row["decided_by"].split()}
    return {"notes": list(notes), "note_numbers": numbers, "deciding": deciding}


def _badge(word: str) -> str:
    return f'<span class="badge {word.replace(" ", "-")}">{word}</span>'
