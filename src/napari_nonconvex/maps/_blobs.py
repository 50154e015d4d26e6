"""Blobs in scale space (Lindeberg, 1998): how wide objects are, and whether there are any."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from skimage.filters import threshold_otsu

from .._base import Array, checkpoint
from .._image.filters import gaussian_blur
from .._image.levels import intensity_range
from ._meaningful import is_speckle

_STEPS = 3  # scales in an octave
# Noise reaches about √(2 ln N) standard deviations at one of N places, and seldom this much more.
_MARGIN = 1.0
_LEAST_Z = 3.0  # enough for each further object, once one has passed that test
_NOISE_REACH = 6.0  # voxels; a variance from a smaller neighbourhood scatters too much
_FEWEST = 16  # voxels; fewer say nothing of their noise
# A wide blob without a rim may be haze, and has less say. If it is wider than this share of the
# frame, it is shading and has none. Rims are in units of the blob's contrast.
_NARROWEST_SHADING, _SHADING = 32.0, 0.2
_LEAST_RIM, _CLEAR_RIM = 0.018, 0.04  # shading has up to 0.012, and nuclei from 0.028
_FINER = 6.0  # than the blob's scale is the filter that shows its rim
_OPENING = 1.1  # scales
_MOST = 0.8  # of the weight
_ROUNDING = 1e-4  # of the image's range: the least noise that a response in float32 has


class Blobs(NamedTuple):
    """Each weighs contrast² times the extent of its outline, and less if it is long or soft."""

    diameters: Array
    weights: Array
    centres: Array  # (blob, axis)

    @classmethod
    def joined(cls, parts: Iterable["Blobs"], ndim: int) -> "Blobs":
        none = cls(np.zeros(0), np.zeros(0), np.zeros((0, ndim)))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def typical_diameter(self) -> float:
        """The mode by weight, smoothed so that it lies between the scales.

        The heaviest blob counts half, since it may be an embryo or a well that holds the objects.
        """
        octaves, scales = np.unique(np.log2(self.diameters), return_inverse=True)
        grid = np.arange(octaves.min(), octaves.max() + 0.01, 0.01)
        near = np.exp(-0.5 * (_STEPS * (grid[:, None] - octaves)) ** 2)
        heaviest = np.zeros(len(octaves))
        np.maximum.at(heaviest, scales, self.weights)
        density = near @ np.bincount(scales, self.weights) - np.max(near * heaviest, 1) / 2
        return float(2 ** grid[density.argmax()])

    def typical(self, diameter: float | None = None) -> "Blobs":
        """The fewest blobs of about that diameter, or this, that have most of the weight there."""
        octaves = np.log2(self.diameters / (diameter or self.typical_diameter()))
        alike = np.flatnonzero(np.abs(octaves) < 0.75)
        alike = alike[np.argsort(-self.weights[alike])]
        totals = np.cumsum(self.weights[alike])
        count = np.searchsorted(totals, _MOST * totals.max(initial=0)) + 1
        return Blobs(*(each[alike[:count]] for each in self))


class ScaleSpace:
    """The response −σ²∇²(G ∗ u) of a restored frame u, beside the noise of the raw frame f.

    Both are finite, and have a range of about 1.
    """

    def __init__(self, f: Array, u: Array, spacing: tuple[float, ...]) -> None:
        self._shape = u.shape
        self._extent = np.multiply(u.shape, spacing)
        self._per_scale = 2 * math.sqrt(u.ndim)  # the diameter of the ball that responds most
        self._spectrum = fft.dctn(u, norm="forward")
        self._event = _photon_size(f)
        # The noise is what the restoration took, or the finest detail if that left some behind.
        taken = f - u
        finest = f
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
                z = math.sqrt(2 * math.log(places)) + _MARGIN
                least = z * self._noise(scales[i], grid) + z**2 / 3 * self._of_one_event(scales[i])
                found = is_peak[i] & (responses[i] > least)
                diameter = float(scales[i] * self._per_scale)
                contrasts = responses[i][found]
                centres = (np.argwhere(found) + 0.5) / grid * self._extent
                weights = contrasts**2 * self._roundness(scales[i], found) ** 4
                if diameter > _NARROWEST_SHADING and found.any():
                    rims = self._rims(scales[i], centres) / contrasts
                    weights *= np.clip(rims / _CLEAR_RIM, 0.1, 1) ** 2
                    if diameter > _SHADING * self._extent.max():
                        weights = weights[rims > _LEAST_RIM]
                        centres = centres[rims > _LEAST_RIM]
                if len(centres):
                    outlines = diameter ** (found.ndim - 1) * self._shares(centres, diameter)
                    yield Blobs(np.full(len(centres), diameter), weights * outlines, centres)

    def _roundness(self, scale: float, found: Array) -> Array:
        """The geometric over the arithmetic mean of the curvatures: 1 in a ball, 0 on a ridge."""
        if not found.any():
            return np.zeros(0)
        grid = np.array(found.shape)
        x = _squared_frequencies(scale / self._extent, grid)
        smooth = np.pad(_filtered(self._spectrum, np.exp(-x / 2)), 1, "edge")
        centres = np.argwhere(found) + 1
        units = np.eye(found.ndim, dtype=int)
        steps = self._extent / grid

        def bend(step: Array) -> Array:
            sides = smooth[*(centres + step).T] + smooth[*(centres - step).T]
            return np.asarray(2 * smooth[*centres.T] - sides)

        hessian = [
            [bend(a) if a @ b else (bend(a + b) - bend(a - b)) / 4 for a in units] for b in units
        ]
        curvatures = np.linalg.eigvalsh(np.transpose(hessian) / np.outer(steps, steps))
        curvatures = curvatures[:, -2:]  # a stack may be too thin to show the third
        curvatures = curvatures.clip(1e-3 * curvatures[:, -1:].clip(1e-12))
        return np.asarray(curvatures.prod(1) ** (1 / curvatures.shape[1]) / curvatures.mean(1))

    def _rims(self, scale: float, centres: Array) -> Array:
        """The RMS of the dark fringe that an edge has under a finer filter, around each centre.

        Smaller objects are first taken off by an opening, or they would lend it their edges.
        """
        fine = scale / _FINER
        grid = np.minimum(self._shape, np.ceil(2 * self._extent / fine)).astype(int)
        steps = self._extent / grid
        u = _filtered(self._spectrum, np.exp(-_squared_frequencies(0.5 / grid, grid) / 2))
        u = ndimage.grey_opening(u, np.ceil(_OPENING * scale / steps).astype(int))
        x = _squared_frequencies(fine / self._extent, grid)
        response = _filtered(fft.dctn(u, norm="forward"), x * np.exp(-x / 2))
        # At the border, any slope meets its mirror image in such a fringe.
        inner = np.zeros(grid, np.float32)
        inner[*(slice(4, -4) if n > 16 else slice(None) for n in grid)] = 1
        power = inner * np.minimum(response, 0) ** 2
        at = (centres / steps).astype(int).T
        total, amount = (gaussian_blur(each, scale / steps)[*at] for each in (power, inner))
        return np.asarray(np.sqrt(total / amount))

    def _shares(self, places: Array, diameter: float) -> Array:
        """How much of each blob lies within the frame. The rest is only its mirror image."""
        inside = np.minimum(places, diameter / 2) + np.minimum(self._extent - places, diameter / 2)
        return np.asarray(np.prod(inside / np.minimum(diameter, self._extent), axis=1))

    def stands_out(self, diameter: float) -> Array:
        """The voxels at which a ball of this diameter is well above the noise."""
        scale = diameter / self._per_scale
        grid = np.array(self._shape)
        return np.asarray(self._response(scale, grid) > _LEAST_Z * self._noise(scale, grid))

    def _of_one_event(self, scale: float) -> float:
        """The response to one photon. By Bernstein's inequality it lengthens the noise's tail."""
        ndim = len(self._shape)
        peaks = self._extent / self._shape / (math.sqrt(2 * math.pi) * scale)
        return float(self._event * ndim * np.prod(np.minimum(peaks, 1)))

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


def blobs_of(f: Array, u: Array, spacing: tuple[float, ...]) -> Blobs:
    """Those of a frame whose highlights are flattened, or an object's texture would outweigh it."""
    plain = ScaleSpace(f, u, spacing)
    if u.size < _FEWEST or not any(plain.blobs()):
        return Blobs.joined([], u.ndim)
    floor = np.percentile(u, 5)
    usual = np.median(u[u >= threshold_otsu(u.ravel())]) - floor or np.ptp(u)
    even = (usual * np.tanh((u - floor) / usual)).astype(np.float32)
    found = list(ScaleSpace(f - u + even, even, spacing).blobs()) or list(plain.blobs())
    return Blobs.joined(found, u.ndim)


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


def _correlation_gain(noise: Array) -> float:
    """The noise's power at low frequencies over its variance, if its correlation is Gaussian."""
    gain = 1.0
    variance = float(np.mean(noise**2)) or 1.0
    for axis in range(noise.ndim):
        lines = np.moveaxis(noise, axis, 0)
        correlation = np.clip(np.mean(lines[1:] * lines[:-1]) / variance, 0, 1)
        gain *= float(np.sum(correlation ** (np.arange(-8, 9) ** 2)))
    return gain
