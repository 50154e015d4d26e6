"""How far a PSF reaches along each axis, in voxels."""

import numpy as np

from .._base import Array


def light_radii(psf: Array, share: float) -> Array:
    """The radii that hold this share of its light."""
    radii = []
    for axis, length in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(length, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(length) - length // 2), profile))
        radii.append(np.searchsorted(within, share * within[-1]))
    return np.array(radii)


def half_maximum_widths(image: Array, peak: Array | None = None) -> Array:
    """The full widths through a peak, or through the brightest voxel, on a cubic spline."""
    from scipy.interpolate import CubicSpline

    place = tuple(np.unravel_index(image.argmax(), image.shape) if peak is None else peak)
    widths = np.ones(image.ndim)
    for axis in np.flatnonzero(np.array(image.shape) > 1):
        centre = place[axis]
        profile = image[*place[:axis], :, *place[axis + 1 :]]
        last = len(profile) - 1
        spline = CubicSpline(np.arange(len(profile)), profile)
        top = spline(np.linspace(centre - 0.5, centre + 0.5, 11).clip(0, last)).max()
        ends = np.r_[-0.5, spline.solve(top / 2, extrapolate=False), last + 0.5]
        widths[axis] = ends[ends > centre].min() - ends[ends < centre].max()
    return widths


def core_radii(psf: Array) -> Array:
    """The radii that hold 99% of Σ psf², which leaves out the haze."""
    return light_radii(np.square(psf), 0.99)
