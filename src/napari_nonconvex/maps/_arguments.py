"""The image and the axes that a map is asked for."""

import math
from typing import Any

from .._base import Parameter
from .._image.layout import parse_axes
from .._image.values import as_array_like, read

DARK = Parameter("Dark objects", "Objects are darker than their background", choices=(False, True))
_BYTES = 32  # for each voxel of the image


def check_fit(shape: tuple[int, ...], extra_bytes: int = 0) -> None:
    """Refuse an image that can't be labelled in memory, before it is read."""
    from .._base.memory import OVERHEAD, usable_bytes

    if (needed := _BYTES * math.prod(shape) + extra_bytes) > max(usable_bytes(), OVERHEAD):
        raise MemoryError(
            f"Labelling an image of shape {shape} needs all of it in memory, about "
            f"{needed / 1e9:,.1f} GB, which is not free. Use a crop, or fewer frames."
        )


def checked(image: Any, *, keep_lazy: bool) -> Any:
    image = as_array_like(image)
    if keep_lazy and hasattr(image, "chunks") and not hasattr(image, "dims"):
        import dask.array as da

        return da.asarray(image)
    return read(image)


def spatial_axes(shape: tuple[int, ...], axes: Any, channel_axis: int | None) -> tuple[int, ...]:
    """Number `axes` as they are once the channel axis is gone."""
    channel = () if channel_axis is None else parse_axes(channel_axis, "channel_axis", shape)
    others = [axis for axis in range(len(shape)) if axis not in channel]
    chosen = others if axes is None else parse_axes(axes, "axes", shape)
    if not chosen or not set(chosen) <= set(others):
        raise ValueError(f"axes must name at least one axis, and not channel_axis: got {axes}.")
    return tuple(others.index(axis) for axis in chosen)
