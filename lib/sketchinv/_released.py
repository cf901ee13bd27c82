"""The one table of old names, which keeps programs and notebooks written for a release working.

No result depends on this file, so an entry added here reruns nothing.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_MANY, _MEASURED = "sketchinv.solvers.many_sources", "sketchinv_workflow.chapter.measured"
_SCORES = "sketchinv_experiments.resistivity.scores_2015"
# An entry is a module, a package with all that it holds, or one name in a module, as "module:name".
MOVED = {
    "sketchinv.cli": "sketchinv_workflow.cli",
    "sketchinv.compendium": "sketchinv_workflow.chapter",
    "sketchinv.compendium.book": "sketchinv_workflow.book",
    "sketchinv.compendium.check": "sketchinv_workflow.run.check",
    "sketchinv.compendium.claims": "sketchinv_workflow.claims",
    "sketchinv.compendium.cli": "sketchinv_workflow.cli",
    "sketchinv.compendium.config": "sketchinv_workflow.run.config",
    "sketchinv.compendium.drift": "sketchinv_workflow.run.drift",
    "sketchinv.compendium.lab": "sketchinv_workflow.lab",
    "sketchinv.compendium.notebooks": "sketchinv_workflow.notebooks",
    "sketchinv.compendium.pages": "sketchinv_workflow.book.pages",
    "sketchinv.compendium.progress": "sketchinv_workflow.run.progress",
    "sketchinv.compendium.project": "sketchinv_workflow.project",
    "sketchinv.compendium.provenance": "sketchinv_workflow.provenance",
    "sketchinv.compendium.publish": "sketchinv_workflow.run.publish",
    "sketchinv.compendium.refresh": "sketchinv_workflow.run.refresh",
    "sketchinv.compendium.request": "sketchinv_workflow.run.request",
    "sketchinv.compendium.runner": "sketchinv_workflow.run.runner",
    "sketchinv.compendium.summary": "sketchinv_workflow.run.summary",
    "sketchinv.compendium.surroundings": "sketchinv_workflow.surroundings",
    "sketchinv.compendium.workflow": "sketchinv_workflow.run.reproduce",
    "sketchinv.examples.chi_squared_plots": "sketchinv_experiments.chi_squared.plots",
    "sketchinv.examples.chi_squared_runs": "sketchinv_experiments.chi_squared.runs",
    "sketchinv.examples.chi_squared_runs:tabulate": "sketchinv_experiments.trials:tabulate",
    "sketchinv.examples.classic_problems": "sketchinv_experiments.chi_squared.classic_problems",
    "sketchinv.examples.comparison_plots": "sketchinv_experiments.resistivity.comparison_plots",
    "sketchinv.examples.comparisons": "sketchinv_experiments.resistivity.comparisons",
    "sketchinv.examples.optics": "sketchinv_experiments.optics.examples",
    "sketchinv.examples.optics_lessons": "sketchinv_experiments.optics.lessons",
    "sketchinv.examples.optics_plots": "sketchinv_experiments.optics.plots",
    "sketchinv.examples.optics_runs": "sketchinv_experiments.optics.runs",
    "sketchinv.examples.optics_scores": "sketchinv_experiments.optics.scores",
    "sketchinv.examples.optics_scores:differs": "sketchinv_workflow.claims:differs",
    "sketchinv.examples.resistivity": "sketchinv_experiments.resistivity.examples",
    "sketchinv.examples.resistivity_2014": "sketchinv_experiments.resistivity.examples_2014",
    "sketchinv.examples.resistivity_2014_summaries": "sketchinv_experiments.resistivity.summaries_2014",
    "sketchinv.examples.resistivity_2015": "sketchinv_experiments.resistivity.examples_2015",
    "sketchinv.examples.resistivity_2015_plots": "sketchinv_experiments.resistivity.plots_2015",
    "sketchinv.examples.resistivity_2015_plots:CHARGES": f"{_SCORES}:CHARGES",
    "sketchinv.examples.resistivity_2015_plots:recount": f"{_SCORES}:recount",
    "sketchinv.examples.resistivity_2015_plots:pooled_medians": f"{_MEASURED}:pooled_medians",
    "sketchinv.examples.resistivity_2015_plots:pooled_shares": f"{_MEASURED}:pooled_shares",
    "sketchinv.examples.resistivity_plots": "sketchinv_experiments.resistivity.plots",
    "sketchinv.examples.resistivity_runs": "sketchinv_experiments.resistivity.runs",
    "sketchinv.examples.resistivity_runs:Run": "sketchinv_experiments.trials:Row",
    "sketchinv.examples.resistivity_runs:tabulate": "sketchinv_experiments.trials:tabulate",
    "sketchinv.examples.soil": "sketchinv_experiments.soil.examples",
    "sketchinv.examples.tank": "sketchinv_experiments.tank.examples",
    "sketchinv.examples.tomography": "sketchinv_experiments.crosswell.examples",
    "sketchinv.fieldwork": "sketchinv_field",
    "sketchinv.fieldwork.meter_readings": "sketchinv_field.soundings.meter_readings",
    "sketchinv.fieldwork.sgt": "sketchinv_field.crosshole.sgt",
    "sketchinv.fieldwork.soundings.coil_columns:Setup": (
        "sketchinv_field.soundings.coil_columns:MeterSettings"
    ),
    "sketchinv.fieldwork.tank.regression:Noise": "sketchinv_field.tank.regression:VoltageNoise",
    "sketchinv.fieldwork.travel_times": "sketchinv_field.crosshole.travel_times",
    "sketchinv.physics._compiled": "sketchinv_experiments._compiled",
    "sketchinv.physics.complete_electrodes": "sketchinv_experiments.tank.complete_electrodes",
    "sketchinv.physics.conjugate_gradients": "sketchinv_experiments.conjugate_gradients",
    "sketchinv.physics.edge_products": "sketchinv_experiments.resistivity.edge_products",
    "sketchinv.physics.first_arrivals": "sketchinv_experiments.crosswell.first_arrivals",
    "sketchinv.physics.induction": "sketchinv_experiments.soil.induction",
    "sketchinv.physics.instrument": "sketchinv_experiments.tank.instrument",
    "sketchinv.physics.linear_solvers": "sketchinv_experiments.resistivity.nested_dissection",
    "sketchinv.physics.optics": "sketchinv_experiments.optics.forward",
    "sketchinv.physics.optics_green": "sketchinv_experiments.optics.green",
    "sketchinv.physics.outlines": "sketchinv_experiments.tank.outlines",
    "sketchinv.physics.parametric_level_set": "sketchinv_experiments.optics.level_set",
    "sketchinv.physics.pseudo_bending": "sketchinv_experiments.crosswell.pseudo_bending",
    "sketchinv.physics.rays": "sketchinv_experiments.crosswell.rays",
    "sketchinv.physics.resistivity": "sketchinv_experiments.resistivity.forward",
    "sketchinv.physics.tank_mesh": "sketchinv_experiments.tank.mesh",
    "sketchinv.physics.transfer": "sketchinv_experiments.resistivity.transfer",
    "sketchinv.solvers.derivative_check": "sketchinv.solvers.many_sources.derivative_check",
    "sketchinv.solvers.fit.alpha_rules:likelihood": "sketchinv.solvers.fit.guard:without_root",
    "sketchinv.solvers.fit.banded_factor": "sketchinv.solvers.fit.roughness",
    "sketchinv.solvers.fit.guard:Noise": "sketchinv.solvers.fit.guard:NoiseAssessment",
    "sketchinv.solvers.fit.loop:Run": "sketchinv.solvers.fit.loop:FinalState",
    "sketchinv.solvers.fit.whitened_problem:Misfit": "sketchinv.solvers.fit.whitened_problem:WhitenedProblem",
    "sketchinv.solvers.fit.whitened_problem:Point": "sketchinv.solvers.fit.whitened_problem:EvaluatedModel",
    f"{_MANY}:invert_many_sources": f"{_MANY}.solver:invert_many_sources",
    f"{_MANY}.aslan_sample_average:Run": f"{_MANY}.aslan_sample_average:SampledInversion",
    f"{_MANY}.aslan_sample_average:invert_by_sample_average": (
        f"{_MANY}.aslan_strategy:invert_by_sample_average"
    ),
    f"{_MANY}.carried": f"{_MANY}.two_sided.carried",
    f"{_MANY}.corner": f"{_MANY}.two_sided.corner",
    f"{_MANY}.principal_survey": f"{_MANY}.two_sided.principal_survey",
    f"{_MANY}.rotated_residual": f"{_MANY}.two_sided.rotated_residual",
    f"{_MANY}.stopping_test": f"{_MANY}.two_sided.stopping_test",
    f"{_MANY}.two_sided:Descent": f"{_MANY}.two_sided.descent:Descent",
    f"{_MANY}.two_sided:StoppingTest": f"{_MANY}.two_sided.stopping_test:StoppingTest",
    f"{_MANY}.two_sided:invert_two_sided": f"{_MANY}.two_sided.descent:invert_two_sided",
    f"{_MANY}.smoothing": "sketchinv_experiments.resistivity.smoothing",
    "sketchinv.solvers.problem": "sketchinv.solvers.many_sources.problem",
    "sketchinv.solvers.protocol": "sketchinv.solvers.many_sources.protocol",
    "sketchinv.solvers.sampling": "sketchinv.solvers.many_sources.roosta_loop",
    "sketchinv.solvers.smoothing": "sketchinv_experiments.resistivity.smoothing",
    "sketchinv.solvers.strategies": "sketchinv.solvers.many_sources.roosta_variants",
}
# Packages of which only the name is left.
_EMPTIED = [f"sketchinv.{name}" for name in ("compendium", "examples", "fieldwork", "physics")]


def current_name(module: str) -> str:
    """Where a module is today, by the entry for it or for the nearest package around it."""
    package, _, last = module.rpartition(".")
    return MOVED.get(module) or (f"{current_name(package)}.{last}" if package else last)


def old_names_in(module: str) -> dict[str, str]:
    """The names that today's `module` has lost, each with its place as "module:name"."""
    entries = [(*old.partition(":"), new) for old, new in MOVED.items()]
    return {name: new for old, _, name, new in entries if name and current_name(old) == module}


def keep_old_paths() -> None:
    """Make each old name lead to its new place, when it is first asked for."""
    sys.meta_path.insert(0, _OldPaths())


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if not name.startswith("sketchinv"):
            return None
        if name in _EMPTIED:
            return ModuleSpec(name, None, is_package=True)
        if (new := current_name(name)) != name:
            return ModuleSpec(name, self, origin=new) if find_spec(new) else None
        if old_names_in(name) and (spec := PathFinder.find_spec(name, path)):
            loader: Any = spec.loader
            loader.exec_module = partial(_run_with_old_names, loader.exec_module)
            return spec
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = moved = import_module(current_name(module.__name__))
        _add_old_names(moved)

    def get_code(self, name: str) -> Any:  # for ``python -m`` with an old name
        spec: Any = find_spec(current_name(name))
        return spec.loader.get_code(spec.name)


def _run_with_old_names(run: Callable[[ModuleType], None], module: ModuleType) -> None:
    run(module)
    _add_old_names(module)


def _add_old_names(module: ModuleType) -> None:
    places, own = old_names_in(module.__name__), vars(module).get("__getattr__")

    def look_up(name: str) -> Any:
        if name in places:
            home, _, new = places[name].partition(":")
            return getattr(import_module(home), new)
        if own:
            return own(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    if places:
        vars(module)["__getattr__"] = look_up
