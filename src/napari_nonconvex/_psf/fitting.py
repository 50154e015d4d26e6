"""Bring the PSF of a file or a layer to the grid of an image."""

from collections.abc import Sequence

import numpy as np

from .._base import Array
from .._base.warnings import warn
from .._image import MOST_CHANNELS, Axes

_MOST_RESAMPLING = 50


def fit_psf(psf: Array, own: Axes, image: Axes, axes: Sequence[int]) -> Array | list[Array]:
    """A PSF with the axes `own`, at the image's voxel size, over `axes` and in their order.

    One with as many channels as the image gives a list.
    """
    count = 1 if set(image.having("C")) & set(axes) else image.num_channels
    for axis in own.having("CS"):
        if own.roles[axis] == "C" and own.shape[axis] == count > 1:
            rest = own.select([a for a in range(psf.ndim) if a != axis])
            return [_fit_one(one, rest, image, axes) for one in np.moveaxis(psf, axis, 0)]
        # A long "channel" axis is a z stack that its file mislabels.
        if 1 < own.shape[axis] <= MOST_CHANNELS:
            raise ValueError(
                f"The PSF has {own.shape[axis]} channels or colours, and the image has {count} to "
                "restore on their own. Give one grey PSF, or one with a channel for each."
            )
    return _fit_one(psf, own, image, axes)


def _fit_one(psf: Array, own: Axes, image: Axes, axes: Sequence[int]) -> Array:
    first = next((axis for axis, n in enumerate(own.shape) if n > 1), -1)
    kept = [a for a, n in enumerate(own.shape) if n > 1 or (a > first and own.roles[a] in "YX")]
    own = own.select(kept)
    kernel = psf.reshape(own.shape)
    if own.having("TC") and kernel.ndim <= 3:
        warn(f"The PSF has the axes {own.roles}. They are taken for axes of space.")
    if kernel.ndim == 3 and len(axes) == 2 and np.isfinite(kernel).all():
        warn("Two axes are smoothed, so the PSF's plane of focus is used.")
        kernel = kernel[np.argmax(kernel) // kernel[0].size]
        own = own.select([1, 2])
    if not 0 < kernel.ndim <= len(axes):
        return kernel  # restore says what is wrong
    widths = _widths(own, image.select(sorted(axes)[-kernel.ndim :]))
    kernel = kernel if widths is None else resample(kernel, widths)
    kernel = kernel.reshape((1,) * (len(axes) - kernel.ndim) + kernel.shape)
    return kernel.transpose(np.argsort(np.argsort(axes)))


def _widths(psf: Axes, image: Axes) -> Array | None:
    """The image's voxel size over the PSF's, or None if there is no reason to resample."""
    own = _micrometres(psf)
    wanted = _micrometres(image)
    widths = np.nan_to_num(wanted / own, nan=1.0)
    if np.allclose(widths, 1, rtol=1e-3) or not (psf.is_calibrated or image.is_calibrated):
        return None
    is_near = 1 / _MOST_RESAMPLING < widths.min() <= widths.max() < _MOST_RESAMPLING
    lacks_unit = any(psf.units) != any(image.units)
    is_known = psf.is_calibrated and (image.is_calibrated or not any(psf.units + image.units))
    if not is_known or (lacks_unit and not is_near):
        warn(
            "The PSF or the image has no voxel size or no unit, so the PSF is taken to be sampled "
            "as the image is. Give both theirs to have it resampled."
        )
        return None
    sizes = f"The PSF's voxel size is {own.tolist()} and the image's is {wanted.tolist()} µm"
    if not is_near:
        raise ValueError(f"{sizes}. Correct the units of one of them.")
    warn(f"{sizes}, so the PSF is resampled.")
    return np.asarray(widths)


def _micrometres(axes: Axes) -> Array:
    """The voxel size, or NaN where it is unknown. One without a unit counts as micrometres."""
    known = [bool(n) and axes.roles[a] not in "TC" for a, n in enumerate(axes.voxel_size)]
    return np.where(known, axes.spacing(range(len(known)), "micrometer"), np.nan)


def resample(kernel: Array, widths: Array) -> Array:
    """Share the light among voxels that are `widths` times as wide, centred on the peak."""
    if not np.isfinite(kernel).all():
        return kernel  # restore says what is wrong
    peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    kernel = kernel.astype(float)
    for axis, (n, width) in enumerate(zip(kernel.shape, widths, strict=True)):
        profile = np.moveaxis(kernel, axis, 0).reshape(n, -1).sum(1)
        centre = parabola_top(profile, int(peak[axis])) + 0.5
        # Whole voxels only: a partly filled one at the border would hide a camera's pedestal.
        before, after = (max(int(room / width - 0.5 + 1e-9), 0) for room in (centre, n - centre))
        borders = centre + width * (np.arange(-before, after + 2) - 0.5)
        kernel = np.maximum(rebinned(kernel, borders, axis), min(kernel.min(), 0))
    return kernel


def rebinned(kernel: Array, borders: Array, axis: int) -> Array:
    """The light between new borders along an axis, on which voxel i spans i to i + 1."""
    from scipy.interpolate import CubicSpline

    n = kernel.shape[axis]
    total = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
    light = CubicSpline(np.arange(n + 1), total, axis=axis)(borders.clip(0, n))
    return np.asarray(np.diff(light, axis=axis))


def parabola_top(profile: Array, at: int) -> float:
    """The top of the parabola through a peak and its neighbours."""
    if not 0 < at < len(profile) - 1:
        return at
    before, here, after = profile[at - 1 : at + 2]
    curvature = before - 2 * here + after
    shift = (before - after) / (2 * curvature) if curvature < 0 else 0
    return at + float(np.clip(shift, -0.5, 0.5))
