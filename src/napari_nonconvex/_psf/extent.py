"""How far a cleaned PSF reaches along each axis, in voxels."""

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


def core_radii(psf: Array) -> Array:
    """The radii that hold 99% of Σ psf², which leaves out the haze."""
    return light_radii(np.square(psf), 0.99)
