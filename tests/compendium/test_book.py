"""The book that is built from the committed files."""

import re

from sketchinv.compendium.pages import content_of
from sketchinv.compendium.project import COMMITTED


def test_no_page_loads_anything_from_the_network(book):
    for path in [*book.rglob("*.html"), *book.rglob("*.css")]:
        loads = r'<(?:script|img|link)[^>]* (?:src|href)="(?:https?:)?//|url\(["\']?(?:https?:)?//'
        assert not re.search(loads, path.read_text("utf-8")), path


def test_each_item_links_to_the_section_that_holds_its_code(book):
    for paper in content_of(COMMITTED["paper"])["papers"]:
        gallery = (book / "figures" / f"{paper.key}.html").read_text("utf-8")
        for item in paper.items:
            page = f"notebooks/{item['notebook']}.html"
            assert f"{page}#{item['label']}" in gallery
            _, found, rest = (book / page).read_text("utf-8").partition(f'id="{item["label"]}"')
            assert found, item["label"]
            if item["published"]:
                assert re.search("<h[23]>([^<]*)", rest)[1].startswith(item["title"] + ":"), item[
                    "label"
                ]


def test_the_front_page_gives_every_finding(book):
    front = (book / "index.html").read_text("utf-8")
    findings = [row for paper in content_of(COMMITTED["paper"])["papers"] for row in paper.findings]
    assert front.count(">Evidence<") == len(findings) > 0
    assert "ours_against_published.png" in front
