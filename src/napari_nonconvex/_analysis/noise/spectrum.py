"""The noise's power at each frequency."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base import Array
from ..._image import gaussian_blur

_ORDER = 6  # of the differences that leave only the highest frequencies
_LEVEL, _PEAKED = 1.15, 4.0  # a ratio of amplitudes; a kurtosis


def with_correlation(white: Array, correlations: Sequence[float]) -> Array:
    """Blur (batch, *space) white noise by a Gaussian to these correlations. Its variance stays."""
    from scipy.fft import dct, idct

    lags = np.arange(1, 40)[:, None]
    for axis, rho in enumerate(correlations, 1):
        if rho:
            cosines = np.cos(lags * np.pi * np.arange(n := white.shape[axis]) / n)
            power = np.maximum(1 + 2 * np.sum(rho ** (lags**2) * cosines, axis=0), 1e-3)
            gain = np.sqrt(power / power.mean()).reshape(-1, *[1] * (white.ndim - axis - 1))
            white = idct(dct(white, axis=axis) * gain.astype(white.dtype), axis=axis)
    return white


def white_floor(f: Array) -> float:
    """The most white noise that a (batch, *space) array can hold, going by its finest detail.

    That is measured within the planes, and where nothing is missing or constant.
    """
    axes = [axis for axis in range(f.ndim)[1:][-2:] if f.shape[axis] > _ORDER]
    squares = gaussian_blur(np.square(_finest(f, _ORDER, axes)), [2.0] * (f.ndim - 1))
    squares = squares[squares > 0]
    if not (axes and squares.size):
        return math.inf
    # Edges have fine detail too, so the strongest tenth counts for less.
    return math.sqrt(np.minimum(squares, np.quantile(squares, 0.9)).mean())


def has_white_noise(f: Array) -> bool:
    """Whether the finest detail of a (batch, *space) array is Gaussian, with a level spectrum.

    After resampling or filtering, the spectrum goes on falling. After compression, it is spikes.
    """
    if f.ndim < 3 or min(f.shape[-2:]) < 20:
        return False
    wide, narrow = (_finest(f, order, (-2, -1)) for order in (4, 16))
    if not (known := np.isfinite(narrow) & (narrow != 0)).any():
        return False
    squares = np.where(known, wide[..., 6:-6, 6:-6], 0) ** 2  # at the places that `narrow` has
    scores = squares[known] / (gaussian_blur(squares, [6.0, 6.0])[known] + 1e-300)
    is_level = squares.sum() < _LEVEL**2 * np.square(narrow[known]).sum()
    return bool(is_level and np.mean(scores**2) < _PEAKED * np.mean(scores) ** 2)


def _finest(f: Array, order: int, axes: Sequence[int]) -> Array:
    """Differences that keep the variance of white noise. A higher order passes a narrower band."""
    for axis in axes:
        f = np.diff(f, order, axis) / math.sqrt(math.comb(2 * order, order))
    return f
