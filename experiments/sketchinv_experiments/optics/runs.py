"""The comparison of methods in aslan2019, section 4, with the true misfit checked on the side.

Misfits are in units of δ². One run serves both stopping rules: it goes on until its estimate and
its true misfit have each reached δ², and its trace holds the cost at either moment.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sketchinv._checks import Array, one_of
from sketchinv.solvers.many_sources.aslan_sample_average import (
    Census,
    Experiment,
    SampledInversion,
    StepRule,
    random_weights,
)
from sketchinv_experiments.optics.examples import Setup
from sketchinv_experiments.optics.forward import Scan
from sketchinv_experiments.trials import Row, tabulate

COUNTS = ["iterations", "function_evaluations", "jacobian_evaluations"]
RULES = ("true", "estimate")  # the misfits that a run can stop on


class Comparison:
    """Runs on one problem, of at most `max_iterations`, whose solves go to `tolerance`.

    Each model is scanned once, for all sources and detectors, and a sample's data are combined from
    that. Since the optodes have a low numerical rank at the anomaly, this is quick, though it can
    perform more solves than the sample is charged; and it gives the true misfit for nothing.
    """

    def __init__(
        self, setup: Setup, max_iterations: int, tolerance: float, rule: StepRule | None = None
    ) -> None:
        self._setup, self._max_iterations, self._tolerance = setup, max_iterations, tolerance
        goal = float(np.sum((setup.delta * setup.data) ** 2))
        self.experiment = Experiment(
            self._respond, setup.data, goal, len(setup.scanner.frequencies), rule or StepRule()
        )
        self._true_misfits: dict[bytes, float] = {}

    def all_sources(self) -> list[Row]:
        """The trace of the run with every source and detector, method "all"."""
        problem = self._setup.problem
        return self._follow(
            "all",
            SampledInversion(self.experiment, problem.start, *map(np.eye, problem.data.shape)),
        )

    def sampled(
        self,
        rng: np.random.Generator,
        n_samples: int,
        n_optimized: Sequence[int],
        *,
        saa_stops_on: str = "true",
    ) -> list[Row]:
        """Traces of SAA to δ ("intermediate"), and from there of "SAA" and each "q = n".

        A zero in `n_optimized` is our control, "fresh": a new sample with no optimized direction.
        The first phase and the whole Jacobian are computed once, and charged to every method that
        needs them. A method's random numbers do not depend on which others are run.
        `saa_stops_on` "estimate" saves following SAA any further, which mostly takes every iteration.
        """
        hasty = {"SAA"} if one_of("saa_stops_on", saa_stops_on, RULES) == "estimate" else set()
        first = SampledInversion.at_random(
            self.experiment, self._setup.problem.start, n_samples, rng
        )
        rows = [self._row("intermediate", first)]
        while first.estimate > self.experiment.intermediate_tolerance and self._step(first):
            rows.append(self._row("intermediate", first))

        seed, informed, runs = int(rng.integers(2**63)), first.fork(), {"SAA": first}
        census = Census(informed, "optimization")
        for n in n_optimized:
            own = np.random.default_rng([seed, n])
            if n:
                directions = census.directions(n)
                runs[f"q = {n}"] = run = informed.fork()
                run.switch(census, directions, n_samples, own)
            else:
                runs["fresh"] = run = first.fork()
                run.resample(*random_weights(self.experiment, n_samples, own))
        for method, run in runs.items():
            rows += self._follow(method, run, hasty=method in hasty)
        return rows

    def _respond(self, model: Array, weights: Array) -> "_Combined":
        scan, experiment = self._setup.scanner.scan(model, self._tolerance), self.experiment
        misfit = np.sum((scan.data - experiment.data) ** 2) / experiment.tolerance
        self._true_misfits[model.tobytes()] = float(misfit)
        return _Combined(scan, weights)

    def _step(self, run: SampledInversion) -> bool:
        return run.iterations < self._max_iterations and run.step()

    def _follow(self, method: str, run: SampledInversion, hasty: bool = False) -> list[Row]:
        rows = [self._row(method, run)]
        while rows[-1]["estimate"] > 1 or not (hasty or any(row["true"] <= 1 for row in rows)):
            if not self._step(run):
                break
            rows.append(self._row(method, run))
        return rows

    def _row(self, method: str, run: SampledInversion) -> Row:
        return {
            "method": method,
            "iterations": run.iterations,
            **vars(run.evaluations),
            "nominal_solves": run.cost.nominal_solves,
            "performed_solves": run.cost.performed_solves,
            "estimate": run.estimate / self.experiment.tolerance,
            "true": self._true_misfits[run.model.tobytes()],
            "model": run.model,
        }


class _Combined:
    """A scan, as the `Response` of some simultaneous sources."""

    def __init__(self, scan: Scan, sources: Array) -> None:
        self._scan, self._sources = scan, sources
        self.data, self.n_solves = scan.data @ sources, scan.n_solves

    def jacobian(self, weights: Array) -> Array:
        return self._scan.jacobian(weights, self._sources)


def outcomes(setup: Setup, traces: pd.DataFrame, rule: str) -> pd.DataFrame:
    """Where each run stops if it watches the misfit `rule`, "true" or "estimate".

    A run that never `reached` its tolerance is taken at its end. The first phase always watches its
    estimate, and its tolerance is δ.
    """
    early = traces.method == "intermediate"
    reached = (traces[rule] <= 1).where(~early, traces.estimate <= 1 / setup.delta)
    runs = reached.groupby([traces.trial, traces.method], sort=False)
    stops = [flags.idxmax() if flags.any() else flags.index[-1] for _, flags in runs]
    ends = traces.assign(reached=reached).loc[stops]
    return ends.assign(dice=ends.model.map(setup.dice))


def compact(setup: Setup, rows: list[Row], *, models: bool = True) -> dict[str, pd.DataFrame]:
    """What a study stores of one trial: the "trace" of its misfits, and its "stops".

    The stops are the `outcomes` under both rules, which the column "stops_on" names. For "fresh" and
    each "q = n", their iterations and evaluations leave out the first phase, as in aslan2019's
    tables. Their solves, there too, include it.
    """
    traces = tabulate([rows])
    ends = pd.concat([outcomes(setup, traces, rule).assign(stops_on=rule) for rule in RULES])
    ends = ends.drop(columns="trial").reset_index(drop=True)
    ends["total_iterations"] = ends.iterations
    switched = ~ends.method.isin(["intermediate", "SAA", "all"])
    if switched.any():
        ends.loc[switched, COUNTS] -= ends.loc[ends.method == "intermediate", COUNTS].iloc[0]
    ends["model"] = [model.astype(np.float32) for model in ends.model]
    return {
        "trace": traces[["method", "iterations", "true", "estimate"]],
        "stops": ends if models else ends.drop(columns="model"),
    }


def summarize(ends: pd.DataFrame) -> pd.DataFrame:
    """`outcomes` by method: means of the costs, and medians of the misfits and the overlap."""
    runs = ends.groupby("method", sort=False)
    return pd.concat(
        [
            runs.reached.mean().rename("share_reached"),
            runs[[*COUNTS, "nominal_solves", "performed_solves"]].mean(),
            ends[ends.reached].groupby("method").nominal_solves.mean().rename("solves_if_reached"),
            runs[["estimate", "true"]].median().add_suffix("_misfit"),
            runs.dice.median(),
        ],
        axis=1,
    )


def ranked(ends: pd.DataFrame, method: str, quantile: float = 0.5) -> pd.Series:
    """The run of `method` at a quantile of the overlap with the truth."""
    runs = ends[ends.method == method].sort_values("dice", kind="stable")
    return runs.iloc[int(quantile * (len(runs) - 1))]


def cost_table(
    by_true: pd.DataFrame, by_estimate: pd.DataFrame, order: Sequence[tuple[str, str]]
) -> pd.DataFrame:
    """A row of `summarize` for each method and stopping rule in `order`."""
    summaries = {"true": summarize(by_true), "estimate": summarize(by_estimate)}
    rows = [{"method": m, "stops_on": rule, **summaries[rule].loc[m]} for m, rule in order]
    return pd.DataFrame(rows)
