"""Which findings survive the choices that a paper leaves open.

A *reading* is one answer to each open question. A paper's notebook runs many readings, and gives
for each the number that decides each finding.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import fill

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sketchinv_workflow.chapter.comparison import BAND
from sketchinv_workflow.chapter.measured import Measured, share
from sketchinv_workflow.chapter.style import COLORS, WIDTH, plain_log_ticks
from sketchinv_workflow.claims import definitions, verdict

Range = tuple[float | None, float | None]


def range_of(claim: str) -> Range:
    """The range in which a row of the ledger counts as reproduced; None for an open end."""
    row = definitions()[claim]
    return float(row["low"]) if row["low"] else None, float(row["high"]) if row["high"] else None


class Readings:
    """The outcome of many readings.

    Parameters
    ----------
    table
        A row for each reading, the first being the one closest to the text. It has a column for
        each of `choices` and for each of `findings`; NaN where a finding was not run on a reading.
    choices
        The names of the open questions.
    findings
        For each finding, the range in which its column says that it holds.
    irrelevant
        For some findings, the choices that cannot affect them, and so are never named as decisive.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        choices: Sequence[str],
        findings: Mapping[str, Range],
        irrelevant: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._table, self._choices, self._findings = table, list(choices), dict(findings)
        self._irrelevant = irrelevant or {}

    def holds(self, finding: str) -> pd.Series:
        """Whether a finding holds, for each reading that it was run on."""
        low, high = ("" if end is None else repr(end) for end in self._findings[finding])
        values = self._table[finding].dropna().astype(float)
        return values.map(lambda value: verdict(value, low, high) == "reproduced")

    def influence(self, finding: str) -> pd.Series:
        """For each choice, the share of the variance of a finding's number that it alone explains.

        The number is taken on the scale that the figure shows: logarithmic if it spans much.
        """
        values = self._table[finding].dropna().astype(float)
        values = np.log(values) if _spans_much(values) else values
        total = values.var(ddof=0)
        between = {
            choice: values.groupby(self._table[choice].map(str)).transform("mean").var(ddof=0)
            for choice in self._choices
            if choice not in self._irrelevant.get(finding, ())
        }
        return pd.Series(between) / total if total > 1e-24 else pd.Series(0.0, list(between))

    def summary(self, sensitive: bool = False) -> pd.DataFrame:
        """A row for each finding. Pass the last two columns as `derived` if it is `sensitive`."""
        rows = []
        for finding in self._findings:
            influence = self.influence(finding)
            rows.append(
                {
                    "finding": finding,
                    "readings": len(self.holds(finding)),
                    "holds_under": self.counts(sensitive)[finding],
                    "matters_most": influence.idxmax() if influence.any() else "none",
                    "share_of_variance": influence.max(),
                }
            )
        return pd.DataFrame(rows)

    def counts(self, sensitive: bool = False) -> dict[str, Measured]:
        """Under how many readings each finding holds: the numbers behind `figure`."""
        flags = {finding: self.holds(finding) for finding in self._findings}
        return {
            finding: Measured(int(holds.sum()), len(holds) * np.array(share(holds).ends), sensitive)
            for finding, holds in flags.items()
        }

    def figure(self, first_label: str = "closest to the text") -> Figure:
        """A strip for each finding with a mark for each reading, split by the choice that matters most.

        A star, which the legend calls `first_label`, marks the first reading.
        """
        n_levels = [self._levels(finding)[1].nunique() for finding in self._findings]
        heights = [0.17 * n + 0.1 for n in n_levels]
        size = WIDTH, sum(heights) + 0.52 * len(heights) + 0.3
        figure, axes = plt.subplots(
            len(heights), figsize=size, height_ratios=heights, squeeze=False
        )
        for ax, (finding, (low, high)) in zip(axes[:, 0], self._findings.items(), strict=True):
            values, holds = self._table[finding].dropna().astype(float), self.holds(finding)
            choice, levels = self._levels(finding)
            names = list(dict.fromkeys(levels))
            scatter = np.random.default_rng(0).uniform(-0.22, 0.22, len(values))
            height = levels.map(names.index) + scatter
            for name, color in zip(names, cycle(COLORS)):
                ax.plot(
                    values[levels == name],
                    height[levels == name],
                    "o",
                    color=color,
                    ms=3.5,
                    alpha=0.75,
                )
            first = self._table.index[0]
            if first in values.index:
                ax.plot(values[first], height[first], "k*", ms=9, mfc="none", label=first_label)
            ax.plot(
                [end for end in (low, high) if end is not None],
                [0] * (2 - (low, high).count(None)),
                lw=0,
            )
            if _spans_much(values):
                ax.set_xscale("log")
                plain_log_ticks(ax.xaxis)
            left, right = ax.get_xlim()
            band = left if low is None else low, right if high is None else high
            ax.axvspan(*band, color=BAND, zorder=0, label="the finding holds")
            ax.set_yticks(range(len(names)), [f"{choice}: {name}" for name in names], size=7.5)
            ax.set(xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
            title = f"{finding}: holds under {holds.sum()} of {len(holds)} readings"
            ax.set_title(fill(title, 95), loc="left", size=8.5)
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        return figure

    def _levels(self, finding: str) -> tuple[str, pd.Series]:
        choice = str(self.influence(finding).idxmax())
        return choice, self._table[choice][self._table[finding].notna()].map(str)


def _spans_much(values: pd.Series) -> bool:
    return bool(values.min() > 0 and values.max() > 3 * values.min())
