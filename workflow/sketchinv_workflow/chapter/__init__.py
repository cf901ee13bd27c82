"""What a notebook calls.

- `chapter`, on `record`: shows figures, tables and comparisons, and hands them to the workflow.
- `studies`: the many trials behind a table. `study_runs` computes them and `archive` stores them.
- `measured`: a value with its spread over seeds. `readings`: which findings survive which choices.
- `causes`: from reruns with something changed to the ledger's notes.
- `fingerprint`: a few numbers for what a figure draws. `assertions`: what a failed one compared.
- `style`, `volumes`, `comparison`, `showing` and `explorer`: how figures, tables and controls look.
"""

from sketchinv_workflow.chapter.chapter import Chapter
from sketchinv_workflow.claims import definitions, differs, verdict

__all__ = ["Chapter", "definitions", "differs", "verdict"]
