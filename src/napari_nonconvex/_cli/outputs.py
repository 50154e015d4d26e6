"""The files that one input gives: the restored image, and the maps that were asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _io, maps
from .._levels import level_heights

MAPS = {
    "edges": "the edge map",
    "topographic": "the level lines",
    "regions": "the labels of the flat regions",
}
IMAGE = "image"
REGIONS_BYTES = 32  # for each voxel, while the regions are labelled

_LEVELS = 10
_TYPES = {"edges": np.float32, "topographic": np.uint8, "regions": np.int32}
_DISPLAY = ("min", "max", "LUTs", "Ranges", "omero")  # these suit the image's intensities alone

Options = dict[str, Any]


def paths_of(target: Path, names: Sequence[str]) -> dict[str, Path]:
    """The image comes last, so that it only stands once its maps do."""
    stem, suffix = _io.split_suffix(target)
    suffix = ".tif" if suffix.lower() == ".png" else suffix  # PNG has neither floats nor int32
    return {name: target.with_name(f"{stem}_{name}{suffix}") for name in names} | {IMAGE: target}


def header_of(name: str, source: _io.Metadata, channel_axis: int | None) -> _io.Metadata:
    if name == IMAGE:
        return source
    flat = source.select([axis for axis in range(len(source.shape)) if axis != channel_axis])
    return replace(
        flat,
        channel_names=flat.channel_names if "C" in flat.axes else (),
        stored_dtype=None,
        rescale=(1.0, 0.0),
        native={key: value for key, value in flat.native.items() if key not in _DISPLAY},
    )


def stand_in(name: str, header: _io.Metadata) -> Any:
    """An array like the output, which takes no memory."""
    return np.broadcast_to(np.zeros((), _TYPES.get(name, np.float32)), header.shape)


def plane_of(parameters: Options) -> list[int]:
    """The axes along which level lines compare neighbours, and so along which tiles have rims."""
    return sorted(parameters["axes"])[-2:]


def data_of(name: str, image: Any, edge_weights: Any, parameters: Options) -> Any:
    """The image or one of `MAPS`, from NumPy arrays or from dask arrays with rims."""
    channel, separate = parameters["channel_axis"], parameters["separate_axes"]
    plane = plane_of(parameters)
    flat_plane = [axis - (channel is not None and channel < axis) for axis in plane]
    if name == "edges":
        return _without_rims(edge_weights, flat_plane).astype(np.float32)
    if name == "topographic":
        lines = _for_each(partial(_lines, flat_plane, channel), image, separate, channel)
        return _without_rims(lines, flat_plane)
    image = _without_rims(image, plane)
    if name == IMAGE:
        return image
    label: Callable[[Any], Any] = partial(
        maps.label_regions, axes=parameters["axes"], channel_axis=channel
    )
    if not isinstance(image, np.ndarray):
        label = partial(_on_the_whole, label, channel)
    return _for_each(label, image, separate, channel)


def _without_rims(array: Any, axes: Sequence[int]) -> Any:
    if isinstance(array, np.ndarray):
        return array
    from dask.array.overlap import trim_internal

    return trim_internal(array, {axis: int(axis in axes) for axis in range(array.ndim)}, "none")


def _lines(plane: Sequence[int], channel: int | None, image: Any) -> Any:
    grey = image if channel is None else image.mean(channel)
    draw = partial(maps.level_lines, levels=level_heights(grey, _LEVELS).tolist(), axes=plane)
    if isinstance(grey, np.ndarray):
        return draw(grey)
    return grey.map_blocks(draw, meta=np.empty((0,) * grey.ndim, np.uint8))


def _on_the_whole(label: Callable[[Any], Any], channel: int | None, image: Any) -> Any:
    dropped = [] if channel is None else [channel]
    meta = np.empty((0,) * (image.ndim - len(dropped)), np.int32)
    return image.rechunk(-1).map_blocks(label, drop_axis=dropped, meta=meta)


def _for_each(
    draw: Callable[[Any], Any], image: Any, separate: Sequence[int], channel: int | None
) -> Any:
    """Channels with their own parameters have their own intensities, and so their own maps."""
    if not separate:
        return draw(image)
    axis, *rest = separate
    parts = [
        _for_each(draw, image[(slice(None),) * axis + (slice(i, i + 1),)], rest, channel)
        for i in range(image.shape[axis])
    ]
    return np.concatenate(parts, axis - (channel is not None and channel < axis))
