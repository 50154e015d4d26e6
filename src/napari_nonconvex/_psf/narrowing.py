"""Narrow a PSF that is too wide for its image, as the image's power spectrum shows.

The spectrum of blurred points falls as the PSF's does, and that of larger objects falls faster.
One that falls more slowly can't have passed through the PSF, which would then shrink every object
to a spike with rings around it.
"""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._base import Array
from .extent import half_maximum_widths
from .fitting import rebinned

# The image's spectrum must fall this many times as fast as the PSF's, in decibels. The objects are
# then at least half as wide as the PSF, and an error in its width can't shrink them to points.
_LEAST_FALL = 1.25
TOO_WIDE = 0.8  # a factor that shows a wrong PSF. Under their true one, points allow about 0.89.
_SAMPLED = 2.0  # voxels at half maximum. Under a narrower PSF, aliasing shapes the spectrum.
_LONGEST_STEP = 0.6  # the least factor that one measurement gives
_SEGMENT, _THICKNESS = 32, 1.65  # standard deviations of the PSF's core
_MOST_SEGMENTS = 1024
_CORE = 1e-3  # of the PSF's peak. The rest holds next to no power within the band.
_MAIN_LOBE = 2.5  # cycles in a segment, below which the window spreads the mean
_PASSED = 0.01  # of the power at the start of the band. Below it, a PSF's own errors dominate.
_MOST_FLOOR = 10.0  # times the noise's power. Stripes and flicker raise the floor of a spectrum.
_CLEAR = 3.0  # times that floor
_RISE = 1.5  # the factor by which the power must rise again to count as another peak
_LEAST_SPAN = 2.0  # the factor by which the PSF's power must fall within the band


def narrowed(psf: Array, factor: float) -> Array:
    """The PSF with `factor` times its width, in an array of the same shape."""
    if factor == 1:
        return psf
    for axis, n in enumerate(psf.shape):
        borders = n / 2 + (np.arange(n + 1) - n / 2) / factor
        psf = np.maximum(rebinned(psf, borders, axis), 0)
    return np.asarray(psf / psf.sum())


def narrowing_for(f: Array, psf: Array, noise_power: float) -> float:
    """The factor on the PSF's width, up to 1, that a (batch, *space) array allows on all axes.

    NaN marks the voxels that don't show the blur: the missing and the saturated ones.
    """
    axes = np.flatnonzero(half_maximum_widths(psf) >= _SAMPLED)
    scale = 1.0
    # A narrower PSF passes finer detail, which tells more. So a large step is measured again.
    while (step := _step(f, narrowed(psf, scale), axes, noise_power)) < TOO_WIDE:
        scale *= step
    return scale * step


def _step(f: Array, psf: Array, axes: Array, noise_power: float) -> float:
    """The factor as one measurement gives it. A spectrum's fall goes as the blur's square."""
    from scipy import ndimage

    core = psf[ndimage.find_objects((psf > _CORE * psf.max()).astype(np.uint8))[0]]
    sigmas = half_maximum_widths(core) / 2.355
    falls = []
    for axis in axes:
        # Rows as thick as the PSF hold as much of a thin object's light, and less of the noise.
        bins = np.clip(_THICKNESS * sigmas, 1, f.shape[1:]).astype(int)
        bins[axis] = 1
        rows = np.moveaxis(_binned(f, bins), axis + 1, -1)
        own = np.moveaxis(ndimage.uniform_filter(core, bins, mode="constant"), axis, -1)
        falls.append(_relative_fall(rows, own, sigmas[axis], noise_power))
    return math.sqrt(np.clip(min(falls, default=math.inf) / _LEAST_FALL, _LONGEST_STEP**2, 1))


def _relative_fall(f: Array, psf: Array, sigma: float, noise_power: float) -> float:
    """The slope of the image's log spectrum against the PSF's, along the last axis.

    It is taken from the frequency 1/σ on, since a widefield PSF's haze rules the lower ones, and is
    infinite if the image doesn't tell. The slope is Theil's (1950): the median over all pairs of
    frequencies.
    """
    length = min(f.shape[-1], math.ceil(_SEGMENT * sigma))
    size = 2 * fft.next_fast_len(max(length, psf.shape[-1]), real=True)
    frequencies = 2 * np.pi * fft.rfftfreq(size)
    band = np.flatnonzero(frequencies > max(1 / sigma, 2 * np.pi * _MAIN_LOBE / length))
    if not len(band) or not len(segments := _segments(f, length)):
        return math.inf
    window = np.hanning(length + 2)[1:-1]
    window /= np.linalg.norm(window)
    power = _mean_power(window * (segments - segments.mean(axis=1, keepdims=True)), size)[band]
    correlation = fft.irfft(_mean_power(psf, size)) * fft.irfft(_mean_power(window, size))
    transfer = fft.rfft(correlation).real[band]  # as that window shows it
    transfer /= transfer[0]
    floor = np.clip(power.min(), noise_power, _MOST_FLOOR * noise_power)
    allowed = _CLEAR * (floor + power.max() * np.maximum(transfer, _PASSED**2))
    is_stopped = transfer < _PASSED
    if 2 * np.sum(is_stopped & (power > allowed)) > is_stopped.sum():
        return 0.0  # the image has detail where the PSF passes next to none
    # A regular pattern has several peaks, so only the fall from the highest one is followed.
    first = power.argmax()
    is_falling = power[first:] < _RISE * np.minimum.accumulate(power[first:])
    is_clear = (power > _CLEAR * floor) & ~is_stopped
    clear = first + np.flatnonzero(np.logical_and.accumulate(is_falling & is_clear[first:]))
    x = np.log(transfer[clear])
    y = np.log(power[clear] - floor)
    runs = np.subtract.outer(x, x)
    is_apart = runs > math.log(_LEAST_SPAN)
    if not is_apart.any():
        return math.inf
    return float(np.median(np.subtract.outer(y, y)[is_apart] / runs[is_apart]))


def _binned(f: Array, bins: Array) -> Array:
    """Sums over boxes of space, scaled so that white noise keeps its power."""
    for axis, size in enumerate(bins, 1):
        along = np.moveaxis(f, axis, 0)
        end = len(along) // size * size
        sums = functools.reduce(np.add, (along[i:end:size] for i in range(size)))
        f = np.moveaxis(sums, 0, axis)
    return np.asarray(f / math.sqrt(bins.prod()))


def _segments(f: Array, length: int) -> Array:
    """(segment, length): overlapping pieces of the rows that hold no NaN (Welch, 1967)."""
    pieces = sliding_window_view(f, length, axis=-1)
    starts = np.linspace(0, f.shape[-1] - length, math.ceil(2 * f.shape[-1] / length) - 1)
    rows = math.prod(f.shape[:-1])
    chosen = np.linspace(0, rows - 1, min(rows, 1 + _MOST_SEGMENTS // len(starts))).astype(int)
    places = np.unravel_index(chosen[:, None], f.shape[:-1])
    segments = pieces[*places, starts.astype(int)].reshape(-1, length)
    return np.asarray(segments[~np.isnan(segments).any(axis=1)])


def _mean_power(rows: Array, size: int) -> Array:
    spectra = fft.rfft(rows.reshape(-1, rows.shape[-1]), size)
    return np.asarray(np.mean(np.abs(spectra) ** 2, axis=0))
