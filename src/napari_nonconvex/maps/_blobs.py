"""Blobs in scale space (Lindeberg, 1998): how wide objects are, and whether there are any."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from skimage.filters import threshold_otsu

from .._base import Array, checkpoint

_STEPS = 3  # scales in an octave
# Noise reaches about √(2 ln N) standard deviations at one of N places, and seldom this much more.
_MARGIN = 1.0
_LEAST_Z = 3.0  # enough for each further object, once one has passed that test
_NOISE_REACH = 6.0  # voxels; a variance from a smaller neighbourhood scatters too much
_FEWEST = 16  # voxels; fewer say nothing of their noise
_ROUNDING = 1e-4  # of the image's range: the least noise that a response in float32 has


class Blobs(NamedTuple):
    """The blobs of one diameter. Each weighs contrast² times the extent of its outline."""

    diameter: float
    weight: float


class ScaleSpace:
    """The response −σ²∇²(G ∗ u) of a restored frame u, beside the noise of the raw frame f.

    Both are finite, and have a range of about 1.
    """

    def __init__(self, f: Array, u: Array, spacing: tuple[float, ...]) -> None:
        self._shape, self._extent = u.shape, np.multiply(u.shape, spacing)
        self._per_scale = 2 * math.sqrt(u.ndim)  # the diameter of the ball that responds most
        self._spectrum = fft.dctn(u, norm="forward")
        # The noise is what the restoration took, or the finest detail if that left some behind.
        taken, finest = f - u, f
        for axis in range(f.ndim):
            finest = ndimage.convolve1d(finest, np.array([1, -2, 1]) / math.sqrt(6), axis)
        powers = taken**2 * _correlation_gain(taken), finest**2
        self._powers = [fft.dctn(power, norm="forward") for power in powers]

    def blobs(self) -> Iterator[Blobs]:
        """The peaks over place and scale that are higher than noise would give."""
        for octave in range(math.ceil(math.log2(max(self._extent.max() / 3, 2)))):
            scales = 2 ** (octave + np.arange(-1, _STEPS + 1) / _STEPS)
            grid = np.minimum(self._shape, np.ceil(self._extent / scales[0])).astype(int)
            responses = np.stack([self._response(scale, grid) for scale in scales])
            is_peak = responses == ndimage.maximum_filter(responses, 3)
            for i in range(1, _STEPS + 1):
                places = np.prod(np.maximum(self._extent / scales[i], 2))
                least = (math.sqrt(2 * math.log(places)) + _MARGIN) * self._noise(scales[i], grid)
                if (found := is_peak[i] & (responses[i] > least)).any():
                    diameter = float(scales[i] * self._per_scale)
                    weights = responses[i][found] ** 2 * self._shares(found, diameter)
                    yield Blobs(diameter, diameter ** (found.ndim - 1) * float(weights.sum()))

    def _shares(self, centres: Array, diameter: float) -> Array:
        """How much of each blob lies within the frame. The rest is only its mirror image."""
        places = (np.argwhere(centres) + 0.5) / centres.shape * self._extent
        inside = np.minimum(places, diameter / 2) + np.minimum(self._extent - places, diameter / 2)
        return np.asarray(np.prod(inside / np.minimum(diameter, self._extent), axis=1))

    def stands_out(self, diameter: float) -> Array:
        """The voxels at which a ball of this diameter is well above the noise."""
        scale, grid = diameter / self._per_scale, np.array(self._shape)
        return np.asarray(self._response(scale, grid) > _LEAST_Z * self._noise(scale, grid))

    def _response(self, scale: float, grid: Array) -> Array:
        x = _squared_frequencies(scale / self._extent, grid)
        return _filtered(self._spectrum, x * np.exp(-x / 2))

    def _noise(self, scale: float, grid: Array) -> Array:
        """The standard deviation of the response to the noise around each place."""
        x = _squared_frequencies(scale / self._extent, grid)
        mean = np.exp(-x / 2 * max(2, _NOISE_REACH / scale) ** 2)
        power = np.maximum(*(_filtered(each, mean) for each in self._powers))
        gain = np.sum(x**2 * np.exp(-x)) / math.prod(self._shape)
        variance = gain * power * _mirror_gain(scale / self._extent, grid)
        return np.asarray(np.sqrt(np.maximum(variance, _ROUNDING**2)))


def blobs_of(f: Array, u: Array, spacing: tuple[float, ...]) -> list[Blobs]:
    """Those of a frame whose highlights are flattened, or an object's texture would outweigh it."""
    plain = ScaleSpace(f, u, spacing)
    if u.size < _FEWEST or not any(plain.blobs()):
        return []
    floor = np.percentile(u, 5)
    usual = np.median(u[u >= threshold_otsu(u.ravel())]) - floor or np.ptp(u)
    even = (usual * np.tanh((u - floor) / usual)).astype(np.float32)
    return list(ScaleSpace(f - u + even, even, spacing).blobs()) or list(plain.blobs())


def typical_diameter(blobs: list[Blobs]) -> float:
    """The mode by weight, smoothed so that it lies between the scales."""
    octaves, weights = np.log2([one.diameter for one in blobs]), [one.weight for one in blobs]
    grid = np.arange(octaves.min(), octaves.max() + 0.01, 0.01)
    density = np.exp(-0.5 * (_STEPS * (grid[:, None] - octaves)) ** 2) @ weights
    return float(2 ** grid[density.argmax()])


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


def _correlation_gain(noise: Array) -> float:
    """The noise's power at low frequencies over its variance, if its correlation is Gaussian."""
    gain, variance = 1.0, float(np.mean(noise**2)) or 1.0
    for axis in range(noise.ndim):
        lines = np.moveaxis(noise, axis, 0)
        correlation = np.clip(np.mean(lines[1:] * lines[:-1]) / variance, 0, 1)
        gain *= float(np.sum(correlation ** (np.arange(-8, 9) ** 2)))
    return gain
