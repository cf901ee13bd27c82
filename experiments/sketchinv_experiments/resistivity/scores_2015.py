"""From the runs of roosta2015's examples to its rows of the ledger.

`runs` maps "E.1" and "E.2" to a table with a row for each seed and method. The methods are vanilla,
the eight variants, and vanilla on the `SMALL` survey.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from sketchinv._checks import Array
from sketchinv.solvers.many_sources.roosta_variants import VARIANTS
from sketchinv_experiments.resistivity.runs import by_trial
from sketchinv_workflow.chapter.measured import Measured, of_medians

SMALL = "small survey"
TABLE_AND_FIGURE = {"E.1": (1, 4), "E.2": (2, 6)}
CHARGES = {"at both iterates": 0.0, "at one": 0.5, "not at all": 1.0}  # the share left uncounted


def count_ids(example: str) -> dict[str, str]:
    """For each method, the row that holds its published count."""
    table, figure = TABLE_AND_FIGURE[example]
    ids = {name: f"roosta2015.t{table}.{name}" for name in ("vanilla", *VARIANTS)}
    return ids | {SMALL: f"roosta2015.f{figure}.s49"}


def recount(runs: pd.DataFrame, charge: str) -> pd.DataFrame:
    """Nominal solves by seed and method, with cross validation charged as one of `CHARGES`."""
    total, control = (by_trial(runs, name) for name in ("nominal_solves", "cross_validation"))
    return total - CHARGES[charge] * control


def doubling_rate(sample_sizes: Array) -> float:
    """How often a run's sample doubled, per iteration."""
    return float(np.log2(sample_sizes[-1]) / len(sample_sizes))


def scores(
    runs: Mapping[str, pd.DataFrame], n_experiments: int, charge: str = "at both iterates"
) -> dict[str, Measured]:
    """Every row that rests on the inversions, by id."""
    found: dict[str, Measured] = {}
    solves = {example: recount(table, charge) for example, table in runs.items()}
    for example, table in runs.items():
        found |= of_medians(partial(_costs, example, n_experiments), solves[example])
        found |= of_medians(partial(_qualities, example), by_trial(table, "model_error"))
    both = pd.concat(solves, axis=1)
    found["roosta2015.aggressive.cheaper"] = of_medians(aggressive_over_relaxed, both)
    rates = by_trial(runs["E.2"], "sample_sizes").map(doubling_rate)
    least = 1 / runs["E.2"].iterations.max()  # for a sample that never grew
    fast, slow = (rates[pair].mean(axis=1).clip(least) for pair in (["ii", "iv"], ["vi", "viii"]))
    return found | {"roosta2015.f8.growth": Measured(fast.mean() / slow.mean(), fast / slow, True)}


def aggressive_over_relaxed(solves: pd.Series) -> float:
    """The geometric mean cost of variants (i)–(iv) over that of (v)–(viii), by (example, method)."""
    logarithms = np.log(solves).groupby(level=1).mean()
    return float(
        np.exp(logarithms[list(VARIANTS[:4])].mean() - logarithms[list(VARIANTS[4:])].mean())
    )


def _costs(example: str, n_experiments: int, solves: pd.Series) -> dict[str, float]:
    table, figure = TABLE_AND_FIGURE[example]
    middle = solves[list(VARIANTS)].median()
    return solves.rename(count_ids(example)).to_dict() | {
        f"roosta2015.t{table}.saving": solves.vanilla / middle,
        f"roosta2015.t{table}.one_evaluation": middle / n_experiments,
        f"roosta2015.f{figure}.s49_cost": solves[SMALL] / middle,
    }


def _qualities(example: str, error: pd.Series) -> dict[str, float]:
    figure = TABLE_AND_FIGURE[example][1]
    worst, best = error[list(VARIANTS)].max(), error[list(VARIANTS)].min()
    return {
        f"roosta2015.f{figure}.s49_error": error[SMALL] / error.vanilla,
        f"roosta2015.f{figure + 1}.quality": worst / error.vanilla,
        f"roosta2015.f{figure + 1}.across": worst / best,
    }
