"""Leica's LIF, whose images liffile finds. Each is a series."""

from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from ..._base import Array, DType
from ..._base.warnings import warn
from ..._image import Region
from ..._image.units import convert, unit_name
from ..lazy import LazyArray, choose_series, require_bytes, stamp_of
from ..metadata import Metadata

_ROLES = {"1": "X", "2": "Y", "3": "Z", "4": "T", "5": "E", "6": "A", "10": "R"}  # by DimID
_ORDER = "RTAEOCZYXS"
_RGB = ["1", "2", "3"]  # as ChannelTag names them
_DESCRIPTION = "Data/Image/ImageDescription"


class _Axis(NamedTuple):
    role: str
    length: int
    stride: int = 0  # in bytes
    size: float | None = None  # in micrometres or seconds


class _Channel(NamedTuple):
    offset: int  # in the image's block of the file
    dtype: DType


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    with liffile.LifFile(path) as file:
        images = [image for image in file.images if not image.is_flim]
        if len(images) < len(file.images):
            warn(f"The raw FLIM photons in {path.name} can't be read. Export them from LAS X.")
        index = choose_series([image.path for image in images], series)
        xml = images[index].xml_element
        block = images[index].memory_block
        stamps = images[index].timestamps
    require_bytes(block.offset + block.size, path.stat().st_size)
    listed = xml.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    is_rgb = sorted(channel.attrib["ChannelTag"] for channel in listed) == _RGB
    listed.sort(key=lambda channel: int(channel.attrib["ChannelTag" if is_rgb else "BytesInc"]))
    channels = [_channel(element) for element in listed]
    axes = [_axis(one) for one in xml.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription")]
    axes.append(_Axis("S" if is_rgb else "C", len(channels)))
    if all(axis.role != "Y" for axis in axes):  # a scan along a line, through depth or time
        axes.append(_Axis("Y", 1))
    axes.sort(key=lambda axis: _ORDER.index(axis.role))
    dtype = np.result_type(*(channel.dtype for channel in channels))
    shape = tuple(axis.length for axis in axes)
    last = sum((axis.length - 1) * axis.stride for axis in axes)
    require_bytes(max(last + one.offset + one.dtype.itemsize for one in channels), block.size)
    roles = "".join(axis.role for axis in axes)
    metadata = Metadata(shape, roles, stored_dtype=dtype, dialect="vendor")
    sizes = {axis.role: axis.size for axis in axes if axis.role in "TZYX"}
    names = [channel.attrib["LUTName"] for channel in listed]
    metadata = metadata.calibrated(sizes, names)
    if stamps is not None and len(stamps) and "T" in roles:  # of each plane, in the file's order
        time = axes[roles.index("T")]
        starts = stamps[np.arange(time.length) * time.stride * len(stamps) // block.size]
        metadata = metadata.timed((starts - starts[0]) / np.timedelta64(1, "s"))
    read = partial(_read, path, block.offset, axes, channels)
    array = LazyArray(path, shape, dtype, read, f"{index}-{stamp_of(path)}")
    return array.select(metadata.long_axes), metadata.select(metadata.long_axes)


def _axis(element: Element) -> _Axis:
    role = _ROLES.get(element.attrib["DimID"], "O")
    length = int(element.attrib["NumberOfElements"])
    axis = _Axis(role, length, int(element.attrib["BytesInc"]))
    if length < 2 or (unit := unit_name(element.get("Unit"))) is None:
        return axis
    step = float(element.attrib["Length"]) / (length - 1)
    return axis._replace(size=convert(step, unit, "second" if role == "T" else "micrometer"))


def _channel(element: Element) -> _Channel:
    kind = "f" if element.attrib["DataType"] == "1" else "u"
    size = next(n for n in (1, 2, 4, 8) if 8 * n >= int(element.attrib["Resolution"]))
    return _Channel(int(element.attrib["BytesInc"]), np.dtype(f"<{kind}{size}"))


def _read(
    path: Path, start: int, axes: list[_Axis], channels: list[_Channel], region: Region
) -> Array:
    """The strides allow for channels between any two axes, and for padded rows."""
    content = np.memmap(path, np.uint8, "r", start)
    at = next(number for number, axis in enumerate(axes) if axis.role in "CS")
    shape = [axis.length for axis in axes]
    strides = [axis.stride for axis in axes]
    views = (np.ndarray(shape, one.dtype, content, one.offset, strides) for one in channels)
    within: tuple[slice | int, ...] = (*region[:at], 0, *region[at + 1 :])
    return np.stack([view[within] for view in views][region[at]], at)
