"""Telling noise that neighbours share from bright, fine texture that fills the field.

The two look alike, and texture that is taken for noise is erased. White noise needs no such care,
since an instrument that blurs leaves no white structure. Arrays are (batch, z, y, x), over cells.
"""

import math

import numpy as np

from ..._base import Array
from ..._image.filters import blur_in_planes
from ..network.features import finest_band, rounding_amplitude

_AROUND = 33  # cells
# Each pair is where a rule begins, and where it holds fully. They lie between what was read in real
# scans, cameras and CT, and what was read in histology and crowded puncta.
_ERRORS = (0.24, 0.38)  # in ln σ
_SHARED = (0.04, 0.2)  # correlations between neighbours
_SMOOTH = (0.64, 0.68)
_FLOORS = (0.02, 0.03)  # of σ. Interpolation leaves less.
_MOST_DOUBT = math.log(8)
_MEAN_SIZE = math.sqrt(2 / math.pi)  # of Gaussian noise, over σ


def doubt_in(weight: Array, correlations: Array) -> Array:
    """By how much ln σ may be too high: shared noise is believed only where the network is sure."""
    error = (_around(weight > 0) / _around(np.square(weight))) ** 0.25  # near that of the surest
    shared = _around(weight * correlations[1:].max(axis=0)) / _around(weight)
    return _MOST_DOUBT * _ramp(error, _ERRORS) * _ramp(shared, _SHARED)


def on_white_floor(
    f: Array, log_sigma: Array, weight: Array, correlations: Array
) -> tuple[Array, Array]:
    """ln σ and the correlations, with those of the white noise wherever smooth grain lies on some.

    Whatever smooths noise that much leaves nothing at the highest frequencies but the rounding. If
    there is more, that is the noise, and the grain is structure. `f` is over voxels, with no gaps.
    """
    total = _around(weight)
    share = _ramp(_around(weight * correlations[1:].min(axis=0)) / total, _SMOOTH)
    if not share.any():
        return log_sigma, correlations
    amplitude = blur_in_planes(np.abs(finest_band(f)), 3)[..., ::2, ::2]
    log_floor = np.log(amplitude / _MEAN_SIZE + 1e-300)
    log_ratio = _mean(weight * (log_floor - log_sigma)) / total
    rounding = max(map(rounding_amplitude, f)) / _MEAN_SIZE
    share *= _ramp(np.exp(np.minimum(log_ratio, 0)), _FLOORS)
    share *= _mean(weight * log_floor) / total > math.log(2 * rounding + 1e-300)
    return log_sigma + share * log_ratio, correlations * (1 - share)


def _ramp(values: Array, limits: tuple[float, float]) -> Array:
    return np.asarray(np.interp(values, limits, (0, 1)))


def _mean(values: Array) -> Array:
    from scipy import ndimage

    return np.asarray(ndimage.uniform_filter(values.astype(float), _AROUND, axes=(-2, -1)))


def _around(values: Array) -> Array:
    return np.maximum(_mean(values), 1e-9)
