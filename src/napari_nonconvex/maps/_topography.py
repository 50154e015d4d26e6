"""The topographic map: an image's level lines, their heights, and what one of them encloses."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import Array, Parameter
from .._base.memory import check_fit
from .._image import levels as _levels
from ._arguments import DARK, checked, spatial_axes
from ._meaningful import meaningful_lines, noise_at

LEVEL = Parameter("Level", "The height of the line", minimum=-np.inf, intensity=True)
SIGNIFICANCE = Parameter(
    "Above the noise",
    "A factor on the contrast that a line needs: 2 shows fewer, 0.5 more, and 0 all",
    includes_minimum=True,
)
_WIDEST = 2048  # voxels along a side of a chunk
_PLANE_BYTES = 32  # for each voxel of the plane in hand
_BYTES = 6  # for each voxel, of masks and labels
_GREY_BYTES = 3  # for each colour of a voxel, of their mean


def level_lines(
    image: ArrayLike,
    levels: int | Sequence[float] = 10,
    *,
    significance: float = 1.0,
    raw: ArrayLike | None = None,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Draw the topographic map: the lines along which the image crosses each level.

    A line is left out if noise could explain it, being too faint for its length.

    Parameters
    ----------
    image
        An array. A dask array gives a dask array.
    levels
        The intensities to draw, or how many to spread evenly over the image's range.
    significance
        A factor on the contrast that a line needs. 2 shows fewer lines, 0.5 more, and 0 all.
    raw
        The image before it was restored. Its noise then counts, and not what is left of that.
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
    grey, plane = _grey(checked(image, _BYTES, keep_lazy=True), axes, channel_axis)
    if axes is None:
        plane = plane[-2:]
    heights = _levels.level_heights(grey, levels).tolist()
    noise = [0.0] * len(heights)
    if significance := SIGNIFICANCE.check("significance", significance):
        noisy = grey
        if raw is not None:
            noisy = _grey(checked(raw, _BYTES, keep_lazy=True), axes, channel_axis)[0]
        if noisy.shape != grey.shape:
            raise ValueError("raw must have the image's shape. Pass what was restored, or None.")
        noise = [significance * level for level in noise_at(noisy, heights, plane)]
    return draw_lines(grey, heights, noise, plane)


def draw_lines(
    image: Array, heights: Sequence[float], noise: Sequence[float], plane: Sequence[int]
) -> Array:
    """The map of a grey NumPy or dask array, given the noise at each height."""
    plane = tuple(axis for axis in plane if image.shape[axis] > 1) or (plane[-1],)
    draw = partial(_draw_planes, heights=heights, noise=noise, plane=plane)
    if not hasattr(image, "map_overlap"):
        check_fit(image.shape, 1)
        return draw(image)
    lazy: Any = image
    if any(noise):  # a line is judged within one chunk
        whole = {axis: _WIDEST for axis in plane if lazy.numblocks[axis] > 1}
        lazy = lazy.rechunk(dict.fromkeys(range(lazy.ndim), "auto") | whole) if whole else lazy
    depth = {axis: int(axis in plane and n > 1) for axis, n in enumerate(lazy.numblocks)}
    lines: Array = lazy.map_overlap(draw, depth, "none", meta=np.empty((0,) * lazy.ndim, np.uint8))
    return lines


def level_heights(
    image: ArrayLike, levels: int | Sequence[float] = 10, *, channel_axis: int | None = None
) -> NDArray[np.float64]:
    """The legend of `level_lines`, given the same arguments: line k lies at ``heights[k - 1]``.

    Examples
    --------
    >>> level_heights([0, 0, 8, 8], 4)
    array([1., 3., 5., 7.])
    """
    voxel_bytes = 0 if channel_axis is None else _GREY_BYTES
    grey, _ = _grey(checked(image, voxel_bytes, keep_lazy=True), None, channel_axis)
    return _levels.level_heights(grey, levels)


def label_level(
    image: ArrayLike,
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
    grey, connected = _grey(checked(image, _BYTES, keep_lazy=False), axes, channel_axis)
    neighbours = np.zeros((3,) * grey.ndim, bool)
    for axis in connected:
        neighbours[*(slice(None) if k == axis else 1 for k in range(grey.ndim))] = True
    inside = ((grey > height) != dark) & np.isfinite(grey)
    return np.asarray(ndimage.label(inside, neighbours)[0], np.int32)


def _grey(
    image: Array, axes: Sequence[int] | None, channel_axis: int | None
) -> tuple[Array, tuple[int, ...]]:
    """The mean of the channels, and `axes` as that numbers them."""
    grey = image if channel_axis is None else image.mean(channel_axis)
    return grey, spatial_axes(image.shape, axes, channel_axis)


def _draw_planes(
    image: Array, heights: Sequence[float], noise: Sequence[float], plane: tuple[int, ...]
) -> NDArray[np.uint8]:
    check_fit(tuple(image.shape[axis] for axis in plane), _PLANE_BYTES)
    lines = np.zeros(image.shape, np.uint8)
    planes, drawn = (np.moveaxis(each, plane, range(-len(plane), 0)) for each in (image, lines))
    for index in np.ndindex(planes.shape[: image.ndim - len(plane)]):
        drawn[index] = meaningful_lines(np.ascontiguousarray(planes[index]), heights, noise)
    return lines
