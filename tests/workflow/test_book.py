"""The book that is built from the committed files."""

import re
from pathlib import Path

from sketchinv_workflow.book.pages import content_of
from sketchinv_workflow.project import COMMITTED, NOTEBOOKS


def test_no_page_loads_anything_from_the_network(book):
    for path in [*book.rglob("*.html"), *book.rglob("*.css")]:
        loads = r'<(?:script|img|link)[^>]* (?:src|href)="(?:https?:)?//|url\(["\']?(?:https?:)?//'
        assert not re.search(loads, path.read_text("utf-8")), path


def test_each_item_has_a_heading_and_links_to_its_own_cell(book):
    for paper in content_of(COMMITTED["paper"])["papers"]:
        gallery = (book / "figures" / f"{paper.key}.html").read_text("utf-8")
        for item in paper.items:
            page = f"notebooks/{item['notebook']}.html"
            assert f"{page}#{item['label']}" in gallery
            html = (book / page).read_text("utf-8")
            _, found, rest = html.partition(f'id="{item["label"]}"')
            assert found, item["label"]
            if item["published"]:
                next_item = re.search(
                    r"""(?:"|&quot;)((?:figure|table)_[\d.]+)(?:"|&quot;)""", rest
                )[1]
                assert next_item == Path(item["file"]).stem
                assert re.search(f"<h[23]>{item['title']}:", html), item["label"]


def test_the_audit_gives_every_finding_and_the_front_page_sums_each_paper_up(book):
    front, audit = ((book / f).read_text("utf-8") for f in ("index.html", "verdicts/README.html"))
    papers = [paper for paper in content_of(COMMITTED["paper"])["papers"] if paper.claims]
    assert audit.count(">Evidence<") == sum(len(paper.findings) for paper in papers) > 0
    assert "ours_against_published.png" in audit and "recoveries.png" in front
    assert all(f"<strong>{paper.key}.</strong>" in front for paper in papers)


def test_the_gallery_has_a_thumbnail_for_each_item_with_the_papers_47_first(book):
    gallery = (book / "figures" / "README.html").read_text("utf-8")
    papers, _, ours = gallery.partition("<h2>Our own")
    items = [item for paper in content_of(COMMITTED["paper"])["papers"] for item in paper.items]
    assert (papers.count("<img alt"), papers.count('"miniature"')) == (39, 8)
    for part, published in ((papers, True), (ours, False)):
        labels = [item["label"] for item in items if item["published"] == published]
        assert re.findall(r'href="\.\./notebooks/[\w/]+\.html#([\w-]+)"', part) == labels


def test_each_chapter_can_be_downloaded(book):
    for page in (book / "notebooks").rglob("*.html"):
        target = re.search(r'<a download href="(.+?)"', page.read_text("utf-8"))[1]
        notebook = NOTEBOOKS / page.relative_to(book / "notebooks").with_suffix(".ipynb")
        assert (page.parent / target).read_bytes() == notebook.read_bytes()


def test_library_names_link_to_their_entries_in_the_reference(book):
    reference = (book / "reference.html").read_text("utf-8")
    pages = {page: page.read_text("utf-8") for page in book.rglob("*.html")}
    links = {page: re.findall(r'class="api" href="(.+?)#(.+?)"', pages[page]) for page in pages}
    for page, targets in links.items():
        for file, entry in targets:
            assert (page.parent / file).samefile(book / "reference.html")
            assert f'id="{entry}"' in reference
    names = {
        entry.split(".")[-1] for _, entry in links[book / "notebooks/roosta2015/inversions.html"]
    }
    assert {"sample_size", "invert_by_sampling"} <= names
    assert "fit" not in names  # that chapter defines its own
