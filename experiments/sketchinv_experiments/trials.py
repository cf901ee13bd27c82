"""The runs of many trials as one table, and the choice of a typical run to show."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

Row = dict[str, Any]  # what is kept of one run


def tabulate(trials: Iterable[Sequence[Row]]) -> pd.DataFrame:
    """One row for each run of each trial, with the trial's number."""
    return pd.DataFrame([{"trial": i, **run} for i, runs in enumerate(trials) for run in runs])


def typical(scores: pd.DataFrame) -> Any:
    """The label of the row that lies nearest the medians of the columns; among equals, the first."""
    return ((scores - scores.median()) ** 2).sum(axis=1).round(12).idxmin()
