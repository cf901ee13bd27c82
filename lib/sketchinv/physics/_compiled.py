"""Numba's compiler, as the optical model's inner loops use it."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result on disk if there is a place for it.

    Sums may be reordered, which lets them use vector instructions. NaN and infinity keep their meaning.
    """
    dispatcher = njit(error_model="numpy", fastmath={"contract", "reassoc"})(function)
    with suppress(RuntimeError):  # no folder can be written to
        dispatcher.enable_caching()
    return cast(Function, dispatcher)
