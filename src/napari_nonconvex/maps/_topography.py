"""The topographic map: an image's level lines, their heights, and what one of them encloses."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import Parameter, checkpoint
from .._image import levels as _levels
from .._image.levels import MAX_LEVELS
from ._arguments import DARK, checked, spatial_axes

LEVEL = Parameter("Level", "The height of the line", minimum=-np.inf, intensity=True)
_BYTES = 6  # for each voxel, of masks and labels
_GREY_BYTES = 3  # for each colour of a voxel, of their mean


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
    image, plane = _grey(checked(image, _BYTES, keep_lazy=True), axes, channel_axis)
    if axes is None:
        plane = plane[-2:]
    heights = _levels.level_heights(image, levels)
    if isinstance(image, np.ndarray):
        return _draw_lines(image, heights, plane)
    plane = tuple(axis for axis in plane if image.shape[axis] > 1)
    depth = {axis: int(axis in plane and n > 1) for axis, n in enumerate(image.numblocks)}
    draw = partial(_draw_lines, heights=heights, plane=plane)
    return image.map_overlap(draw, depth, "none", meta=np.empty((0,) * image.ndim, np.uint8))


def level_heights(
    image: Any, levels: int | Sequence[float] = 10, *, channel_axis: int | None = None
) -> NDArray[np.float64]:
    """The legend of `level_lines`, given the same arguments: line k lies at ``heights[k - 1]``.

    Examples
    --------
    >>> level_heights([0, 0, 8, 8], 4)
    array([1., 3., 5., 7.])
    """
    voxel_bytes = 0 if channel_axis is None else _GREY_BYTES
    image, _ = _grey(checked(image, voxel_bytes, keep_lazy=True), None, channel_axis)
    return _levels.level_heights(image, levels)


def label_level(
    image: Any,
    level: float,
    *,
    dark: bool = False,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
) -> NDArray[np.int32]:
    """Label what one level of the topographic map encloses: each connected set above it.

    Parameters
    ----------
    image
        An array that fits in memory.
    level
        An intensity, such as one of `level_heights`.
    dark
        Label the other side of the line, at or below the level.
    axes
        The axes along which voxels connect, by default all. Leave out time and channels.
    channel_axis
        An axis of colours, whose mean is labelled.

    Returns
    -------
    An int32 array without the channel axis. Labels count from 1, and missing voxels get 0.

    Examples
    --------
    >>> label_level([0, 5, 5, 0, 9], 2)
    array([0, 1, 1, 0, 2], dtype=int32)
    """
    from scipy import ndimage

    height = np.float64(LEVEL.check("level", level))
    dark = DARK.check("dark", dark)
    image, connected = _grey(checked(image, _BYTES, keep_lazy=False), axes, channel_axis)
    neighbours = np.zeros((3,) * image.ndim, bool)
    for axis in connected:
        neighbours[*(slice(None) if k == axis else 1 for k in range(image.ndim))] = True
    inside = ((image > height) != dark) & np.isfinite(image)
    return np.asarray(ndimage.label(inside, neighbours)[0], np.int32)


def _grey(image: Any, axes: Any, channel_axis: int | None) -> tuple[Any, tuple[int, ...]]:
    """The mean of the channels, and `axes` as that numbers them."""
    axes = spatial_axes(image.shape, axes, channel_axis)
    return image if channel_axis is None else image.mean(channel_axis), axes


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
        band = np.moveaxis(bands, axis, 0)
        line = np.moveaxis(on_line, axis, 0)
        line[1:] |= band[1:] > band[:-1]
        line[:-1] |= band[:-1] > band[1:]
    bands *= on_line & ~missing
    return bands
