"""The level lines that noise can't explain, by their length and their contrast.

The test is a contrario, as for the meaningful boundaries of Desolneux, Moisan and Morel ("Edge
detection by Helmholtz principle", 2001). They compare a line with the image's own gradients, which
leaves a clean slope without lines. Here the mean slope across it is compared with the noise's.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._analysis.noise.evidence import shows_noise
from .._base import Array, checkpoint
from .._energy.noise import correlated_power
from .._image import filled
from .._image.crops import survey
from .._image.filters import finest_noise, gaussian_blur, gaussian_taps, separable_filter
from .._image.levels import intensity_range

_SCALES = (1.0, 2.0, 4.0)  # voxels: the blurs under which a slope is measured
# In standard deviations of the noise's slope. Its own lines have a mean of √(π/2) across them.
_OF_ANY_LINE = 1.5
_OF_ONE_PLACE = math.sqrt(2 * math.log(1e6))  # what noise reaches at one of a million places
_INDEPENDENT = 4.0  # scales between two slopes that are independent

_EDGE_SCALE = 1.5  # voxels
# A restoration has taken part of the noise, so its slopes are held to less than a raw image's.
_WEAK_EDGE, _STRONG_EDGE = 1.5, 3.0

_FEWEST = 64  # voxels; fewer say nothing of their noise
_BANDS = 16
_MOST_CORRELATION = 0.78  # of noise that is blurred by one voxel
_QUARTILE = 0.399  # of the size of Gaussian noise, over its mean size


def noise_at(raw: Array, heights: Sequence[float], plane: Sequence[int]) -> list[float]:
    """For each height, the level of white noise that makes slopes like the image's noise there."""
    plane = [axis for axis in plane if raw.shape[axis] > 1][-2:]
    if math.prod(raw.shape[axis] for axis in plane) < _FEWEST:
        return [0.0] * len(heights)
    ndim = len(plane)
    stacks = np.moveaxis(raw, plane, range(-ndim, 0))[(..., None, *[slice(None)] * ndim)]
    f = survey(stacks, range(ndim), None)[:, 0]
    missing = np.isnan(f)
    if missing.all() or not (shows_noise(f) or is_speckle(f)):
        return [0.0] * len(heights)
    f = filled(f, missing)
    finest = finest_noise(f, range(1, f.ndim))
    gain = _understatement(finest, finest_noise(f[:, *[np.s_[::2]] * ndim], range(1, f.ndim)))
    values = gaussian_blur(f, [1.0] * ndim)[~missing]
    finest = finest[~missing]
    bands = np.digitize(values, np.linspace(*intensity_range(values), _BANDS + 1)[1:-1])
    counts = np.bincount(bands)
    members = [bands == number for number in np.flatnonzero(counts >= min(_FEWEST, counts.max()))]
    centres = [values[own].mean() for own in members]
    # Edges leave the lower quartile alone, but it is 0 where photons are scarce.
    overall = np.sqrt(np.mean(finest**2) * 2 / np.pi)
    levels = [np.quantile(finest[own], 0.25) / _QUARTILE or overall for own in members]
    return [float(gain * level) for level in np.interp(heights, centres, levels)]


def _understatement(finest: Array, coarser: Array) -> float:
    """By how much the finest differences understate noise whose correlation is Gaussian.

    If neighbours correlate by r, differences over two voxels are 1 + r + r² + r³ times as large.
    """
    sizes = [np.sort(steps[steps > 0]) for steps in (finest, coarser)]
    if not all(map(len, sizes)):
        return 1.0
    near, far = (steps[: len(steps) // 2 + 1].mean() for steps in sizes)
    grid = np.linspace(0, _MOST_CORRELATION, 50)
    r = float(np.interp(far / near, 1 + grid + grid**2 + grid**3, grid))
    return float(correlated_power(r)) / (1 - r)


def is_speckle(f: Array) -> bool:
    """Whether neighbours have little in common, as among a few scattered photons."""
    f = f.clip(*intensity_range(f))
    steps = np.diff(f)
    steps = steps[np.isfinite(steps)]
    return bool(steps.size and np.mean(steps**2) > 1.5 * np.nanvar(f))


def meaningful_lines(
    u: Array, heights: Sequence[float], noise: Sequence[float]
) -> NDArray[np.uint8]:
    """The map of one plane, given the noise at each height."""
    from scipy import ndimage

    known = np.isfinite(u)
    lines = np.zeros(u.shape, np.uint8)
    blurred = []
    if any(noise) and known.any():
        whole = filled(u[None], ~known[None])[0]
        blurred = [gaussian_blur(whole, [scale] * u.ndim).ravel() for scale in _SCALES]
    for number, (height, sigma) in enumerate(zip(heights, noise, strict=True), 1):
        checkpoint()
        bright, dark = _crossings(u > np.float64(height), known)
        if sigma and bright.size:
            on_line = np.zeros(u.shape, bool)
            on_line.flat[bright] = True
            owners = ndimage.label(on_line, np.ones((3,) * u.ndim))[0].flat[bright] - 1
            steps = [each[bright] - each[dark] for each in blurred]
            bright = bright[_stand_out(owners, steps, sigma, u.ndim)[owners]]
        lines.flat[bright] = number
    return lines


def meaningful_edges(u: Array, sigma: Array, spacing: Sequence[float]) -> Array:
    """Where u is steeper than noise of these levels would be, by Canny's hysteresis."""
    from scipy import ndimage
    from skimage.filters import apply_hysteresis_threshold

    taps = [gaussian_taps(_EDGE_SCALE / step) for step in spacing]
    blurred = separable_filter(filled(u[None], np.isnan(u[None]))[0], taps)
    gain = math.prod(np.sum(each**2) for each in taps)
    squares = np.zeros(u.shape, np.float32)
    for axis, each in enumerate(taps):
        checkpoint()
        variance = gain * np.sum(np.gradient(np.pad(each, 2)) ** 2) / np.sum(each**2)
        squares += ndimage.correlate1d(blurred, [-0.5, 0, 0.5], axis) ** 2 / variance
    found = apply_hysteresis_threshold(np.sqrt(squares), _WEAK_EDGE * sigma, _STRONG_EDGE * sigma)
    # The crest of a thin line has no slope.
    return np.asarray(found | ndimage.binary_closing(found) | (sigma == 0))


def _crossings(inside: Array, known: Array) -> tuple[Array, Array]:
    """The flat indices of the neighbours that the outline of a set parts: within it, and not."""
    outside = ~inside & known
    inside = inside & known
    within = []
    without = []
    for axis in range(inside.ndim):
        stride = math.prod(inside.shape[axis + 1 :])
        for step in (1, -1):
            has_neighbour = np.roll(outside, -step, axis)
            np.moveaxis(has_neighbour, axis, 0)[-1 if step == 1 else 0] = False
            within.append(np.flatnonzero(inside & has_neighbour))
            without.append(within[-1] + step * stride)
    return np.concatenate(within), np.concatenate(without)


def _stand_out(owners: Array, steps: Sequence[Array], sigma: float, ndim: int) -> Array:
    """For each line, whether at some scale the mean step across it is more than noise would give.

    The steps have signs, so a speck on a slope gains nothing from that slope.
    """
    length = np.bincount(owners)
    found = np.zeros(len(length), bool)
    for scale, step in zip(_SCALES, steps, strict=True):
        taps = gaussian_taps(scale)
        deviation = sigma * np.linalg.norm(np.diff(taps)) * np.linalg.norm(taps) ** (ndim - 1)
        places = np.maximum(length / (_INDEPENDENT * scale) ** (ndim - 1), 1)
        least = deviation * (_OF_ANY_LINE + _OF_ONE_PLACE / np.sqrt(places))
        found |= np.bincount(owners, step) / length > least
    return found
