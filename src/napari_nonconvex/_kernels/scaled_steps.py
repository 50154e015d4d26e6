"""The passes of a scaled conjugate-gradient step, over flat spans of light x and of its root v.

`terms` are those of the noise's variance: a constant, and the factor on the light. `top` is v at
the usual light, which is 4·level.
"""

import numpy as np

from .._base import Array
from .compiler import Real, bare_kernel, inline

Terms = tuple[Real, Real]


@inline
def _variance(light: Real, terms: Terms) -> Real:
    return terms[0] + terms[1] * abs(light)  # rounding can leave the light just below 0


@inline
def _slope(v: Real, top: Real) -> Real:
    """dv/dx."""
    ratio = top / v
    return ratio * ratio * ratio


@bare_kernel
def root(x: Array, v: Array, dark: Real, level: Real, top: Real) -> None:
    """v = top·((x + dark) / level)^¼."""
    for i in range(len(x)):
        v[i] = top * np.sqrt(np.sqrt((x[i] + dark) / level))


@bare_kernel
def weigh(model: Array, light: Array, seen: Array, out: Array, terms: Terms) -> None:
    """out = the residual over its variance."""
    for i in range(len(model)):
        out[i] = (light[i] - model[i]) * seen[i] / _variance(model[i], terms)


@bare_kernel
def weighted_squares(model: Array, values: Array, seen: Array, terms: Terms) -> float:
    """Σ values² over the variance."""
    total = 0.0
    for i in range(len(model)):
        total += values[i] * values[i] * seen[i] / _variance(model[i], terms)
    return total


@bare_kernel
def correlate(spectrum: Array, transfer: Array) -> None:
    """Multiply by the conjugate, which then needs no array of its own."""
    for i in range(len(spectrum)):
        spectrum[i] *= np.conj(transfer[i])


@bare_kernel
def per_root(g: Array, v: Array, top: Real) -> None:
    """Turn a gradient with respect to x into one with respect to v."""
    for i in range(len(g)):
        g[i] /= _slope(v[i], top)


@bare_kernel
def scale(
    x: Array, v: Array, stiffness: Array, inertia: Array, g: Array, z: Array, top: Real, k: Real
) -> float:
    """Turn g back into a gradient with respect to x, and scale it into z. Returns g·z."""
    total = 0.0
    for i in range(len(x)):
        slope = _slope(v[i], top)
        g[i] *= slope
        z[i] = g[i] * x[i] / (inertia[i] + k * stiffness[i] * x[i] * slope * slope)
        total += g[i] * z[i]
    return total


@bare_kernel
def turn(
    x: Array, v: Array, g: Array, z: Array, p: Array, top: Real, beta: Real, least: Real
) -> float:
    """p = z + beta·p, but at least `least`·x. v becomes its own change along p. Returns g·p."""
    total = 0.0
    for i in range(len(x)):
        p[i] = max(z[i] + beta * p[i], least * x[i])
        v[i] = p[i] * _slope(v[i], top)
        total += g[i] * p[i]
    return total


@bare_kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@bare_kernel
def advance(values: Array, change: Array, step: Real) -> None:
    for i in range(len(values)):
        values[i] += step * change[i]
