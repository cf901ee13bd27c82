"""From the runs of roosta2014's examples to its rows of the ledger.

`runs` has a row for each seed, example and method. A table of `solves` is as in `summaries_2014`.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from sketchinv_experiments.resistivity.examples_2014 import METHODS, WEIGHTINGS
from sketchinv_experiments.resistivity.runs import by_trial
from sketchinv_experiments.resistivity.summaries_2014 import mean_over, medians, typical_ratio
from sketchinv_workflow.chapter.measured import Measured, of_medians, over_seeds

EXAMPLES, KEYS, VARIANTS = (1, 2, 3, 4), ["example", "method"], list(METHODS)[1:]
RANDOM = ["hutchinson", "gaussian"]
SIMULTANEOUS = [*RANDOM, "tsvd"]


def count_id(number: int, method: str) -> str:
    """The row that holds a cell of Table 1."""
    return f"roosta2014.t1.ex{number}.{method}"


def weighting_ratio(
    table: pd.DataFrame, examples: Iterable[int], over: list[str], under: list[str]
) -> pd.Series:
    """For each seed, the geometric mean of some weightings' cells over that of others."""
    return mean_over(table, examples, weightings=over) / mean_over(
        table, examples, weightings=under
    )


def algorithm_ratio(table: pd.DataFrame, number: int) -> pd.Series:
    """For each seed, the geometric mean of Algorithm 2's cells over that of Algorithm 1's."""
    return mean_over(table, [number], [2]) / mean_over(table, [number], [1])


_subset = partial(weighting_ratio, over=["subset"], under=SIMULTANEOUS)
_gaussian = partial(weighting_ratio, over=["gaussian"], under=["hutchinson"])
_tsvd = partial(weighting_ratio, over=["tsvd"], under=RANDOM)
# The rows that are a ratio of cells of Table 1, each as a function of a table of solves.
RATIOS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "roosta2014.t1.subset_cost": partial(_subset, examples=[1, 2, 3]),
    **{f"roosta2014.ex{k}.subset": partial(_subset, examples=[k]) for k in (1, 2)},
    "roosta2014.t1.gaussian_cost": partial(_gaussian, examples=EXAMPLES),
    **{f"roosta2014.ex{k}.gaussian": partial(_gaussian, examples=[k]) for k in (1, 4)},
    "roosta2014.tsvd_cost": partial(_tsvd, examples=EXAMPLES),
    "roosta2014.ex1.tsvd": partial(_tsvd, examples=[1]),
    **{f"roosta2014.ex{k}.algorithms": partial(algorithm_ratio, number=k) for k in (1, 2, 3)},
    "roosta2014.ex2.cost": lambda table: mean_over(table, [2]) / mean_over(table, [1]),
}


def scores(runs: pd.DataFrame, n_experiments_3d: int) -> dict[str, Measured]:
    """Every row of the ledger, by id. The one that needs each run's `path` is left out without it."""
    solves, errors = (by_trial(runs, name, KEYS) for name in ("nominal_solves", "model_error"))
    found = {count_id(*key): value for key, value in medians(solves).items()}
    found |= {key: typical_ratio(ratio(solves)) for key, ratio in RATIOS.items()}
    last_share = by_trial(runs, "largest_sample", KEYS)[3][VARIANTS] / n_experiments_3d
    more = {
        **{f"ex{k}.saving": of_medians(_saving, solves[k]) for k in EXAMPLES},
        **{f"ex{k}.subset": _of_weightings(_subset_over_next, solves, k) for k in (3, 4)},
        "ex3.gap": _of_weightings(lambda a, b, c: _gap(c) / max(_gap(a), _gap(b)), solves, 1, 2, 3),
        "ex4.gap": _of_weightings(lambda a, b: _gap(b) / _gap(a), solves, 3, 4),
        "ex3.iterations": typical_ratio(algorithm_ratio(by_trial(runs, "iterations", KEYS), 3)),
        "ex3.half": over_seeds(last_share.to_numpy().ravel(), sensitive=True),
        **{f"ex{k}.errors": of_medians(_gap, errors[k][VARIANTS]) for k in (1, 2, 3)},
        "quality": of_medians(lambda error: over_vanilla(error).max(), errors),
        "f12.level_set": of_medians(lambda error: error[4].median() / error[3].median(), errors),
    }
    if "path" in runs:
        first = runs[runs.example == 1]
        early = by_trial(first.assign(n=first.apply(_solves_to_four_tolerances, axis=1)), "n", KEYS)
        more["ex1.tsvd_early"] = _of_weightings(lambda n: n.tsvd / n.drop("tsvd").min(), early, 1)
    return found | {f"roosta2014.{key}": value for key, value in more.items()}


def over_vanilla(error: pd.Series) -> pd.Series:
    """Each variant's model error over vanilla's in the same example."""
    return pd.Series(
        {(k, m): error[k, m] / error[k, "vanilla"] for k in EXAMPLES for m in VARIANTS}
    )


def single_run_tables(solves: pd.DataFrame, n_tables: int = 4000) -> pd.DataFrame:
    """Tables like the paper's: each cell is one of our runs, drawn independently of the others."""
    rng = np.random.default_rng(0)
    return pd.DataFrame({key: rng.choice(values, n_tables) for key, values in solves.items()})


def _of_weightings(function: Callable[..., float], table: pd.DataFrame, *numbers: int) -> Measured:
    """A function of each example's geometric mean cost by weighting, with the same kind of spread."""
    means = [
        pd.DataFrame({w: mean_over(table, [k], weightings=[w]) for w in WEIGHTINGS})
        for k in numbers
    ]
    by_seed = [function(*(mean.loc[i] for mean in means)) for i in table.index]
    overall = function(*(np.exp(np.log(mean).mean()) for mean in means))
    return Measured(overall, by_seed, sensitive=True)


def _saving(solves: pd.Series) -> float:
    return solves.vanilla / solves[VARIANTS].max()


def _subset_over_next(solves: pd.Series) -> float:
    return solves.subset / solves.drop("subset").max()


def _gap(values: pd.Series) -> float:
    return values.max() / values.min()


def _solves_to_four_tolerances(run: pd.Series) -> float:
    within = run.path.misfit**2 <= 4 * run.path.misfit.iloc[-1] ** 2 / run.misfit_over_tolerance
    return max(run.path.solves[within].min() if within.any() else run.nominal_solves, 1)
