"""The flat regions of an image."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import Parameter
from .._image.levels import intensity_range
from ._arguments import LABELLING_BYTES, checked, spatial_axes

TOLERANCE = Parameter("Tolerance", "Neighbours that differ by less may join", intensity=True)
MIN_SIZE = Parameter("Least size", "A region of fewer voxels joins a neighbour", integer=True)
_FINEST = 1e30  # tolerances in the image's range; float32 overflows soon after


def label_regions(
    image: ArrayLike,
    tolerance: float | None = None,
    *,
    min_size: int = 4,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
) -> NDArray[np.int32]:
    """Label the flat regions of a restored image.

    Two neighbours join when they differ by less than `tolerance` and the means of their regions
    do too. So a slow ramp is cut into bands, and does not chain the regions at its ends into one.

    Parameters
    ----------
    image
        An array that fits in memory.
    tolerance
        In the image's units. By default a twentieth of its range.
    min_size
        A region of fewer voxels joins a neighbour of similar intensity.
    axes
        The axes along which regions connect, by default all. Leave out time and channels.
    channel_axis
        An axis of colours, which must all be within the tolerance.

    Returns
    -------
    An int32 array without the channel axis. Labels count from 1, and missing voxels get 0.

    Examples
    --------
    >>> label_regions([0.0, 0.1, 5.0, 5.1, 0.0], tolerance=1, min_size=1)
    array([1, 1, 2, 2, 3], dtype=int32)
    """
    from .._kernels.regions import flat_regions

    image = checked(image, LABELLING_BYTES, keep_lazy=False)
    connected = spatial_axes(image.shape, axes, channel_axis)
    image = image[..., None] if channel_axis is None else np.moveaxis(image, channel_axis, -1)
    shape = image.shape[:-1]
    if math.prod(shape) >= 2**31 - 1:
        raise ValueError(f"image of shape {shape} has too many voxels to label. Pass a part of it.")
    min_size = MIN_SIZE.check("min_size", min_size)
    low, high = intensity_range(image)
    if tolerance is None:
        tolerance = (high - low) / 20 or 1.0
    elif high - low > _FINEST * TOLERANCE.check("tolerance", tolerance):
        raise ValueError(f"tolerance {tolerance:g} is nothing beside the image's range. Raise it.")
    values = np.ascontiguousarray((image - np.float64(low)) / tolerance, np.float32)
    values = values.reshape(-1, image.shape[-1])
    neighbours = [(shape[axis], math.prod(shape[axis + 1 :])) for axis in connected]
    return flat_regions(values, neighbours, min(min_size, len(values))).reshape(shape)
