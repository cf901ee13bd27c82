"""Names of version 0.1 that have moved, kept for copies of its notebooks and for its command."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "sketchinv.compendium.cli": "sketchinv.cli",
    "sketchinv.fieldwork.meter_readings": "sketchinv.fieldwork.soundings.meter_readings",
    "sketchinv.fieldwork.sgt": "sketchinv.fieldwork.crosshole.sgt",
    "sketchinv.fieldwork.travel_times": "sketchinv.fieldwork.crosshole.travel_times",
    "sketchinv.solvers.sampling": "sketchinv.solvers.many_sources.roosta_loop",
    "sketchinv.solvers.strategies": "sketchinv.solvers.many_sources.roosta_variants",
}
# Second rows for one published number, and the rows that now stand for it.
RETIRED_CLAIMS = {
    "aslan2019.t4.3.q2_estimate": "aslan2019.t4.3.q2",
    "aslan2019.t4.3.q4_estimate": "aslan2019.t4.3.q4",
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep_old_paths() -> None:
    """Make each old path import the module at its new place, when it is first asked for."""
    sys.meta_path.append(_OldPaths())
