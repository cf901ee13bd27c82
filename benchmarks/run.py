"""Time sketchinv against its peers on one thread; write results.csv and scaling.csv beside this file.

Name some benchmarks to rerun only those; the others keep their rows.
"""

import os
import sys
import time
from importlib import import_module
from pathlib import Path

from timing import Comparison

from sketchinv._checks import one_of
from sketchinv._files import write_atomically
from sketchinv_workflow.claims import csv_text, read_rows
from sketchinv_workflow.surroundings import ONE_THREAD

FOLDER = Path(__file__).parent
TABLES = {
    "results.csv": ("resistivity", "optics", "induction", "soundings", "rays", "crosshole"),
    "scaling.csv": ("scaling", "stations"),
}
BENCHMARKS = {name: file for file, names in TABLES.items() for name in names}
COLUMNS = ["case", "peer", "ours_seconds", "peer_seconds", "speedup", "target", "detail"]


def measure(name: str) -> list[dict]:
    """The rows of one benchmark, to three digits."""
    rows = []
    for result in import_module(name).run():
        if isinstance(result, Comparison):
            values = vars(result) | {"speedup": result.peer_seconds / result.ours_seconds}
            row = {key: values[key] for key in COLUMNS}
        else:
            row = dict(zip(import_module("scaling").COLUMNS, result, strict=True))
        row = {k: f"{float(f'{v:.3g}'):g}" if isinstance(v, float) else v for k, v in row.items()}
        print(", ".join(f"{key}: {value}" for key, value in row.items()), flush=True)
        rows.append(row | {"benchmark": name})
    return rows


def save(name: str, rows: list[dict]) -> None:
    """Replace the rows of this benchmark, and keep those of the others."""
    path, table = FOLDER / BENCHMARKS[name], []
    for other in TABLES[path.name]:
        table += (
            rows if other == name else [r for r in read_rows(path) if r.get("benchmark") == other]
        )
    write_atomically(path, csv_text(list(rows[0]), table))


def main(names: list[str]) -> None:
    for name in [one_of("benchmark", name, BENCHMARKS) for name in names or BENCHMARKS]:
        start = time.perf_counter()
        save(name, measure(name))
        print(f"{name} took {time.perf_counter() - start:.0f} s\n", flush=True)


if __name__ == "__main__":
    if not ONE_THREAD.items() <= os.environ.items():  # BLAS has already read its thread count
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | ONE_THREAD)
    main(sys.argv[1:])
