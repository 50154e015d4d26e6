"""A PSF file as the `psf` of `restore`."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import _io
from .._declarations import Array
from .._psf_resampling import resample

_MOST_CHANNELS = 4  # a longer "channel" axis is a z stack that its file mislabels
_MOST_RESAMPLING = 50


class PsfFile:
    """The values of a PSF, and their voxel size where the file gives it."""

    def __init__(self, path: Path) -> None:
        values, header = _io.read_image(path)
        lengths = dict(zip(header.axes, header.shape, strict=True))
        if any(1 < lengths.get(letter, 1) <= _MOST_CHANNELS for letter in "CS"):
            raise ValueError(f"{path}: the PSF has several channels. Split it, and give one.")
        first = next((axis for axis, n in enumerate(header.shape) if n > 1), -1)
        kept = [
            a for a, n in enumerate(header.shape) if n > 1 or (a > first and header.axes[a] in "YX")
        ]
        self._values = values.reshape([header.shape[axis] for axis in kept])
        self._sizes = _micrometres(header, kept)

    def fitted(self, image: _io.Metadata, axes: Sequence[int]) -> Array:
        """The PSF on the grid of an image's smoothed axes, in the order of `axes`."""
        kernel, own = self._values, self._sizes
        if kernel.ndim == 3 and len(axes) == 2 and np.isfinite(kernel).all():
            warnings.warn(
                "Two axes are smoothed, so the PSF's plane of focus is used.", stacklevel=2
            )
            kernel, own = kernel[np.argmax(kernel) // kernel[0].size], own[1:]
        if not 0 < kernel.ndim <= len(axes):
            return kernel  # restore says what is wrong
        wanted = _micrometres(image, sorted(axes)[-kernel.ndim :])
        widths = np.nan_to_num(wanted / own, nan=1.0)
        if not 1 / _MOST_RESAMPLING < widths.min() <= widths.max() < _MOST_RESAMPLING:
            raise ValueError(
                f"the PSF's voxel size is {own.tolist()} um and the image's is {wanted.tolist()} "
                "um. Correct the units in one of the files."
            )
        if not np.allclose(widths, 1, rtol=1e-3):
            warnings.warn(
                f"The PSF is resampled from voxels of {own.tolist()} um to the image's, "
                f"{wanted.tolist()} um.",
                stacklevel=2,
            )
            kernel = resample(kernel, widths)
        kernel = kernel.reshape((1,) * (len(axes) - kernel.ndim) + kernel.shape)
        return kernel.transpose(np.argsort(np.argsort(axes)))


def _micrometres(header: _io.Metadata, axes: Sequence[int]) -> Array:
    """NaN where the size is unknown. Inches are a printer's resolution, not a voxel size."""
    sizes = [
        header.size_of(letter, "micrometer")
        if letter in "ZYX" and header.unit_of(letter) not in (None, "inch")
        else None
        for letter in (header.axes[axis] for axis in axes)
    ]
    return np.array(sizes, float)
