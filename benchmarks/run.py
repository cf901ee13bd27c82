"""Time sketchinv against its peers on one thread; write results.csv and scaling.csv beside this file.

Name some benchmarks to run only those, and print without saving.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

from sketchinv._checks import one_of
from sketchinv._files import write_atomically
from sketchinv.compendium.claims import csv_text
from sketchinv.compendium.surroundings import ONE_THREAD

BENCHMARKS = ("resistivity", "optics", "induction", "rays", "scaling")
COLUMNS = ["case", "peer", "ours_seconds", "peer_seconds", "speedup", "target", "detail"]


def main(names: list[str]) -> None:
    tables: dict[str, list[dict]] = {}
    for name in [one_of("benchmark", name, BENCHMARKS) for name in names or BENCHMARKS]:
        module = import_module(name)
        for result in module.run():
            if name == "scaling":
                file, row = "scaling.csv", dict(zip(module.COLUMNS, result, strict=True))
            else:
                values = vars(result) | {"speedup": result.peer_seconds / result.ours_seconds}
                file, row = "results.csv", {key: values[key] for key in COLUMNS}
            row = {
                k: f"{float(f'{v:.3g}'):g}" if isinstance(v, float) else v for k, v in row.items()
            }
            print(", ".join(f"{key}: {value}" for key, value in row.items()), flush=True)
            tables.setdefault(file, []).append(row)
    if not names:
        for file, rows in tables.items():
            write_atomically(Path(__file__).with_name(file), csv_text(list(rows[0]), rows))


if __name__ == "__main__":
    if not ONE_THREAD.items() <= os.environ.items():  # BLAS has already read its thread count
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | ONE_THREAD)
    main(sys.argv[1:])
