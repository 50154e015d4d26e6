"""An image's spectrum beside its PSF's, which tells how far deconvolution can go."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from .._base import Array
from .._image import filled

_LOWEST, _HIGHEST = -15, 8  # octaves
_FEWEST = 20  # frequencies in a band
_PEAK = 3.0  # times the power of a coarser band. A few frequencies alone vary by less.


class Bands(NamedTuple):
    """Means over bands of frequencies, from the one that the PSF damps most."""

    weight: Array  # of a quadratic penalty, at which deconvolution would restore half of the band
    power: Array  # of the image; white noise has its variance
    transfer: Array  # the share of the power that the PSF lets through


def in_bands(
    f: Array, psf: Array, spacing: Sequence[float], penalty: Callable[[Array], Array]
) -> Bands:
    """For a (batch, *space) array with NaN in its gaps, and a penalty that is a function of −Δ."""
    shape = f.shape[1:]
    space = tuple(range(1, f.ndim))
    f = filled(f, np.isnan(f))
    f = f - f.mean(space, keepdims=True)
    unit = float(np.abs(f).max()) or 1.0
    window = math.prod(np.ix_(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in shape)))
    windowed = (f * (window / (unit * np.linalg.norm(window)))).astype(np.float32)
    power = np.mean(np.abs(fft.rfftn(windowed, axes=space)) ** 2, axis=0).ravel()[1:]
    transfer = np.abs(fft.rfftn(wrapped(psf, shape, np.float32))).ravel()[1:] ** 2
    cycles = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    laplacian = sum((2 * np.sin(np.pi * k) / h) ** 2 for k, h in zip(cycles, spacing, strict=True))
    weights = transfer / penalty(np.ravel(laplacian)[1:])
    octaves = np.log2(np.clip(weights, 2.0 ** (_LOWEST - 1), 2.0**_HIGHEST)).round()
    ranks = (octaves - _LOWEST + 1).astype(int)
    sums = np.array([np.bincount(ranks, each)[1:] for each in (None, octaves, power, transfer)])
    counts, octaves, powers, transfers = np.add.reduceat(sums, _band_starts(sums[0]), axis=1)
    return Bands(2.0 ** (octaves / counts), unit**2 * powers / counts, transfers / counts)


def _band_starts(counts: Array) -> Array:
    """The first octave of each band. In a small image or under a wide PSF, it takes several."""
    starts = [0]
    held = 0
    for octave, count in enumerate(counts):
        held += count
        if held >= _FEWEST:
            starts.append(octave + 1)
            held = 0
    return np.array(starts[:-1], int)  # what is left over joins the last band


def turning_point(bands: Bands, noise_power: float) -> float:
    """The weight at which the image's spectrum over the PSF's stops falling.

    An object's spectrum falls. What rises is noise, white or not, or a PSF that is too wide. No
    band counts as weaker than `noise_power`, since an enlarged image's noise falls too.

    Where a regular pattern rules the image, its spectrum counts only from that peak on.
    """
    power = np.maximum(bands.power, noise_power)
    highest = power.max(initial=0)
    is_falling = (np.maximum.accumulate(power) < highest) | (_PEAK * power >= highest)
    ratio = (power / bands.transfer)[is_falling]
    if not (ratio.size and ratio.all()):
        return 1.0
    logs = np.log(bands.weight[is_falling])
    return math.exp(np.average(logs, weights=(ratio.min() / ratio) ** 4))


def wrapped(psf: Array, shape: Sequence[int], dtype: DTypeLike) -> Array:
    """The PSF on a periodic grid, with its centre on the first voxel."""
    kernel = np.zeros(shape, dtype)
    places = ((np.arange(k) - k // 2) % n for k, n in zip(psf.shape, shape, strict=True))
    np.add.at(kernel, np.ix_(*places), psf.astype(dtype))
    return kernel
