"""Everything that turns notebooks into checked figures and a book. It knows none of the science.

- `chapter`: what a notebook calls.
- `run`: jobs, publishing and the check.
- `book`: the gallery and the book.
- `cli` and `lab`: the command line, and JupyterLab.

They share `project` (where files are), `notebooks` (what one declares), `claims` (the ledger),
`provenance` (what a result depends on) and `surroundings` (which keeps the user's settings out).
"""
