"""Run one notebook, or one shard of its trials, through papermill. The Snakefile calls this."""

import argparse
import json
import logging
import os
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import psutil
from traitlets.config import Config

from sketchinv.compendium.notebooks import has_tag
from sketchinv.compendium.project import ONE_THREAD, prefer_own_kernel, skip_iri_grammar

skip_iri_grammar()
import nbformat  # noqa: E402
import papermill  # noqa: E402


def run_notebook(
    source: Path, folder: Path, log: Path, parameters: dict[str, Any], job: dict[str, Any]
) -> None:
    """Execute `source` and create `folder`, whole or not at all, with what it recorded.

    `job` is passed on to the notebook's `Record`. A shard stops after the last trials cell.
    """
    notebook = nbformat.read(source, as_version=4)
    if job.get("shard"):
        last = max(i for i, cell in enumerate(notebook.cells) if has_tag(cell, "trials"))
        del notebook.cells[last + 1 :]
    staging = folder.with_name(f"{folder.name}.partial").resolve()
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    os.environ.update(ONE_THREAD, SKETCHINV_JOB=json.dumps({**job, "folder": str(staging)}))
    prefer_own_kernel()
    executed = staging / "notebook.ipynb"
    try:
        with tempfile.TemporaryDirectory() as sockets:
            settings = Config()
            if os.name == "posix":  # parallel kernels would race for TCP ports
                settings.KernelManager.transport = "ipc"
                settings.KernelManager.ip = str(Path(sockets, "kernel"))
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
                config=settings,
                extra_arguments=["--HistoryManager.enabled=False", "--log-level=ERROR"],
            )
        shutil.rmtree(folder, ignore_errors=True)
        staging.rename(folder)
    except papermill.PapermillExecutionError:
        executed.replace(log.with_suffix(".ipynb"))
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _die_with_the_workflow() -> None:
    """Leave no orphan behind a killed run, to compete with the run that resumes it."""
    shells = {"bash", "sh", "dash", "cmd.exe"}
    workflow = next(p for p in psutil.Process().parents() if p.name() not in shells)

    def watch() -> None:
        try:
            while workflow.is_running() and workflow.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            for kernel in psutil.Process().children(recursive=True):
                kernel.kill()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("notebook", "folder", "log"):
        parser.add_argument(name, type=Path)
    parser.add_argument("settings", type=json.loads, help="JSON: parameters, dpi, shard, shards")
    arguments = parser.parse_args()
    job, log, folder = arguments.settings, arguments.log.resolve(), arguments.folder
    shard_root = folder.resolve().with_name(f"{folder.name}.shards")
    job["shard_folders"] = [str(shard_root / str(i)) for i in range(job.pop("shards", 0))]
    log.parent.mkdir(parents=True, exist_ok=True)
    logging.basicConfig(filename=log, filemode="w", level=logging.INFO, encoding="utf-8")
    _die_with_the_workflow()
    started = time.monotonic()
    try:
        run_notebook(arguments.notebook, folder, log, job.pop("parameters"), job)
    except papermill.PapermillExecutionError as error:
        logging.exception("The notebook failed")
        print(
            f"\n{arguments.notebook} failed in cell In [{error.exec_count}], which begins\n"
            f"    {error.source.splitlines()[0]}\n{error.ename}: {error.evalue}\n"
            f"Log: {log}\nNotebook as far as it ran: {log.with_suffix('.ipynb')}\n",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        return 130
    print(f"{folder.as_posix()} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
