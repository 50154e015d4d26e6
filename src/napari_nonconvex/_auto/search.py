"""Searches that take few evaluations, over the logarithms of a model's parameters."""

import math
from collections.abc import Callable

_MOST_STEPS = 6


def line_minimum(function: Callable[[float], float], step: float) -> float:
    """Walk downhill from 0 until the function rises, and take the vertex of the last parabola."""
    middle, here, ahead = 0.0, function(0.0), function(step)
    if ahead < here:
        behind = math.inf
    else:
        step, behind, ahead = -step, ahead, function(-step)
    for _ in range(_MOST_STEPS):
        if ahead >= here:
            bend = behind - 2 * here + ahead
            return middle + step * (behind - ahead) / (2 * bend) if bend > 0 else middle
        middle, behind, here = middle + step, here, ahead
        ahead = function(middle + step)
    return middle


def rising_root(function: Callable[[float], float], tolerance: float) -> float:
    """Where a rising function crosses 0, or the end of a long walk towards that."""
    from scipy.optimize import brentq

    step = 1.0 if function(0.0) < 0 else -1.0
    for count in range(20):
        if function((count + 1) * step) * step >= 0:
            return float(brentq(function, count * step, (count + 1) * step, xtol=tolerance))
    return 20 * step
