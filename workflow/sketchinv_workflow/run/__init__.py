"""A run of the notebooks.

- `config` and `request`: what to run.
- `reproduce` starts Snakemake, whose jobs call `runner`; `progress` follows them.
  `plain_snakemake` serves a user who starts Snakemake directly.
- `publish` fills a figures folder, and `stamps` spares the committed one what has not changed.
- `check` and `summary` report its `drift` from what is committed; `refresh` renews that.
"""
