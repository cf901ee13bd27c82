"""Summaries over seeds of roosta2014's runs.

A table has a row for each seed, and a column for each (example, method) pair. Plain PCG lets
round-off send a run down another path, so every `Measured` here is sensitive.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sketchinv_experiments.resistivity.examples_2014 import WEIGHTINGS
from sketchinv_experiments.trials import typical
from sketchinv_workflow.chapter.measured import Measured, log_scatter, widened


def medians(table: pd.DataFrame) -> dict[Any, Measured]:
    """The median of each column of counts, with their range as its spread.

    Counts move in jumps, so all the seeds can nearly agree by chance. A range under a tenth of the
    median is widened to one standard deviation either way, pooled over the columns on a log scale.
    """
    pooled = log_scatter(table.to_numpy().T, ddof=0)
    return {
        key: widened(values.median(), pooled * (np.ptp(values) < values.median() / 10), values)
        for key, values in table.items()
    }


def typical_ratio(ratios: pd.Series) -> Measured:
    """The geometric mean of a ratio from each seed, with their range as its spread."""
    return Measured(float(np.exp(np.log(ratios).mean())), ratios.to_numpy(), sensitive=True)


def mean_over(
    table: pd.DataFrame,
    examples: Iterable[int] = (1, 2, 3, 4),
    algorithms: Iterable[int] = (1, 2),
    weightings: Iterable[str] = WEIGHTINGS,
) -> pd.Series:
    """For each row, the geometric mean of some of the variants' columns."""
    cells = [(e, f"alg{a}.{w}") for e, a, w in product(examples, algorithms, weightings)]
    return np.exp(np.log(table[cells]).mean(axis=1, skipna=False))


def typical_run(runs: pd.DataFrame) -> pd.Series:
    """The run of median cost. Among equals, that whose model error is nearest the median."""
    return runs.loc[typical(runs[["nominal_solves", "model_error"]])]
