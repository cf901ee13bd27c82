"""DC resistivity in a square or a cube.

- `forward`: the PDE, with `edge_products`, `nested_dissection` and the `transfer` to a conductivity.
- `smoothing`: the preconditioners and total variation on its grid.
- `examples`: true models, surveys and data. `examples_2014` and `examples_2015` pose each paper's.
- `comparisons`: further surveys, on which no method was developed.
- `runs`: inversions by several methods, and their tables. `summaries_2014` has that paper's.
- `looser_tolerance`: where a run would have stopped sooner. `scores_2014`, `scores_2015`: the ledger's rows.
- `plots`, `plots_2015` and `comparison_plots`: the pictures.
"""
