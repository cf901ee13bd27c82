"""Numba's compiler, as the forward models' inner loops use it."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from inspect import getfile
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., object])
_IMPORT = re.compile(rf"^from {__package__}([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result on disk if there is a place for it.

    Sums may be reordered, which lets them use vector instructions. NaN and infinity keep their meaning.
    """
    return _cached(function, {"contract", "reassoc"})


def compiled_in_order(function: Function) -> Function:
    """Like `compiled`, but every operation is rounded as it is written."""
    return _cached(function, False)


def _cached(function: Function, fastmath: set[str] | bool) -> Function:
    dispatcher: Any = njit(error_model="numpy", fastmath=fastmath)(function)
    with suppress(RuntimeError):  # no folder can be written to
        dispatcher._cache = _Cache(function)  # as `enable_caching` does with Numba's own class
    return cast(Function, dispatcher)


class _Cache(FunctionCache):
    """Numba's cache, but safe against a damaged file and against edits outside the function's own.

    Machine code holds the options above, and the kernels and constants that it took from other files.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._sources = _digest_with_imports(Path(getfile(function)))

    def _index_key(self, sig: Any, codegen: Any) -> tuple:
        return *super()._index_key(sig, codegen), self._sources

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            self.flush()
            return None


@cache
def _digest_with_imports(path: Path) -> str:
    """A hash of a file and of all that it imports from this package, directly or not."""
    pending, texts = [path], {}
    while pending:
        if (file := pending.pop()) not in texts and file.is_file():
            texts[file] = file.read_text("utf-8")
            for module, names in _IMPORT.findall(texts[file]):
                place = Path(__file__).parent.joinpath(*module.split("."))
                modules = [place, *(place / name for name in re.findall(r"\w+", names))]
                pending += [module.with_suffix(".py") for module in modules]
    return hashlib.sha256("".join(texts.values()).encode()).hexdigest()
