"""A PSF layer as the `psf` of `restore`."""

from collections.abc import Sequence

import numpy as np

from .._declarations import Array
from .._psf_resampling import resample
from .._warnings import warn
from .axes import SPACE
from .source import Source, load


def psf_for(psf: Source, image: Source, axes: Sequence[int]) -> Array:
    """The array of a PSF layer, on the grid of the image's smoothed `axes`."""
    others = [n for axis, n in enumerate(psf.shape) if axis not in psf.axes.having(SPACE)]
    if psf.rgb or np.prod(others) > 1:
        raise ValueError(
            f"The PSF layer {psf.name!r} has several channels or time points. Split it, and "
            "choose one."
        )
    space = psf.axes.having(SPACE)
    kernel = np.asarray(load(psf.data)).reshape([psf.shape[axis] for axis in space])
    if kernel.ndim == 3 and len(axes) == 2:
        warn("The image is 2-D, so only the PSF's plane of focus is used.")
        kernel, space = kernel[np.nanargmax(kernel) // kernel[0].size], space[1:]
    if kernel.ndim > len(axes):
        return kernel  # restore says what is wrong
    own = np.take(psf.voxel_size, space) * psf.axes.micrometres
    wanted = np.take(image.voxel_size, axes[-kernel.ndim :]) * image.axes.micrometres
    if np.allclose(own, wanted, rtol=1e-3, atol=0):
        return kernel
    if not psf.axes.is_calibrated or (psf.axes.unit and not image.axes.is_calibrated):
        unknown = image if psf.axes.is_calibrated else psf
        warn(
            f"{unknown.name!r} has no voxel size, so the PSF is taken to be sampled as the image "
            "is. Set the scale of both layers to have it resampled."
        )
        return kernel
    if not 1 / 50 < np.min(wanted / own) <= np.max(wanted / own) < 50:
        raise ValueError(
            f"The PSF's voxel size is {own.tolist()} and the image's is {wanted.tolist()} µm. "
            "Give both layers their scale in the same unit."
        )
    return resample(kernel, wanted / own)
