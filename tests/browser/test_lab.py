"""Drive the explorers in real JupyterLab, in headless Chromium.

Run with ``SKETCHINV_BROWSER=1 pytest tests/browser``. It needs the extra ``browser`` and a Chromium on
PATH. Each test leaves screenshots in its temporary folder, which ``--basetemp`` can choose.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest

from sketchinv._files import write_atomically
from sketchinv_workflow.project import NOTEBOOKS, ROOT

SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},  # keeps every cell in the page
}
PATIENCE = 90  # seconds
EXPLORERS = [
    path.name
    for path in sorted(NOTEBOOKS.glob("explore/*.ipynb"))
    if "explore(" in path.read_text(encoding="utf-8")
]


@pytest.fixture(scope="module")
def lab(playwright, tmp_path_factory):
    """The address and token of `sketchinv lab`, and the copy of the notebooks that it serves."""
    home = tmp_path_factory.mktemp("lab")
    for folder in "notebooks", "figures":
        shutil.copytree(ROOT / folder, home / "project" / folder)
    for name, values in SETTINGS.items():
        path = home / f"JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        write_atomically(path, json.dumps(values))
    token = secrets.token_hex()
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    environment = os.environ | {name: str(home / name) for name in folders}
    command = [sys.executable, "-m", "sketchinv", "lab", "--no-browser", "--ip=127.0.0.1"]
    command += ["--port=0", f"--ServerApp.root_dir={home / 'project'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")
    with (home / "server.log").open("w") as log:
        server = subprocess.Popen(
            command, cwd=ROOT, env=environment | {"JUPYTER_TOKEN": token}, stdout=log, stderr=log
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in (output := (home / "server.log").read_text("utf-8")):
            assert server.poll() is None and time.monotonic() < deadline, output
            time.sleep(0.2)
        (about,) = (home / "JUPYTER_RUNTIME_DIR").glob("jpserver-*.json")
        yield f"http://127.0.0.1:{json.loads(about.read_text())['port']}", token, home / "project"
    finally:
        server.terminate()
        server.wait(PATIENCE)


@pytest.fixture
def visit(browser, lab, tmp_path):
    """Open a path of the server in a new window."""
    address, token, _ = lab
    page = browser.new_page(viewport={"width": 1280, "height": 1000})
    page.set_default_timeout(1000 * PATIENCE)

    def visit(path):
        page.goto(f"{address}/{path}?token={token}")
        page.locator(".jp-Notebook h1:visible").first.wait_for()
        return page

    yield visit
    page.screenshot(path=tmp_path / "last.png")
    page.close()


def run_all(page):
    page.get_by_text("(ipykernel) | Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu-item[data-command='runmenu:run-all']").click()


def test_the_lab_opens_on_the_index_with_no_pop_up_and_changes_no_file(playwright, visit, lab):
    page = visit("")
    playwright.expect(page.locator(".lm-TabBar-tab.jp-mod-current")).to_have_text("index.ipynb")
    page.get_by_text("(ipykernel) | Idle").wait_for()
    page.wait_for_timeout(130_000)  # an autosave would come after two minutes
    assert page.locator(".jp-Dialog, .Toastify__toast").count() == 0
    assert (lab[2] / "notebooks/index.ipynb").read_bytes() == (
        NOTEBOOKS / "index.ipynb"
    ).read_bytes()


@pytest.mark.parametrize("name", EXPLORERS)
def test_moving_a_control_changes_the_picture(playwright, visit, tmp_path, name):
    page = visit(f"lab/workspaces/{name.partition('.')[0]}/tree/notebooks/explore/{name}")
    run_all(page)
    picture, status = (page.locator(f".explorer-{part}").first for part in ("picture", "status"))
    errors = page.locator("[data-mime-type='application/vnd.jupyter.stderr']")
    picture.or_(errors).first.wait_for(state="attached")
    assert errors.all_inner_texts() == []
    picture.scroll_into_view_if_needed()
    before, address = picture.screenshot(), picture.get_attribute("src")
    page.screenshot(path=tmp_path / "first.png")

    slider = page.locator(".noUi-base").first
    slider.click(position={"x": 0.8 * slider.bounding_box()["width"], "y": 2})
    playwright.expect(picture).not_to_have_attribute("src", address)
    playwright.expect(status).to_have_text("")
    assert picture.screenshot() != before
    assert errors.all_inner_texts() == []


def test_a_chapter_opens_on_its_picture_with_its_bookkeeping_folded(playwright, visit):
    page = visit("lab/workspaces/chapter/tree/notebooks/roosta2014/weightings.ipynb")
    picture = page.locator(".jp-MarkdownCell img").first
    playwright.expect(picture).to_be_in_viewport()
    playwright.expect(picture).to_have_js_property("complete", True)
    assert picture.evaluate("image => image.naturalWidth") > 0
    fold = page.locator(".jp-InputPlaceholder").first
    playwright.expect(fold).to_contain_text("# Imports")
