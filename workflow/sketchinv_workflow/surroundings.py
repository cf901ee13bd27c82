"""Keep the user's own settings from changing or breaking a run, and its processes quick to start."""

import atexit
import gc
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sketchinv._files import write_atomically

# Numbers must not depend on the core count, and the workflow runs one process per core.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
DRAFT = "SKETCHINV_DRAFT"  # set by tests that compare no pictures; see `style.render`
STORED_ONLY = "SKETCHINV_STORED_ONLY"  # set under nbval, which must not spend minutes on a study
_SETTINGS = (
    DRAFT,
    STORED_ONLY,
    "SNAKEMAKE_",
    "JUPYTER",
    "IPYTHON",
    "MPL",
    "MATPLOTLIB",
    "PYTHON",
    "TQDM_",
    "PAPERMILL",
)
_SHELL = ("BASH_ENV", "ENV", "SHELLOPTS", "CDPATH")
_FINDS_PACKAGES = ("PYTHONPATH", "PYTHONHOME", "PYTHONUSERBASE", "PYTHONNOUSERSITE")
_FOLDERS = (
    "XDG_CACHE_HOME",
    "MPLCONFIGDIR",
    "IPYTHONDIR",
    "JUPYTER_CONFIG_DIR",
    "JUPYTER_DATA_DIR",
)
_LONGEST_SOCKET = 100  # bytes in a path: the limit is 104 on macOS and 108 on Linux
# IPython runs this as a kernel starts, under papermill and under nbval.
_KERNEL_SETTINGS = b"""\
import gc, sys
gc.set_threshold(*gc.get_threshold()[:2], 100)  # as in `collect_garbage_rarely`
sys.modules["debugpy"] = None  # slow to import, and nobody is there to debug
c.HistoryManager.enabled = False
"""


@contextmanager
def isolated(home: Path) -> Iterator[None]:
    """Drop the tools' settings from the environment, and keep their files in `home`.

    The user's home may be read-only, or hold a matplotlibrc, IPython start-up files or a kernel
    named python3. A variable such as PYTHONOPTIMIZE would switch off the notebooks' assertions.
    """
    before = dict(os.environ)
    for name in before:
        if (name.startswith(_SETTINGS) or name in _SHELL) and name not in _FINDS_PACKAGES:
            del os.environ[name]
    if paths := os.environ.get("PYTHONPATH"):  # each notebook runs in its own folder
        absolute = [str(Path(path).resolve()) for path in paths.split(os.pathsep)]
        os.environ["PYTHONPATH"] = os.pathsep.join(absolute)
    for name in _FOLDERS:
        folder = home.resolve() / name.lower()
        folder.mkdir(parents=True, exist_ok=True)
        os.environ[name] = str(folder)
    settings = Path(os.environ["IPYTHONDIR"], "profile_default", "ipython_kernel_config.py")
    if not settings.is_file() or settings.read_bytes() != _KERNEL_SETTINGS:
        write_atomically(settings, _KERNEL_SETTINGS)  # another job's kernel may be reading it
    os.environ.update(ONE_THREAD, PYTHONUTF8="1")
    prefer_own_kernel()
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def prefer_own_kernel() -> None:
    """Make the kernel named python3 this environment's, whatever else the user has installed."""
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix, "share", "jupyter"))
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])


@contextmanager
def socket_prefix() -> Iterator[str | None]:
    """Yield the start of a path for a kernel's sockets, or None if it has to use TCP ports."""
    name_length = len("/tmp12345678/kernel-0")
    for parent in (tempfile.gettempdir(), "/tmp") if os.name == "posix" else ():
        if len(os.fsencode(parent)) + name_length <= _LONGEST_SOCKET and os.access(parent, os.W_OK):
            with tempfile.TemporaryDirectory(dir=parent) as folder:
                yield str(Path(folder, "kernel"))
            return
    yield None


@contextmanager
def output_to(log: Path) -> Iterator[None]:
    """Send whatever this process and its children print to `log`."""
    log.parent.mkdir(parents=True, exist_ok=True)
    streams, saved = (sys.stdout, sys.stderr), {number: os.dup(number) for number in (1, 2)}
    for stream in streams:
        stream.flush()
    with log.open("w", encoding="utf-8", buffering=1) as file:
        for number in saved:
            os.dup2(file.fileno(), number)
        sys.stdout = sys.stderr = file
        try:
            yield
        finally:
            sys.stdout, sys.stderr = streams
            for number, copy in saved.items():
                os.dup2(copy, number)
                os.close(copy)


def skip_iri_grammar() -> None:
    """Save a second a process: jsonschema would compile grammars for formats that we never check."""
    for module in "rfc3987_syntax", "rfc3986_validator", "isoduration":
        sys.modules.setdefault(module, None)  # type: ignore[arg-type]


def collect_garbage_rarely() -> None:
    """Search the long-lived objects a tenth as often, and not at exit: most of them are imported code.

    Young objects are searched as usual, so a loop's garbage does not pile up.
    """
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)
