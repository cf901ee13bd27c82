"""A study is the many trials behind a table: how each is seeded, and what identifies the whole."""

import dis
import inspect
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from sketchinv_workflow.provenance import digest

Trial = Callable[[int, np.random.Generator], Any]


def trial_generator(seed: int, index: int) -> np.random.Generator:
    """The generator of a study's trial. It depends on nothing else, so sharding changes no result."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))


def identify(trial: Trial, n_trials: int, seed: int, parameters: dict[str, Any]) -> str:
    """A digest that changes with the parameters, and when a reader edits the trial in the notebook.

    It covers the source of the notebook's functions that `trial` reaches, and the plain values that
    they read. It does not look inside arrays, whose last digits vary between computers.
    """
    return digest(_describe(trial, set()), n_trials, seed, parameters)


def _describe(value: Any, seen: set[int]) -> Any:
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return f"{value:.6g}"
        case range() | list() | tuple():
            return [_describe(entry, seen) for entry in value]
        case dict():
            return [_describe(pair, seen) for pair in value.items()]
        case partial():
            return _describe([value.func, value.args, value.keywords], seen)
        case FunctionType() if value.__module__ == "__main__" and id(value) not in seen:
            seen.add(id(value))
            names = sorted(set(_names(value.__code__)) & value.__globals__.keys())
            read = [value.__globals__[name] for name in names]
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = [read, enclosed, value.__defaults__, value.__kwdefaults__]
            return [inspect.getsource(value).split(), _describe(parts, seen)]
        case _ if is_dataclass(value) and not isinstance(value, type):
            return [_describe(getattr(value, f.name), seen) for f in fields(value) if f.init]
    return getattr(value, "__name__", type(value).__name__) if callable(value) else "data"


def _names(code: CodeType) -> Iterator[str]:
    """The global names that a function reads, in its comprehensions and inner functions too."""
    yield from (i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
