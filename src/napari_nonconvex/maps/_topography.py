"""The topographic map: an image's level lines."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.cancelling import checkpoint
from .._image.levels import MAX_LEVELS, level_heights
from ._arguments import checked, spatial_axes


def level_lines(
    image: Any,
    levels: int | Sequence[float] = 10,
    *,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
) -> Any:
    """Draw the topographic map: the lines along which the image crosses each level.

    Parameters
    ----------
    image
        An array. A dask array gives a dask array.
    levels
        The intensities to draw, or how many to spread evenly over the image's range.
    axes
        The plane in which lines are drawn, for every slice. By default the last two axes.
    channel_axis
        An axis of colours, whose mean is mapped.

    Returns
    -------
    A uint8 array without the channel axis. It is k on the bright side of the k-th lowest level's
    line, counting from 1, and 0 elsewhere. Where lines coincide, the highest one is shown.

    Examples
    --------
    >>> level_lines([0, 0, 5, 5, 9], levels=[2, 7])
    array([0, 0, 1, 0, 2], dtype=uint8)
    """
    image = checked(image, keep_lazy=True)
    plane = spatial_axes(image.shape, axes, channel_axis)
    if axes is None:
        plane = plane[-2:]
    if channel_axis is not None:
        image = image.mean(channel_axis)
    heights = level_heights(image, levels)
    if isinstance(image, np.ndarray):
        return _draw_lines(image, heights, plane)
    plane = tuple(axis for axis in plane if image.shape[axis] > 1)
    depth = {axis: int(axis in plane and n > 1) for axis, n in enumerate(image.numblocks)}
    draw = partial(_draw_lines, heights=heights, plane=plane)
    return image.map_overlap(draw, depth, "none", meta=np.empty((0,) * image.ndim, np.uint8))


def _draw_lines(
    image: NDArray[Any], heights: NDArray[np.float64], plane: tuple[int, ...]
) -> NDArray[np.uint8]:
    bands = np.zeros(image.shape, np.uint8)
    for height in heights:
        checkpoint()
        bands += image > height
    missing = ~np.isfinite(image)
    bands[missing] = MAX_LEVELS  # above every neighbour, so that none of them is on a line
    on_line = np.zeros(image.shape, bool)
    for axis in plane:
        checkpoint()
        band, line = np.moveaxis(bands, axis, 0), np.moveaxis(on_line, axis, 0)
        line[1:] |= band[1:] > band[:-1]
        line[:-1] |= band[:-1] > band[1:]
    bands *= on_line & ~missing
    return bands
