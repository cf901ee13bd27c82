"""Where a study's trials come from: a shard's share, the shards joined, the store, or computed now."""

import json
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sketchinv._files import write_atomically
from sketchinv_workflow.chapter.archive import read_study, write_study
from sketchinv_workflow.chapter.studies import Study
from sketchinv_workflow.project import COMMITTED, committed_entry, study_file
from sketchinv_workflow.provenance import file_digests
from sketchinv_workflow.surroundings import STORED_ONLY

PROGRESS = "progress.json"  # in a job's staging folder: trials done and due, by study


class InWorkflow:
    """The studies of one job. It reads the committed ones only if it is to replay them.

    A *part* of a study holds some `indices`, their `trials`, and an `origin` for the manifest: the
    seconds that they took, where they were computed, and where they were replayed.
    """

    def __init__(self, job: dict[str, Any]) -> None:
        self._job, self._folder = job, Path(job["folder"])
        self._progress: dict[str, list[int]] = {}
        self._n_earlier = 0

    def run(self, study: Study) -> tuple[list[Any], dict[str, Any]]:
        """The encoded trials, or a shard's share of them, and their origin. It also saves them."""
        identity = study.identity()
        if folders := self._job.get("shard_folders"):
            parts = [_from_shard(Path(folder), study.name, identity) for folder in folders]
        else:
            parts = [self._replayed(study) or self._computed(study)]
        done = {
            i: t for part in parts for i, t in zip(part["indices"], part["trials"], strict=True)
        }
        indices = sorted(done)
        trials = [done[index] for index in indices]
        seconds = round(sum(part["origin"]["seconds"] for part in parts), 1)
        origin = parts[0]["origin"] | {"seconds": seconds}
        content = {"identity": identity, "seed": study.seed, "indices": indices, "trials": trials}
        if "shard" in self._job:  # the published file has no origin, so a rerun gives its bytes
            content["origin"] = origin
        write_study(self._folder / f"{study.name}.json.gz", content)
        return trials, origin

    def _computed(self, study: Study) -> dict[str, Any]:
        shard, n_shards = self._job.get("shard") or (0, 1)
        # Dealing on from the last study keeps short ones from all falling to the first shard.
        indices = [i for i in range(study.n_trials) if (self._n_earlier + i) % n_shards == shard]
        self._n_earlier += study.n_trials
        started, trials, reported = time.monotonic(), [], -1.0
        for done, index in enumerate(indices):
            if time.monotonic() > reported + 0.5:
                reported = self._report(study.name, done, len(indices))
            trials.append(study.run(index))
        seconds = self._report(study.name, len(indices), len(indices)) - started
        origin = {"seconds": seconds, "computed": self._job["stamp"]}
        return {"indices": indices, "trials": trials, "origin": origin}

    def _replayed(self, study: Study) -> dict[str, Any] | None:
        """The committed study, if the job may replay it and one of its trials comes out the same.

        The trial follows from the digest of the sources, so each change is tried on another.
        """
        if "replay" not in self._job:
            return None
        entry, stored = (
            committed_entry(self._job["notebook"]),
            _stored(self._job["notebook"], study),
        )
        if not (stored and study.matches(stored) and study.name in entry.get("studies", {})):
            return None
        before = entry["studies"][study.name]
        origin = {key: before[key] for key in ("seconds", "computed", "replayed") if key in before}
        if self._job["replay"]["affected"]:
            index = int(self._job["sources"], 16) % study.n_trials
            if json.dumps(study.run(index)) != json.dumps(stored["trials"][index]):
                return None
            origin["replayed"] = self._job["stamp"] | {"trial": index}
        return stored | {"origin": origin}

    def _report(self, name: str, done: int, due: int) -> float:
        self._progress[name] = [done, due]
        write_atomically(self._folder / PROGRESS, json.dumps(self._progress))
        return time.monotonic()


def by_hand(notebook: str, study: Study) -> tuple[list[Any], str]:
    """A study's encoded trials, stored if they are the ones asked for, and a line on their origin."""
    entry, stored = committed_entry(notebook), _stored(notebook, study)
    label = f"“{study.name}” ({study.n_trials:,} trial{'s' * (study.n_trials != 1)})"
    if stored and study.matches(stored):
        return stored["trials"], f"Loaded the stored study {label}. {_state_of_code(entry)}"
    reason = "its parameters or its trial differ from the stored study's"
    if not stored:
        reason = "it is not stored" if entry else "this notebook has none stored"
    if STORED_ONLY in os.environ:
        raise ValueError(
            f"the study {label} of {notebook} cannot be loaded, since {reason}; if that is meant, "
            "run sketchinv refresh --part figures"
        )
    trials = [study.run(index) for index in _progress_bar(range(study.n_trials), study.name)]
    return trials, f"Computed the study {label}, since {reason}."


def _stored(notebook: str, study: Study) -> dict[str, Any] | None:
    path = COMMITTED["paper"] / study_file(notebook, study.name)
    return read_study(path) if path.is_file() else None


def _from_shard(folder: Path, name: str, identity: str) -> dict[str, Any]:
    if not (path := folder / f"{name}.json.gz").is_file():
        raise ValueError(f"no shard computed the study {name!r}: tag its cell 'study'")
    if (part := read_study(path))["identity"] != identity:
        raise ValueError(
            f"the study {name!r} reads a name that a cell without the tag 'study' has changed"
        )
    return part


def _state_of_code(entry: dict[str, Any]) -> str:
    """Whether the files behind a notebook's studies are as its `entry` in the manifest has them."""
    remedy = "`python run.py refresh --replay` confirms or renews it."
    if "study_sources" not in entry:
        return f"**It comes from an earlier release**; {remedy}"
    then = entry["study_sources"]["library"]
    if edited := [f"`{name}`" for name, now in file_digests(then).items() if now != then[name]]:
        return f"**The code has changed since**, in {', '.join(edited)}; {remedy}"
    return "The code behind it has not changed since."


def _progress_bar(indices: range, name: str) -> Iterable[int]:
    from tqdm.auto import tqdm  # loads the widgets

    return tqdm(indices, desc=name, unit="trial", leave=False, file=sys.stdout)
