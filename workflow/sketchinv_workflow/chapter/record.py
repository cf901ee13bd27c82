"""A notebook's link to the workflow: it hands over figures, tables and claims.

Run by hand, a notebook only displays. Run by the workflow, which sets the variable SKETCHINV_JOB,
it also saves. The book's notebooks use `Chapter`, which adds stored studies and captions to this.
"""

import json
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from IPython.display import Image, display
from numpy.random import Generator
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sketchinv._checks import count
from sketchinv_workflow.chapter.assertions import explain_assertions
from sketchinv_workflow.chapter.measured import Measured, as_measured
from sketchinv_workflow.chapter.showing import rounded
from sketchinv_workflow.chapter.studies import trial_generator
from sketchinv_workflow.claims import definitions

if TYPE_CHECKING:  # Matplotlib is slow to import, and a shard draws nothing
    from matplotlib.figure import Figure

Outcome = TypeVar("Outcome")
DIGITS = 3
TOLERANCE = 1e-3
# Second rows for one published number, and the rows that stand for it.
RETIRED_CLAIMS = {
    "aslan2019.t4.3.q2_estimate": "aslan2019.t4.3.q2",
    "aslan2019.t4.3.q4_estimate": "aslan2019.t4.3.q4",
}


class Record:
    """Collects what one notebook produces.

    `digits` is the number of significant digits displayed, which nbval compares. `tolerance` is
    the relative difference that ``sketchinv check`` accepts.
    """

    screen_dpi = 90

    def __init__(self) -> None:
        self._job = json.loads(os.environ.get("SKETCHINV_JOB", "{}"))
        if "shard" not in self._job:
            from sketchinv_workflow.chapter.style import use_style

            use_style()
        threadpool_limits(1)
        explain_assertions()
        self._content: dict[str, dict[str, Any]] = {}
        self._definitions = definitions()

    def trials(
        self, name: str, trial: Callable[[int, Generator], Outcome], n: int, seed: int
    ) -> list[Outcome]:
        """Return ``trial(index, rng)`` for each index below `n`, computed now and not stored."""
        indices = range(count(f"the number of trials of {name}", n))
        return [trial(index, trial_generator(seed, index)) for index in indices]

    def figure(
        self,
        name: str,
        figure: "Figure",
        *,
        caption: str,
        numbers: Mapping[str, Any],
        digits: int = DIGITS,
        tolerance: float = TOLERANCE,
    ) -> None:
        """Show a figure with the `numbers` behind it, which are checked, as is a fingerprint of it."""
        from sketchinv_workflow.chapter.fingerprint import fingerprints
        from sketchinv_workflow.chapter.style import render

        if not numbers:
            raise ValueError(
                f"{name} needs some numbers, which tell a reader and nbval what it shows"
            )
        png = render(figure, self._job.get("dpi", self.screen_dpi))
        self._save(f"{name}.png", png)
        values = {str(key): as_measured(value) for key, value in numbers.items()}
        floats = {key: float(value) for key, value in values.items()}
        drawn = fingerprints(figure) if self._job else []
        self._item(name, "figure", tolerance, values, caption=caption, numbers=floats, drawn=drawn)
        self._show_figure(name, png, caption, numbers, digits)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        *,
        caption: str,
        digits: int = DIGITS,
        tolerance: float = TOLERANCE,
        headings: Mapping[str, str] | None = None,
        derived: Collection[str] = (),
    ) -> None:
        """Show a table, whose cells may be `Measured`. Its index is not saved.

        `headings` replace column names for the reader. `derived` names the columns that only
        restate sensitive values, such as a ranking in words; the paper-scale check skips them.
        """
        plain = table.reset_index(drop=True).map(
            lambda cell: float(cell) if isinstance(cell, Measured) else cell
        )
        text = plain.to_csv(index=False, float_format="%.7g", lineterminator="\n")
        self._save(f"{name}.csv", text.encode())
        cells = {
            f"row {number}, {column}": cell
            for number, row in enumerate(table.to_dict("records"), start=1)
            for column, cell in row.items()
            if isinstance(cell, Measured)
        }
        given = {"headings": dict(headings or {}), "derived": list(derived)}
        extra = {key: value for key, value in given.items() if value}
        self._item(name, "table", tolerance, cells, caption=caption, **extra)
        self._show_table(name, plain, caption, digits, headings or {})

    def claim(
        self,
        identifier: str,
        value: float,
        *,
        spread: ArrayLike | None = None,
        note: str = "",
        digits: int = DIGITS,
        tolerance: float = TOLERANCE,
    ) -> None:
        """Enter our value for a published one. `spread` holds its values over seeds."""
        definition = self._definition(identifier)
        if identifier not in RETIRED_CLAIMS:
            self._enter(identifier, Measured(value, spread), tolerance, note=note)
        ours = rounded(value, digits)
        print(f"{definition['quantity']}: {ours} (published: {definition['published']})")

    def published(self, identifier: str) -> Any:
        """The published value of a claim, for comparison only: a number, or the paper's words."""
        text = self._definition(identifier)["published"]
        try:
            return float(text)
        except ValueError:
            return text

    def show(self, values: pd.DataFrame | Mapping[str, Any], *, digits: int = DIGITS) -> None:
        """Display rounded values without saving them."""
        if isinstance(values, Mapping):
            print("\n".join(f"{key}: {rounded(value, digits)}" for key, value in values.items()))
            return
        text = values.map(lambda value: rounded(value, digits))
        index = not isinstance(values.index, pd.RangeIndex)
        formats = {
            "text/plain": text.to_string(index=index),
            "text/html": text.to_html(index=index),
        }
        display(formats, raw=True)

    def _show_figure(
        self, name: str, png: bytes, caption: str, numbers: Mapping[str, Any], digits: int
    ) -> None:
        display(Image(png, alt=caption))
        self.show(numbers, digits=digits)

    def _show_table(
        self, name: str, table: pd.DataFrame, caption: str, digits: int, headings: Mapping[str, str]
    ) -> None:
        self.show(table.rename(columns=headings), digits=digits)

    def _definition(self, identifier: str) -> dict[str, str]:
        identifier = RETIRED_CLAIMS.get(identifier, identifier)
        if identifier not in self._definitions:
            raise ValueError(f"unknown claim {identifier!r}: no claims.csv under notebooks/ has it")
        return self._definitions[identifier]

    def _enter(
        self, identifier: str, ours: Measured, tolerance: float, **more: str
    ) -> dict[str, str]:
        definition, place = self._definition(identifier), {"reproduced": ours}
        self._item(
            identifier, "claim", tolerance, place, value=float(ours), spread=ours.ends, **more
        )
        return definition

    def _item(
        self, name: str, kind: str, tolerance: float, values: Mapping[str, Measured], **more: Any
    ) -> None:
        slack = {k: float(f"{v.slack:.4g}") for k, v in values.items() if v.slack is not None}
        item = {"kind": kind, "tolerance": tolerance, **more}
        self._note("items", name, item | ({"slack": slack} if slack else {}))

    def _note(self, section: str, name: str, content: Any) -> None:
        self._content.setdefault(section, {})[name] = content
        if self._job:
            self._save("record.json", json.dumps(self._content).encode())

    def _save(self, name: str, content: bytes) -> None:
        # The runner renames the whole folder into place once the notebook has succeeded.
        if self._job:
            Path(self._job["folder"], name).write_bytes(content)
