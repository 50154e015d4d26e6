"""The image and the axes that a map is asked for."""

from typing import Any

import numpy as np

from .._base import Parameter
from .._base.memory import check_fit
from .._image.layout import parse_axes
from .._image.values import as_array_like, read

DARK = Parameter("Dark objects", "Objects are darker than their background", choices=(False, True))
LABELLING_BYTES = 32  # for each voxel of the image


def checked(image: Any, voxel_bytes: int, *, keep_lazy: bool) -> Any:
    """The image, read if there is room for it and for `voxel_bytes` more for each voxel."""
    image = as_array_like(image)
    if keep_lazy and hasattr(image, "chunks") and not hasattr(image, "dims"):
        import dask.array as da

        return da.asarray(image)
    check_fit(image.shape, voxel_bytes + bytes_to_read(image))
    return read(image)


def bytes_to_read(image: Any) -> int:
    """For each voxel. An array in memory takes no more."""
    return 0 if type(image) is np.ndarray else int(image.dtype.itemsize)


def spatial_axes(shape: tuple[int, ...], axes: Any, channel_axis: int | None) -> tuple[int, ...]:
    """Number `axes` as they are once the channel axis is gone."""
    channel = () if channel_axis is None else parse_axes(channel_axis, "channel_axis", shape)
    others = [axis for axis in range(len(shape)) if axis not in channel]
    chosen = others if axes is None else parse_axes(axes, "axes", shape)
    if not chosen or not set(chosen) <= set(others):
        raise ValueError(f"axes must name at least one axis, and not channel_axis: got {axes}.")
    return tuple(others.index(axis) for axis in chosen)
