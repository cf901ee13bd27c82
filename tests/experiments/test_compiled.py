"""The cache of machine code survives damage, and never serves code that an edit has outdated."""

import shutil
import subprocess
import sys

from sketchinv_workflow.project import source_path

HEADER = "from sketchinv_experiments._compiled import compiled\n"
INNER = HEADER + "@compiled\ndef inner(x):\n    return 2 * x\n"
OUTER = HEADER + "from sketchinv_experiments.inner import inner\n"
OUTER += "@compiled\ndef outer(x):\n    return inner(x) + 1\n"
PROGRAM = "from sketchinv_experiments.outer import outer\n"
PROGRAM += "print(outer(10), 'loaded' if outer.stats.cache_hits else 'compiled')"


def test_machine_code_is_reused_until_it_is_damaged_or_outdated(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    package = tmp_path / "sketchinv_experiments"
    package.mkdir()
    for name, text in {"__init__": "", "inner": INNER, "outer": OUTER}.items():
        (package / f"{name}.py").write_text(text)
    options = package / "_compiled.py"
    shutil.copy(source_path("sketchinv_experiments/_compiled.py"), options)

    def run():
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert run() == "21 compiled"
    indexes = list(package.rglob("*.nbi"))
    assert len(indexes) == 2
    for index in indexes:
        index.write_bytes(b"")
    assert [run(), run()] == ["21 compiled", "21 loaded"]
    (package / "inner.py").write_text(INNER.replace("2 * x", "3 * x"))
    assert run() == "31 compiled"
    options.write_text(options.read_text("utf-8").replace('"numpy"', '"python"'), "utf-8")
    assert run() == "31 compiled"
