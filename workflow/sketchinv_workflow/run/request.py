"""What a run is to make, and the tasks that this comes to."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from sketchinv._checks import one_of
from sketchinv_workflow.notebooks import paper_items
from sketchinv_workflow.project import (
    COMMITTED,
    Folders,
    notebook_names,
    notebook_path,
    read_manifest,
)
from sketchinv_workflow.provenance import digest, platform_used, sources
from sketchinv_workflow.run.config import Job, load_jobs

DPI = {"paper": 200, "quick": 90}
START_UP = 3  # seconds that a task is taken to cost besides its trials
LONGEST = 1_000_000  # seconds: more than any task takes


@dataclass(frozen=True)
class Task:
    """One process of a run: a notebook, or one shard of its studies.

    It is done once its folder holds the file `output`, whose name is a digest of all that the result
    depends on. So a task reruns when that content changes, whatever the times of the files.
    """

    notebook: str
    job: Job
    folder: str  # below the results folder
    settings: dict[str, Any]
    first: bool  # whether it leads to one of the papers' own figures or tables
    needs: Sequence["Task"] = ()
    committed: dict[str, Any] = field(default_factory=dict)  # the notebook's entry in the manifest

    @property
    def shard(self) -> list[int] | None:
        return self.settings.get("shard")

    @cached_property
    def output(self) -> str:
        # The BLAS is left out, since a cluster's nodes may each choose another kernel.
        content = self.settings, platform_used()["packages"], [task.output for task in self.needs]
        return f"{self.folder}/{digest(*content)}.done"

    @property
    def studies(self) -> dict[str, Any]:
        """The committed run's record of the studies that this task computes, whole or in part."""
        return {} if self.needs else self.committed.get("studies", {})

    @property
    def expected_seconds(self) -> float:
        """Its run time, going by the committed run."""
        if not self.studies:
            return self.committed.get("seconds", START_UP)
        usual, now = (
            p.get("n_trials", 1) for p in (self.committed["parameters"], self.job.parameters)
        )
        share = now / usual / (self.shard[1] if self.shard else 1)
        return START_UP + share * sum(study["seconds"] for study in self.studies.values())

    @property
    def priority(self) -> int:
        """The papers' items first; then the longest way to go, so that no core idles at the end.

        A shard's way includes its notebook. One that was never timed counts as the longest.
        """
        seconds = self.expected_seconds
        if self.shard:
            seconds += self.committed.get("seconds", 0) if self.studies else LONGEST
        return (LONGEST + 1) * self.first + min(round(seconds), LONGEST)

    @property
    def log(self) -> str:
        return f"logs/{self.notebook}{f'.{self.shard[0]}' if self.shard else ''}.log"

    @property
    def label(self) -> str:
        if not self.shard:
            return self.notebook
        part = f" {self.shard[0] + 1}/{self.shard[1]}" if self.shard[1] > 1 else ""
        return f"{self.notebook}, studies{part}"


@dataclass(frozen=True)
class Request:
    """The arguments of a run.

    `report` asks for the gallery and the book. `accept` takes the parameters as the ones to commit,
    where a run would otherwise treat any change as an experiment, and it renews every committed
    stamp. `replay` keeps a committed study if one of its trials still comes out the same.
    """

    scale: str = "paper"
    papers: Sequence[str] = ()
    out: str | None = None
    config: str | dict[str, Any] | None = None  # a configuration file, or what one holds
    more_trials: int = 1
    assignments: Sequence[str] = ()
    report: bool = True
    accept: bool = False
    replay: bool = False

    @classmethod
    def from_snakemake(cls, config: dict[str, Any], directory: Path | None = None) -> "Request":
        """Read Snakemake's `config`, and the `directory` of its -d, which is the current one by now.

        A key is one of our arguments, or a paper with changes as in a configuration file.
        """
        if "request" in config:  # from `encoded`
            return cls(**json.loads(unquote(config["request"])))
        papers = sorted({name.split("/")[0] for name in notebook_names() if "/" in name})
        for key in config:
            one_of("configuration key", key, [*(field.name for field in fields(cls)), *papers])
        given = {key: value for key, value in config.items() if key not in papers}
        if changes := {key: value for key, value in config.items() if key in papers}:
            if "config" in given:
                raise ValueError("give the changes with --configfile or with config=FILE, not both")
            given["config"] = changes
        for key in "papers", "assignments":  # on the command line, each is words in one string
            if not isinstance(given.get(key, []), list):
                given[key] = str(given[key]).split()
        one_of("scale", given.get("scale", "paper"), COMMITTED)
        out = given.get("out", directory and Path.cwd())
        return cls(**given | {"out": out and str(Path(str(out)).expanduser().resolve())})

    def encoded(self) -> str:
        """As one word with absolute paths, which survives the shells of a cluster."""
        config = str(Path(self.config).resolve()) if isinstance(self.config, str) else self.config
        return quote(json.dumps(asdict(self) | {"out": str(self.folders.out), "config": config}))

    @cached_property
    def jobs(self) -> dict[str, Job]:
        return load_jobs(self.scale, self.config, self.more_trials, self.papers, self.assignments)

    @cached_property
    def configured(self) -> dict[str, Job]:
        """Every job, as the scale's own file has it."""
        plain = not (self.config or self.papers or self.assignments) and self.more_trials == 1
        return self.jobs if plain else load_jobs(self.scale)

    @cached_property
    def _committed(self) -> dict[str, dict[str, Any]]:
        return read_manifest(COMMITTED[self.scale]).get("notebooks", {})

    @cached_property
    def changes(self) -> dict[str, list[str]]:
        """By notebook, the parameters that differ from the committed run's."""
        changes = {}
        for name, job in self.jobs.items():
            usual = None if self.accept else self._committed.get(name, {}).get("parameters")
            if usual is None:
                usual = self.configured[name].parameters if name in self.configured else {}
            if keys := [k for k in usual | job.parameters if usual.get(k) != job.parameters.get(k)]:
                changes[name] = keys
        return changes

    @property
    def judged(self) -> bool:
        """Whether the run gives verdicts."""
        return self.scale == "paper" and not self.changes

    @cached_property
    def folders(self) -> Folders:
        return Folders.below(self.out, self.scale, bool(self.changes))

    @cached_property
    def tasks(self) -> list[Task]:
        tasks = []
        for name, job in self.jobs.items():
            first = bool(paper_items(notebook_path(name)))
            common: dict[str, Any] = {"notebook": name, "parameters": job.parameters}
            n_shards = job.shards
            if self.replay and (replay := self._replay_of(name)):
                common["replay"], n_shards = replay, min(n_shards, 1)  # so that one job decides
            studies = common | {"sources": digest(sources(name, studies_only=True))}
            task = partial(Task, name, job, first=first, committed=self._committed.get(name, {}))
            shards = [
                task(f"{name}.shards/{i}", studies | {"shard": [i, n_shards]})
                for i in range(n_shards)
            ]
            settings = common | {"sources": digest(sources(name)), "shards": n_shards}
            settings |= {"dpi": DPI[self.scale], "judged": self.judged}
            tasks += [*shards, task(name, settings, needs=shards)]
        return tasks

    def _replay_of(self, name: str) -> dict[str, Any] | None:
        """A notebook's committed studies, and whether anything behind them has changed."""
        entry = self._committed.get(name, {})
        if not entry.get("studies"):
            return None
        then = entry.get("study_sources"), entry["packages"]
        now = sources(name, studies_only=True), platform_used()["packages"]
        return {"studies": digest(entry["studies"]), "affected": then != now}
