"""Which notebooks a run executes, and with which parameters.

Four layers, each changing only what it names: a notebook's parameters cell, the scale's file in
config/, the user's own file, and ``--set``.
"""

import ast
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from sketchinv._checks import count
from sketchinv_workflow.claims import paper_rows
from sketchinv_workflow.notebooks import cells_of, default_parameters, has_tag
from sketchinv_workflow.project import ROOT, notebook_path


class Job(BaseModel):
    """How to run one notebook. `minutes` and `memory_mb` are limits for each of its processes."""

    model_config = ConfigDict(extra="forbid", strict=True)

    parameters: dict[str, Any] = {}
    shards: int = Field(default=0, ge=0)
    minutes: int = Field(default=5, ge=1)
    memory_mb: int = Field(default=1000, ge=1)


def load_jobs(
    scale: str,
    path: str | Path | dict[str, Any] | None = None,
    more_trials: int = 1,
    papers: Sequence[str] = (),
    assignments: Sequence[str] = (),
) -> dict[str, Job]:
    """Validated jobs by name ("paper/notebook"), each with a value for every parameter.

    `papers` picks among the notebooks that the file at `path` names, or failing that among all.
    In place of a path, it takes what such a file holds.
    """
    count("--more-trials", more_trials)
    jobs: dict[str, Job] = {}
    for layer in filter(None, (ROOT / "config" / f"{scale}.yaml", path)):
        file = "the configuration" if isinstance(layer, dict) else str(layer)
        named = _named_jobs(file, layer if isinstance(layer, dict) else _read(file))
        for name, changes in named.items():
            try:
                jobs[name] = _changed(name, jobs.get(name), changes)
            except ValueError as error:
                raise ValueError(f"{file}: {name}: {error}") from None
    chosen = {n for word in papers for n in _matching(named, word) or select(jobs, [word])}
    jobs = {name: job for name, job in jobs.items() if name in (chosen or named)}
    for assignment in assignments:
        _assign(jobs, assignment)
    for name, job in jobs.items():
        if more_trials > 1 and _has_cell(name, "study"):
            job.shards = max(job.shards, 1) * more_trials
        for key in job.parameters:
            if key.startswith("n_trials"):
                job.parameters[key] *= more_trials
    return jobs


def select(names: Collection[str], wanted: Sequence[str]) -> list[str]:
    """The names that `wanted` picks, each a paper or "paper/notebook"; all if it is empty."""
    known = {*names, *(name.split("/")[0] for name in names)}
    for word in wanted:
        if word not in known:
            papers = ", ".join(sorted(name for name in known if "/" not in name))
            raise ValueError(f"unknown paper {word!r}{_hint(word, known)}; choose from {papers}")
    return [name for name in names if not wanted or any(_matching([name], w) for w in wanted)]


def _matching(names: Collection[str], word: str) -> list[str]:
    return [name for name in names if word in (name, name.split("/")[0])]


@cache
def retired_parameters() -> dict[tuple[str, str], str]:
    """Why a notebook has lost a parameter that a release gave it, by their two names."""
    rows = paper_rows("retired_parameters.csv")
    return {(f"{row['paper']}/{row['notebook']}", row["parameter"]): row["reason"] for row in rows}


def _is_retired(name: str, key: str) -> bool:
    """Whether a parameter is to be passed over. If so, the user is told why."""
    if reason := retired_parameters().get((name, key)):
        print(f"{name} no longer uses {key!r}: {reason}.", file=sys.stderr)
    return bool(reason)


def _read(path: str) -> Any:
    try:
        return yaml.safe_load(Path(path).read_bytes())
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def _named_jobs(path: str, content: Any) -> dict[str, Job]:
    try:
        groups = TypeAdapter(dict[str, dict[str, Job | None]]).validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "top level"
        raise ValueError(f"{path}: {place}: {first['msg']} (got {first['input']!r})") from None
    named = {
        f"{p}/{name}": job or Job() for p, jobs in groups.items() for name, job in jobs.items()
    }
    if not named:
        raise ValueError(f"{path} names no notebook")
    return named


def _changed(name: str, job: Job | None, changes: Job) -> Job:
    """`job`, or else the notebook's defaults, with what `changes` states."""
    if not notebook_path(name).is_file():
        raise ValueError(f"there is no notebook notebooks/{name}.ipynb")
    defaults = default_parameters(notebook_path(name))
    job = job or Job(parameters=defaults)
    given = {
        key: _checked(key, value, defaults)
        for key, value in changes.parameters.items()
        if not _is_retired(name, key)
    }
    stated = changes.model_dump(exclude_unset=True) | {"parameters": job.parameters | given}
    if changes.shards and not _has_cell(name, "study"):
        if not _has_cell(name, "trials"):  # a notebook of version 0.1, which runs in one piece
            raise ValueError("it has shards, but no cell of the notebook is tagged 'study'")
        stated["shards"] = 0
    return job.model_copy(update=stated)


def _assign(jobs: dict[str, Job], assignment: str) -> None:
    """Apply NAME=VALUE to every job that has a parameter of that name."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals and text):
        raise ValueError(f"--set needs NAME=VALUE, got {assignment!r}")
    try:
        value = yaml.safe_load(text)
    except yaml.YAMLError:
        raise ValueError(f"--set {key}: cannot read {text!r}; write a list as [1, 2]") from None
    takers = [name for name, job in jobs.items() if key in job.parameters]
    retired = [name for name in jobs if _is_retired(name, key)]
    if not takers and not retired:
        known = sorted({known for job in jobs.values() for known in job.parameters})
        listing = f"; {next(iter(jobs))} has {', '.join(known)}" if len(jobs) == 1 else ""
        raise ValueError(f"--set: unknown parameter {key!r}{_hint(key, known)}{listing}")
    for name in takers:
        try:
            defaults = default_parameters(notebook_path(name))
            jobs[name].parameters[key] = _checked(key, value, defaults)
        except ValueError as error:
            raise ValueError(f"--set: {name}: {error}") from None


def _checked(key: str, value: Any, defaults: dict[str, Any]) -> Any:
    # papermill would only warn about a misspelt name, and then run with the default.
    if key not in defaults:
        raise ValueError(f"unknown parameter {key!r}{_hint(key, defaults)}")
    value = _like(key, value, defaults[key])
    return count(key, value) if key.startswith("n_trials") else value


def _like(key: str, value: Any, default: Any) -> Any:
    """`value`, if it is of the same kind as `default`."""
    if isinstance(value, str) and not isinstance(default, str):
        with suppress(ValueError, SyntaxError):
            value = ast.literal_eval(value)  # YAML takes 1e-3 and None for words
    allowed = (int, float) if type(default) is float else (type(default),)
    if default is not None and type(value) not in allowed:
        kind = type(default).__name__
        raise ValueError(f"parameter {key!r} must be of type {kind}, like {default!r}: {value!r}")
    if isinstance(value, float) and not abs(value) < float("inf"):
        raise ValueError(f"parameter {key!r} must be finite: {value!r}")
    if isinstance(default, list) and len(set(map(type, default))) == 1:
        return [_like(key, entry, default[0]) for entry in value]
    return value


def _has_cell(name: str, tag: str) -> bool:
    return any(has_tag(cell, tag) for cell in cells_of(notebook_path(name)))


def _hint(word: str, known: Collection[str]) -> str:
    close = get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
