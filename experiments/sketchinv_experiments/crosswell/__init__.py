"""Travel times between boreholes.

- `rays`: times along bent rays, with the compiled sweeps of `pseudo_bending`.
- `first_arrivals`: the quickest paths anywhere in the grid, for field data.
- `examples`: the problem of mead2013.
"""
