"""Separable filters that are several times as quick as SciPy's."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._base import Array


def gaussian_blur(f: Array, widths: Sequence[float] | Array) -> Array:
    """Blur a float array along its last axes, mirrored at the borders."""
    return separable_filter(f, [gaussian_taps(width) for width in widths])


def blur_in_planes(f: Array, width: float) -> Array:
    """Blur each slice of a (batch, *space) array on its own."""
    return gaussian_blur(f, [width] * min(f.ndim - 1, 2))


def separable_filter(f: Array, taps: Sequence[Array]) -> Array:
    """Convolve each of the last axes with symmetric taps, mirrored at the borders."""
    from .._kernels.convolution import convolve

    for axis, each in enumerate(taps, f.ndim - len(taps)):
        n = f.shape[axis]
        radius = len(each) // 2
        inner = math.prod(f.shape[axis + 1 :])
        places = np.arange(-radius, n + radius) % (2 * n)
        mirror = np.minimum(places, 2 * n - 1 - places)
        row = np.empty(len(places), f.dtype)
        source = np.ravel(f)
        f = np.empty(f.shape, f.dtype)
        convolve(source, each.astype(f.dtype), mirror, inner, f.reshape(-1), row)
    return f


def finest_noise(f: Array, axes: Sequence[int]) -> Array:
    """The size of the mixed difference along one or two axes. On white noise its mean is σ."""
    first, second = np.resize(axes, 2)
    if min(f.shape[first], f.shape[second]) < 3:
        return np.zeros(f.shape)
    steps = np.abs(np.diff(np.diff(f, axis=first), axis=second))
    steps = np.pad(steps, [(0, n - k) for n, k in zip(f.shape, steps.shape, strict=True)], "edge")
    return np.asarray(steps * math.sqrt(math.pi / 2 / (6 if first == second else 4)))


def directions(ndim: int) -> list[tuple[int, ...]]:
    """The axes and the diagonals of their planes, each once: 1, 4 or 9 directions."""
    steps = itertools.product((-1, 0, 1), repeat=ndim)
    return [step for step in steps if step > (0,) * ndim and sum(map(abs, step)) <= 2]


def gaussian_taps(width: float) -> Array:
    """A Gaussian of this standard deviation, sampled out to three times that."""
    radius = math.ceil(3 * width)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return np.asarray(taps / taps.sum())
