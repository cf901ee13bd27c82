"""A value of ours, with its spread over seeds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Measured:
    """A value for the ledger, for a table's cell, or for a number behind a figure.

    Attributes
    ----------
    spread
        The same quantity seed by seed, or the ends of its confidence interval.
    sensitive
        Whether round-off can send the runs behind it down other paths, as another seed would. At
        the paper scale, on another platform, ``sketchinv check`` then lets it move by its `slack`.
    """

    value: float
    spread: ArrayLike | None = None
    sensitive: bool = False

    def __post_init__(self) -> None:
        if self.sensitive and self.spread is None:
            raise ValueError("a sensitive value needs its spread, which sets the check's tolerance")

    def __float__(self) -> float:
        return float(self.value)

    @property
    def ends(self) -> list[float] | None:
        values = np.asarray([] if self.spread is None else self.spread, dtype=float)
        return [float(values.min()), float(values.max())] if values.size else None

    @property
    def slack(self) -> float | None:
        """Four standard errors of a sensitive value, but at most its spread; None for any other.

        The error is that of a median of the seeds. For the two ends of a 95% interval this gives
        its width, which is four standard errors too. Counts can move in jumps, so the slack also
        spans the seeds whose ranks lie within two standard errors of the middle.
        """
        if not self.sensitive or not (ends := self.ends):
            return None
        values = np.sort(np.asarray(self.spread, dtype=float), axis=None)
        if values.size <= 2 or not np.isfinite(values).all():
            return ends[1] - ends[0]
        error = np.sqrt(np.pi / 2) * values.std(ddof=1) / np.sqrt(values.size)
        rank = max(int(values.size / 2 - np.sqrt(values.size)), 0)
        return float(min(max(4 * error, values[-1 - rank] - values[rank]), ends[1] - ends[0]))


def over_seeds(
    values: ArrayLike, statistic: Callable[..., Any] = np.median, *, sensitive: bool = False
) -> Measured:
    """A statistic of one value from each seed, with their range as its spread."""
    array = np.asarray(values, dtype=float)
    return Measured(float(statistic(array)), array, sensitive)


def of_medians(statistic: Callable[[pd.Series], Any], table: pd.DataFrame) -> Any:
    """A sensitive statistic of the columns' medians. Its values row by row, by seed, are its spread.

    If `statistic` returns a dictionary of numbers, so does this.
    """
    overall, seeds = statistic(table.median()), [statistic(row) for _, row in table.iterrows()]
    if not isinstance(overall, dict):
        return Measured(overall, seeds, sensitive=True)
    return {key: Measured(overall[key], [seed[key] for seed in seeds], True) for key in overall}


def resampled(
    statistic: Callable[..., Any], *samples: ArrayLike, sensitive: bool = False
) -> Measured:
    """A statistic of many trials, such as a mean or a share, with a 95% bootstrap interval.

    Several `samples` are paired, trial by trial, and are the arguments of `statistic`.
    """
    arrays = [np.asarray(sample, dtype=float) for sample in samples]
    n = len(arrays[0])
    draws = np.random.default_rng(0).integers(n, size=(400, n))
    again = [statistic(*(array[draw] for array in arrays)) for draw in draws]
    return Measured(float(statistic(*arrays)), np.quantile(again, [0.025, 0.975]), sensitive)


def share(successes: ArrayLike, *, sensitive: bool = False) -> Measured:
    """The share of trials that succeed, with Wilson's 95% interval, which has a width even at 0."""
    from scipy.stats import binomtest  # slow to import

    flags = np.asarray(successes, dtype=bool)
    interval = binomtest(int(flags.sum()), flags.size).proportion_ci(method="wilson")
    return Measured(float(flags.mean()), tuple(interval), sensitive)


def log_scatter(groups: Iterable[Any], ddof: int = 1) -> float:
    """The standard deviation of the logarithm within a group, pooled over `groups`.

    A few seeds can agree by chance, so like groups together tell better how far a value can move.
    Values that have no logarithm are left out.
    """
    arrays = [np.asarray(group, dtype=float) for group in groups]
    logs = [np.log(array[(array > 0) & np.isfinite(array)]) for array in arrays]
    return float(np.sqrt(np.mean([x.var(ddof=ddof) if x.size > 1 else 0 for x in logs])))


def widened(value: float, margin: float, values: Iterable[float] = ()) -> Measured:
    """A sensitive value whose spread holds `values`, and `margin` either way on a logarithmic scale."""
    spread = np.array([*values, *value * np.exp([-margin, margin])])
    # A margin means that the seeds understate the scatter, so the ends are then taken as an interval.
    return Measured(value, (spread.min(), spread.max()) if margin else spread, sensitive=True)


def pooled_medians(values: pd.DataFrame) -> pd.Series:
    """Each column's median over a few seeds (the rows), with the widest relative deviation of any."""
    medians = values.median()
    widest = np.log(values / medians).abs().max(axis=None)
    return medians.map(lambda median: widened(median, widest))


def pooled_shares(flags: pd.Series) -> pd.Series:
    """The share of true flags in each entry, with the widest interval of any: 0 and 1 understate it."""
    shares = flags.map(lambda runs: share(runs, sensitive=True))
    widest = max(shares, key=lambda entry: entry.slack)
    return shares.map(lambda entry: Measured(entry.value, widest.spread, True))


def as_measured(value: Any) -> Measured:
    return value if isinstance(value, Measured) else Measured(float(value))
