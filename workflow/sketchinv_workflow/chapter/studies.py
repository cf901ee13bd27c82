"""A study is the many trials behind a table: how each is seeded, and what identifies the whole."""

import dis
import inspect
from collections.abc import Callable, Iterator
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from sketchinv_workflow.chapter.archive import FORMAT, encode
from sketchinv_workflow.provenance import digest

Trial = Callable[[int, np.random.Generator], Any]


def trial_generator(seed: int, index: int) -> np.random.Generator:
    """The generator of a study's trial. It depends on nothing else, so sharding changes no result."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))


@dataclass(frozen=True)
class Study:
    """What a notebook asks for, at the current values of its `parameters`."""

    name: str
    trial: Trial
    n_trials: int
    seed: int
    parameters: dict[str, Any]

    def run(self, index: int) -> Any:
        """One trial's result, encoded for storage."""
        return encode(self.trial(index, trial_generator(self.seed, index)))

    def identity(self, file_format: int = FORMAT) -> str:
        return identify(self.trial, self.n_trials, self.seed, self.parameters, file_format)

    def matches(self, stored: dict[str, Any]) -> bool:
        """Whether a stored study, of any format, is this one."""
        return stored["identity"] == self.identity(stored["format"])


def identify(
    trial: Trial, n_trials: int, seed: int, parameters: dict[str, Any], file_format: int = FORMAT
) -> str:
    """A digest that changes with the parameters, and when a reader edits the trial in the notebook.

    It covers the source of the notebook's functions that `trial` reaches, and the plain values that
    they read. It does not look inside arrays, whose last digits vary between computers. It leaves out
    a dataclass's fields that are at their default, so the library can gain an option without
    disowning the stored studies.
    """
    seen: set[int] = set()

    def describe(value: Any) -> Any:
        match value:
            case None | bool() | int() | str():
                return value
            case float():
                return f"{value:.6g}"
            case range() | list() | tuple():
                return [describe(entry) for entry in value]
            case dict():
                return [describe(pair) for pair in value.items()]
            case partial():
                return describe([value.func, value.args, value.keywords])
            case FunctionType() if value.__module__ == "__main__" and id(value) not in seen:
                seen.add(id(value))
                names = sorted(set(_names(value.__code__)) & value.__globals__.keys())
                read = [value.__globals__[name] for name in names]
                enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
                parts = [read, enclosed, value.__defaults__, value.__kwdefaults__]
                return [inspect.getsource(value).split(), describe(parts)]
            case _ if is_dataclass(value) and not isinstance(value, type):
                given = {f: describe(getattr(value, f.name)) for f in fields(value) if f.init}
                if file_format == 1:
                    return list(given.values())
                return {f.name: words for f, words in given.items() if not is_default(f, words)}
        return getattr(value, "__name__", type(value).__name__) if callable(value) else "data"

    def is_default(field: Field, description: Any) -> bool:
        default = field.default if field.default_factory is MISSING else field.default_factory()
        return default is not MISSING and describe(default) == description

    return digest(describe(trial), n_trials, seed, parameters)


def _names(code: CodeType) -> Iterator[str]:
    """The global names that a function reads, in its comprehensions and inner functions too."""
    yield from (i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
