"""Microscope vendors' formats, each through its bioio plugin. A scene is a series."""

import contextlib
import importlib
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ..._image import Region
from ..lazy import LazyArray, choose_series, stamp_of
from ..metadata import Metadata
from ..optics import optics_in
from . import Format, format_by_name

_ROLES = {letter: letter for letter in "TCZYXS"} | {"M": "R"}  # the tiles of a mosaic


def _kind(path: Path) -> Format:
    kind = format_by_name(path)
    assert kind is not None
    return kind


def _reader(path: Path) -> Any:
    return importlib.import_module(_kind(path).library).Reader(path)


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    reader = _reader(path)
    reader.set_scene(index := choose_series(reader.scenes, series))
    roles = "".join(_ROLES.get(letter, "O") for letter in reader.dims.order)
    dtype = np.dtype(reader.dtype).newbyteorder("=")
    metadata = Metadata(reader.shape, roles, stored_dtype=dtype, dialect="vendor")
    sizes = reader.physical_pixel_sizes._asdict() | {"T": _time_step(reader)}
    kept = [axis for axis, n in enumerate(metadata.shape) if n > 1 or roles[axis] in "YX"]
    metadata = metadata.calibrated(sizes, reader.channel_names or ()).select(kept)
    metadata = _with_channels(metadata, reader)
    read = partial(_read, path, index, kept)
    return LazyArray(path, metadata.shape, dtype, read, f"{index}-{stamp_of(path)}"), metadata


def _with_channels(metadata: Metadata, reader: Any) -> Metadata:
    """With their colours and optics. Not every plugin has those, and the pixels serve without."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        ome = reader.ome_metadata  # which warns of other fields, that fit no schema
        number = min(reader.current_scene_index, len(ome.images) - 1)
        channels = ome.images[number].pixels.channels
        metadata = metadata.coloured([one.color.as_rgb_tuple(alpha=False) for one in channels])
        metadata = replace(metadata, optics=optics_in(ElementTree.fromstring(ome.to_xml()), number))
    return metadata


def _time_step(reader: Any) -> float | None:
    """In seconds: as stated, or else from the times of the frames."""
    if interval := reader.time_interval:
        return float(interval.total_seconds())
    times = np.asarray(reader.xarray_dask_data.coords.get("T", ()))
    return float(np.median(np.diff(times))) if times.size > 1 and times.dtype.kind == "f" else None


def _read(path: Path, scene: int, kept: list[int], region: Region) -> NDArray[Any]:
    reader, cuts = _reader(path), dict(zip(kept, region, strict=True))
    reader.set_scene(scene)
    part = tuple(cuts.get(axis, 0) for axis in range(len(reader.shape)))
    if "S" in reader.dims.order and _kind(path).is_bgr:
        # The lazy array of bioio-czi 3.0 repeats the blue sample for all three, so read it whole.
        return np.array(np.flip(reader.data, reader.dims.order.index("S"))[part])
    return np.asarray(reader.dask_data[part].compute(scheduler="synchronous"))  # within a dask task
