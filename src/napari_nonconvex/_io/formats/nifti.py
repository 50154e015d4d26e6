"""NIfTI-1 and NIfTI-2, through nibabel. Our arrays are nibabel's transposed: (T)ZYX."""

import gzip
import json
import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
from numpy.typing import NDArray

from ..._base import Array, DType
from ..._base.warnings import warn
from ..._image import Region
from ..._image.units import unit_name
from ..lazy import LazyArray, UnreadableError, choose_series, stamp_of
from ..metadata import Metadata
from ..note import KEY, note_of, with_note
from .volume import REVERSED, is_gzip, opened, require_room

_AXES = "XYZTCQQ"
_UNITS = {"meter": "meter", "millimeter": "mm", "micrometer": "micron"}
_UNITS |= {"second": "sec", "millisecond": "msec", "microsecond": "usec"}
_CIFTI_INTENTS = range(3000, 3100)
_LABEL_INTENT = 1002
_LEAST_SHEAR = 1e-3  # less comes from positions that were rounded
_NOTE_START = f'{{"{KEY}"'.encode()


def _read_header(path: Path) -> nibabel.Nifti1Header:
    with opened(path) as stream:
        start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
        stream.seek(0)
        if start[4:7] == b"n+2":
            header = nibabel.Nifti2Header.from_fileobj(stream)
        elif start[344:347] == b"n+1":
            header = nibabel.Nifti1Header.from_fileobj(stream)
        else:
            raise UnreadableError(
                "it has no NIfTI header. Check its suffix, or copy or export it again."
            )
    # Some programs write an offset of 0, which the standard takes to mean "after the header".
    header.set_data_offset(max(header.get_data_offset(), header.single_vox_offset))
    return header


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    choose_series([path.name], series)
    header = _read_header(path)
    shape = header.get_data_shape()
    stored = header.get_data_dtype().newbyteorder("=")
    if header["intent_code"] in _CIFTI_INTENTS:
        raise UnreadableError("CIFTI holds values on a surface, not an image. Give a volume.")
    if stored.names:
        raise UnreadableError("colour NIfTI can't be read. Save its channels as volumes.")
    require_room(path, header.get_data_offset() + math.prod(map(int, shape)) * stored.itemsize)
    slope, intercept = header.get_slope_inter()
    rescale = (float(slope or 1.0), float(intercept or 0.0))
    dtype = stored if rescale == (1, 0) else np.result_type(stored, np.float32)
    affine = header.get_best_affine()
    # The affine places the voxels, so it wins if pixdim disagrees.
    sizes = [*np.linalg.norm(affine[:3, :3], axis=0), header["pixdim"][4], 0, 0, 0]
    for axis, zoom in enumerate(header.get_zooms()[:3]):
        if not sizes[axis] or math.isclose(zoom, sizes[axis], rel_tol=1e-4):
            sizes[axis] = zoom
    space, time = (
        unit_name(nibabel.nifti1.unit_codes.label.get(int(header["xyzt_units"]) & mask))
        for mask in (0o07, 0o70)
    )
    ndim = len(shape)
    metadata = Metadata(
        shape[::-1],
        _AXES[:ndim][::-1],
        tuple(float(str(np.float32(size))) for size in sizes[:ndim])[::-1],
        (space, space, space, time, None, None, None)[:ndim][::-1],
        (*affine[:3, 3], 0, 0, 0, 0)[:ndim][::-1],
        affine[REVERSED],
        is_anatomical=bool(header["sform_code"] or header["qform_code"]),
        is_labels=bool(header["intent_code"] == _LABEL_INTENT),
        stored_dtype=stored,
        rescale=rescale,
        dialect="nifti",
        native={"header": header, "min": header["cal_min"], "max": header["cal_max"]},
    )
    array = LazyArray(path, metadata.shape, dtype, partial(_read, path), stamp_of(path))
    notes = [json.loads(_text(e))[KEY] for e in header.extensions if _is_note(e)]
    return array, with_note(metadata, notes[-1] if notes else None)


def _text(extension: nibabel.nifti1.Nifti1Extension) -> bytes:
    return bytes(extension.get_content()).rstrip(b"\0")


def _is_note(extension: nibabel.nifti1.Nifti1Extension) -> bool:
    return bool(extension.get_code() == 6) and _text(extension).startswith(_NOTE_START)


def _read(path: Path, region: Region) -> Array:
    with opened(path) as stream:
        proxy = nibabel.arrayproxy.ArrayProxy(stream, _read_header(path), mmap=False)
        block = np.asarray(proxy[region[::-1]]).T
        if all(s.stop == n for s, n in zip(region[::-1], proxy.shape, strict=True)):
            while stream.read(2**20):  # gzip checks its checksum only at the end
                pass
    return block


def arrange(path: Path, metadata: Metadata, dtype: DType) -> tuple[Metadata, list[int]]:
    if metadata.dialect == "nifti":
        return metadata, list(range(len(metadata.shape)))
    metadata = metadata.named()
    if len(set(metadata.others)) < len(metadata.others) or len(_letters(metadata)) > len(_AXES):
        raise ValueError(f"NIfTI can't hold axes {metadata.roles}. Write a .tif instead.")
    return metadata, metadata.order(_letters(metadata)[::-1])


def _letters(metadata: Metadata) -> str:
    """The axes in the file's order. The fourth is time, so that any other comes after it."""
    return "XYZT" + "".join(role for role in f"C{metadata.others}S" if role in metadata.roles)


def _new_header(metadata: Metadata) -> nibabel.Nifti1Header:
    lengths = dict(zip(metadata.roles, metadata.shape, strict=True))
    letters = _letters(metadata)
    shape = [lengths.get(letter, 1) for letter in letters]
    shape = shape[: 1 + max(map(letters.index, metadata.roles))]
    header = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    own = metadata.unit_of("X")
    own_time = metadata.unit_of("T")
    unit = own if own is None or own in _UNITS else "micrometer"
    time = own_time if own_time is None or own_time in _UNITS else "second"
    if metadata.affine is None:
        lateral = metadata.size_of("X", unit) or 1.0
        affine = np.diag([*(metadata.size_of(letter, unit) or lateral for letter in "XYZ"), 1.0])
        affine[:3, 3] = [metadata.origin_of(letter, unit) for letter in "XYZ"]
    else:
        affine = metadata.affine_in(unit)[REVERSED]
    code = "scanner" if metadata.dialect == "dicom" else "aligned"
    header.set_sform(affine, code)
    header.set_qform(_upright(affine, lengths.get("Z", 1)), code)
    header["cal_min"], header["cal_max"] = metadata.window or (0, 0)
    header["pixdim"][4] = metadata.size_of("T", time) or 1.0
    header.set_xyzt_units(_UNITS.get(unit or ""), _UNITS.get(time or ""))
    return header


def _upright(affine: NDArray[np.float64], slices: int) -> NDArray[np.float64]:
    """The affine with each slice straight above the middle one, as a quaternion needs it.

    ITK opens no file that has only a sheared affine, such as a tilted gantry gives.
    """
    normal = np.cross(affine[:3, 0], affine[:3, 1])
    step = affine[:3, 2]
    sideways = step - normal * (step @ normal) / (normal @ normal)
    sine = np.linalg.norm(sideways) / np.linalg.norm(step)
    if not _LEAST_SHEAR < sine < 1:
        return affine
    shift = sideways * (slices - 1) / 2
    voxels = np.linalg.norm(shift) / np.linalg.norm(affine[:3, 1])
    warn(
        f"The slices are sheared by {math.degrees(math.asin(sine)):.1f}°, as by a gantry's tilt. "
        "The NIfTI's sform places them exactly. Programs built on ITK, such as 3D Slicer and ANTs, "
        f"take its qform, which has no shear and moves the outer slices {voxels:.1f} voxels "
        "sideways. Resample the image before you measure or register it there."
    )
    upright = affine.copy()
    upright[:3, 2] -= sideways
    upright[:3, 3] += shift
    return upright


def write(file: Path, name: str, slabs: Iterable[Array], dtype: DType, metadata: Metadata) -> None:
    header = metadata.native.get("header") if metadata.dialect == "nifti" else None
    if header is None or header.get_data_shape() != metadata.shape[::-1]:
        header = _new_header(metadata)
    extensions = [e for e in header.extensions if not _is_note(e)]
    header = type(header)(header.binaryblock, header.endianness, check=False)
    note = json.dumps({KEY: note_of(metadata)}).encode()
    header.extensions.extend([*extensions, nibabel.nifti1.Nifti1Extension("comment", note)])
    if metadata.dialect == "nifti" and "max" not in metadata.native:  # a map has its own range
        header["cal_min"] = header["cal_max"] = 0
    if metadata.is_labels or header["intent_code"] == _LABEL_INTENT:
        header["intent_code"] = _LABEL_INTENT * metadata.is_labels
    header.set_data_dtype(dtype)
    header.set_slope_inter(*metadata.rescale)
    header.set_data_offset(0)  # so that nibabel puts the data after the extensions
    stored = header.get_data_dtype()  # in the header's byte order
    with file.open("wb") as raw:
        compressed = is_gzip(name)
        with gzip.GzipFile("", "wb", 1, raw, mtime=0) if compressed else raw as stream:
            header.write_to(stream)
            stream.write(bytes(header.get_data_offset() - stream.tell()))
            for slab in slabs:
                stream.write(slab.astype(stored, copy=False).tobytes())
