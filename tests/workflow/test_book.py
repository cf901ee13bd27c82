"""The book that is built from the committed files."""

import re
from pathlib import Path

from sketchinv_workflow.book.pages import content_of
from sketchinv_workflow.project import COMMITTED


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


def test_the_front_page_gives_every_finding(book):
    front = (book / "index.html").read_text("utf-8")
    findings = [row for paper in content_of(COMMITTED["paper"])["papers"] for row in paper.findings]
    assert front.count(">Evidence<") == len(findings) > 0
    assert "ours_against_published.png" in front
