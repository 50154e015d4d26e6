"""The maps of a restored image. Each channel has its own intensities, and so its own levels."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import maps
from .._base import Array
from .._base.memory import OVERHEAD
from .._image import Layout
from .._image.levels import level_heights
from .._pipeline.recipe import Recipe
from .._pipeline.tiles.region import restore_crops

NUM_LEVELS = 10
_REGIONS_BYTES = 32  # for each voxel, while the regions are labelled

Levels = list[list[float]]  # for each index of the separate axes


def levels_of(image: Any, layout: Layout, count: Any = NUM_LEVELS) -> Levels:
    """The heights of the level lines."""
    grey, flat = _grey(image, layout), layout.without_channels()
    return [level_heights(grey[group], count).tolist() for group in flat.groups()]


def levels_of_result(image: Any, original: Any, recipe: Recipe) -> Levels:
    """`levels_of` a result. Restored crops stand in for a lazy one, whatever its tiles are."""
    if isinstance(image, np.ndarray):
        return levels_of(image, recipe.layout)
    return levels_of(*restore_crops(original, recipe))


def draw_levels(
    image: Any, layout: Layout, levels: Levels, plane: Sequence[int] = (), has_rims: bool = False
) -> Any:
    """The topographic map, without the channel axis.

    It is drawn in `plane`, numbered as the map's axes are, or in the last two smoothed axes. If a
    dask array `has_rims`, each block holds a voxel of each neighbour's along those.
    """
    grey, flat, parts = _grey(image, layout), layout.without_channels(), []
    for group, heights in zip(flat.groups(), levels, strict=True):
        draw = partial(maps.level_lines, levels=heights, axes=plane or flat.plane)
        part, meta = grey[group], np.empty((0,) * grey.ndim, np.uint8)
        parts.append(part.map_blocks(draw, meta=meta) if has_rims else draw(part))
    return _join(parts, flat)


def region_labels(image: Array, layout: Layout, **options: Any) -> Array:
    """The flat regions, without the channel axis. No two channels share a label."""
    parts, count = [], 0
    options |= {"axes": layout.axes, "channel_axis": layout.channel_axis}
    for group in layout.groups():
        labels = maps.label_regions(image[group], **options)
        parts.append(np.add(labels, count, out=labels, where=labels > 0))
        count = max(count, int(labels.max()))
    return np.asarray(_join(parts, layout.without_channels()))


def check_regions_fit(shape: Sequence[int], memory: int) -> None:
    """Regions can't be labelled tile by tile."""
    if (needed := _REGIONS_BYTES * math.prod(shape)) > max(memory, OVERHEAD):
        raise MemoryError(
            f"Labelling the regions needs the whole image in memory, {needed / 1e9:,.1f} GB. "
            "Leave them out, use a crop, or allow more memory."
        )


def _grey(image: Any, layout: Layout) -> Any:
    return image if layout.channel_axis is None else image.mean(layout.channel_axis)


def _join(parts: list[Any], layout: Layout) -> Any:
    for axis in reversed(layout.separate_axes):
        n = layout.shape[axis]
        parts = [np.concatenate(parts[i : i + n], axis) for i in range(0, len(parts), n)]
    return parts[0]
