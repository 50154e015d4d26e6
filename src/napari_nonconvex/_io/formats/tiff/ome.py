"""The OME-XML of an OME-TIFF."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage

from ...._image.units import convert, unit_name, unit_symbol
from ...lazy import BEST_COMPRESSION, UnreadableError, require_bytes
from ...metadata import Metadata, printable
from ...note import KEY, note_of, with_note
from ...ome_xml import described

# Each axis's attribute, and the unit that the schema takes when none is given.
_SIZES = {role: (f"PhysicalSize{role}", "µm") for role in "XYZ"} | {"T": ("TimeIncrement", "s")}
# Older releases of tifffile leave some of XML's special characters unescaped, and all leave line
# breaks, which an attribute loses. So it gets their references, with a mask in place of the "&#".
_MASK = "\uf8f0"
_SPECIAL = re.compile(f'[&<>"\t\n\r{_MASK}]')
_PLANE_TIMES = ("DeltaT", "DeltaTUnit", "ExposureTime", "ExposureTimeUnit")
_MOST_PLANES = 2**24


def is_companion(path: Path) -> bool:
    return path.suffix.lower() in (".ome", ".xml")


def metadata_file(xml: str | None, folder: Path) -> Path | None:
    """The file to which a TIFF leaves its description."""
    if not xml or "BinaryOnly" not in xml:
        return None
    link = ElementTree.fromstring(xml).find("{*}BinaryOnly")
    return None if link is None else folder / link.attrib["MetadataFile"]


def _files(element: ElementTree.Element, folder: Path) -> list[Path]:
    """Those that are named within an element, and exist."""
    names = dict.fromkeys(link.get("FileName", "") for link in element.iterfind(".//{*}UUID"))
    return [folder / name for name in names if (folder / name).is_file()]


def first_file(xml: str, companion: Path) -> Path:
    if not (files := _files(ElementTree.fromstring(xml), companion.parent)):
        raise UnreadableError("none of the TIFFs that it describes is there. Copy them too.")
    return files[0]


def check_claims(xml: str | None, path: Path) -> None:
    """Refuse sizes that no acquisition had, before tifffile lists a page for each plane."""
    if not xml:
        return
    root = ElementTree.fromstring(xml)
    available = sum(file.stat().st_size for file in {path, *_files(root, path.parent)})
    for pixels in root.iterfind("{*}Image/{*}Pixels[{*}TiffData]"):
        sizes = [int(pixels.get(f"Size{role}", 1)) for role in "XYZCT"]
        bits = re.sub(r"\D", "", pixels.get("Type", "")) or 32
        require_bytes(math.prod(sizes) * int(bits) // 8, available * BEST_COMPRESSION)
        runs = pixels.findall("{*}TiffData")
        counts = (int(run.get("PlaneCount", run.get("NumPlanes", 0))) for run in runs)
        if (planes := max(math.prod(sizes[2:]), *counts)) > _MOST_PLANES:
            raise UnreadableError(f"the header claims {planes:,} planes. Copy or export it again.")


def number_of(tiff: TiffFile, page: TiffPage) -> int:
    """Which Image element describes a page. tifffile leaves out those that have no pixels."""
    root = ElementTree.fromstring(tiff.ome_metadata)
    images = root.findall("{*}Image")
    if len(images) == 1:
        return 0
    for number, image in enumerate(images):
        for run in image.iterfind("{*}Pixels/{*}TiffData"):
            link = run.find("{*}UUID")
            is_own = link is None or link.text == root.get("UUID")
            name = tiff.filename if link is None or is_own else link.get("FileName", "")
            start = int(run.get("IFD", 0))
            count = int(run.get("PlaneCount", run.get("NumPlanes", "IFD" in run.attrib)))
            is_within = 0 <= page.index - start < (count or math.inf)
            if is_within and Path(name).name.lower() == page.parent.filename.lower():
                return number
    raise UnreadableError("its OME-XML doesn't describe its pages. Export it again.")


def read(metadata: Metadata, xml: str, index: int) -> Metadata:
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[index]
    pixels = image.findall("{*}Pixels")[0]
    planes = [plane.attrib for plane in pixels.findall("{*}Plane")]
    corner = planes[0] if planes else {}
    sizes = []
    units = []
    origin = []
    for letter in metadata.roles:
        name, default = _SIZES.get(letter, ("", ""))
        size = float(pixels.get(name, 0))
        unit = unit_name(pixels.get(f"{name}Unit", default)) if size else None
        position = float(corner.get(f"Position{letter}", 0))
        sizes.append(size)
        units.append(unit)
        origin.append(convert(position, unit_name(corner.get(f"Position{letter}Unit")), unit))
    channels = [
        {key: value for key, value in channel.items() if key not in ("ID", "SamplesPerPixel")}
        for channel in pixels.findall("{*}Channel")
    ]
    texts = {key: image.findtext(f"{{*}}{key}") for key in ("AcquisitionDate", "Description")}
    native: dict[str, object] = {"Name": image.get("Name"), **texts, "Channel": channels}
    native["Plane"] = {
        tuple(int(plane.get(f"The{role}", 0)) for role in "TZC"): times
        for plane in planes
        if (times := {key: plane[key] for key in _PLANE_TIMES if key in plane})
    }
    names = tuple(channel.get("Name", "") for channel in channels)
    metadata = replace(
        metadata,
        voxel_size=tuple(sizes),
        units=tuple(units),
        origin=tuple(origin),
        channel_names=names if any(names) else (),
        dialect="ome",
        native={key: value for key, value in native.items() if value},
    )
    metadata = described(metadata, root, index)
    return with_note(metadata, root.findtext(f".//{{*}}M[@K='{KEY}']"))


def describe(metadata: Metadata) -> dict[str, Any]:
    """The `metadata` keyword for tifffile. Call `escape` on the file that it writes."""
    axes = re.sub("[^TZCYXSAPRHE]", "Q", metadata.roles)  # which tifffile calls "other"
    keys: dict[str, Any] = {**metadata.native, "axes": axes}
    count = metadata.num_channels
    channels = keys.pop("Channel", ())
    channels = list(map(dict, channels if len(channels) == count else [{}] * count))
    colours = [
        int.from_bytes(bytes.fromhex(f"{c}FF"), signed=True) for c in metadata.channel_colours
    ]
    for key, values in (("Name", metadata.channel_names), ("Color", colours)):
        for channel, value in zip(channels, values, strict=False):
            channel.update({key: value} if value and len(values) == count else {})
    if any(channels):
        keys["Channel"] = channels
    keys["Plane"] = _plane_times(metadata)
    for letter, (name, _) in _SIZES.items():
        if size := metadata.size_of(letter):
            keys[name] = size
            if unit := metadata.unit_of(letter):
                keys[f"{name}Unit"] = unit_symbol(unit)
            elif letter != "T":
                keys[f"{name}Unit"] = "pixel"
    keys["MapAnnotation"] = {"Namespace": KEY, KEY: json.dumps(note_of(metadata))}
    return {key: _masked(value) for key, value in keys.items()}


def _plane_times(metadata: Metadata) -> list[dict[str, object]]:
    """For each plane in the file's order: as the input had them, or those of its time point."""
    stated = metadata.native.get("Plane", {})
    if not (stated or metadata.times):
        return []
    leading = metadata.roles.index("Y")
    places = [
        tuple(dict(zip(metadata.roles, index, strict=False)).get(role, 0) for role in "TZC")
        for index in np.ndindex(metadata.shape[:leading])
    ]
    if sorted(stated) == sorted(places):
        return [stated[place] for place in places]
    return [{"DeltaT": metadata.times[t]} for t, _, _ in places if metadata.times]


def _masked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _masked(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_masked, value))
    if isinstance(value, str):
        return _SPECIAL.sub(lambda match: f"{_MASK}{ord(match[0])};", printable(value))
    return value


def escape(file: Path) -> None:
    """Turn the masks into XML's character references."""
    xml = tifffile.tiffcomment(file)
    tifffile.tiffcomment(file, xml.replace(_MASK, "&#").encode())
