"""Read a configuration file and check it against the notebooks that it drives."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from sketchinv._checks import count
from sketchinv.compendium.notebooks import cells_of, default_parameters, has_tag
from sketchinv.compendium.project import NOTEBOOKS, ROOT


class Job(BaseModel):
    """How to run one notebook. `minutes` and `memory_mb` are limits for each of its processes."""

    model_config = ConfigDict(extra="forbid", strict=True)

    parameters: dict[str, Any] = {}
    shards: int = Field(default=0, ge=0)
    minutes: int = Field(default=5, ge=1)
    memory_mb: int = Field(default=1000, ge=1)


def notebook_path(name: str) -> Path:
    return NOTEBOOKS / f"{name}.ipynb"


def load_jobs(scale: str, path: str | Path | None = None, more_trials: int = 1) -> dict[str, Job]:
    """Validated jobs by name ("paper/notebook"), from `path` or from the scale's own file."""
    path = Path(path or ROOT / "config" / f"{scale}.yaml")
    count("--more-trials", more_trials)
    try:
        content = yaml.safe_load(path.read_text(encoding="utf-8"))
        groups = TypeAdapter(dict[str, dict[str, Job]]).validate_python(content)
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "top level"
        raise ValueError(f"{path}: {place}: {first['msg']} (got {first['input']!r})") from None
    jobs = {
        f"{group}/{name}": job for group, items in groups.items() for name, job in items.items()
    }
    for name, job in jobs.items():
        try:
            _check_job(name, job)
        except ValueError as error:
            raise ValueError(f"{path}: {name}: {error}") from None
        if more_trials > 1 and _is_shardable(name):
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
    return [name for name in names if not wanted or {name, name.split("/")[0]} & set(wanted)]


def _is_shardable(name: str) -> bool:
    return any(has_tag(cell, "trials") for cell in cells_of(notebook_path(name)))


def _check_job(name: str, job: Job) -> None:
    if not notebook_path(name).is_file():
        raise ValueError(f"there is no notebook notebooks/{name}.ipynb")
    if job.shards and not _is_shardable(name):
        raise ValueError("it has shards, but no cell of the notebook is tagged 'trials'")
    defaults = default_parameters(notebook_path(name))
    # papermill would only warn about a misspelt name, and then run with the default.
    for key, value in job.parameters.items():
        if key not in defaults:
            raise ValueError(f"unknown parameter {key!r}{_hint(key, defaults)}")
        expected = type(defaults[key])
        allowed = (int, float) if expected is float else (expected,)
        if defaults[key] is not None and type(value) not in allowed:
            raise ValueError(f"parameter {key!r} must be of type {expected.__name__}: {value!r}")
        if key.startswith("n_trials"):
            count(key, value)
    if missing := sorted(defaults.keys() - job.parameters.keys()):
        raise ValueError(f"no value for the parameter(s) {', '.join(missing)}")


def _hint(word: str, known: Collection[str]) -> str:
    close = get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
