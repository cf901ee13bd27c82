"""A round tank of water with electrodes on its wall.

- `complete_electrodes`: the PDE, on the tank's `mesh`, read by an imperfect `instrument`.
- `outlines`: objects as closed curves.
- `examples`: simulated tanks, and the score of a recovery.
"""
