"""A notebook's link to the workflow: it hands over figures, tables and claims, and asks for trials.

Run by hand, a notebook only displays. Run by the workflow, which sets the variable SKETCHINV_JOB,
it also saves.
"""

import json
import os
import pickle
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sketchinv._checks import count, one_of
from sketchinv.compendium.claims import definitions
from sketchinv.compendium.style import render, use_style

Trial = TypeVar("Trial")
DIGITS = 3
TOLERANCE = 1e-3
SCREEN_DPI = 90


class Record:
    """Collects what one notebook produces.

    `digits` is the number of significant digits displayed, which nbval compares. `tolerance` is
    the relative difference that ``sketchinv check`` accepts.
    """

    def __init__(self) -> None:
        use_style()
        threadpool_limits(1)
        self._job = json.loads(os.environ.get("SKETCHINV_JOB", "{}"))
        self._items: dict[str, dict[str, Any]] = {}
        self._definitions = definitions()

    def trials(
        self, name: str, trial: Callable[[int, np.random.Generator], Trial], n: int, seed: int
    ) -> list[Trial]:
        """Return ``trial(index, rng)`` for each index below `n`.

        A generator depends on `seed` and its index alone, so sharding changes no result. A shard
        computes and returns its own trials; the job after the shards loads them all.
        """
        count("the number of trials", n)
        if folders := self._job.get("shard_folders"):
            stored = {}
            for folder in folders:
                stored.update(pickle.loads(Path(folder, f"{name}.pickle").read_bytes()))
            return [stored[index] for index in range(n)]
        shard, n_shards = self._job.get("shard") or (0, 1)
        done = {
            index: trial(
                index, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))
            )
            for index in range(shard, n, n_shards)
        }
        if self._job.get("shard"):
            self._save(f"{name}.pickle", pickle.dumps(done))
        return list(done.values())

    def figure(
        self,
        name: str,
        figure: Figure,
        *,
        caption: str,
        numbers: Mapping[str, Any],
        digits: int = DIGITS,
        tolerance: float = TOLERANCE,
    ) -> None:
        """Show a figure with the `numbers` behind it, which stand in for its pixels in checks."""
        if not numbers:
            raise ValueError(f"{name} needs some numbers: nothing else about it can be checked")
        png = render(figure, self._job.get("dpi", SCREEN_DPI))
        self._save(f"{name}.png", png)
        values = {str(key): float(value) for key, value in numbers.items()}
        self._note(name, kind="figure", caption=caption, numbers=values, tolerance=tolerance)
        display(Image(png, alt=caption))
        self.show(numbers, digits=digits)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        *,
        caption: str,
        digits: int = DIGITS,
        tolerance: float = TOLERANCE,
    ) -> None:
        """Show a table. Its index is not saved."""
        text = table.to_csv(index=False, float_format="%.7g", lineterminator="\n")
        self._save(f"{name}.csv", text.encode())
        self._note(name, kind="table", caption=caption, tolerance=tolerance)
        self.show(table.reset_index(drop=True), digits=digits)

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
        values = np.asarray([] if spread is None else spread, dtype=float)
        ends = [values.min(), values.max()] if values.size else None
        self._note(
            identifier,
            kind="claim",
            value=float(value),
            spread=ends,
            note=note,
            tolerance=tolerance,
        )
        ours = _rounded(value, digits)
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
            print("\n".join(f"{key}: {_rounded(value, digits)}" for key, value in values.items()))
            return
        text = values.map(lambda value: _rounded(value, digits))
        index = not isinstance(values.index, pd.RangeIndex)
        formats = {
            "text/plain": text.to_string(index=index),
            "text/html": text.to_html(index=index),
        }
        display(formats, raw=True)

    def _definition(self, identifier: str) -> dict[str, str]:
        return self._definitions[one_of("claim", identifier, self._definitions)]

    def _note(self, name: str, **item: Any) -> None:
        self._items[name] = item
        self._save("record.json", json.dumps(self._items, indent=1).encode())

    def _save(self, name: str, content: bytes) -> None:
        # The runner renames the whole folder into place once the notebook has succeeded.
        if self._job:
            Path(self._job["folder"], name).write_bytes(content)


def _rounded(value: Any, digits: int) -> str:
    """Whole numbers are counts and keep their digits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if isinstance(value, Integral) or (number.is_integer() and abs(number) < 1e9):
        return str(int(number))
    return f"{float(f'{number:.{digits}g}'):.7g}"
