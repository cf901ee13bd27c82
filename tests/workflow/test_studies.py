"""The format of stored studies, what identifies one, and the progress display."""

import gzip
import io
import json
from dataclasses import field, make_dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from sketchinv_workflow.chapter.archive import decode, encode, read_study, write_study
from sketchinv_workflow.chapter.measured import resampled, share
from sketchinv_workflow.chapter.readings import Readings
from sketchinv_workflow.chapter.studies import Study, identify
from sketchinv_workflow.chapter.study_runs import by_hand
from sketchinv_workflow.run import progress
from sketchinv_workflow.run.config import Job
from sketchinv_workflow.run.request import Task
from sketchinv_workflow.surroundings import STORED_ONLY


def test_a_study_is_strict_json_and_comes_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    trial = {
        "double": rng.normal(size=(2, 3)),
        "single": rng.normal(size=5).astype("float32"),
        "gaps": np.array([np.nan, -np.inf, 1]),
        "flags": np.array([True, False]),
        "empty": np.zeros((0, 3)),
    }
    history = pd.DataFrame({"step": [1, 2], "misfit": [0.1, np.nan], "word": ["a", "χ"]})
    path = tmp_path / "study.json.gz"
    write_study(path, {"trials": encode([trial, history, np.int64(3), np.inf])})
    json.loads(gzip.decompress(path.read_bytes()), parse_constant=pytest.fail)
    arrays, table, *numbers = decode(read_study(path)["trials"])
    for name, array in trial.items():
        np.testing.assert_array_equal(arrays[name], array, strict=True)
    pd.testing.assert_frame_equal(table, history)
    assert numbers == [3, np.inf]


@pytest.mark.parametrize("value", [object(), {1: 2}, np.array([1j])])
def test_what_cannot_be_stored_is_named(value):
    with pytest.raises(ValueError, match=f"cannot store this {type(value).__name__}"):
        encode([value])


@pytest.mark.parametrize(
    "content",
    [b"text", gzip.compress(b"{}")[:-5], gzip.compress(b"[]")],
    ids=["not compressed", "cut short", "no study"],  # gzip writes the time, which no id may hold
)
def test_a_damaged_study_is_named(tmp_path, content):
    (tmp_path / "study.json.gz").write_bytes(content)
    with pytest.raises(ValueError, match=r"study\.json\.gz is .*restore or delete it"):
        read_study(tmp_path / "study.json.gz")


NOTEBOOK = """
methods = {"a": 1, "b": 2}
unrelated = 5
def helper(x):
    return 2 * x
def trial(index, rng):
    return [helper(weight) for weight in methods.values()]
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("2 * x", "3 * x", False),
        ('"b": 2', '"b": 3', False),
        ("= 5", "= 6", True),
        ("\ndef", "\n\ndef", True),
    ],
)
def test_editing_what_a_trial_reads_makes_it_another_study(tmp_path, old, new, same):
    identities = []
    for index, source in enumerate((NOTEBOOK, NOTEBOOK.replace(old, new))):
        path, namespace = tmp_path / f"cell{index}.py", {"__name__": "__main__"}
        path.write_text(source)
        exec(compile(source, str(path), "exec"), namespace)
        identities.append(identify(namespace["trial"], 3, 1, {}))
    assert (identities[0] == identities[1]) is same


def test_a_new_field_at_its_default_leaves_a_study_the_same():
    def identity(*more, **values):
        rule = make_dataclass("Rule", [("radius", float, 0.1), *more, ("method", str, "tregs")])
        return identify(partial(print, rule(method="damped", **values)), 3, 1, {})

    scale, scales = ("scale", float, 1.0), ("scales", list, field(default_factory=list))
    assert identity() == identity(scale) == identity(scale, scales, scale=1.0)
    others = identity(scale, scale=2.0), identity(radius=2.0), identity(scales, scales=[2.0])
    assert len({identity(), *others}) == 4


def test_under_nbval_a_study_that_does_not_match_fails_before_any_trial(monkeypatch):
    monkeypatch.setenv(STORED_ONLY, "1")
    study = Study("table_1", lambda *_: pytest.fail("a trial ran"), 200, 2013, {})
    with pytest.raises(ValueError, match=r"“table_1” .* of mead2013/tomography cannot be loaded"):
        by_hand("mead2013/tomography", study)


def test_intervals_agree_with_their_formulas():
    values = np.random.default_rng(0).normal(size=2000)
    low, high = resampled(np.mean, values).ends
    assert high - low == pytest.approx(2 * 1.96 / np.sqrt(2000), rel=0.15)
    assert share([False] * 10).ends == pytest.approx([0, 1.96**2 / (10 + 1.96**2)], abs=1e-4)


def test_readings_count_where_a_finding_holds_and_name_the_choice_that_decides():
    table = pd.DataFrame(
        {
            "shape": list("aabb"),
            "start": list("xyxy"),
            "saving": [10, 100, 11, 110],
            "error": [1, 1, 2, None],
        }
    )
    readings = Readings(table, ["shape", "start"], {"saving": (50, None), "error": (None, 1.25)})
    summary = readings.summary().set_index("finding")
    assert summary.holds_under.map(float).tolist() == [2, 2]
    assert summary.readings.tolist() == [4, 3]
    assert summary.matters_most.tolist() == ["start", "shape"]
    without = Readings(table, ["shape", "start"], {"saving": (50, None)}, {"saving": ["start"]})
    assert without.summary().matters_most.tolist() == ["shape"]


def test_the_papers_items_run_first_and_among_equals_the_longest_way():
    def task(first, trials, notebook, shards=1, needs=()):
        entry = {"parameters": {}, "seconds": notebook}
        entry["studies"] = {"draws": {"seconds": trials, "n_trials": 4}}
        settings = {} if needs else {"shard": [0, shards]}
        return Task("toy/sizes", Job(), "", settings, first, needs, entry if trials else {})

    shard = task(True, 20, 5)
    in_order = [
        task(True, None, None),  # never timed
        task(True, 20, 30),
        task(True, 90, 5, shards=3),
        shard,
        task(True, 20, 5, needs=[shard]),
        task(False, None, None),
        task(False, 5000, 5),
        task(False, 20, 5),
    ]
    assert all(np.diff([task.priority for task in in_order]) < 0)


@pytest.mark.parametrize("terminal", [False, True])
def test_the_display_shows_what_runs_its_trials_and_the_time_left(tmp_path, monkeypatch, terminal):
    monkeypatch.setattr(progress, "HEARTBEAT", 0)
    monkeypatch.setenv("TERM", "xterm")
    task = Task("toy/sizes", Job(), "toy/sizes.shards/0", {"shard": [0, 2]}, first=True)
    staging = tmp_path / "toy" / "sizes.shards" / "0.partial"
    staging.mkdir(parents=True)
    (staging / "progress.json").write_text('{"early": [4, 4], "draws": [3, 50]}')
    console = Console(file=io.StringIO(), force_terminal=terminal, width=120)
    with progress.RunProgress([task], tmp_path, 2, console) as display:
        display.update()
    shown = console.file.getvalue()
    for words in (
        "toy/sizes, studies 1/2",
        "draws: 3/50 trials",
        "0/1 jobs, 7 trials done",
        "s left",
    ):
        assert words in shown
    assert ("\x1b[" in shown) is terminal
