import shutil

import pytest

from sketchinv.compendium.check import agree, compare
from sketchinv.compendium.claims import verdict
from sketchinv.compendium.config import load_jobs
from sketchinv.compendium.project import COMMITTED


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("1.0000", "1.0005", True),
        ("1.0000", "1.002", False),
        ("0.5", "-0.5", False),
        ("3 to 5", "3 to 6", False),
        ("1e-15", "-3e-16", True),
        ("holds", "reversed", False),
        ("", "0", False),
        ("nan", "1", False),
    ],
)
def test_values_agree_within_the_tolerance(first, second, same):
    assert agree(first, second, 1e-3) is same


def test_verdicts_include_the_ends_and_exclude_nan():
    values = (0.99, 1, 2, 2.01, float("nan"))
    assert [verdict(v, "1", "2") == "reproduced" for v in values] == [0, 1, 1, 0, 0]
    assert verdict(1e9, "1", "") == verdict(-1e9, "", "1") == "reproduced"


@pytest.mark.parametrize(
    ("file", "start", "named"),
    [
        ("roosta2015/table_1.csv", "vanilla,", "table_1 [row 1, model_error]"),
        ("numbers.csv", "roosta2014/weightings,figure_1,singular value 1,", "[singular value 1]"),
    ],
)
def test_one_changed_number_is_named(tmp_path, file, start, named):
    fresh, notebooks = shutil.copytree(COMMITTED["quick"], tmp_path / "fresh"), load_jobs("quick")
    assert compare(COMMITTED["quick"], fresh, notebooks)[0] == []
    text = (fresh / file).read_text("utf-8")
    line = next(line for line in text.splitlines() if line.startswith(start))
    head, value = line.rsplit(",", 1)
    (fresh / file).write_text(text.replace(line, f"{head},{1.1 * float(value)}"), "utf-8")
    (drift,) = compare(COMMITTED["quick"], fresh, notebooks)[0]
    assert named in drift


def test_a_missing_table_is_drift(tmp_path):
    fresh = shutil.copytree(COMMITTED["quick"], tmp_path / "fresh")
    (fresh / "roosta2015" / "table_2.csv").unlink()
    drift, _ = compare(COMMITTED["quick"], fresh, ["roosta2015/inversions"])
    assert drift
    assert all("table_2" in line and "no longer computed" in line for line in drift)
