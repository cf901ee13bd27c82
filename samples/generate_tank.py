"""Write the synthetic tank in this folder: ``python samples/generate_tank.py [FOLDER]``.

It is computed on a finer mesh than the inversion uses, and read by a flawed instrument.
"""

import sys
from pathlib import Path

import numpy as np

from sketchinv_experiments.tank.examples import SAMPLE_OBJECTS, SAMPLE_SEED, save, simulate


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    simulation = simulate(SAMPLE_OBJECTS, np.random.default_rng(SAMPLE_SEED))
    save(simulation, folder / "tank.mat", folder / "tank_water.mat")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
