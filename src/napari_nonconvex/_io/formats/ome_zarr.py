"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays, through zarr."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..._base import Array, DType
from ..._image.axes import OTHERS, SPACE, role_of
from ..._image.units import convert, unit_name
from ..lazy import LazyArray, UnreadableError, choose_series
from ..metadata import Metadata
from ..note import KEY, note_of, with_note
from . import OmeZarr

_TYPES = {"T": "time", "C": "channel", "S": "channel", "Z": "space", "Y": "space", "X": "space"}
_METADATA_FILES = ("zarr.json", ".zarray", ".zattrs", ".zgroup")
_LEAST_IMPLAUSIBLE = 1e12  # bytes, for an array with no chunk. A smaller one is all fill value.
_CHUNK_VOXELS = 2**21
_MOST_STAMPED = 4096  # files; a cluster's file system takes minutes for a million


def _ome(group: zarr.Group) -> dict[str, Any]:
    attributes = group.attrs.asdict()
    return dict(attributes.get("ome", attributes))


def _images(group: zarr.Group | zarr.Array, root: Path) -> list[zarr.Group | zarr.Array]:
    """The images in a group: itself, or those below it, as in a plate or a converted file."""
    if isinstance(group, zarr.Array):
        is_coordinate = _dimensions(group) == [group.basename]  # as xarray has beside its images
        return [] if is_coordinate else [group]
    if "multiscales" in _ome(group):
        return [group]
    # zarr's own listing warns of each other file, such as a converter's OME-XML.
    names = [path.name for path in (root / group.path).iterdir() if OmeZarr().owns(path)]
    names.sort(key=lambda name: (len(name), name))
    return [image for name in names for image in _images(group[name], root)]


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    if not OmeZarr().owns(path):
        raise UnreadableError("it holds no Zarr metadata. Check its suffix, or copy it again.")
    images = _images(zarr.open(path, mode="r"), path)
    image = images[choose_series([image.path for image in images], series)]
    if isinstance(image, zarr.Array):
        array = image
        metadata = _read_plain(array, path)
    else:
        array = image[_ome(image)["multiscales"][0]["datasets"][0]["path"]]
        metadata = _read_ome(_ome(image), array.shape, array.metadata.zarr_format)
    dtype = array.dtype.newbyteorder("=")
    folder = path / image.path
    metadata = replace(
        metadata,
        is_labels="image-label" in _ome(image) or folder in _labels_in(folder.parent),
        label_paths=_labels_in(folder / "labels"),
        stored_dtype=dtype,
    )
    note = image.attrs.get(KEY)
    metadata = with_note(metadata, note)
    if isinstance(note, dict) and note.get("rgb"):
        metadata = replace(metadata, roles=metadata.roles.replace("C", "S"))
    stamp = array.path + _stamp(path / array.path, required=array.nbytes >= _LEAST_IMPLAUSIBLE)
    # Zarr gives zeros for chunks that are gone, so their metadata stand for them.
    files = tuple(filter(Path.is_file, (path / array.path / name for name in _METADATA_FILES)))
    return LazyArray(path, array.shape, dtype, array.__getitem__, stamp, files), metadata


def _labels_in(folder: Path) -> tuple[Path, ...]:
    """The images that a group of labels lists."""
    if folder.name != "labels" or not OmeZarr().owns(folder):
        return ()
    names = _ome(zarr.open(folder, mode="r")).get("labels", ())
    return tuple(folder / name for name in names if OmeZarr().owns(folder / name))


def _dimensions(array: zarr.Array) -> list[str]:
    """The names of its axes: in Zarr 3's field, or in the attribute of xarray or another writer."""
    attributes = (array.attrs.get(key) for key in ("_ARRAY_DIMENSIONS", "axes", "axis_names"))
    for names in (getattr(array.metadata, "dimension_names", None), *attributes):
        if isinstance(names, str | list | tuple) and len(names) == array.ndim:
            return [str(name) for name in names]
    return [""] * array.ndim


def _read_plain(array: zarr.Array, root: Path) -> Metadata:
    """With the voxel size and the times of any coordinates that xarray put beside it."""
    names = _dimensions(array)
    metadata = Metadata(array.shape, _roles([{"name": name} for name in names]))
    for role, name, length in zip(metadata.roles, names, array.shape, strict=True):
        beside = (root / array.path).parent / name
        if role not in "TZYX" or length < 2 or not OmeZarr().owns(beside):
            continue
        coordinate = zarr.open(beside, mode="r")
        unit = unit_name(str(coordinate.attrs.get("units")).partition(" since ")[0])
        if unit is None or coordinate.shape != (length,):
            continue
        if role == "T":
            metadata = metadata.timed(coordinate[...] * convert(1.0, unit, "second"))
        else:
            step = np.median(np.diff(coordinate[...].astype(float)))
            metadata = metadata.calibrated({role: convert(step, unit, "micrometer")})
    return metadata


def _stamp(folder: Path, required: bool) -> str:
    """The number of chunk files, and the latest change to their folders or to some of them."""
    count = latest = 0
    for parent, _, names in os.walk(folder):
        chunks = sorted(name for name in names if name not in _METADATA_FILES)
        for name in ("", *chunks[: max(_MOST_STAMPED - count, 0)]):
            latest = max(latest, os.stat(os.path.join(parent, name)).st_mtime_ns)
        count += len(chunks)
    if required and not count:
        raise UnreadableError("the array has a header and no data. Copy or export it again.")
    return f"-{count}-{latest}"


def _roles(axes: list[dict[str, Any]]) -> str:
    """Of two axes with one role, such as "time" and "frame", the last has it."""
    roles = list(map(_role, axes))
    # The specification lists the axes of space as z, y and x, whatever they are called.
    unnamed = [
        at for at, axis in enumerate(axes) if (axis.get("type"), roles[at]) == ("space", "Q")
    ]
    free = [role for role in SPACE if role not in roles]
    for at, role in zip(reversed(unnamed), reversed(free), strict=False):
        roles[at] = role
    is_repeated = (role != "Q" and role in roles[at + 1 :] for at, role in enumerate(roles))
    return "".join("O" if again else role for role, again in zip(roles, is_repeated, strict=True))


def _role(axis: dict[str, Any]) -> str:
    named = role_of(axis.get("name"))
    kind = axis.get("type")
    if kind == "channel" or (kind == "time" and named != "H"):  # lifetime bins are in seconds too
        return role_of(kind)
    if kind == "space":
        return named if named in tuple(SPACE) else "Q"
    return named or role_of(kind) or ("O" if kind else "Q")


def _transform(ndim: int, *holders: dict[str, Any]) -> tuple[Array, Array]:
    scale = np.ones(ndim)
    origin = np.zeros(ndim)
    for holder in holders:
        for step in holder.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                scale = scale * step["scale"]
                origin = origin * step["scale"]
            elif step["type"] == "translation":
                origin = origin + step["translation"]
            elif step["type"] != "identity":
                raise UnreadableError(
                    f"a transform of type {step['type']!r} can't be read. Use OME-Zarr 0.4 or 0.5."
                )
    return scale, origin


def _read_ome(ome: dict[str, Any], shape: tuple[int, ...], zarr_format: int) -> Metadata:
    multiscale = ome["multiscales"][0]
    # Before 0.4 the axes were bare names, and before 0.3 they were implied.
    listed = multiscale.get("axes", "tczyx"[-len(shape) :])
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    levels = [_transform(len(shape), level, multiscale) for level in multiscale["datasets"]]
    scale, origin = levels[0]
    factors = (np.maximum(np.rint(coarse / scale), 1).astype(int) for coarse, _ in levels[1:])
    coarser = [each for each in factors if each.max() > 1]
    letters = _roles(axes)
    channels = ome.get("omero", {}).get("channels", ())
    names = tuple(str(channel.get("label", "")) for channel in channels)
    sizes = tuple(None if a == "C" else size for a, size in zip(letters, scale, strict=True))
    metadata = Metadata(shape, letters, sizes, tuple(a.get("unit") for a in axes), tuple(origin))
    native = {"zarr_format": zarr_format, "name": multiscale.get("name"), "omero": ome.get("omero")}
    native["image-label"] = ome.get("image-label")
    native["names"] = {role: axis["name"] for role, axis in zip(letters, axes, strict=True)}
    native["levels"] = [dict(zip(letters, f.tolist(), strict=True)) for f in coarser]
    with suppress(KeyError, TypeError, ValueError):
        metadata = metadata.coloured([bytes.fromhex(c["color"].lstrip("#")) for c in channels])
    return replace(metadata, channel_names=names * any(names), dialect="zarr", native=native)


def arrange(path: Path, metadata: Metadata, dtype: DType) -> tuple[Metadata, list[int]]:
    metadata = metadata.named()
    beside = len(metadata.having("CS" + metadata.others))  # the format has room for one
    if beside > 1 or not {"Y", "X"} <= set(metadata.roles):
        raise ValueError(f"OME-Zarr can't hold axes {metadata.roles}. Write a .tif instead.")
    return metadata, metadata.order("T*CSZYX")


def _names(metadata: Metadata) -> list[str]:
    """Of the axes: those of the input, or else the usual ones."""
    names = OTHERS | {role: role.lower() for role in _TYPES} | {"S": "c"}
    names |= _native(metadata).get("names", {})
    return [names.get(role, OTHERS["O"]) for role in metadata.roles]


def _native(metadata: Metadata) -> dict[str, Any]:
    return metadata.native if metadata.dialect == "zarr" else {}


def chunks_within(block: Sequence[int], metadata: Metadata) -> tuple[int, ...]:
    """Chunks of a few megabytes that divide a block, so that no two blocks share a chunk."""
    chunks = [n if letter in "ZYX" else 1 for n, letter in zip(block, metadata.roles, strict=True)]
    while np.prod(chunks) > _CHUNK_VOXELS:
        # An axis that one block spans may be cut anywhere.
        cuts = {
            axis: -(-n // parts)
            for axis, n in enumerate(chunks)
            for parts in (7, 5, 3, 2)
            if n > 32 and (n % parts == 0 or block[axis] == metadata.shape[axis])
        }
        if not cuts:
            break
        longest = max(cuts, key=chunks.__getitem__)
        chunks[longest] = cuts[longest]
    return tuple(chunks)


def _create_level(
    group: zarr.Group,
    level: int,
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: DType,
    names: list[str],
) -> zarr.Array:
    blosc = {"cname": "zstd", "clevel": 1}
    options: dict[str, Any] = {
        "compressors": {"id": "blosc", "shuffle": 1, **blosc},
        "chunk_key_encoding": {"name": "v2", "separator": "/"},
    }
    if group.metadata.zarr_format == 3:
        options = {
            "compressors": zarr.codecs.BloscCodec(shuffle="shuffle", **blosc),
            "dimension_names": names,
        }
    return group.create_array(
        str(level), shape=shape, chunks=chunks, dtype=dtype, fill_value=0, overwrite=True, **options
    )


def additions(folder: Path) -> list[str]:
    """What it holds beside one image, such as labels, tables and a user's own attributes."""
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
    names -= set(_METADATA_FILES)
    try:
        node = zarr.open(folder, mode="r")
        if isinstance(node, zarr.Array):
            return []
        levels = [each["datasets"] for each in _ome(node).get("multiscales", ())[:1]]
        names -= {level["path"] for datasets in levels for level in datasets}
    except (OSError, ValueError, KeyError, TypeError):  # damaged, so go by the usual names
        return sorted(name for name in names if not name.isdigit())
    attributes = node.attrs.keys() - {KEY, "ome", "multiscales", "omero", "image-label"}
    return sorted(names) + [f"the attribute {key}" for key in sorted(attributes)]


def create(
    folder: Path, chunks: Sequence[int], dtype: DType, metadata: Metadata, resume: bool
) -> zarr.Array:
    """The array of the finest level: a new one, or the one that an earlier run began."""
    if resume:
        with suppress(OSError, KeyError, ValueError):  # its metadata are lost
            return zarr.open_group(folder, mode="r+")["0"]
    group = zarr.open_group(folder, mode="w", zarr_format=_native(metadata).get("zarr_format", 2))
    return _create_level(group, 0, metadata.shape, chunks, dtype, _names(metadata))


def finish(folder: Path, metadata: Metadata) -> None:
    """Add the coarser levels that the input had, and the metadata."""
    import dask.array as da

    from ..pyramids import coarsened

    group = zarr.open_group(folder, mode="r+")
    native = _native(metadata)
    names = _names(metadata)
    finest = group["0"]
    datasets = []
    levels: list[dict[str, int]] = [{}, *native.get("levels", ())]
    for level, factors in enumerate(levels):
        steps = [factors.get(letter, 1) for letter in metadata.roles]
        if level:
            coarse = coarsened(da.from_zarr(finest), steps, metadata.is_labels)
            chunks = tuple(map(min, finest.chunks, coarse.shape))
            target = _create_level(group, level, coarse.shape, chunks, finest.dtype, names)
            da.store(coarse.rechunk(chunks), target, lock=False)
        transforms = [{"type": "scale", "scale": np.multiply(metadata.scale, steps).tolist()}]
        # A coarse voxel lies in the middle of the voxels that it stands for.
        origin = metadata.origin + np.subtract(steps, 1) / 2 * metadata.scale
        if origin.any():
            transforms.append({"type": "translation", "translation": origin.tolist()})
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    axes = [
        {"name": name, "type": _TYPES.get(role, OTHERS.get(role, OTHERS["O"]))}
        | ({"unit": unit} if unit else {})
        for name, role, unit in zip(names, metadata.roles, metadata.units, strict=True)
    ]
    multiscale = {"name": native.get("name") or "restored", "axes": axes, "datasets": datasets}
    ome: dict[str, Any] = {"multiscales": [multiscale]}
    if omero := _omero(metadata):
        ome["omero"] = omero
    version = "0.5" if group.metadata.zarr_format == 3 else "0.4"
    if metadata.is_labels:
        # The source is a path from the input's place, which the output doesn't share.
        kept = (native.get("image-label") or {}).items()
        ome["image-label"] = {k: v for k, v in kept if k != "source"} | {"version": version}
    if version == "0.5":
        ome = {"ome": {"version": version, **ome}}
    else:
        multiscale["version"] = version
    # OME-Zarr has channels, and no way to say that they are the samples of a colour image.
    group.attrs.update({**ome, KEY: note_of(metadata) | {"rgb": "S" in metadata.roles}})


def _omero(metadata: Metadata) -> dict[str, Any] | None:
    """Channel names, with the colour and the window that the specification demands."""
    omero = _native(metadata).get("omero") or {}
    said = zip_longest(omero.get("channels", ()), metadata.channel_names, metadata.channel_colours)
    channels = [
        (channel or {}) | ({"label": name} if name else {}) | ({"color": colour} if colour else {})
        for channel, name, colour in said
    ]
    if not channels:
        return omero or None
    stored = metadata.stored_dtype
    top = np.iinfo(stored).max if stored is not None and stored.kind in "iu" else 1
    window = {"min": 0, "max": top, "start": 0, "end": top}
    return omero | {"channels": [{"color": "FFFFFF", "window": window} | c for c in channels]}
