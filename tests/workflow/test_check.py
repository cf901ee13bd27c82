import json
import shutil

import numpy as np
import pytest

from sketchinv_workflow.chapter.measured import over_seeds, resampled
from sketchinv_workflow.claims import RANGE_RULES, verdict
from sketchinv_workflow.project import COMMITTED
from sketchinv_workflow.run.config import load_jobs
from sketchinv_workflow.run.drift import agree, compare, strictness
from sketchinv_workflow.run.summary import moved_verdicts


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


@pytest.mark.parametrize("n_seeds", [10, 50])
def test_slack_is_four_standard_errors_of_the_statistic(n_seeds):
    reruns = np.random.default_rng(0).standard_normal((300, n_seeds))
    medians = [over_seeds(seeds, sensitive=True) for seeds in reruns]
    error = np.std([median.value for median in medians])
    assert np.mean([median.slack for median in medians]) == pytest.approx(4.5 * error, rel=0.25)
    means = [resampled(np.mean, seeds, sensitive=True) for seeds in reruns[:30]]
    assert np.mean([mean.slack for mean in means]) == pytest.approx(4 / n_seeds**0.5, rel=0.15)


def test_slack_spans_a_jump_that_a_few_seeds_could_give_a_median():
    assert over_seeds([8] * 7 + [16] * 3, sensitive=True).slack == 8
    assert over_seeds([8] * 49 + [16], sensitive=True).slack < 1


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


def toy_folder(path, solves, verdict_, ranking, platform):
    """One sensitive value, which may move by 100, as a claim and in a table with its ranking."""
    items = {
        "toy.solves": {"kind": "claim", "tolerance": 1e-3, "slack": {"reproduced": 100}},
        "table_1": {
            "kind": "table",
            "tolerance": 1e-3,
            "file": "table_1.csv",
            "derived": ["ranking"],
        }
        | {"slack": {"row 1, solves": 100}},
    }
    path.mkdir()
    manifest = {"format_version": 2, "notebooks": {"toy/a": {"items": items, "platform": platform}}}
    (path / "manifest.json").write_text(json.dumps(manifest))
    (path / "table_1.csv").write_text(f"solves,ranking\n{solves},{ranking}\n")
    (path / "claims.csv").write_text(
        "id,paper,item,quantity,published,low,high,reproduced,spread,verdict\n"
        f"toy.solves,toy,Table 1,solves,500,250,1000,{solves},{solves} to 2000,{verdict_}\n"
    )
    return path


@pytest.mark.parametrize(
    ("platform", "solves", "n_drifted", "words"),
    [
        ("another", 1090, 0, "2 sensitive values had slack, typically 10% of their size"),
        ("another", 1110, 2, "the loose check"),
        ("the same", 1002, 5, "the strict check"),  # with the spread, the verdict and the ranking
    ],
)
def test_a_sensitive_value_has_slack_only_on_another_platform(
    tmp_path, platform, solves, n_drifted, words
):
    old = toy_folder(tmp_path / "old", 1000, "reproduced", "first", "the same")
    new = toy_folder(tmp_path / "new", solves, "differs", "second", platform)
    assert len(compare(old, new, ["toy/a"])[0]) == n_drifted
    assert words in strictness(old, new, ["toy/a"])
    assert moved_verdicts(old, new, ["toy/a"]).endswith(": toy.solves")
    assert moved_verdicts(old, new, []) == ""


@pytest.mark.parametrize(
    ("rule", "published", "ends"),
    [
        ("factor of two", "1700", (850, 3400)),
        ("printed digits", "0.020", (0.0195, 0.0205)),
        ("chi-squared mean", "62.5", (61, 64)),  # 3 × √(2 × 125 / 1000) = 1.5
    ],
)
def test_a_rule_gives_the_range_that_the_manual_states(rule, published, ends):
    assert RANGE_RULES[rule](published) == pytest.approx(ends)
