"""From the stored trials of aslan2019's examples to their tables and their rows of the ledger.

Every statistic covers all runs, and one that misses its tolerance counts up to its last iteration.
A run can amplify round-off until it takes another path, so every value is `Measured` as sensitive.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from sketchinv_experiments.optics.runs import COUNTS
from sketchinv_experiments.trials import typical
from sketchinv_workflow.chapter import definitions, differs
from sketchinv_workflow.chapter.measured import Measured, log_scatter, resampled, share, widened
from sketchinv_workflow.chapter.showing import readable

Line = tuple[str, str]  # a method, and the misfit that stops it
# The lines of Tables 4.1 and 4.3, by their names in the ledger.
LINES = {
    "intermediate": ("intermediate", "estimate"),
    **{f"q{q}": (f"q = {q}", "true") for q in range(1, 5)},
    "all": ("all", "true"),
    "saa_premature": ("SAA", "estimate"),
    "saa_true": ("SAA", "true"),
}
ENDINGS = dict(zip(COUNTS, ("_iterations", "_functions", "_jacobians"), strict=True))
ENDINGS["nominal_solves"] = ""
NAMES = {"intermediate": "SAA, to δ", "all": "all sources", "fresh": "fresh sample"}
HEADINGS = {
    "share_reached": "Share that gets there",
    "function_evaluations": "Functions",
    "jacobian_evaluations": "Jacobians",
    "nominal_solves": "Solves",
    "true": "True misfit (δ²)",
    "estimate": "Estimate (δ²)",
    "dice": "Dice overlap",
}
# The iterations that Table 4.2 lists before a run's last.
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

    def on_estimates(self) -> "Trials":
        """The other reading of the tables: every optimized run stops on its estimate."""
        twin = copy(self)
        twin._lines = {
            (method, rule): self._lines[method, "estimate" if method.startswith("q") else rule]
            for method, rule in self._lines
        }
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
        return self._measure(np.mean, column, method, stops_on)

    def median(self, column: str, method: str, stops_on: str = "true") -> Measured:
        return self._measure(np.median, column, method, stops_on)

    def reached(self, method: str, stops_on: str = "true") -> Measured:
        """The share of runs that reach their tolerance."""
        return share(self.runs(method, stops_on).reached, sensitive=True)

    def saving(self, method: str, stops_on: str = "true") -> Measured:
        """The mean solves with all sources over those of `method`."""
        return ratio(
            self.mean("nominal_solves", "all"), self.mean("nominal_solves", method, stops_on)
        )

    def overlap(self, method: str, other: str = "all", stops_on: str = "true") -> Measured:
        """The median Dice overlap of `method` over that of `other`."""
        return ratio(self.median("dice", method, stops_on), self.median("dice", other, stops_on))

    def costs(
        self, lines: Sequence[Line], table: str, published: Callable[[str], Any]
    ) -> pd.DataFrame:
        """Mean costs for each of `lines`, beside the solves `published` under the id `table`."""
        known = definitions()
        ids = {
            line: f"{table}.{name}" for name, line in LINES.items() if f"{table}.{name}" in known
        }
        return pd.DataFrame(
            {
                **_labels(line),
                "share_reached": self.reached(*line),
                **{column: self.mean(column, *line) for column in ENDINGS},
                "published_solves": published(ids[line]) if line in ids else np.nan,
            }
            for line in lines
        )

    def outcomes(self, lines: Sequence[Line]) -> pd.DataFrame:
        """Median misfits and overlap, and mean performed solves, for each of `lines`."""
        return pd.DataFrame(
            {
                **_labels(line),
                **{column: self.median(column, *line) for column in ("estimate", "true", "dice")},
                "performed_solves": self.mean("performed_solves", *line),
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
        sides = {"all": "all", "sampled": method}
        columns = {"iterations": "total_iterations", "solves": "nominal_solves"}
        return {
            "trials": len(self.runs(method)),
            **{f"{s}_{c}": self.mean(columns[c], sides[s]) for s in sides for c in columns},
            "sampled_reached": self.reached(method),
            "saving": self.saving(method),
        }

    def stages(self, trial: int, methods: Sequence[str]) -> pd.DataFrame:
        """One trial's misfits at the stages of each method's run, spread as all the trials are."""
        rows = []
        for method in methods:
            for stage, table in self._at_stages(method).items():
                if method == "SAA" or stage not in ("start", "first step"):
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
                values[f"{table}.{name.removesuffix('_true')}_converged"] = self.reached(*line)
                if "all" in methods:
                    ending = "" if line[0] == best else f"_{name}"
                    values[f"{figure}.quality{ending}"] = self.overlap(line[0])
        if "SAA" in methods:
            values[f"{figure}.saa_gain"] = self.overlap("SAA", "intermediate")
        if best in methods:
            costs = (self.mean("nominal_solves", method) for method in (best, "SAA"))
            values[f"{table}.faster"] = ratio(*costs)
            values[f"{figure}.better"] = self.overlap(best, "SAA")
        if {best, "all"} <= methods:
            values[f"{table}.saving"] = self.saving(best)
        if ndim == 2 and best in methods:
            values["t4.1.saa_stops_early"] = share(
                self.runs("SAA", "estimate").true > 1, sensitive=True
            )
            least = log_scatter([self.runs(best).bias])
            values |= {k: _interval(np.median, v, least) for k, v in self.table_4_2().items()}
        known = definitions()
        return {f"aslan2019.{k}": v for k, v in values.items() if f"aslan2019.{k}" in known}

    def table_4_2(self) -> dict[str, pd.Series]:
        """Each trial's value for each entry of the paper's Table 4.2, which shows a single run."""
        values = {"t4.2.switch": self.runs("intermediate").iterations}
        for name, (method, listed) in LISTED.items():
            ends = self.runs(method, "estimate").set_index("trial")
            values[f"t4.2.{name}_stop"] = ends.total_iterations
            paths = [
                self.path(trial, method).loc[:end] for trial, end in ends.total_iterations.items()
            ]
            # A run that has stopped stays where it is.
            at = {f"_{i}": pd.DataFrame([path.loc[:i].iloc[-1] for path in paths]) for i in listed}
            for ending, rows in (at | {"": ends}).items():
                values[f"t4.2.{name}_true{ending}"] = rows.true
                values[f"t4.2.{name}_bias{ending}"] = rows.true / rows.estimate
        return values

    def _at_stages(self, method: str) -> dict[str, pd.DataFrame]:
        """For each stage, the iteration and both misfits of every trial."""
        switch = self.runs("intermediate").set_index("trial").total_iterations
        stop = self.runs(method, "estimate").set_index("trial").total_iterations
        paths = {trial: self.path(trial, method)[["true", "estimate"]] for trial in stop.index}
        last = pd.Series({trial: path.index[-1] for trial, path in paths.items()})
        stages = {
            "start": 0 * last,
            "first step": last.clip(upper=1),
            "switch": switch,
            "halfway": (switch + stop) // 2,
            "estimate stops": stop,
            "end": last,
        }
        return {
            stage: pd.DataFrame(
                {"iteration": when[trial], **path.loc[when[trial]]} for trial, path in paths.items()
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
    """Whether a row of the ledger is a cell of Table 4.1 or 4.3."""
    table, _, name = identifier.rpartition(".")
    cells = {line + ending for line in LINES for ending in ENDINGS.values()}
    return table.endswith(("t4.1", "t4.3")) and name in cells


def explanation(
    identifier: str, cases: Mapping[str, tuple[str, Mapping[str, Measured]]], notebook: str
) -> dict[str, str]:
    """The note and the cause for a row of the ledger, from reruns with one thing changed.

    `cases` maps the words for each change to the cause that it stands for and its `scores`. The
    first that brings the row into its range gives the cause; if none does, that is unknown.
    """
    tried = []
    for change, (cause, scores) in cases.items():
        if (value := scores.get(identifier)) is None:
            continue
        if not differs(identifier, value):
            note = (
                f"With {change}, this example gives {readable(value)}, within the range "
                f"({notebook}). The paper need not have made that very choice."
            )
            return {"note": note, "cause": cause}
        tried.append(f"{readable(value)} with {change}")
    note = f"No change that we tried brings it into range: {'; '.join(tried)} ({notebook})."
    return {"note": note, "cause": "unknown"}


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
