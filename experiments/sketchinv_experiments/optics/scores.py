"""From the stored trials of aslan2019's examples to their tables and their rows of the ledger.

A sampled run stops on its estimate, unless it is said to be held to the true misfit.
Every statistic covers all runs, and one that misses its tolerance counts up to its last iteration.
A run can amplify round-off until it takes another path, so every value is `Measured` as sensitive.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from sketchinv_experiments.optics.runs import COUNTS
from sketchinv_experiments.trials import typical
from sketchinv_workflow.chapter import definitions
from sketchinv_workflow.chapter.causes import RARE, Change, account, share_as_far_out
from sketchinv_workflow.chapter.measured import Measured, log_scatter, resampled, share, widened
from sketchinv_workflow.chapter.showing import readable

Line = tuple[str, str]  # a method, and the misfit that stops it
Scores = Mapping[str, Measured]  # by the ids of the ledger
# The lines of Tables 4.1 and 4.3, by their names in the ledger.
LINES = {
    "intermediate": ("intermediate", "estimate"),
    **{f"q{q}": (f"q = {q}", "estimate") for q in range(1, 5)},
    "all": ("all", "true"),
    "saa_premature": ("SAA", "estimate"),
    "saa_true": ("SAA", "true"),
}
ENDINGS = dict(zip(COUNTS, ("_iterations", "_functions", "_jacobians"), strict=True))
ENDINGS["nominal_solves"] = ""
SAA_LINES = {
    LINES["intermediate"]: "to δ",
    LINES["saa_premature"]: "on its estimate",
    LINES["saa_true"]: "on the true misfit",
}
NAMES = {"intermediate": "SAA, to δ", "all": "all sources", "fresh": "fresh sample"}
HEADINGS = {
    "share_reached": "Share converged",
    "tolerance": "Tol.",
    "function_evaluations": "Function evaluations",
    "jacobian_evaluations": "Jacobian evaluations",
    "nominal_solves": "PDE solves",
    "true": "True misfit (δ²)",
    "estimate": "Estimate (δ²)",
    "dice": "Dice overlap",
}
# The iterations that Table 4.2 lists before a run's last. Its iteration 1 is the start.
LISTED = {"saa": ("SAA", (1, 6, 11)), "q3": ("q = 3", (6, 13, 16))}


class Trials:
    """Many results of `runs.compact`, joined in the tables `stops` and `trace`."""

    def __init__(self, trials: Iterable[Mapping[str, pd.DataFrame]]) -> None:
        numbered = list(enumerate(trials))
        self.stops, self.trace = (
            pd.concat([trial[part].assign(trial=i) for i, trial in numbered], ignore_index=True)
            for part in ("stops", "trace")
        )
        self.stops["bias"] = self.stops.true / self.stops.estimate
        self._lines = self.stops.groupby(["method", "stops_on"]).indices
        self._average: Callable[..., Any] = np.mean

    def on_estimates(self) -> "Trials":
        """These trials, whose optimized runs are scored on their estimates. Released notebooks ask."""
        return self

    def by_medians(self) -> "Trials":
        """The same trials with a median for each mean, which one failed run cannot move far."""
        twin = copy(self)
        twin._average = np.median
        return twin

    def runs(self, method: str, stops_on: str = "true") -> pd.DataFrame:
        """A row for each run of `method`, where it stops."""
        return self.stops.iloc[self._lines[method, stops_on]]

    def typical(self, method: str, stops_on: str = "true") -> pd.Series:
        """The run whose ranks in true misfit and in overlap are together nearest the middle."""
        runs = self.runs(method, stops_on)
        return runs.loc[typical(runs[["true", "dice"]].rank())]

    def path(self, trial: int, method: str) -> pd.DataFrame:
        """The misfits of one run by iteration, from the start."""
        rows = self.trace[self.trace.trial == trial]
        rows = rows[rows.method.isin(["intermediate", method])]
        return rows.drop_duplicates("iterations", keep="last").set_index("iterations")

    def mean(self, column: str, method: str, stops_on: str = "true") -> Measured:
        return self._measure(self._average, column, method, stops_on)

    def median(self, column: str, method: str, stops_on: str = "true") -> Measured:
        return self._measure(np.median, column, method, stops_on)

    def reached(self, method: str, stops_on: str = "true") -> Measured:
        """The share of runs that reach their tolerance."""
        return share(self.runs(method, stops_on).reached, sensitive=True)

    def tally(self, method: str, stops_on: str = "true") -> str:
        """How many runs have a true misfit within δ² where they stop, in words."""
        runs = self.runs(method, stops_on)
        return f"{(runs.true <= 1).sum()} of {len(runs)}"

    def saving(self, method: str, stops_on: str = "true") -> Measured:
        """The mean solves with all sources over those of `method`."""
        return ratio(
            self.mean("nominal_solves", "all"), self.mean("nominal_solves", method, stops_on)
        )

    def overlap(self, method: str, other: str = "all", stops_on: str = "true") -> Measured:
        """The median Dice overlap of `method` over that of `other`."""
        return ratio(self.median("dice", method, stops_on), self.median("dice", other, stops_on))

    def shape_errors(self, method: str) -> pd.DataFrame:
        """1 − Dice in each trial, where `method` stops and at the end of SAA."""
        lines = {method: "estimate", "SAA": "true"}
        return 1 - pd.DataFrame({m: self.runs(m, on).dice.to_numpy() for m, on in lines.items()})

    def costs(
        self, lines: Sequence[Line], table: str, published: Callable[[str], Any]
    ) -> pd.DataFrame:
        """aslan2019's `table` for `lines`; then its `published` solves, and our median true misfit."""
        saa = (line for line in lines if line in SAA_LINES)
        footnoted = {line: f"SAA{'*' * n} ({SAA_LINES[line]})" for n, line in enumerate(saa, 1)}
        known = definitions()
        ids = {
            line: f"{table}.{name}" for name, line in LINES.items() if f"{table}.{name}" in known
        }
        return pd.DataFrame(
            {
                "method": footnoted.get(line) or NAMES.get(line[0], f"{line[0]} optimized"),
                **{column: self.mean(column, *line) for column in ENDINGS},
                "tolerance": "δ" if line == LINES["intermediate"] else "δ²",
                "published_solves": published(ids[line]) if line in ids else np.nan,
                "true": self.median("true", *line),
            }
            for line in lines
        )

    def outcomes(self, lines: Sequence[Line]) -> pd.DataFrame:
        """Success, median misfits and overlap, and mean solves, for each of `lines`."""
        return pd.DataFrame(
            {
                **_labels(line),
                "share_reached": share(self.runs(*line).true <= 1, sensitive=True),
                **{column: self.median(column, *line) for column in ("estimate", "true", "dice")},
                **{c: self.mean(c, *line) for c in ("nominal_solves", "performed_solves")},
            }
            for line in lines
        )

    def line(self, method: str) -> dict[str, Any]:
        """How `method` fares when held to the true misfit, as a row of a table."""
        return {
            "method": NAMES.get(method, method),
            "share_reached": self.reached(method),
            "nominal_solves": self.mean("nominal_solves", method),
            "true": self.median("true", method),
            "dice": self.median("dice", method),
        }

    def against_all(self, method: str) -> dict[str, Any]:
        """The whole cost of `method` beside that of all sources, as a row of a table."""
        return {
            "trials": len(self.runs(method)),
            "all_iterations": self.mean("iterations", "all"),
            "all_solves": self.mean("nominal_solves", "all"),
            "all_reached": self.reached("all"),
            "all_dice": self.median("dice", "all"),
            "sampled_solves": self.mean("nominal_solves", method, "estimate"),
            "saving": self.saving(method, "estimate"),
        }

    def stages(self, trial: int, methods: Sequence[str]) -> pd.DataFrame:
        """One trial's misfits at the stages of each method's run, spread as all the trials are."""
        rows = []
        for method in methods:
            for stage, table in self._at_stages(method).items():
                if method == "SAA" or stage != "start":
                    cells = {c: Measured(table[c][trial], table[c], True) for c in table}
                    rows.append({"method": method, "stage": stage, **cells})
        return pd.DataFrame(rows)

    def biases(self, methods: Sequence[str]) -> dict[str, pd.Series]:
        """The true misfit over its estimate in every trial, by method and stage."""
        names = {"start": "start", "switch": "switch", "estimate stops": "stop"}
        return {
            f"{method} at {names[stage]}": table.true / table.estimate
            for method in methods
            for stage, table in self._at_stages(method).items()
            if stage in names and (method == "SAA" or stage != "start")
        }

    def scores(self, ndim: int) -> dict[str, Measured]:
        """Our value for each row of the 2D or the 3D example's ledger whose methods were run."""
        table, figure, best = ("t4.1", "f4.2", "q = 3") if ndim == 2 else ("t4.3", "f4.4", "q = 4")
        methods = set(self.stops.method)
        values: dict[str, Measured] = {}
        for name, line in LINES.items():
            if line[0] in methods:
                values |= {f"{table}.{name}{e}": self.mean(c, *line) for c, e in ENDINGS.items()}
                values[f"{table}.{name.removesuffix('_true')}_converged"] = self.reached(line[0])
                if "all" in methods:
                    ending = "" if line[0] == best else f"_{name}"
                    values[f"{figure}.quality{ending}"] = self.overlap(line[0], "all", line[1])
        if "SAA" in methods:
            values[f"{figure}.saa_gain"] = self.overlap("SAA", "intermediate")
        if best in methods:
            costs = (self.mean("nominal_solves", method) for method in (best, "SAA"))
            values[f"{table}.faster"] = ratio(*costs)
            values[f"{figure}.better"] = resampled(
                lambda ours, saa: np.median(ours) / max(np.median(saa), 0.01),
                *self.shape_errors(best).to_numpy().T,
                sensitive=True,
            )
        if {best, "all"} <= methods:
            values[f"{table}.saving"] = self.saving(best, "estimate")
        if ndim == 2 and best in methods:
            for name, (method, _) in LISTED.items():
                early = self.runs(method, "estimate").true > 1
                values[f"t4.1.{name}_stops_early"] = share(early, sensitive=True)
            least = log_scatter([self.runs(best).bias])
            values |= {k: _interval(np.median, v, least) for k, v in self.table_4_2().items()}
        known = definitions()
        return {f"aslan2019.{k}": v for k, v in values.items() if f"aslan2019.{k}" in known}

    def table_4_2(self) -> dict[str, pd.Series]:
        """Each trial's value for each entry of aslan2019's Table 4.2, which shows a single run."""
        values = {"t4.2.switch": self.runs("intermediate").iterations}
        for name, (method, listed) in LISTED.items():
            ends = self.runs(method, "estimate").set_index("trial")
            values[f"t4.2.{name}_stop"] = ends.total_iterations + 1
            paths = [
                self.path(trial, method).loc[:end] for trial, end in ends.total_iterations.items()
            ]
            # A run that has stopped stays where it is.
            at = {
                f"_{i}": pd.DataFrame([path.loc[: i - 1].iloc[-1] for path in paths])
                for i in listed
            }
            for ending, rows in (at | {"": ends}).items():
                values[f"t4.2.{name}_true{ending}"] = rows.true
                values[f"t4.2.{name}_bias{ending}"] = rows.true / rows.estimate
        return values

    def _at_stages(self, method: str) -> dict[str, pd.DataFrame]:
        """For each stage, the iteration as in aslan2019's Table 4.2, and every trial's misfits."""
        switch = self.runs("intermediate").set_index("trial").total_iterations
        stop = self.runs(method, "estimate").set_index("trial").total_iterations
        paths = {trial: self.path(trial, method)[["true", "estimate"]] for trial in stop.index}
        last = pd.Series({trial: path.index[-1] for trial, path in paths.items()})
        stages = {
            "start": 0 * last,
            "switch": switch,
            "halfway": (switch + stop) // 2,
            "estimate stops": stop,
            "end": last,
        }
        return {
            stage: pd.DataFrame(
                {"iteration": when[trial] + 1, **path.loc[when[trial]]}
                for trial, path in paths.items()
            ).set_axis(stop.index)
            for stage, when in stages.items()
        }

    def _measure(
        self, statistic: Callable[..., Any], column: str, method: str, stops_on: str
    ) -> Measured:
        # A few runs can agree by chance, so none is taken to scatter less than the methods do overall.
        values = self.stops[column].to_numpy(dtype=float)
        groups = {line: values[rows] for line, rows in self._lines.items()}
        least = log_scatter(group for line, group in groups.items() if line[0] != "intermediate")
        return _interval(statistic, groups[method, stops_on], least)


def ratio(above: Measured, below: Measured) -> Measured:
    """The ratio of two of `Trials`' values, whose relative errors are taken to be independent."""
    value = above.value / max(below.value, 0.01)  # a recovery can miss the anomaly altogether
    return widened(value, log_scatter([above.ends, below.ends]))


def log_error(ratios: pd.Series) -> Measured:
    """The root mean square logarithm of `ratios`, which should be one."""
    return resampled(lambda x: np.sqrt(np.mean(np.log(x) ** 2)), ratios, sensitive=True)


def is_count(identifier: str) -> bool:
    """Whether a row of the ledger is a cell of aslan2019's Table 4.1 or 4.3."""
    table, _, name = identifier.rpartition(".")
    cells = {line + ending for line in LINES for ending in ENDINGS.values()}
    return table.endswith(("t4.1", "t4.3")) and name in cells


def chance(identifier: str, runs: pd.Series, notebook: str) -> dict[str, str]:
    """The note and the cause for a row that one published run stands behind, from each of our `runs`."""
    beyond = share_as_far_out(runs, float(definitions()[identifier]["published"]))
    note = (
        f"The paper shows one run. Our {len(runs)} span {readable(runs.min())} to "
        f"{readable(runs.max())}, and {beyond:.0%} of them lie as far out ({notebook})."
    )
    return {"note": note, "cause": "chance" if beyond >= RARE else "unknown"}


def explanation(
    identifier: str,
    cases: Mapping[str, tuple[str, Scores]],
    notebook: str,
    *,
    others: Collection[str] = (),
    medians: Mapping[str, Scores] | None = None,
) -> dict[str, str]:
    """`causes.account` for `cases`, which map the words for each change to its cause and `scores`.

    `others` are the rows that are reproduced, and `medians` each change's second opinion.
    """
    changes = [
        Change(words, cause, scores, second_opinion=(medians or {}).get(words))
        for words, (cause, scores) in cases.items()
    ]
    return account(identifier, changes, notebook, others)


def _labels(line: Line) -> dict[str, str]:
    method, rule = line
    return {
        "method": NAMES.get(method, method),
        "stops_on": {"true": "true misfit"}.get(rule, rule),
    }


def _interval(statistic: Callable[..., Any], values: Any, least: float = 0.0) -> Measured:
    """A statistic within two standard errors on a logarithmic scale, for a scatter of `least` or more."""
    margin = 2 * max(log_scatter([values]), least) / np.sqrt(len(values))
    return widened(float(statistic(values)), margin)
