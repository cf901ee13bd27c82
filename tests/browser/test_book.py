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


def test_a_search_finds_a_figure_and_the_gallery_leads_to_its_cell(playwright, page, book):
    page.goto((book / "search.html").as_uri() + "?q=Figure+5")
    found = page.locator("ul.search a[href*='roosta2015/inversions.html']").first
    playwright.expect(found).to_be_visible()
    page.goto((book / "figures" / "roosta2015.html").as_uri())
    page.locator("section:has(> h2:has-text('Figure 5'))").get_by_text("Go to its cell").click()
    playwright.expect(page.get_by_role("heading", name="Figure 5")).to_be_in_viewport()
