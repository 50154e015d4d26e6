"""Which frames have objects, and how wide, whatever padding and debris lie beside them."""

import numpy as np
from scipy import ndimage

from .._analysis.hot_pixels import without_hot_pixels
from .._analysis.noise.evidence import shows_noise
from .._analysis.padding import padding_in, padding_value
from .._base import Array, warn
from .._image.values import mirrored_into
from ._blobs import Blobs, blobs_of
from ._frames import Frames

Index = tuple[int, ...]

_FEW = 3  # blobs, which may be debris
_KINDS = 3  # of debris that are looked beneath
_HALO = 1.5  # the width of what is set aside, over that of the debris
_LEAST_VOLUME = 0.3  # of the debris, that the objects beside it fill together
_FAINTEST = 1e-3  # of the debris's weight, that they have together
_LEAST_DATA = 1 / 8  # of a frame, that one piece of data within padding fills
_LOPSIDED = 3.0  # how much further a field with dark objects reaches down than up


def survey(frames: Frames, dark: bool) -> tuple[dict[Index, Blobs], float]:
    """The frames that have blobs, each with those that are no debris, and their diameter, or 0."""
    spacing = frames.layout.stack_spacing
    occupied = {}
    seems_dark = False
    for index in frames.indices():
        f, u, _ = normalised(frames, index, dark)
        if not u.any():
            continue
        blobs = blobs_of(f, u, spacing)
        if not (dark or seems_dark):
            seems_dark = _has_dark_objects(f, u, spacing, blobs)
        if blobs.weights.size:
            occupied[index] = _beside_debris(f, u, spacing, blobs)
    if seems_dark:
        warn("The objects seem to be darker than their field. If so, ask for dark ones (dark).")
    pooled = Blobs.joined(occupied.values(), len(spacing))
    return occupied, pooled.typical_diameter() if occupied else 0.0


def _beside_debris(f: Array, u: Array, spacing: tuple[float, ...], blobs: Blobs) -> Blobs:
    """The blobs without the debris: a few bright things that outweigh many others."""
    ndim = u.ndim
    debris = Blobs.joined([], ndim)
    typical = blobs.typical()
    for _ in range(_KINDS):
        if len(typical.weights) > _FEW:
            break
        debris = Blobs.joined([debris, typical], ndim)
        hidden = _footprints(debris, u.shape, spacing)
        if hidden.mean() > 0.7:
            break
        raw, restored = mirrored_into([f, u], hidden)
        others = blobs_of(raw, restored, spacing)
        places = (others.centres / spacing).astype(int).T
        others = Blobs(*(each[~hidden[*places]] for each in others))
        if not others.weights.size:
            break
        typical = others.typical()
        if (
            len(typical.weights) > max(len(debris.weights), _FEW)
            and np.sum(typical.diameters**ndim) > _LEAST_VOLUME * np.sum(debris.diameters**ndim)
            and typical.weights.sum() > _FAINTEST * debris.weights.sum()
        ):
            return others
    return blobs


def _footprints(debris: Blobs, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Array:
    hidden = np.zeros(shape, bool)
    grid = [(i + 0.5) * h for i, h in zip(np.indices(shape, sparse=True), spacing, strict=True)]
    for diameter, _, centre in zip(*debris, strict=True):
        squares = sum((x - c) ** 2 for x, c in zip(grid, centre, strict=True))
        hidden |= squares < (_HALO * diameter / 2) ** 2
    return hidden


def _has_dark_objects(f: Array, u: Array, spacing: tuple[float, ...], bright: Blobs) -> bool:
    low, middle, high = np.percentile(u, [1, 50, 99])
    is_lopsided = middle - low > _LOPSIDED * (high - middle)
    return bool(is_lopsided and blobs_of(-f, -u, spacing).weights.sum() > bright.weights.sum())


def normalised(frames: Frames, index: Index, dark: bool) -> tuple[Array, Array, Array]:
    """A frame, raw and restored, with bright objects, no gaps and a range of about 1.

    Then the voxels that are known.
    """
    raw = frames.raw[index]
    missing = gaps = np.isnan(raw)
    if (padding := _padding(raw)).any():
        missing = missing | padding
        gaps = missing | ndimage.maximum_filter(padding, 3)  # its rim is a blend
    pair = mirrored_into([raw, frames.restored[index]], gaps)
    f, u = (without_hot_pixels(each[None], gaps[None], 0)[0][0] for each in pair)
    unit = (np.ptp(f) or 1) * (-1 if dark else 1)
    f, u = (((each - u.min()) / unit).astype(np.float32) for each in (f, u))
    return f, u, ~missing


def _padding(raw: Array) -> Array:
    """None if the data lie in islands: those are objects, whose background was set to one value."""
    planes = raw.reshape(-1, *raw.shape[-2:])
    padding = padding_in(planes, padding_value(planes)).reshape(raw.shape)
    if padding.any():
        sizes = np.bincount(ndimage.label(~padding & ~np.isnan(raw))[0].ravel())[1:]
        is_whole = sizes.max(initial=0) > max(sizes.sum() / 2, _LEAST_DATA * raw.size)
        padding &= is_whole and shows_noise(np.where(padding, np.nan, raw)[None])
    return padding
