"""The image and the axes that a map is asked for."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Parameter
from .._base.memory import check_fit
from .._image.layout import parse_axes
from .._image.values import Sliceable, as_array_like, read

DARK = Parameter("Dark objects", "Objects are darker than their background", choices=(False, True))
LABELLING_BYTES = 32  # for each voxel of the image


def checked(image: ArrayLike, voxel_bytes: int, *, keep_lazy: bool) -> Array:
    """The image, read if there is room for it and for `voxel_bytes` more for each voxel."""
    given = as_array_like(image)
    if keep_lazy and hasattr(given, "chunks") and not hasattr(given, "dims"):
        import dask.array as da

        lazy: Array = da.asarray(given)  # which does all that we ask of a NumPy array
        return lazy
    check_fit(given.shape, voxel_bytes + bytes_to_read(given))
    return read(given)


def bytes_to_read(image: Sliceable) -> int:
    """For each voxel. An array in memory takes no more."""
    return 0 if type(image) is np.ndarray else int(image.dtype.itemsize)


def spatial_axes(
    shape: tuple[int, ...], axes: Sequence[int] | None, channel_axis: int | None
) -> tuple[int, ...]:
    """Number `axes` as they are once the channel axis is gone."""
    channel = () if channel_axis is None else parse_axes(channel_axis, "channel_axis", shape)
    others = [axis for axis in range(len(shape)) if axis not in channel]
    chosen = others if axes is None else parse_axes(axes, "axes", shape)
    if not chosen or not set(chosen) <= set(others):
        raise ValueError(f"axes must name at least one axis, and not channel_axis: got {axes}.")
    return tuple(others.index(axis) for axis in chosen)
