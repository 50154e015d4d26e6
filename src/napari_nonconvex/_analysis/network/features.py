"""What the network is shown. Nothing in it changes with the image's offset or unit.

Training calls this too. A change to it needs new weights, and the old ones would need the old code.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._image.filters import gaussian_blur, separable_filter

STRIDE = {2: 8, 3: 4}  # of the network's coarsest level, by the number of axes
RIM = {2: 2, 3: 1}  # by which its first filters reach past the two voxels of a stride
STRONGEST = 300.0  # of a strength. More would smooth little more, and slow the solver down.

_LOW, _SECOND, _FOURTH = (1, 2, 1), (1, -2, 1), (1, -4, 6, -4, 1)
_SIXTH, _WIDE = (1, -6, 15, -20, 15, -6, 1), (1, 0, -2, 0, 1)
# Band-pass filters, along each axis. The first measures the local size of all differences. The
# second has the steepest stop band, and so shows white noise even under bright, dense structure.
_BANDS: dict[int, list[tuple[Sequence[int], ...]]] = {
    2: [(_WIDE, _WIDE), (_SIXTH, _SIXTH), (_SECOND, _SECOND), (_SIXTH, _LOW), (_LOW, _SIXTH)],
    3: [
        ((1,), _WIDE, _WIDE),
        (_SECOND, _FOURTH, _FOURTH),
        ((1,), _SECOND, _SECOND),
        (_FOURTH, _LOW, _LOW),
        (_LOW, _FOURTH, _LOW),
        (_LOW, _LOW, _FOURTH),
    ],
}


class Inputs(NamedTuple):
    """Arrays of (batch, channel, *space)."""

    fine: Array  # the image, with a mirrored rim
    coarse: Array  # the same at half the resolution
    size: Array  # of the local differences, at half the resolution
    near: Array  # the logarithms of each band's amplitude and floor over `size`, and the height
    far: Array  # at the coarsest level: the wide amplitudes, and the skewness and kurtosis


def padded(f: Array) -> Array:
    """A (batch, *space) array, mirrored at its far ends up to a multiple of the stride."""
    widths = [(0, -n % STRIDE[f.ndim - 1]) for n in f.shape[1:]]
    return np.pad(f, [(0, 0), *widths], mode="reflect")


def inputs_of(f: Array) -> Inputs:
    """For a `padded` float32 array whose values are not far from 0."""
    ndim, space = f.ndim - 1, tuple(range(1, f.ndim))
    halvings, half = int(math.log2(STRIDE[ndim])), _halved(f, ndim)
    # Above what rounding leaves of a flat region.
    least = 1e-5 * np.abs(half).mean(space, keepdims=True)[:, None] + 1e-12
    bands = [_halved(np.abs(_filtered(f, taps)), ndim) for taps in _BANDS[ndim]]
    # An enlarged image shows its noise as white only at half the resolution.
    bands += [np.abs(_filtered(half, taps)) for taps in _BANDS[ndim][1::-1]]
    near = gaussian_blur(np.stack(bands, 1), [{2: 1.6, 3: 0.9}[ndim]] * ndim) + least
    logs, wide = np.log(near), [1.4] * ndim
    far = gaussian_blur(_halved(logs, ndim, halvings - 1), wide)
    typical = np.exp(far[:, -1:])
    size = near[:, :1] + 0.1 * near[:, 1:2] + 0.02 * _enlarged(typical, ndim, halvings - 1)
    # Beside an edge, the noise is what the quietest places nearby show.
    quiet = np.exp(-3 * _halved(logs[:, (1, 2, -2)], ndim, halvings - 1).astype(float))
    floors = (np.log(gaussian_blur(quiet, wide)) / -3).astype(np.float32)
    around = gaussian_blur(_halved(half[:, None], ndim, halvings - 1), wide)
    floors, around = (_enlarged(each, ndim, halvings - 1) for each in (floors, around))
    height = np.arcsinh((half[:, None] - around) / (np.exp(floors[:, 1:2]) + 0.05 * size))
    logs = np.concatenate([logs - np.log(size), floors - np.log(size), height], 1)
    far -= _halved(np.log(size), ndim, halvings - 1)
    # Noise is nearly Gaussian, and structure is not.
    detail = (f - gaussian_blur(f, [1.5] * ndim)) / _enlarged(typical[:, 0], ndim, halvings)
    np.clip(detail, -100, 100, out=detail)
    square = detail * detail
    powers = [_halved(power, ndim, halvings) for power in (square, square * detail, square**2)]
    second, third, fourth = (gaussian_blur(power, wide) for power in powers)
    second += 1e-6
    shape = [np.arcsinh(third / second**1.5), np.log(fourth / (3 * second**2) + 0.05)]
    far = np.concatenate([far / 2, np.stack(shape, 1)], 1)
    rim = [(0, 0)] * 2 + [(RIM[ndim],) * 2] * ndim
    fine, coarse = (np.pad(image[:, None], rim, mode="reflect") for image in (f, half))
    return Inputs(fine, coarse, size, np.clip(logs / 2, -3, 3), np.clip(far, -3, 3))


def _filtered(f: Array, taps: Sequence[Sequence[int]]) -> Array:
    return separable_filter(f, [np.divide(each, np.linalg.norm(each)) for each in taps])


def _halved(f: Array, ndim: int, times: int = 1) -> Array:
    """The means of blocks of 2**times voxels a side."""
    for axis in list(range(f.ndim - ndim, f.ndim)) * times:
        before = (slice(None),) * axis
        f = f[(*before, slice(0, None, 2))] + f[(*before, slice(1, None, 2))]
    return f * 0.5 ** (ndim * times)


def _enlarged(f: Array, ndim: int, times: int) -> Array:
    for axis in range(-1, -1 - ndim, -1):
        f = f.repeat(2**times, axis)
    return f
