"""What every benchmark shares: a stopwatch and the record of one comparison."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """Our time and a peer's for the same work. `detail` states the accuracy of both."""

    case: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    target: float
    detail: str


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    """The least wall-clock seconds of `repeats` calls, which other load can only raise."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return min(seconds)
