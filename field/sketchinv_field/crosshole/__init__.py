"""Travel times between boreholes. In the order of their use:

travel_times  reads the picks, with `sgt` for pyGIMLi's files
section       finds their plane, checks that rays cross it, and lays a grid on it
smoothing     the penalty, which learns where the beds run
tomogram      fits the picks
inversion     all of that for a file, with tables, a summary and the `picture`
"""

from sketchinv_field.crosshole.inversion import invert_crosshole
from sketchinv_field.crosshole.section import choose_grid
from sketchinv_field.crosshole.smoothing import roughness as gradient

__all__ = ["choose_grid", "gradient", "invert_crosshole"]  # the first two, as in version 0.1
