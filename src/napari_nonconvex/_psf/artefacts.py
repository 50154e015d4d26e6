"""What is in a PSF's array and is not its blur: hot pixels, other beads, and a wrapped origin.

Any of them would be taken for the peak, or for a part of the blur. A plane is the last two axes.
"""

from collections.abc import Callable

import numpy as np

from .._base import Array

_CLEAR = 8.0  # times the noise
_FAINT = 0.1  # of the peak. A fainter artefact can't be told from a side lobe.
_LONE = 3.0  # a hot pixel over its brightest neighbour, and a bead over its mirror image
_NARROW = 3.5  # pixels at half maximum, below which a PSF's own core may look like a hot pixel
_APART = 2.0  # widths at half maximum. Coma's first lobe is nearer.
_GATHERED = 4.0  # the factor by which unwrapping must lower the variance of the light's position


def without_artefacts(kernel: Array, tell: Callable[[str], None]) -> Array:
    """`tell` gets what was done. A kernel that mirrors exactly is computed, and has only a blur."""
    if max(kernel.shape[-2:]) < 3 or np.allclose(kernel, np.flip(kernel), rtol=1e-4, atol=0):
        return _unwrapped(kernel, tell)
    return _without_other_beads(_unwrapped(_without_hot_pixels(kernel, tell), tell), tell)


def _without_hot_pixels(kernel: Array, tell: Callable[[str], None]) -> Array:
    """Neighbours count within a plane alone, since a camera's hot pixel is in every plane."""
    from scipy import ndimage

    ring = _ring(kernel)
    body = ndimage.median_filter(kernel, ring.shape, mode="wrap")  # as the origin may
    floor = body.min()
    height = body.max() - floor
    noise = _noise(kernel)
    if height <= _CLEAR * noise:  # nothing but single voxels
        return kernel
    neighbours = ndimage.maximum_filter(kernel, footprint=ring, mode="wrap")
    hot = kernel - floor > _LONE * (neighbours - floor) + max(_CLEAR * noise, _FAINT * height)
    plane = _projected(body - floor)
    if _width(plane) < _NARROW:
        hot &= ~ndimage.maximum_filter(plane > height / 2, 3, mode="wrap")
    if not hot.any():
        return kernel
    tell(f"psf has hot pixels, which were removed: {np.count_nonzero(hot)}.")
    return np.where(hot, body, kernel)


def _unwrapped(kernel: Array, tell: Callable[[str], None]) -> Array:
    """Roll each axis along which the peak is split between the two ends."""
    light = kernel - np.median(kernel)
    weights = np.maximum(light - 0.02 * light.max(), 0) ** 2
    shifts = []
    for axis, n in enumerate(kernel.shape):
        profile = np.moveaxis(weights, axis, 0).reshape(n, -1).sum(axis=1)
        shift = n // 2 - int(profile.argmax())
        is_split = _GATHERED * _variance(np.roll(profile, shift)) < _variance(profile)
        shifts.append(shift if is_split else 0)
    if not any(shifts):
        return kernel
    tell("psf has its origin in a corner, as FFT code keeps it. It was moved to the middle.")
    return np.roll(kernel, shifts, range(kernel.ndim))


def _without_other_beads(kernel: Array, tell: Callable[[str], None]) -> Array:
    """Around another bead, take the light from the opposite side of the brightest one."""
    from scipy import ndimage

    floor = np.median(kernel)
    plane = _projected(kernel) - np.median(_projected(kernel))
    peak = np.unravel_index(plane.argmax(), plane.shape)
    places = np.indices(plane.shape)
    offsets = places - np.reshape(peak, (-1, *[1] * plane.ndim))
    distances = np.linalg.norm(offsets, axis=0)
    opposite = places - 2 * offsets
    is_other = plane == ndimage.maximum_filter(plane, 3)
    is_other &= plane > max(_CLEAR * _noise(kernel), _FAINT * plane.max())
    is_other &= plane > _LONE * ndimage.map_coordinates(plane, opposite, order=0)
    is_other &= distances > _APART * _width(plane)
    is_other &= ndimage.maximum_filter(plane, footprint=_ring(plane)) > _FAINT * plane  # no echo
    for place in np.argwhere(is_other):
        spots = ndimage.label(plane > plane[*place] / _LONE, np.ones((3,) * plane.ndim))[0]
        is_other[*place] = spots[*place] != spots[peak]
    if not is_other.any():
        return kernel
    tell("psf holds a second bead or speck, which was removed. psfs.from_beads averages several.")
    planes = kernel.reshape(-1, *plane.shape)
    mirrored = [ndimage.map_coordinates(one, opposite, order=0, cval=floor) for one in planes]
    is_nearer = ndimage.distance_transform_edt(~is_other) < 1.5 * distances
    is_foreign = is_nearer & (distances > _width(plane) / 2)
    return np.where(is_foreign, np.reshape(mirrored, kernel.shape), kernel)


def _ring(kernel: Array) -> Array:
    """The footprint of a voxel's neighbours in its plane."""
    sides = [3 if n > 2 and axis >= kernel.ndim - 2 else 1 for axis, n in enumerate(kernel.shape)]
    ring = np.ones(sides, bool)
    ring.flat[ring.size // 2] = False
    return ring


def _noise(kernel: Array) -> float:
    return 1.05 * float(np.median(np.abs(np.diff(kernel.ravel(), append=kernel.flat[0]))))


def _projected(kernel: Array) -> Array:
    return np.asarray(kernel.reshape(-1, *kernel.shape[-2:]).max(axis=0))


def _width(plane: Array) -> float:
    """The longer side of the box around the brightest spot, at half maximum."""
    from scipy import ndimage

    spots = ndimage.label(plane >= plane.max() / 2, np.ones((3,) * plane.ndim))[0]
    box = ndimage.find_objects(spots)[spots.flat[plane.argmax()] - 1]
    return float(max(side.stop - side.start for side in box))


def _variance(profile: Array) -> float:
    places = np.arange(len(profile))
    return float(np.cov(places, aweights=profile, ddof=0)) if profile.any() else 0.0
