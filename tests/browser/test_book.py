"""Read the book in headless Chromium, from disk and offline."""

import pytest


@pytest.fixture
def page(browser, book):
    """A window that fails the test if a page asks for anything that the book does not hold."""
    context, problems = browser.new_context(offline=True), []
    page = context.new_page()
    page.on("requestfailed", lambda request: problems.append(request.url))
    page.on("pageerror", problems.append)
    yield page
    context.close()
    assert not problems


@pytest.mark.parametrize("width", [390, 1400])
def test_every_page_fits_the_window_and_its_mathematics_displays(page, book, width):
    page.set_viewport_size({"width": width, "height": 900})
    for path in sorted(book.rglob("*.html")):
        page.goto(path.as_uri())
        if n_formulas := page.locator(".math").count():
            page.wait_for_function(
                f"document.querySelectorAll('mjx-container').length >= {n_formulas}"
            )
        assert page.locator("[data-mjx-error], mjx-container [fill='red']").count() == 0, path
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), path
        cut_off = "cells => cells.filter(c => c.scrollWidth > c.clientWidth).map(c => c.innerText)"
        assert width < 1400 or page.locator(".cell_input pre").evaluate_all(cut_off) == [], path


def test_a_search_for_a_figure_gives_the_figures_first(playwright, page, book):
    page.goto((book / "search.html").as_uri() + "?q=Figure+5")
    results = page.locator("ul.search a")
    for place in range(3):  # three of the papers have one
        playwright.expect(results.nth(place)).to_contain_text("> Figure 5")


def test_two_clicks_lead_from_the_front_page_to_a_figure(playwright, page, book):
    page.goto((book / "index.html").as_uri())
    page.locator("article").get_by_role("link", name="gallery").click()
    page.locator(".thumbnail:has(a[href$='#roosta2015-figure-5'])").click()
    playwright.expect(page.get_by_role("heading", name="Figure 5")).to_be_in_viewport()
    assert page.locator(".cell_input button.copybtn").count() > 10
