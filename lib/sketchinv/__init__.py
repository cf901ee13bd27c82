"""Stochastic and χ² methods for inverse problems.

The names in `__all__` are the public interface. The subpackages serve the notebooks and may change.
"""

from importlib import import_module
from typing import Any

from sketchinv._released import keep_old_paths

keep_old_paths()

# Imported on first use, so that a notebook loads, and depends on, only the modules it needs.
_MODULE_OF = {
    "sample_size": "sketchinv.estimators.sample_sizes",
    "estimate_trace": "sketchinv.estimators.trace",
    "least_squares": "sketchinv.solvers.least_squares",
    "fit": "sketchinv.solvers.fit",
    "invert_many_sources": "sketchinv.solvers.many_sources.solver",
    "ManySourceProblem": "sketchinv.solvers.many_sources.problem",
    "System": "sketchinv.solvers.many_sources.protocol",
    "check_derivatives": "sketchinv.solvers.many_sources.derivative_check",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'sketchinv' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
