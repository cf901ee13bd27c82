"""Diffuse optical tomography (aslan2019).

- `forward`: the PDE, solved with the slab's `green` function, for an anomaly given by a `level_set`.
- `examples`: the true anomalies, the first guesses and the data.
- `runs`: aslan2019's comparison of methods. `scores` turns it into tables and rows of the ledger.
- `plots` and `lessons`: the pictures.
"""
