"""Run one notebook, or one shard of its studies, through papermill. The Snakefile calls this."""

import argparse
import json
import logging
import os
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import Any

import psutil
from traitlets.config import Config

from sketchinv._files import write_atomically
from sketchinv_workflow import provenance
from sketchinv_workflow.notebooks import study_cells
from sketchinv_workflow.project import WHERE_AND_WHEN, notebook_path
from sketchinv_workflow.surroundings import (
    collect_garbage_rarely,
    isolated,
    output_to,
    skip_iri_grammar,
    socket_prefix,
)

collect_garbage_rarely()
skip_iri_grammar()
import nbformat  # noqa: E402
import papermill  # noqa: E402
from nbclient.exceptions import DeadKernelError  # noqa: E402

WORKFLOW_PID = "SKETCHINV_WORKFLOW_PID"


class NotebookFailed(Exception):
    """Its text says where a notebook stopped, and why."""


def execute(notebook: Any, source: Path, executed: Path, parameters: dict[str, Any]) -> None:
    """Run `notebook`, which was read from `source`, into `executed`, even if a cell raises."""
    begun = [""]
    with socket_prefix() as prefix:
        settings = Config()
        if prefix:  # parallel kernels would race for TCP ports
            settings.KernelManager.transport, settings.KernelManager.ip = "ipc", prefix
        try:
            papermill.execute_notebook(
                notebook,
                str(executed),
                parameters,
                kernel_name="python3",
                language="python",
                cwd=str(source.parent),  # as under nbval and JupyterLab
                progress_bar=False,
                log_output=True,
                request_save_on_cell_execute=False,
                start_timeout=300,  # a loaded machine can take over the default minute
                shutdown_kernel="immediate",  # asking it to leave costs up to two seconds
                config=settings,
                on_cell_start=lambda cell, **_: begun.append(cell.source),
                extra_arguments=["--log-level=ERROR"],
            )
        except papermill.PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}"
            raise NotebookFailed(_failure(source, error.source, cause)) from error
        except DeadKernelError as error:
            cause = "The kernel died. Was it killed, or out of memory?"
            raise NotebookFailed(_failure(source, begun[-1], cause)) from error


def _failure(source: Path, cell: str, cause: str) -> str:
    return f"{source} failed in the cell that begins\n    {cell.partition(chr(10))[0]}\n{cause}"


def run_task(settings: dict[str, Any], output: Path, log: Path) -> None:
    """Create the folder of `output`, whole or not at all, with what the notebook recorded."""
    name, is_shard, folder = settings["notebook"], "shard" in settings, output.parent
    staging = folder.with_name(f"{folder.name}.partial")
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    started, executed = time.monotonic(), staging / "notebook.ipynb"
    try:
        _require_unchanged(settings)
        stamp = provenance.stamp(name, is_shard)
        notebook = nbformat.read(notebook_path(name), as_version=4)
        if is_shard:
            notebook.cells = study_cells(notebook.cells)
        shards = [
            folder.with_name(f"{folder.name}.shards") / str(i)
            for i in range(settings.get("shards", 0))
        ]
        job = settings | {"folder": str(staging), "shard_folders": list(map(str, shards))}
        job["stamp"] = {key: stamp[key] for key in WHERE_AND_WHEN}
        os.environ["SKETCHINV_JOB"] = json.dumps({"judged": False} | job)
        execute(notebook, notebook_path(name), executed, settings["parameters"])
        _require_unchanged(settings)
        stamp |= {
            "seconds": round(time.monotonic() - started, 1),
            "parameters": settings["parameters"],
        }
        if not is_shard:
            stamps = [json.loads((shard / "stamp.json").read_bytes()) for shard in shards]
            stamp |= {
                "judged": settings["judged"],
                "shards": [{k: s[k] for k in (*WHERE_AND_WHEN, "seconds")} for s in stamps],
                "sources": settings["sources"],
                "study_sources": provenance.sources(name, studies_only=True),
            }
        (staging / "stamp.json").write_text(json.dumps(stamp))
        (staging / output.name).touch()
        for done in folder.glob("*.done"):  # first, so that a kill leaves no half that looks whole
            done.unlink()
        shutil.rmtree(folder, ignore_errors=True)
        staging.rename(folder)
    except NotebookFailed as error:
        if not executed.is_file():
            raise
        partial = executed.replace(log.with_suffix(".ipynb"))
        raise NotebookFailed(f"{error}\nNotebook as far as it ran: {partial}") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _require_unchanged(settings: dict[str, Any]) -> None:
    """A result is filed under the digest of its sources, so those must be the ones that ran."""
    name = settings["notebook"]
    if provenance.digest(provenance.sources(name, "shard" in settings)) != settings["sources"]:
        raise NotebookFailed(f"{name}, or the library code behind it, was edited during the run")


def die_with(pid: int) -> None:
    """Leave no orphan behind a killed run, to compete with the run that resumes it.

    The workflow gives its own id, since our parent may be a shell, or on Windows a launcher.
    """

    def watch() -> None:
        try:
            workflow = psutil.Process(pid)
            while workflow.is_running() and workflow.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        except psutil.NoSuchProcess:
            pass
        try:
            for kernel in psutil.Process().children(recursive=True):
                kernel.kill()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", type=json.loads, help="those of a Task, as JSON")
    for name in ("output", "log", "home"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    arguments = parser.parse_args()
    log = arguments.log
    die_with(int(os.environ.get(WORKFLOW_PID, os.getppid())))
    # A kernel's own messages, such as a traceback while it shuts down, go to the log alone.
    with output_to(log), isolated(arguments.home):
        logging.basicConfig(level=logging.INFO)
        try:
            run_task(arguments.settings, arguments.output, log)
            return 0
        except KeyboardInterrupt:
            return 130
        except Exception as error:
            logging.exception("The notebook failed")
            known = isinstance(error, NotebookFailed)
            message = str(error) if known else f"{arguments.settings['notebook']} failed: {error!r}"
    message = f"{message}\nLog: {log}\n"
    write_atomically(log.with_suffix(".failed"), message)
    print(message, file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main())
