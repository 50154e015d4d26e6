"""What OME-XML says of an image's channels and times, whichever format it came from."""

import math
from collections import defaultdict
from dataclasses import replace
from xml.etree.ElementTree import Element

from .._image.units import convert, unit_name
from .metadata import Metadata
from .optics import optics_in


def described(metadata: Metadata, root: Element, number: int) -> Metadata:
    """With the colours, the optics and the times of one of the XML's images."""
    pixels = root.findall("{*}Image/{*}Pixels")[number]
    channels = pixels.findall("{*}Channel")
    if any("Color" in channel.attrib for channel in channels):
        # A colour is RGBA in a signed integer.
        colours = [int(channel.get("Color", -1)) % 2**32 for channel in channels]
        metadata = metadata.coloured([colour.to_bytes(4)[:3] for colour in colours])
    times = _times(pixels)
    # The XML's T may hold another axis too, such as the bins of a lifetime.
    is_folded = metadata.others and len(times) != metadata.num_times
    metadata = replace(metadata, optics=optics_in(root, number))
    return metadata if is_folded else metadata.timed(times)


def _times(pixels: Element) -> list[float]:
    """When the first plane of each time point was taken, in seconds."""
    first: dict[int, float] = defaultdict(lambda: math.inf)
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        unit = unit_name(plane.get("DeltaTUnit", "s"))
        time = convert(float(plane.attrib["DeltaT"]), unit, "second")
        index = int(plane.get("TheT", 0))
        first[index] = min(first[index], time)
    has_gaps = first and max(first) - min(first) >= len(first)
    return [] if has_gaps else [first[index] for index in sorted(first)]
