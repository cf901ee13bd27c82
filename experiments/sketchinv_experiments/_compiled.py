"""Numba's compiler, as the forward models' inner loops use it."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result on disk if there is a place for it.

    Sums may be reordered, which lets them use vector instructions. NaN and infinity keep their meaning.
    """
    return _cached(function, {"contract", "reassoc"})


def compiled_in_order(function: Function) -> Function:
    """Like `compiled`, but every operation is rounded as it is written."""
    return _cached(function, False)


def _cached(function: Function, fastmath: set[str] | bool) -> Function:
    dispatcher = njit(error_model="numpy", fastmath=fastmath)(function)
    with suppress(RuntimeError):  # no folder can be written to
        dispatcher.enable_caching()
    return cast(Function, dispatcher)
