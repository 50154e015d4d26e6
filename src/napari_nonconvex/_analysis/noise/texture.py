"""Telling noise that neighbours share from bright, fine texture that fills the field.

The two look alike, and texture that is taken for noise is erased. White noise needs less care,
since an instrument that blurs leaves little white structure. Arrays are (batch, z, y, x), over
cells.
"""

import math

import numpy as np

from ..._base import Array
from ..._image.filters import blur_in_planes
from ..network.features import finest_band, rounding_amplitude
from .patterns import without_pattern

_AROUND = 33  # cells
# Each pair is where a rule begins, and where it holds fully. They lie between what was read in real
# scans, cameras and CT, and what was read in histology and crowded puncta.
_ERRORS = (0.3, 0.45)  # in ln σ: the geometric mean of those that the network expects
_SURE = (0.1, 0.15)  # such an error of one cell
_SHARED = (0.08, 0.2)  # correlations between neighbours
_APART = (0.04, 0.08)  # from which an image's noise is no longer white
_SMOOTH = (0.65, 0.69)
_FLOORS = (0.035, 0.05)  # of σ. Interpolation leaves less, and so does zero-filled MRI.
_TRACES = (0.008, 0.015)  # of σ: the faintest floor
_WHITE = (0.8, 1.0)  # of σ: a floor that bears the reading out
_BELOW_FLOOR = (1.1, 1.25)  # the floor over the sure readings, where it is too high for them
_ABOVE_FLOOR = (1.4, 1.8)  # and the inverse, where it is too low
_BRIGHT = (3.0, 4.0)  # the image's standard deviation over the sure readings
_EVEN = (0.8, 0.88)  # the geometric mean of the finest detail, over the arithmetic one
_PER_EXCESS = 4.0  # the doubt in ln σ, over what the sure readings have above the mean of all
_MOST_DOUBT = math.log(8)
_PER_ERROR = 2.5  # the doubt over the expected error, where the network can only guess
_MEAN_SIZE = math.sqrt(2 / math.pi)  # of Gaussian noise, over σ


def told_apart(
    f: Array, log_sigma: Array, weight: Array, correlations: Array
) -> tuple[Array, Array, Array]:
    """ln σ, the correlations, and by how much that σ may still be too high. `f` is over voxels.

    Whatever smooths noise much leaves nothing at the highest frequencies but the rounding. So where
    smooth grain lies on a white floor, the floor is the noise and the grain is structure. Sharper
    grain is believed to be noise only where the network is sure.
    """
    total = _around(weight)

    def typical(values: Array) -> Array:
        return np.asarray(_mean(weight * values) / total)

    amplitude = blur_in_planes(np.abs(finest_band(f.astype(float, copy=False))), 3)[..., ::2, ::2]
    is_read = weight > 0
    log_errors = -0.5 * np.log(np.where(is_read, weight, 1))
    shared = correlations[1:].max(axis=0)
    overall = np.zeros(weight.shape)
    if is_read.any():
        cells = (f[..., ::2, ::2], amplitude, log_sigma, log_errors)
        overall += _overall_doubt(*(each[is_read] for each in cells))
        overall = np.maximum(overall, _doubt_beside_white(log_sigma, shared, log_errors, weight))
    is_shared = _ramp(typical(shared), _SHARED)
    if not is_shared.any():
        return log_sigma, correlations, overall

    log_sigma, correlations = without_pattern(f, log_sigma, weight, correlations)
    log_amplitude = typical(np.log(amplitude + 1e-300))
    log_floor = np.minimum(log_amplitude - math.log(_MEAN_SIZE) - typical(log_sigma), 1)  # over σ
    floor = np.exp(log_floor)

    is_white = _ramp(floor, _FLOORS) * _ramp(typical(correlations[1:].min(axis=0)), _SMOOTH)
    is_white *= np.exp(log_amplitude) > 2 * max(map(rounding_amplitude, f))
    error = np.exp(_mean(log_errors) / _around(is_read))
    is_suspect = is_shared * (_ramp(floor, _TRACES) - _ramp(floor, _WHITE)) * (1 - is_white)
    most = np.maximum(_MOST_DOUBT, _PER_ERROR * error)
    doubt = np.maximum(most * _ramp(error, _ERRORS) * is_suspect, overall)
    return log_sigma + is_white * np.minimum(log_floor, 0), correlations * (1 - is_white), doubt


def _doubt_beside_white(log_sigma: Array, shared: Array, log_errors: Array, weight: Array) -> Array:
    """For a smoother grain in an image whose noise is white, as for tissue beside bare glass.

    A camera's noise is of one kind all over. A scanner's may not be, but then the network is sure.
    """
    is_white = 1 - _ramp(np.average(shared, weights=weight), _APART)
    is_grain = _ramp(shared, _SHARED) * _ramp(np.exp(log_errors), _SURE)
    excess = np.maximum(log_sigma - np.average(log_sigma, weights=weight), 0)
    return np.asarray(is_white * is_grain * excess)


def _overall_doubt(values: Array, amplitude: Array, log_sigma: Array, log_errors: Array) -> float:
    """For all cells, if they are bright and evenly full of detail, and the network is unsure.

    Its few sure readings then lie above the rest only because they are of texture, unless the white
    floor bears them out.
    """
    logs = np.log(amplitude + 1e-300)
    level, floor = np.average([log_sigma, logs], axis=1, weights=np.exp(-2 * log_errors))
    excess = np.clip(_PER_EXCESS * (level - log_sigma.mean()), 0, _MOST_DOUBT)
    evenness = np.exp(logs.mean()) / (amplitude.mean() + 1e-300)
    is_unsure = _ramp(np.exp(log_errors.mean()), _ERRORS)
    ratio = np.exp(np.clip(floor - level, -9, 9)) / _MEAN_SIZE
    is_unproven = _ramp(ratio, _BELOW_FLOOR) + _ramp(1 / ratio, _ABOVE_FLOOR)
    is_bright = _ramp(values.std(dtype=float) / np.exp(level), _BRIGHT)
    return float(excess * is_unsure * is_unproven * is_bright * _ramp(evenness, _EVEN))


def _ramp(values: Array, limits: tuple[float, float]) -> Array:
    return np.asarray(np.interp(values, limits, (0, 1)))


def _mean(values: Array) -> Array:
    from scipy import ndimage

    return np.asarray(ndimage.uniform_filter(values.astype(float), _AROUND, axes=(-2, -1)))


def _around(values: Array) -> Array:
    return np.maximum(_mean(values), 1e-9)
