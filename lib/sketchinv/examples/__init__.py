"""The papers' set-ups, which join physics to solvers."""
