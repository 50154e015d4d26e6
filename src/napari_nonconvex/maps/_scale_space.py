"""A frame in Gaussian scale space (Lindeberg, 1998), and where it stands out of its noise."""

import math

import numpy as np
from scipy import fft, ndimage

from .._base import Array, checkpoint
from .._energy.noise import correlated_power
from .._image.levels import intensity_range
from ._meaningful import is_speckle

# Noise reaches about √(2 ln N) standard deviations at one of N places, and seldom this much more.
_MARGIN = 1.0
_NOISE_REACH = 6.0  # voxels; a variance from a smaller neighbourhood scatters too much
_ROUNDING = 1e-4  # of the image's range: the least noise that a response in float32 has


class ScaleSpace:
    """A restored frame u, beside the noise of the raw frame f.

    Both are finite, and have a range of about 1. A `grid` is a shape that spans the frame, with as
    many voxels or fewer.
    """

    def __init__(self, f: Array, u: Array, spacing: tuple[float, ...]) -> None:
        self.shape = u.shape
        self.spacing = spacing
        self.extent = np.multiply(u.shape, spacing)
        self._spectrum = fft.dctn(u, norm="forward")
        self._photon = _photon_size(f)
        # The noise is what the restoration took, or the finest detail if that left some behind.
        taken = f - u
        finest = f
        gain = 1.0
        for axis in range(f.ndim):
            finest = ndimage.convolve1d(finest, np.array([1, -2, 1]) / math.sqrt(6), axis)
            gain *= float(correlated_power(_correlation(taken, axis)))
        powers = taken**2 * gain, finest**2
        self._powers = [fft.dctn(power, norm="forward") for power in powers]

    def blurred(self, scale: float, grid: Array) -> Array:
        """By a Gaussian of this standard deviation."""
        x = _squared_frequencies(scale / self.extent, grid)
        return _filtered(self._spectrum, np.exp(-x / 2))

    def z_scores(self, diameter: float, grid: Array) -> tuple[Array, Array]:
        """How far a ball stands out at each place, in standard deviations of the noise there.

        Then the most that noise alone would reach, anywhere in the frame. The filter is the
        Laplacian of a Gaussian less that of one twice as wide, so a vignette's parabola gives 0.
        """
        ndim = len(self.shape)
        scale = diameter / (2 * math.sqrt(ndim))  # at which that ball responds most
        x = _squared_frequencies(scale / self.extent, grid)
        transfer = x * (np.exp(-x / 2) - np.exp(-2 * x))

        mean = np.exp(-x / 2 * max(2, _NOISE_REACH / scale) ** 2)
        power = np.maximum(*(_filtered(each, mean) for each in self._powers))
        gain = np.sum(transfer**2) / math.prod(self.shape) * _mirror_gain(scale / self.extent, grid)
        noise = np.sqrt(np.maximum(gain * power, _ROUNDING**2))

        places = np.prod(np.maximum(self.extent / scale, 2))
        most = math.sqrt(2 * math.log(places)) + _MARGIN
        # By Bernstein's inequality, the response to one photon lengthens the noise's tail.
        peaks = np.array(self.spacing) / (math.sqrt(2 * math.pi) * scale)
        of_photon = self._photon * ndim * float(np.prod(np.minimum(peaks, 1)))
        return _filtered(self._spectrum, transfer) / noise, most + most**2 / 3 * of_photon / noise


def _squared_frequencies(scales: Array, grid: Array) -> Array:
    """|σk|² at the lowest frequencies of the cosine transform. σ is a share of each axis."""
    squares = [(np.pi * s * np.arange(n)) ** 2 for s, n in zip(scales, grid, strict=True)]
    return np.asarray(sum(np.ix_(*(each.astype(np.float32) for each in squares))))


def _filtered(spectrum: Array, transfer: Array) -> Array:
    """The filtered image on the grid of `transfer`, which is coarser if it has fewer entries."""
    checkpoint()
    return np.asarray(fft.idctn(spectrum[*map(slice, transfer.shape)] * transfer, norm="forward"))


def _mirror_gain(scales: Array, grid: Array) -> Array:
    """At a border the filter sees each voxel twice, which doubles the variance."""
    centres = [(np.arange(n) + 0.5) / n for n in grid]
    gains = [
        1 + np.exp(-((np.minimum(c, 1 - c) / s) ** 2)) for c, s in zip(centres, scales, strict=True)
    ]
    return np.asarray(math.prod(np.ix_(*gains)), np.float32)


def _photon_size(f: Array) -> float:
    """From the skew of a frame that holds next to nothing but noise, and else 0."""
    if not is_speckle(f):
        return 0.0
    centred = f.clip(*intensity_range(f)) - f.mean()
    return max(float(np.mean(centred**3) / np.mean(centred**2)), 0.0)


def _correlation(noise: Array, axis: int) -> float:
    lines = np.moveaxis(noise, axis, 0)
    return float(np.clip(np.sum(lines[1:] * lines[:-1]) / (np.sum(noise**2) or 1), 0, 1))
