"""`Result.noise_map`: the noise's standard deviation at each voxel."""

import numpy as np

from ..._base import Array
from ..._energy.noise import SERIES, Noise
from .estimation import fit_noise
from .evidence import shows_noise
from .local import Gauge, modelled_map
from .series import series_noise_map


def noise_map(stack: Array, noise: Noise, gauge: Gauge) -> Array:
    """For a (channel, *space) array, and NaN where that is missing. Padding has none.

    It is what a restoration with this noise assumes. If that has no level, it is measured.
    """
    f, known = _blanked(stack, noise), np.isfinite(stack)
    if noise.resolved and noise.map and noise.sigma:
        levels = gauge.read(f).noise_map(noise)
    elif noise.resolved:
        levels = modelled_map(f, noise)
    elif shows_noise(f) and (readings := gauge.read(f)).weight.any():
        levels = readings.noise_map(fit_noise(f, readings, None, gauge.network))
    else:
        levels = np.zeros(f.shape)
    return np.where(known, levels * np.isfinite(f), np.nan)


def series_map(series: Array, noise: Noise, gauge: Gauge) -> Array:
    """`noise_map` of a (member, channel, *space) array."""
    if noise.map != SERIES or not noise.sigma:
        return np.stack([noise_map(member, noise, gauge) for member in series])
    maps = []
    for channel in series.swapaxes(0, 1):
        f, known = _blanked(channel, noise), np.isfinite(channel)
        maps.append(np.where(known, series_noise_map(f, noise, gauge) * np.isfinite(f), np.nan))
    return np.stack(maps, axis=1)


def _blanked(stack: Array, noise: Noise) -> Array:
    """With NaN for what is missing or padding."""
    return np.where(np.isfinite(stack) & ~noise.padding_in(stack), stack, np.nan)
