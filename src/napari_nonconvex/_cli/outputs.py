"""The files that one input gives: the restored image, and the maps that were asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _io

MAPS = {
    "edges": "the edge map",
    "topographic": "the level lines",
    "regions": "the labels of the flat regions",
}
IMAGE = "image"
REGIONS_BYTES = 32  # for each voxel, while the regions are labelled

_TYPES = {"edges": np.float32, "topographic": np.uint8, "regions": np.int32}
_DISPLAY = ("min", "max", "LUTs", "Ranges", "omero")  # these suit the image's intensities alone

Options = dict[str, Any]


def paths_of(target: Path, maps: Sequence[str]) -> dict[str, Path]:
    """The image comes last, so that it only stands once its maps do."""
    stem, suffix = _io.split_suffix(target)
    suffix = ".tif" if suffix.lower() == ".png" else suffix  # PNG has neither floats nor int32
    return {name: target.with_name(f"{stem}_{name}{suffix}") for name in maps} | {IMAGE: target}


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


def map_of(name: str, image: Any, edge_weights: Any, parameters: Options) -> Any:
    """One of `MAPS`, from NumPy or dask arrays."""
    from .. import maps

    if name == "edges":
        return edge_weights.astype(np.float32)
    axes, channel = sorted(parameters["axes"]), parameters["channel_axis"]
    draw: Callable[[Any], Any] = partial(maps.level_lines, axes=axes[-2:], channel_axis=channel)
    if name == "regions":
        draw = partial(maps.label_regions, axes=axes, channel_axis=channel)
        if not isinstance(image, np.ndarray):
            draw = partial(_on_the_whole, draw, channel)
    return _for_each(draw, image, parameters["separate_axes"], channel)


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
