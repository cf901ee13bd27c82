"""Where a study's trials come from: a shard's share, the shards joined, the store, or computed now."""

import json
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sketchinv._files import write_atomically
from sketchinv_workflow.chapter.archive import encode, read_study, write_study
from sketchinv_workflow.chapter.studies import Trial, trial_generator
from sketchinv_workflow.project import COMMITTED, committed_entry, study_file
from sketchinv_workflow.provenance import file_digests

PROGRESS = "progress.json"  # in a job's staging folder: trials done and due, by study


class InWorkflow:
    """The studies of one job. It never reads the committed ones."""

    def __init__(self, job: dict[str, Any]) -> None:
        self._job, self._folder = job, Path(job["folder"])
        self._progress: dict[str, list[int]] = {}
        self._n_earlier = 0

    def run(self, name: str, trial: Trial, n: int, seed: int, identity: str) -> dict[str, Any]:
        """The study, or a shard's part of it, which is also saved in the job's folder."""
        if folders := self._job.get("shard_folders"):
            paths = [Path(folder, f"{name}.json.gz") for folder in folders]
            if not all(path.is_file() for path in paths):
                raise ValueError(f"no shard computed the study {name!r}: tag its cell 'study'")
            parts = [read_study(path) for path in paths]
            if any(part["identity"] != identity for part in parts):
                raise ValueError(
                    f"the study {name!r} reads a name that a cell without the tag 'study' has changed"
                )
        else:
            parts = [self._compute(name, trial, n, seed, identity)]
        pairs = [
            pair for part in parts for pair in zip(part["indices"], part["trials"], strict=True)
        ]
        done = dict(sorted(pairs, key=lambda pair: pair[0]))
        seconds = round(sum(part["seconds"] for part in parts), 1)
        study = parts[0] | {
            "indices": list(done),
            "trials": list(done.values()),
            "seconds": seconds,
        }
        write_study(self._folder / f"{name}.json.gz", study)
        return study

    def _compute(self, name: str, trial: Trial, n: int, seed: int, identity: str) -> dict[str, Any]:
        shard, n_shards = self._job.get("shard") or (0, 1)
        # Dealing on from the last study keeps short ones from all falling to the first shard.
        indices = [index for index in range(n) if (self._n_earlier + index) % n_shards == shard]
        self._n_earlier += n
        started, trials, reported = time.monotonic(), [], -1.0
        for done, index in enumerate(indices):
            if time.monotonic() > reported + 0.5:
                reported = self._report(name, done, len(indices))
            trials.append(encode(trial(index, trial_generator(seed, index))))
        seconds = self._report(name, len(indices), len(indices)) - started
        origin = {"commit": self._job["commit"], "library": self._job["library"], "seed": seed}
        return {
            "identity": identity,
            **origin,
            "seconds": seconds,
            "indices": indices,
            "trials": trials,
        }

    def _report(self, name: str, done: int, due: int) -> float:
        self._progress[name] = [done, due]
        write_atomically(self._folder / PROGRESS, json.dumps(self._progress))
        return time.monotonic()


def by_hand(
    notebook: str, name: str, trial: Trial, n: int, seed: int, identity: str
) -> tuple[list[Any], str]:
    """A study's encoded trials, stored if they are the ones asked for, and a line on their origin."""
    path = COMMITTED["paper"] / study_file(notebook, name)
    stored = read_study(path) if path.is_file() else None
    size = f"{n:,} trial{'s' * (n != 1)}"
    if stored and stored["identity"] == identity:
        now = file_digests(stored["library"])
        edited = [f"`{file}`" for file, digest in stored["library"].items() if now[file] != digest]
        state = "The library code behind it has not changed since."
        if edited:
            state = f"**The code has changed since**, in {', '.join(edited)}; `python run.py` recomputes it."
        origin = f"computed at {short_commit(stored['commit'])}"
        return stored["trials"], f"Loaded the stored study “{name}” ({size}), {origin}. {state}"
    trials = [encode(trial(i, trial_generator(seed, i))) for i in _progress_bar(range(n), name)]
    reason = "its parameters or its trial differ from the stored study's"
    if not stored:
        reason = (
            "it is not stored" if committed_entry(notebook) else "this notebook has none stored"
        )
    return trials, f"Computed the study “{name}” ({size}), since {reason}."


def short_commit(stamp: str) -> str:
    first, _, rest = stamp.partition(" ")
    return stamp if first == "sketchinv" else f"commit {first[:7]} {rest}".strip()


def _progress_bar(indices: range, name: str) -> Iterable[int]:
    from tqdm.auto import tqdm  # loads the widgets

    return tqdm(indices, desc=name, unit="trial", leave=False, file=sys.stdout)
