"""Everything that turns notebooks into checked figures and a book.

What a notebook uses:

- `chapter`, on `record`: shows figures, tables and comparisons, and hands them to the workflow.
- `studies`, stored by `archive`: the many trials behind a table.
- `measured`: a value with its spread over seeds. `readings`: which findings survive which choices.
- `style`, `volumes`, `showing` and `explorer`: how figures, tables and controls look.

What a run uses:

- `config` and `notebooks`: what to run. `provenance`: when to run it again, and what ran.
- `workflow` starts Snakemake, whose jobs call `runner`; `progress` follows them, and
  `surroundings` keeps the user's own settings out.
- `publish`, `claims` and `pages` fill a figures folder; `book` builds the book from one.
- `check` and `summary` compare it with what is committed; `refresh` renews that.
"""
