"""Start Snakemake on the compendium's Snakefile, follow it, and publish what it made."""

import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from rich.console import Console

from sketchinv._checks import count
from sketchinv_workflow.notebooks import paper_items
from sketchinv_workflow.project import ROOT, Folders, notebook_path, read_manifest
from sketchinv_workflow.run.progress import RunProgress, duration
from sketchinv_workflow.run.request import Request
from sketchinv_workflow.run.stamps import publish_changes
from sketchinv_workflow.surroundings import (
    collect_garbage_rarely,
    isolated,
    output_to,
    skip_iri_grammar,
)


def reproduce(request: Request, cores: int | None = None, profile: str | None = None) -> bool:
    """Run the workflow, and return whether it succeeded."""
    started, date = time.monotonic(), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    # Bad input gets one line here, before any work, and not a traceback from the Snakefile.
    folders, tasks = request.folders, request.tasks
    read_manifest(folders.figures)
    n_cores = available_cores() if cores is None else count("--cores", cores)
    arguments = ["--snakefile", str(ROOT / "Snakefile"), "--directory", str(folders.results)]
    arguments += ["--config", f"request={request.encoded()}", "--cores", str(n_cores)]
    arguments += ["--scheduler", "greedy", "--rerun-triggers", "mtime"]
    # The system releases our lock when a run is killed; Snakemake's own would need `--unlock`.
    # A task's folder appears whole or not at all, so none is ever incomplete.
    arguments += ["--nolock", "--ignore-incomplete"]
    if profile:
        arguments += ["--profile", str(_profile_folder(profile))]
    log = folders.results / "logs" / "snakemake.log"
    with exclusive(folders), isolated(folders.home), _console() as console:
        for task in tasks:
            shutil.rmtree(folders.results / f"{task.folder}.partial", ignore_errors=True)
            (folders.results / task.log).with_suffix(".failed").unlink(missing_ok=True)
        progress = RunProgress(tasks, folders.results, n_cores, console)
        kept = [(folders.results / task.output).exists() for task in tasks]
        times: dict[str, float] = {}
        if not all(kept):
            with progress, _following(request, progress, started) as times, output_to(log):
                _snakemake(arguments)
        if not all((folders.results / task.output).exists() for task in tasks):
            reasons = _why_it_failed(request)
            progress.say("\n" + ("\n".join(reasons.values()) or f"The run was stopped. Log: {log}"))
            _blame_parameters(request, reasons)
            return False
        times["seconds_to_all_jobs"] = round(time.monotonic() - started, 1)
        whole = not any(kept) and request.jobs == request.configured
        if request.report:
            progress.say("Building the book.")
        finish(request, {"date": date, "cores": n_cores, **times} if whole else None)
        if not all(kept):
            progress.say(f"Finished after {duration(time.monotonic() - started)}.")
    return True


def finish(
    request: Request, whole_run: dict[str, Any] | None = None, names: Collection[str] = ()
) -> None:
    """Fill the figures folder from the notebooks `names`, or all, and write the pages that show it."""
    names = names or request.jobs
    publish_changes(request, names, whole_run)
    if request.report:
        from sketchinv_workflow.book import build_book  # slow to import
        from sketchinv_workflow.book.pages import write_pages

        folders = request.folders
        for folder in {folders.figures, folders.record}:
            write_pages(folder)
        if len(names) == len(request.jobs):
            build_book(folders.results / "report", folders.record, executed=folders.results)


@contextmanager
def exclusive(folders: Folders) -> Iterator[None]:
    """Refuse to work in a folder that another run is writing to."""
    folders.results.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folders.results.parent / "run.lock", blocking=False).acquire()
    except Timeout:
        raise ValueError(
            f"another run is writing to {folders.out}; wait for it, or choose another --out"
        ) from None
    with lock:
        yield


def _snakemake(arguments: list[str]) -> None:
    collect_garbage_rarely()
    skip_iri_grammar()
    from snakemake.cli import main as snakemake  # slow to import

    # It keeps the stream of its first run, a log that a second run finds closed. None means ours.
    vars(import_module("snakemake.shell"))["STDOUT"] = None
    here = Path.cwd()
    try:
        with suppress(SystemExit):  # the tasks' outputs say whether it succeeded
            snakemake(arguments)
    finally:
        os.chdir(here)


@contextmanager
def _console() -> Iterator[Console]:
    """The user's terminal, which stays ours while Snakemake's output goes to its log."""
    encoding = getattr(sys.stderr, "encoding", None) or "utf-8"
    with os.fdopen(os.dup(2), "w", encoding=encoding, errors="replace") as stream:
        size = os.get_terminal_size(2) if stream.isatty() else None
        yield Console(
            file=stream, force_terminal=stream.isatty(), width=size and (size.columns or None)
        )


@contextmanager
def _following(
    request: Request, progress: RunProgress, started: float
) -> Iterator[dict[str, float]]:
    """Keep the display up to date, and publish the papers' items as soon as they are all done.

    The time that those took goes into the dictionary that it yields.
    """
    results, ended = request.folders.results, threading.Event()
    first = [task for task in request.tasks if task.first]
    waiting = [task for task in first if not (results / task.output).exists()]
    times: dict[str, float] = {}

    def look() -> None:
        done = all((results / task.output).exists() for task in waiting)
        progress.update()
        if not (waiting and done):
            return
        waiting.clear()
        names = sorted({task.notebook for task in first})
        publish_changes(request, names)
        seconds = times["seconds_to_paper_items"] = round(time.monotonic() - started, 1)
        n_items = sum(len(paper_items(notebook_path(name))) for name in names)
        progress.say(
            f"After {duration(seconds)}, the papers' figures and tables ({n_items}) are in "
            f"{request.folders.figures}.{' Side studies follow.' * (len(first) < len(request.tasks))}"
        )

    def follow() -> None:
        while not ended.wait(0.25):
            look()

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield times
    finally:
        ended.set()
        thread.join()
    look()


def _why_it_failed(request: Request) -> dict[str, str]:
    """A message for each notebook that failed."""
    results = request.folders.results
    reasons: dict[str, str] = {}
    for task in request.tasks:
        message = (results / task.log).with_suffix(".failed")
        if message.is_file():  # the shards of one notebook usually fail alike
            reasons.setdefault(task.notebook, message.read_text("utf-8"))
        elif (results / f"{task.folder}.partial").is_dir():
            reasons.setdefault(
                task.notebook, f"{task.label} was killed.\nLog: {results / task.log}\n"
            )
    return reasons


def _blame_parameters(request: Request, reasons: dict[str, str]) -> None:
    """If a notebook refused values that the user set, that is bad input, and resuming cannot help."""
    for name, keys in request.changes.items():
        if refusal := re.search(r"^ValueError: (.*)", reasons.get(name, ""), re.MULTILINE):
            values = ", ".join(f"{key} = {request.jobs[name].parameters.get(key)}" for key in keys)
            raise ValueError(f"{name} cannot run with {values}: {refusal[1]}")


def available_cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def _profile_folder(name: str) -> Path:
    for folder in (Path(name), ROOT / "profiles" / name):
        if (folder / "config.yaml").is_file():
            return folder.resolve()
    raise ValueError(f"unknown profile {name!r}: give 'slurm' or a folder with a config.yaml")
