"""Score and time ``sketchinv invert tank`` at all seven levels, for docs/field-results.md.

    python benchmarks/tank.py measured FOLDER   the challenge's four training targets; also draws them
    python benchmarks/tank.py simulated N       N random tanks a level, which no constant was tuned on
    python benchmarks/tank.py weak N            other such tanks, with contrasts of 1.3 to 2
    python benchmarks/tank.py mixed N           the same, but the first object is of plastic or metal

The time is the whole command's CPU time. Limit BLAS to one thread, as with OMP_NUM_THREADS=1.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.io import loadmat

from sketchinv_experiments.tank.examples import KTC_TANK, random_objects, save, score, simulate
from sketchinv_field.tank.picture import add_legend, draw_classes, draw_wall
from sketchinv_workflow.chapter.style import render, use_style

LEVELS, DRAWN = range(1, 8), (1, 3, 5, 7)
FIRST_SEEDS = {"simulated": 1000, "weak": 2000, "mixed": 3000}  # tuning used the seeds below 100
PICTURE = Path(__file__).resolve().parents[1] / "docs" / "tank_training.png"


def run(name, data, reference, level, truth):
    with tempfile.TemporaryDirectory() as out:
        options = [data, "--reference", reference, "--level", str(level), "--out", out]
        before = os.times()
        command = [sys.executable, "-m", "sketchinv", "invert", "tank", *options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        after = os.times()
        segmentation = np.loadtxt(Path(out, "segmentation.csv"), delimiter=",", dtype=int)
        summary = json.loads(Path(out, "summary.json").read_text("utf-8"))
    row = {
        "tank": name,
        "level": level,
        "score": round(score(truth, segmentation), 4),
        "seconds": round(sum(after[2:4]) - sum(before[2:4]), 1),
        "classes_right": set(segmentation.flat) == set(truth.flat),
        "area_ratio": round(float(np.mean(segmentation > 0) / np.mean(truth > 0)), 2),
        "warnings": [warning[:24] for warning in summary["warnings"]],
        **{key: summary[key] for key in ("converged", "mottle", "water_misfit")},
    }
    print(row, flush=True)
    return row, segmentation


def measured(folder):
    use_style()
    figure, panels = plt.subplots(4, len(DRAWN), figsize=(7.2, 8))
    for target, row in enumerate(panels, 1):
        truth = loadmat(Path(folder, f"true{target}.mat"))["truth"]
        files = Path(folder, f"data{target}.mat"), Path(folder, "ref.mat")
        for level in LEVELS:
            result, segmentation = run(target, *files, level, truth)
            if level in DRAWN:
                axes, used = row[DRAWN.index(level)], np.arange(32) >= 2 * (level - 1)
                draw_classes(
                    axes, segmentation
                )  # the truths are not ours to ship, even as outlines
                draw_wall(axes, KTC_TANK, used)
                axes.set_axis_off()
                axes.set_title(f"Target {target}, level {level}: {result['score']:.2f}")
            yield result
    figure.suptitle(
        "Our recoveries of the KTC2023 training targets, on which the method was tuned\n"
        "Data: Räsänen et al., doi:10.5281/zenodo.10986692 (CC BY 4.0)"
    )
    add_legend(figure, any_unused=True)
    PICTURE.write_bytes(render(figure, 130))


def simulated(kind, n_per_level):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "data.mat"), Path(folder, "water.mat")
        for index in range(int(n_per_level) * len(LEVELS)):
            rng = np.random.default_rng(FIRST_SEEDS[kind] + index)
            objects = random_objects(rng)
            contrasts = None if kind == "simulated" else rng.uniform(1.3, 2, len(objects))
            if kind == "mixed":
                contrasts[0] = 100
            simulation = simulate(objects, rng, contrasts=contrasts)
            save(simulation, *files)
            yield run(index, *files, LEVELS[index % len(LEVELS)], simulation.truth)[0]


if __name__ == "__main__":
    kinds = {"measured": measured} | {kind: partial(simulated, kind) for kind in FIRST_SEEDS}
    if len(sys.argv) != 3 or sys.argv[1] not in kinds:
        sys.exit(__doc__)
    table = pd.DataFrame(kinds[sys.argv[1]](sys.argv[2]))
    print(table.groupby("level")["score"].agg(["mean", "min"]).T.round(3))
    print(table[["score", "seconds"]].agg(["mean", "sem", "min", "median", "max"]).round(3))
