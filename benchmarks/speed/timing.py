"""How a row is measured."""

import math
import time
from typing import NamedTuple


class Row(NamedTuple):
    """Our time and a peer's for the same work."""

    work: str
    peer: str
    theirs: float
    ours: float


def timed(function):
    start = time.perf_counter()
    value = function()
    return time.perf_counter() - start, value


def in_turn(*functions, budget=3.0):
    """The least time of each, over as many rounds as fit the budget in seconds."""
    least, end = [math.inf] * len(functions), time.perf_counter() + budget
    while True:
        for i, function in enumerate(functions):
            spent = 0
            while spent < 0.1:  # a quick one gets several tries in each round
                seconds = timed(function)[0]
                least[i], spent = min(least[i], seconds), spent + seconds
        if time.perf_counter() > end:
            return least


def fewest(error_at, target, guess):
    """The count at which an error that falls as a power of it meets the target, and its time.

    The count may fall short by a tenth, which favours the peer.
    """
    count, slope, last = guess, -1.2, None
    for _ in range(12):
        seconds, error = error_at(count)
        if last and (error - last[1]) * (count - last[0]) < 0:
            slope = math.log(error / last[1]) / math.log(count / last[0])
        needed = count * min(max((target / error) ** (1 / slope), 0.25), 4)
        if 0.9 * needed - 1 <= count <= math.ceil(needed):
            return count, seconds
        last, count = (count, error), max(1, math.floor(0.97 * needed))
    raise RuntimeError(f"The error is still {error:.2g} after {count} iterations.")
