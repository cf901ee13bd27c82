#!/usr/bin/env python3
"""Set up the pinned environment in .venv if need be, then run sketchinv in it.

    python run.py              every figure and table, at the papers' scale
    python run.py --quick      the same at a small scale, into results/
    python run.py test         unit tests, nbval and the quick-scale workflow
    python run.py benchmark    speed against other libraries
    python run.py COMMAND ...  any sketchinv command: reproduce, check, book, lab, invert, refresh

Only the standard library is needed to start.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = VENV / "sketchinv-ready"  # written last: without it, the environment is rebuilt
MOST_WORKERS = 6  # for the tests: more would only wait for the longest file


def fingerprint() -> str:
    sources = b"".join((ROOT / name).read_bytes() for name in ("constraints.txt", "pyproject.toml"))
    return hashlib.sha256(sources + os.fsencode(ROOT)).hexdigest()


def leave_surroundings_behind() -> None:
    """Drop the variables that would bring other packages into .venv, or send ours elsewhere."""
    for_pip = ("PIP_TARGET", "PIP_PREFIX", "PIP_ROOT", "PIP_NO_DEPS", "PIP_NO_COMPILE")
    for name in list(os.environ):
        if name.startswith(("PYTHON", "PYTEST_")) or name in for_pip:
            del os.environ[name]


def set_up(extras: set[str]) -> None:
    """Make sure that .venv holds this checkout and `extras`, at the pinned versions."""
    with (ROOT / ".venv.lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)  # a second run waits for the first one's set-up
        stamp = STAMP.read_text().split() if STAMP.is_file() and PYTHON.exists() else []
        if stamp[:1] == [fingerprint()] and extras <= set(stamp):
            return
        print(f"Setting up {VENV}. This needs the network, and takes a few minutes.", flush=True)
        STAMP.unlink(missing_ok=True)
        if not stamp:
            venv.create(VENV, clear=True, symlinks=os.name != "nt", with_pip=True)
        wanted = sorted(extras | set(stamp[1:]))
        project = f".[{','.join(wanted)}]" if wanted else "."
        install = [
            PYTHON,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-user",
            "--disable-pip-version-check",
        ]
        # pip inherits the lock, so that one left running by a kill cannot meet the next set-up.
        inherited = [] if os.name == "nt" else [lock.fileno()]
        command = [*install, "--constraint", "constraints.txt", "--editable", project]
        if subprocess.call(command, cwd=ROOT, pass_fds=inherited):  # type: ignore[arg-type]
            sys.exit("run.py: the set-up failed; see pip's message above, then run this again")
        STAMP.write_text("\n".join([fingerprint(), *wanted]))


def test() -> int:
    """Run the unit tests and nbval, and then the workflow, each on all cores."""
    allowed = getattr(os, "sched_getaffinity", None)
    cores = min(len(allowed(0)) if allowed else os.cpu_count() or 1, MOST_WORKERS)
    # A file stays on one worker, since a notebook's cells share a kernel. Files start in this
    # order, so that the workflow's long tests come early, and the short notebooks fill the end.
    shared_out = ["-n", str(cores), "--dist", "loadfile", "--no-loadscope-reorder"]
    tests = ["--nbval", "--nbval-current-env", "tests", "notebooks"]
    if subprocess.call([PYTHON, "-m", "pytest", "-q", *shared_out, *tests], cwd=ROOT):
        return 1
    return subprocess.call([PYTHON, "-m", "sketchinv", "check", "--quick"], cwd=ROOT)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"run.py: sketchinv needs Python 3.11 or later, not {sys.version.split()[0]}")
    if arguments in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    if not arguments or (arguments[0].startswith("-") and arguments[0] != "--version"):
        arguments = ["reproduce", *arguments]
    extras = {"test": {"test"}, "benchmark": {"benchmarks"}}.get(arguments[0], set())
    if any(argument.startswith("--profile") for argument in arguments):
        extras.add("cluster")
    leave_surroundings_behind()
    set_up(extras)
    if arguments[0] == "test":
        return test()
    command = [str(PYTHON), "-m", "sketchinv", *arguments]
    if arguments[0] == "benchmark":
        command = [str(PYTHON), str(ROOT / "benchmarks" / "run.py"), *arguments[1:]]
    if os.name == "nt":
        return subprocess.call(command)
    os.execv(PYTHON, command)  # so that a signal sent to this process reaches the run itself


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("run.py: interrupted; the same command resumes")
