"""The manual's examples run, and the subpackages import one way."""

import re

import pytest

from sketchinv.compendium.project import PACKAGE, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = {
    p.name: "".join(re.findall(r"```python\n(.*?)```", p.read_text("utf-8"), re.S)) for p in PAGES
}


@pytest.mark.parametrize("page", [name for name, code in CODE.items() if code])
def test_examples_run(page):
    exec(compile(CODE[page], page, "exec"), {})


@pytest.mark.parametrize("subpackage", ["estimators", "physics", "solvers"])
def test_the_core_imports_only_itself_and_the_estimators(subpackage):
    for module in (PACKAGE / subpackage).rglob("*.py"):
        imported = re.findall(r"from sketchinv\.([a-z]\w*)", module.read_text("utf-8"))
        assert set(imported) <= {subpackage, "estimators"}, module
