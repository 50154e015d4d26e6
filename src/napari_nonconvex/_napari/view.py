"""The part of a layer that is on the screen."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base import Array
from .._image import Region
from .placement import unit_factors
from .source import Source

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Layer


def displayed_axes(viewer: "Viewer", layer: "Layer") -> list[int]:
    """The layer's axes that the canvas shows, in the canvas's order."""
    missing = viewer.dims.ndim - layer.ndim
    own = [axis - missing for axis in viewer.dims.order if axis >= missing]
    return own[-viewer.dims.ndisplay :]


def world_factors(viewer: "Viewer", layer: "Layer") -> Array:
    """From a layer's units to the viewer's, which are the smallest of any layer."""
    units = (*layer.units, *(viewer.dims.units or ()))  # it has none if the layers' disagree
    return unit_factors(layer.units, units[-layer.ndim :])


def voxel_at(viewer: "Viewer", layer: "Layer", position: Sequence[float]) -> Array:
    """Where a point of the viewer lies among the layer's voxels."""
    padded = np.pad(position, (layer.ndim, 0))  # the viewer loses axes while a layer is removed
    return np.asarray(layer.world_to_data(padded[-layer.ndim :] / world_factors(viewer, layer)))


def visible_box(viewer: "Viewer", layer: "Layer", source: Source) -> Region | None:
    """The voxels of `source` in view, or None if there are none.

    It comes from the camera, since `layer.corner_pixels` waits for the next drawing.
    """
    dims = viewer.dims
    camera = viewer.scene.camera
    shown = displayed_axes(viewer, layer)
    corners = np.tile(np.array(dims.point, float), (4, 1))
    if dims.ndisplay == 2:
        reach = np.array(viewer.canvas.size) / camera.zoom / 2
        signs = np.array(list(itertools.product((-1, 1), repeat=2)))
        corners[:, list(dims.displayed)] = camera.center[-2:] + signs * reach
    # In voxels of the source's level, counted from the outer edge of the first.
    at = (np.array([voxel_at(viewer, layer, corner) for corner in corners]) + 0.5) / source.factors
    sliced = np.round(voxel_at(viewer, layer, dims.point)) // source.factors
    box = []
    for axis, length in enumerate(source.shape):
        if axis not in shown:
            first = int(sliced[axis])
            last = int(sliced[axis]) + 1
        elif dims.ndisplay == 3:
            first = 0
            last = length
        else:
            first = math.floor(at[:, axis].min())
            last = math.ceil(at[:, axis].max())
        box.append(slice(max(first, 0), min(last, length)))
    return tuple(box) if all(part.start < part.stop for part in box) else None


def middle(box: Region, longest: int) -> Region:
    """The centre of a box, with no side above `longest`."""
    excess = [max(part.stop - part.start - longest, 0) for part in box]
    return tuple(
        slice(part.start + cut // 2, part.stop - (cut + 1) // 2)
        for part, cut in zip(box, excess, strict=True)
    )


def contains(outer: Region, inner: Region) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))
