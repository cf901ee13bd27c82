"""Electrical impedance tomography of a round tank of water. In the order of their use:

files        reads the MATLAB layouts
calibration  fits the instrument's faults to the water, and cleans the target's voltages of them
regression   the linear fit behind both, which learns the noise
imaging      maps a conductivity to the cleaned data, and inverts for a smooth one
scene        objects, their prior and their prediction
refinement   fits the outlines of given objects
proposals    guesses at which objects there are
search       tries those guesses
recovery     all of that, for arrays
inversion    the same for files, with tables, a summary and the `picture`
"""

from sketchinv_field.tank.inversion import invert_tank
from sketchinv_field.tank.recovery import recover

__all__ = ["invert_tank", "recover"]
