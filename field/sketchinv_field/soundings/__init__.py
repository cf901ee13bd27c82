"""The readings of a ground conductivity meter. In the order of their use:

meter_readings    reads the files, with `coil_columns`, `positions` and `joining`
station_outliers  finds the readings that no ground explains
station_fits      fits layers under many stations at once
inversion         all of that, with tables, a summary, its `remarks` and the `picture`
"""

from sketchinv_field.soundings.inversion import calibration_gain, invert_soundings
from sketchinv_field.soundings.station_fits import layer_tops

__all__ = ["calibration_gain", "invert_soundings", "layer_tops"]
