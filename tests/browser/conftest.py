"""Headless Chromium, for tests that run only with SKETCHINV_BROWSER=1 and the extra ``browser``."""

import os
import shutil

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


@pytest.fixture(scope="session")
def playwright():
    if os.getenv("SKETCHINV_BROWSER") != "1" or CHROMIUM is None:
        pytest.skip("needs SKETCHINV_BROWSER=1, and chromium on PATH")
    module = pytest.importorskip("playwright.sync_api")
    module.expect.set_options(timeout=90_000)
    return module


@pytest.fixture(scope="session")
def browser(playwright):
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
