"""What every benchmark shares: a stopwatch, a memory gauge and the record of one comparison."""

import multiprocessing
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import TypeVar

Value = TypeVar("Value")
TURN_SECONDS = 0.1  # long enough that a quick call is not timed only with a cold cache


@dataclass(frozen=True)
class Comparison:
    """Our time and a peer's for the same work. `detail` states the accuracy of both."""

    case: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    target: float
    detail: str


def interleaved(
    ours: Callable[[], object], peer: Callable[[], object], rounds: int = 5
) -> tuple[float, float]:
    """The median seconds of a call to each. They take turns, so both meet the same machine."""
    turns = [(_turn(ours), _turn(peer)) for _ in range(rounds)]
    return median(own for own, _ in turns), median(other for _, other in turns)


def _turn(function: Callable[[], object]) -> float:
    """The median wall-clock seconds of the calls that fill `TURN_SECONDS`, or of a longer one."""
    clock = [time.perf_counter()]
    while clock[-1] - clock[0] < TURN_SECONDS:
        function()
        clock.append(time.perf_counter())
    return median(end - start for start, end in pairwise(clock))


def time_and_memory(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds, and the peak megabytes that the work itself allocates."""
    tracemalloc.start()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6


def in_new_process(function: Callable[[], Value]) -> tuple[Value, float]:
    """What a module-level `function` returns, and its process's peak resident memory in MB."""
    # A spawned process would inherit this one's peak; one forked from a bare server does not.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_with_peak, function).result()


def _with_peak(function: Callable[[], Value]) -> tuple[Value, float]:
    value = function()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return value, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
