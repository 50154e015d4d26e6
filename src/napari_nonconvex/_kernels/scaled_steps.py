"""The passes of a scaled conjugate-gradient step, over flat spans of light x.

`terms` are those of the noise's variance: a constant, and the factor on the light.
"""

from typing import Any

import numpy as np

from .._base import Array
from .compiler import bare_kernel, inline


@inline
def _variance(light: Any, terms: Any) -> Any:
    return terms[0] + terms[1] * abs(light)  # rounding can leave the light just below 0


@bare_kernel
def root(x: Array, v: Array, slope: Array, dark: Any, level: Any) -> None:
    """v = 4·level·((x + dark) / level)^¼, and its derivative."""
    for i in range(len(x)):
        share = (x[i] + dark) / level
        fourth = np.sqrt(np.sqrt(share))
        v[i], slope[i] = fourth * (level + level + level + level), fourth / share


@bare_kernel
def weigh(model: Array, light: Array, seen: Array, out: Array, terms: Any) -> None:
    """out = the residual over its variance."""
    for i in range(len(model)):
        out[i] = (light[i] - model[i]) * seen[i] / _variance(model[i], terms)


@bare_kernel
def weighted_squares(model: Array, values: Array, seen: Array, terms: Any) -> float:
    """Σ values² over the variance."""
    total = 0.0
    for i in range(len(model)):
        total += values[i] * values[i] * seen[i] / _variance(model[i], terms)
    return total


@bare_kernel
def scale(
    x: Array, slope: Array, pull: Array, diagonal: Array, inertia: Array, g: Array, z: Array, k: Any
) -> complex:
    """Add the penalty's pull to g, and scale g into z. Returns g·z, and i·g·z for the earlier z."""
    now = before = 0.0
    for i in range(len(x)):
        g[i] += pull[i] * slope[i]
        before += g[i] * z[i]
        z[i] = g[i] * x[i] / (inertia[i] + k * diagonal[i] * x[i] * slope[i] * slope[i])
        now += g[i] * z[i]
    return complex(now, before)


@bare_kernel
def turn(
    x: Array, slope: Array, g: Array, z: Array, p: Array, change: Array, beta: Any, least: Any
) -> float:
    """p = z + beta·p, but at least `least`·x; and the change of v along it. Returns g·p."""
    total = 0.0
    for i in range(len(x)):
        p[i] = max(z[i] + beta * p[i], least * x[i])
        change[i] = p[i] * slope[i]
        total += g[i] * p[i]
    return total


@bare_kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@bare_kernel
def advance(values: Array, change: Array, step: Any) -> None:
    for i in range(len(values)):
        values[i] += step * change[i]
