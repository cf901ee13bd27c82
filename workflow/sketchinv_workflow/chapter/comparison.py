"""Ledger rows as a small table, and as a plot of ours over the published value."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sketchinv_workflow.chapter.showing import readable
from sketchinv_workflow.chapter.style import COLORS, WIDTH, plain_log_ticks
from sketchinv_workflow.claims import Row
from sketchinv_workflow.project import TITLES

MARKS: dict[str, dict[str, Any]] = {
    "reproduced": {"color": COLORS[0], "marker": "o", "linestyle": ""},
    "differs": {"color": COLORS[1], "marker": "X", "linestyle": "", "markersize": 5.5},
}
BAND = "0.88"


def accepted(row: Row) -> str:
    """A row's range in words."""
    low, high = (readable(row[end], 4) if row[end] else "" for end in ("low", "high"))
    words = {"ratio below one": "below 1", "ratio above one": "above 1"}
    if row.get("range_rule") in words:
        return words[row["range_rule"]]
    return (
        low
        if low == high
        else f"{low} to {high}"
        if low and high
        else f"≥ {low}"
        if low
        else f"≤ {high}"
    )


def comparison_table(rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "quantity": row["quantity"],
            "published": row["published"],
            "accepted range": accepted(row),
            "ours": row["reproduced"],
            "verdict": row["verdict"],
        }
        for row in rows
    )


def published_number(row: Row) -> float | None:
    """The published value, if it is a positive number, rough or not, and so is ours."""
    try:
        value = float(row["published"].removeprefix("about ").removeprefix("roughly "))
    except ValueError:
        return None
    return value if value > 0 and float(row["reproduced"]) > 0 else None


def overview_plot(ledger: Sequence[Row]) -> Figure:
    """Ours against the published value for every row that has a number, and their ratio by paper."""
    points = pd.DataFrame(
        [
            (row["paper"], row["verdict"], published_number(row), float(row["reproduced"]))
            for row in ledger
        ],
        columns=["paper", "verdict", "published", "ours"],
    ).dropna()
    papers = [paper for paper in TITLES | dict.fromkeys(points.paper) if paper in set(points.paper)]
    scatter = np.random.default_rng(0).uniform(-0.3, 0.3, len(points))
    points["line"] = points.paper.map(papers.index).astype(float) + scatter
    figure, (both, ratios) = plt.subplots(1, 2, figsize=(WIDTH, 3.5))
    for verdict, mark in MARKS.items():
        some = points[points.verdict == verdict]
        both.loglog(some.published, some.ours, alpha=0.7, label=f"{verdict} ({len(some)})", **mark)
        ratios.semilogx(some.ours / some.published, some.line, alpha=0.7, **mark)
    both.axline((1, 1), (10, 10), color="black", linewidth=0.8, zorder=1, label="equal")
    both.set(xlabel="published value", ylabel="our value")
    both.legend(loc="upper left")
    ratios.axvline(1, color="black", linewidth=0.8, zorder=1)
    ratios.set_yticks(range(len(papers)), papers)
    ratios.set(xlabel="ours ÷ published", ylim=(len(papers) - 0.4, -0.6))
    plain_log_ticks(ratios.xaxis)
    return figure


def comparison_plot(rows: Sequence[Row]) -> Figure:
    """A line for each row: ours over the published value, on the range that counts as reproduced."""
    figure, axes = plt.subplots(figsize=(WIDTH, 0.9 + 0.16 * len(rows)))
    for line, row in enumerate(rows):
        if (published := published_number(row)) is None:
            raise ValueError(f"{row['id']} has no ratio to plot; show it in a table")
        axes.plot(float(row["reproduced"]) / published, line, zorder=3, **MARKS[row["verdict"]])
        if row["spread"]:
            ends = np.array(row["spread"].split(" to "), dtype=float) / published
            axes.plot(ends, [line, line], color=MARKS[row["verdict"]]["color"], linewidth=0.8)
        axes.plot(
            [float(row[end] or published) / published for end in ("low", "high")], [line] * 2, lw=0
        )
    axes.set_xscale("log")
    limits = axes.get_xlim()
    for line, row in enumerate(rows):
        published = published_number(row) or 1
        low, high = (
            float(row[end]) / published if row[end] else edge
            for end, edge in zip(("low", "high"), limits, strict=True)
        )
        axes.barh(line, high - low, left=low, height=0.8, color=BAND, zorder=0)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [row["quantity"] for row in rows], size=7.5)
    axes.set(xlim=limits, ylim=(len(rows) - 0.4, -0.6), xlabel="ours ÷ published (line: spread)")
    plain_log_ticks(axes.xaxis)
    handles: list[Any] = [Line2D([], [], label=name, **mark) for name, mark in MARKS.items()]
    handles.append(Patch(color=BAND, label="accepted range"))
    figure.legend(handles=handles, loc="outside upper right", ncols=3)
    return figure
