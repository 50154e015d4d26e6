"""Nikon's ND2, through nd2. A stage position is a series."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import nd2
import numpy as np

from ..._base import Array
from ..._image import Region
from ..lazy import LazyArray, choose_series, read_planes, stamp_of
from ..metadata import Metadata
from ..ome_xml import described

_POSITION = "P"
_WITHIN_FRAME = "CYXS"


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    with nd2.ND2File(path) as file:
        index = choose_series(_position_names(file), series)
        lengths = {letter: n for letter, n in file.sizes.items() if letter != _POSITION}
        roles = "".join(letter if letter in "TZCYXS" else "O" for letter in lengths)
        dtype = np.dtype(file.dtype)
        metadata = Metadata(tuple(lengths.values()), roles, stored_dtype=dtype, dialect="vendor")
        names = [one.channel.name for one in file.metadata.channels or ()]
        metadata = metadata.calibrated(_sizes(file), names)
        # Older files have no OME-XML, some have fields that fit no schema, and the pixels serve.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            root = ElementTree.fromstring(file.ome_metadata(include_unstructured=False).to_xml())
            metadata = described(metadata, root, index)
    read = partial(_read, path, index)
    return LazyArray(path, metadata.shape, dtype, read, f"{index}-{stamp_of(path)}"), metadata


def _position_names(file: nd2.ND2File) -> list[str]:
    for loop in file.experiment:
        if loop.type == "XYPosLoop":
            return [point.name or "unnamed" for point in loop.parameters.points]
    return ["unnamed"]


def _sizes(file: nd2.ND2File) -> dict[str, float | None]:
    """In micrometres and seconds. An axis that was never calibrated has a size of 1 in the file."""
    sizes: dict[str, float | None] = {}
    for channel in (file.metadata.channels or [])[:1]:
        if channel.volume.axesCalibrated[0]:
            sizes["X"], sizes["Y"], _ = channel.volume.axesCalibration
    for loop in file.experiment:
        if loop.type == "ZStackLoop":
            sizes["Z"] = loop.parameters.stepUm
        elif loop.type == "TimeLoop":
            sizes["T"] = loop.parameters.periodMs / 1000
        elif loop.type == "NETimeLoop" and len(loop.parameters.periods) == 1:
            sizes["T"] = loop.parameters.periods[0].periodMs / 1000
    return sizes


def _read(path: Path, position: int, region: Region) -> Array:
    with nd2.ND2File(path) as file:
        cuts = iter(region)
        own = slice(position, position + 1)
        whole = tuple(own if letter == _POSITION else next(cuts) for letter in file.sizes)
        is_blue_first = "S" in file.sizes and not file.is_legacy

        def load(number: int, shape: tuple[int, ...], part: Region) -> Array:
            frame = file.read_frame(number).reshape(shape)
            return np.array((frame[..., ::-1] if is_blue_first else frame)[part])

        leading = sum(letter not in _WITHIN_FRAME for letter in file.sizes)
        return read_planes(load, file.shape, leading, whole)
